"""Where the gas goes: lung models, and the apparatus in front of them."""

from twin.moved import forwarding

__getattr__ = forwarding(__name__)
