"""A user's file of parts, each written in another of the ways that people write them."""

from dataclasses import dataclass

import numpy as np

import lungtwin
from instruments.sensors.ideal import IdealSensor


class Bent(IdealSensor):
    bend: float = 0.1

    def build(self, workshop):
        linear = super().build(workshop=workshop)
        return lambda trace: linear(trace) * (1 - self.bend * trace[self.measures])


class Thermometer(lungtwin.Sensor):
    unit = "K"
    quantity = property(lambda self: "temperature")

    def build(self, specimen):
        return lambda trace: 2.95 + 0.1 * (trace["flow"] < 0)

    def decode(self, volts, constants, known):
        return 100 * volts


class Swollen(lungtwin.CompartmentLung):
    """It holds a fifth more than its parent would."""

    def distribution(self):
        volumes, shares = super().distribution()
        return 1.2 * volumes, shares


class Bag:
    frc, dead_space = 2.0, 0.0
    uptake = property(lambda self: {})

    def truth(self):
        return {}

    def start(self, mixture, rate):
        return BagState(self.frc * np.array([*mixture.values()]), rate)


class BagState:
    def __init__(self, content, rate):
        self.content, self.absorbed, self.rate = content, 0 * content, rate

    def advance(self, flow, inspired):
        at_lips = np.broadcast_to(inspired, (len(flow), len(self.content))).copy()
        for n, moved in enumerate(flow / self.rate):
            if moved <= 0:
                at_lips[n] = self.content / self.content.sum()
            self.content = self.content + moved * at_lips[n]
        return at_lips


@dataclass(frozen=True)
class Square:
    tidal_volume: float
    respiratory_rate: float = 20.0

    def start(self, rate, rng):
        half = round(30 / self.respiratory_rate * rate)
        flow = np.repeat([1.0, -1.0], half) * self.tidal_volume * rate / half
        return lambda relaxed=False: flow


class Sighing(lungtwin.RegularBreathing):
    pass


class FewBreaths(lungtwin.Protocol):
    breaths: int = 7

    def script(self, run):
        return [lungtwin.Instruction("air", lungtwin.gases.AIR)] * self.breaths


class Hum(lungtwin.Device):
    """A sine of flow, whose size is the place."""

    def __init__(self, size="1", *, rig):
        self.size, self.rig, self.done = float(size), rig, 0

    channels = property(lambda self: tuple(self.rig.channels))
    rate = property(lambda self: self.rig.rate)

    def start(self):
        pass

    stop = start

    def read(self, samples):
        time = (self.done + np.arange(samples)) / self.rate
        self.done += samples
        return np.outer(np.eye(len(self.channels))[0], self.size * np.sin(np.pi * time / 2))

    def write(self, outputs):
        if outputs.keys() - self.rig.outputs.keys():
            raise lungtwin.InputError("no such output")


class Logger(lungtwin.Reader):
    NAME = "our logger"

    def recognises(self, source):
        return source.start.startswith(b"LOG1")

    def read(self, source, options):
        if len(source.data) % 2:
            raise lungtwin.InputError("it ends within a sample")
        return lungtwin.Recording({"flow": np.frombuffer(source.data[4:], "<i2") / 1000}, 50)


def peak(recording, scale=1.0):
    """The fastest inspiration."""
    value = lungtwin.Estimate(scale * recording["flow"].max(), "L/s")
    return lungtwin.Result("peak", {"peak_flow": value})


PEAK = lungtwin.Kind(
    "peak",
    peak,
    protocol=FewBreaths,
    rig="flow-pressure",
    quantities={"peak_flow": lungtwin.Quantity("Fastest flow", unit="L/min", scale=60)},
)
