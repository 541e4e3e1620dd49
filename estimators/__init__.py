"""What is inferred: plain functions from a Recording to a Result."""

import twin.moved  # noqa: F401
