"""The inert gases that a test may use."""

from instruments.recording import InputError, Recording, suggest

TRACERS = ("SF6", "He", "Ar", "N2")  # N2 is last: it also moves whenever another tracer does


def candidate_tracers(recording: Recording, tracer: str | None) -> list[str]:
    """The `tracer` that was asked for, or else all that the recording holds."""
    if tracer is not None:
        names = [name for name in TRACERS if name.lower() == tracer.lower()]
        if not names:
            raise InputError(f"'{tracer}' is not an inert tracer; {suggest(tracer, TRACERS)}")
    elif not (names := [name for name in TRACERS if name in recording]):
        raise InputError(
            f"there is no tracer channel ({', '.join(TRACERS)}), only "
            f"{', '.join(recording.channels)}; name one with, say, --column N2=HEADER:%"
        )
    return names
