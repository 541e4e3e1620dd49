"""The kinds of test. A module here that defines ``KIND`` is one, and needs listing nowhere."""

from lungtwin.kinds.kind import Kind, Quantity
from lungtwin.kinds.registry import KINDS, as_kind, kind_of, quantity_of

__all__ = ["KINDS", "Kind", "Quantity", "as_kind", "kind_of", "quantity_of"]
