"""What is true: gases, breathing, lung models and the tests done on them."""

import twin.moved  # noqa: F401
