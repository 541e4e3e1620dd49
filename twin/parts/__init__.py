"""How any part, built in or a user's own, is named, found and built. See docs/extending.md."""
