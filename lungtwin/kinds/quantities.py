"""Quantities that several kinds of test give."""

from collections.abc import Mapping

from lungtwin.kinds.kind import Quantity


def grouped(group: str, quantities: Mapping[str, Quantity | str]) -> dict[str, Quantity]:
    """Quantities under one heading; a bare label is a quantity with nothing else to it."""
    return {
        name: (Quantity(q) if isinstance(q, str) else q)._replace(group=group)
        for name, q in quantities.items()
    }


def headline(label: str, symbol: str = "") -> Quantity:
    """One that is shown where only a few fit."""
    return Quantity(label, symbol, headline=True)


def per_cent(label: str, symbol: str = "", *, headline: bool = False) -> Quantity:
    """A fraction, shown in per cent."""
    return Quantity(label, symbol, "%", 100, headline=headline)


FRC = headline("Functional residual capacity", "FRC")
RESISTANCE = headline("Resistance", "R")
COMPLIANCE = Quantity("Compliance", "C", "mL/cmH2O", 1000, headline=True)
DEAD_SPACES = grouped(
    "Dead space", {"dead_space_fowler": "Fowler dead space", "dead_space_bohr": "Bohr dead space"}
)
SLOPES = grouped(
    "Expirogram",
    {
        "sn2": Quantity("Normalised phase II slope", "SnII"),
        "sn3": Quantity("Normalised phase III slope", "SnIII"),
        "phase3_slope": "Phase III slope",
    },
)
STATIC_VOLUMES = grouped(
    "Volumes",
    {
        "tlc": headline("Total lung capacity", "TLC"),
        "residual_volume": headline("Residual volume", "RV"),
        "vital_capacity": headline("Vital capacity", "VC"),
    },
)
