"""Whether a scenario's parts fit: each need of one must be offered by another."""

from collections.abc import Mapping
from typing import Any

from lungtwin.simulation.parts import SECTIONS
from twin.errors import InputError
from twin.parts.needs import UNAIDED, needs_of, offers_of


def check_match(parts: Mapping[str, Any]) -> None:
    """Refuse the first need that is not met, among parts by their places in a scenario."""
    parts = {place: part for place, part in parts.items() if part is not None}
    offered = {offer for place, part in parts.items() for offer in _offers(place, part)}
    needed = set()
    for place, part in parts.items():
        for need, advice in needs_of(part).items():
            needed.add(need)
            if need not in offered:
                way_out = advice or _offered_by(need)
                raise InputError(
                    f"{_called(place, part)} needs {need}, which no part of this scenario offers"
                    + f"; {way_out}" * bool(way_out)
                )
    if "mechanics" in parts and not needed & (offers := offers_of(parts["mechanics"])):
        users = [name for offer in sorted(offers) for name in _choices(offer, needs=True)]
        raise InputError(
            f"[mechanics] has no effect: no part needs {' or '.join(sorted(offers))}"
            + f"; {' or '.join(users)} would" * bool(users)
        )


def _offers(place: str, part: Any) -> set[str]:
    return offers_of(part, [UNAIDED] * (place == "breathing"))


def _called(place: str, part: Any) -> str:
    if place not in SECTIONS:
        return f"[{place}]"
    return f'{place}.{SECTIONS[place].key} = "{SECTIONS[place].name_of(part)}"'


def _offered_by(need: str) -> str:
    choices = _choices(need)
    return f"try {choices[0]}" if choices else ""


def _choices(phrase: str, needs: bool = False) -> list[str]:
    """Each registered part that offers this, or that `needs` it, as it is chosen in a file."""
    return [
        f'{place}.{registry.key} = "{name}"'
        for place, registry in SECTIONS.items()
        for name, part in registry.parts().items()
        if phrase in (needs_of(part) if needs else _offers(place, part))
    ]
