"""From a scenario to a recording and its truth. docs/scenarios.md is the manual."""

from twin.moved import forwarding

__getattr__ = forwarding(__name__)
