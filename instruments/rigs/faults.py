"""Watching raw volts for signs that a sensor has failed."""

import numpy as np

from instruments.diagnostics import caution
from instruments.recording import UNITS
from instruments.rigs.specification import RigSpecification
from instruments.sensors.turbine import Turbine
from twin.arrays import Floats

FAILED = "sensor-failed"
_DECODED_AS = {"volume_in": "flow", "volume_out": "flow", "apparent_He": "He"}
_STUCK_AFTER = 20.0  # s without a turn, while the other turbine turns; chosen
_STUCK_VOLUME = 0.05  # L in that time, under which a turbine is still; chosen
_TURNING_VOLUME = 1  # L in that time, above which the other turns; chosen
_FINEST_BITS = 16  # of a converter whose last two steps count as saturation; chosen
_COUNTER_TOP = 10  # V of range that hold a counter's top step; chosen


class FaultDetector:
    """Keeps one warning for each channel and kind of fault."""

    def __init__(self, rig: RigSpecification, rate: float) -> None:
        self._rig, self._rate = rig, rate
        self.warnings: dict[tuple[str, str], str] = {}
        self._seen, self._has_ended = 0, False
        self._turbines = {name: s for name, s in rig.channels.items() if isinstance(s, Turbine)}
        self._limits = {}
        for name, wire in rig.wires()[0].items():
            least, most = wire.range
            if rig.serial and rig.serial.framing == "two-byte":
                least, most = sorted(rig.serial.volts(np.array([0, 2**rig.serial.bits - 1])))
            elif not (rig.converter or name in rig.wiring):
                continue  # nothing is known of its range
            margin = (most - least) * 2.0 ** (
                1 - min(rig.converter.bits if rig.converter else _FINEST_BITS, _FINEST_BITS)
            )
            # A counter rests at zero, and its top step may touch 10 V, without harm.
            is_counter = name in self._turbines
            top = np.inf if is_counter and most >= _COUNTER_TOP else most - margin
            self._limits[name] = -np.inf if is_counter else least + margin, top
        # For each turbine, by whole seconds: its last volts, and the litres of the latest ones.
        self._pending = {name: np.empty(0) for name in self._turbines}
        self._litres = {name: np.empty(0) for name in self._turbines}

    def good_samples(self, block: Floats) -> int:
        """How many of the next samples can be used. After a sensor fails outright, none can."""
        good, ending = 0 if self._has_ended else block.shape[1], None
        rows = dict(zip(self._rig.channels, block, strict=True))
        for name, sensor in self._rig.channels.items():
            if (failure := sensor.has_failed(rows[name][:good])) and failure[0].any():
                good, ending = int(failure[0].argmax()), (name, failure[1])
        if ending:
            self._has_ended = True
            self._warn(ending[0], FAILED, f"{ending[1]}, at {{}}. Nothing later is used.", good)
        for name, (least, most) in self._limits.items():
            if (is_out := (rows[name][:good] <= least) | (rows[name][:good] >= most)).any():
                fault = "saturates the converter, first at {}. Its peaks are cut off."
                self._warn(name, "sensor-clipped", fault, int(is_out.argmax()))
        self._check_turbines({name: rows[name][:good] for name in self._turbines})
        self._seen += good
        return good

    def _warn(self, name: str, code: str, text: str, sample: int) -> None:
        when = f"{max(self._seen + sample, 0) / self._rate:.1f} s"
        sensor = self._rig.channels[name]
        message = f"The {sensor.title} on {name} {text.format(when)}"
        channel = _DECODED_AS.get(sensor.quantity, sensor.quantity)
        # What a sensor of the cell gives is no channel, and all the gas depends on it.
        warning = caution(code, message, channel=channel if channel in UNITS else "")
        # What came before an outright failure is sound.
        self.warnings.setdefault((name, code), warning.among(()) if code == FAILED else warning)

    def _check_turbines(self, rows: dict[str, Floats]) -> None:
        second, span = round(self._rate), round(_STUCK_AFTER)
        start = 0
        for name, turbine in self._turbines.items():
            volts = np.concatenate([self._pending[name], rows[name]])
            whole = max(len(volts) - 1, 0) // second * second
            start = -len(self._pending[name]) - second * len(self._litres[name][1 - span :])
            moved = turbine.decode(volts, turbine.nominal(), {})[1 : whole + 1]
            litres = moved.reshape(-1, second).sum(axis=1)
            self._litres[name] = np.concatenate([self._litres[name][1 - span :], litres])
            self._pending[name] = volts[whole:]
        if not self._turbines or len(next(iter(self._litres.values()))) < span:
            return
        sums = {name: np.convolve(v, np.ones(span), "valid") for name, v in self._litres.items()}
        for (name, own), other in zip(sums.items(), reversed(sums.values()), strict=True):
            if (is_stuck := (own < _STUCK_VOLUME) & (other > _TURNING_VOLUME)).any():
                fault = (
                    "is stuck from about {}, while the other turns. Volumes after that are wrong."
                )
                self._warn(name, "turbine-stuck", fault, start + second * int(is_stuck.argmax()))
