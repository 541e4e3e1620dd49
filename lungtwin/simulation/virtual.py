"""The device ``virtual:SCENARIO``."""

from instruments.devices.calibrating import Operator
from instruments.devices.virtual import VirtualDevice
from instruments.files import blaming
from instruments.rigs import Rig
from lungtwin.simulation.matching import check_match
from lungtwin.simulation.run import build_experiment, seeds_of, virtual_bench
from lungtwin.simulation.scenario import load_scenario
from twin.arrays import Floats
from twin.parts.contract import blaming_parts


class VirtualSubject(VirtualDevice):
    """A scenario's subject on the rig."""

    usual_speed = 1.0

    def __init__(self, place: str, rig: Rig, seed: int = 0) -> None:
        scenario = load_scenario(place).model_copy(update={"rig": rig})
        self.parts = list(scenario.parts().values())
        with blaming(place), blaming_parts(*self.parts):
            check_match(scenario.parts())
            super().__init__(build_experiment(scenario, seed), rig, seeds_of(seed)[1])

    def read(self, samples: int) -> Floats:
        with blaming_parts(*self.parts):
            return super().read(samples)

    @staticmethod
    def bench(place: str, rig: Rig, seed: int) -> tuple[VirtualDevice, Operator]:
        """Its sensors on a bench that works itself."""
        load_scenario(place)  # no subject is on a bench, but a wrong name should not pass
        return virtual_bench(rig, seed=seed)
