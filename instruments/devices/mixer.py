"""Virtual mass flow controllers, which add their gases to the air that a subject draws."""

from collections.abc import Mapping

import numpy as np

from instruments.rigs.actuators import FlowController
from instruments.sensors.parts import Lag
from instruments.sensors.protocol import Specimen
from twin.arrays import Floats
from twin.protocols.sinewave import air_plus


class Mixer:
    """Gas that is injected while nothing is inspired is lost to the room."""

    def __init__(self, valves: Mapping[str, FlowController], specimen: Specimen) -> None:
        self._valves = [
            (
                name,
                valve,
                specimen.vary(1.0, 0.01),
                Lag(specimen.rate, valve.response_time * specimen.vary(1.0, 0.1)),
            )
            for name, valve in valves.items()
        ]

    def supply(self, flow: Floats, setpoints: Mapping[str, Floats]) -> Floats:
        """Rows of fractions, for a true `flow` [L/s] and each controller's volts."""
        added = {"O2": np.zeros(len(flow)), "N2O": np.zeros(len(flow))}
        for name, valve, gain, lag in self._valves:
            share = (setpoints[name] / valve.full_volts).clip(0, 1)
            added[valve.gas] += gain * lag(share * (share >= valve.least)) * valve.full_scale / 60
        total = np.maximum(flow, added["O2"] + added["N2O"]).clip(1e-12)
        return air_plus(added["O2"] / total, added["N2O"] / total)
