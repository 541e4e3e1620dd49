"""Advice to the operator of a washout, as its breaths come."""

from estimators.signals.live import LiveBreath
from estimators.signals.tracers import TRACERS

# Recognising a switch of gas.
_LEAST_RESIDENT_N2 = 0.5  # fraction, in a lung that has breathed air; chosen
_WASHOUT_STEP = 0.5  # inspired tracer, as a share of the lung's; less starts a washout; chosen
_WASHIN_STEP = 3  # inspired tracer, in multiples of the lung's; more starts a wash-in; chosen
_LEAST_SF6, _LEAST_TRACER = 0.001, 0.03  # fraction, on top of that: of SF6, of He or Ar; chosen

# Coaching.
_BASELINE_BREATHS = 5  # of air, before the switch; chosen
_WASHED_IN = 0.99  # end-tidal tracer, as a share of the inspired (ERS/ATS consensus)
_WASHED_IN_BREATHS = 3  # in a row; chosen
_END_POINT_DILUTION = 40  # starting fraction over that of the end point (ERS/ATS consensus)
_WASHED_OUT_BREATHS = 4  # in a row; chosen, one more than the end point needs


def _has_stepped(tracer: str, in_lung: float, inspired: float) -> bool:
    if tracer == "N2":
        return in_lung > _LEAST_RESIDENT_N2 and inspired < _WASHOUT_STEP * in_lung
    return inspired > _WASHIN_STEP * abs(in_lung) + (
        _LEAST_SF6 if tracer == "SF6" else _LEAST_TRACER
    )


class WashoutCoach:
    """Follows a washout breath by breath, and says what the operator should do next."""

    def __init__(self, test_gas: str = "the test gas") -> None:
        self.tracer: str | None = None
        self.advice = "Breathe air quietly."
        self._test_gas = test_gas
        self._previous: LiveBreath | None = None
        self._start: float | None = None  # end-tidal fraction before the washout
        self._run = 0  # breaths in a row that meet the present stage's goal

    @property
    def has_begun(self) -> bool:
        """Whether the gas has been switched."""
        return self.tracer is not None

    def see(self, breath: LiveBreath) -> None:
        """Take in the next breath, and update `advice`."""
        previous, self._previous = self._previous, breath
        if previous is None:
            return
        inspired, before = breath.inspired_gas, previous.end_tidal
        if self.tracer is None:
            stepped = (
                n for n in TRACERS if n in inspired and _has_stepped(n, before[n], inspired[n])
            )
            self.tracer = next(stepped, None)
        if self.tracer is None:
            if breath.number >= _BASELINE_BREATHS:
                self.advice = f"Switch to {self._test_gas}, during an expiration."
            return
        supplied, ended = inspired[self.tracer], breath.end_tidal[self.tracer]
        if self._start is None and supplied < _WASHOUT_STEP * before[self.tracer]:
            self._start, self._run = before[self.tracer], 0
        if self._start is None:
            self._run = self._run + 1 if ended > _WASHED_IN * supplied else 0
            done = self._run >= _WASHED_IN_BREATHS or self.advice.startswith("Switch to air")
            self.advice = (
                "Switch to air, during an expiration." if done else f"Washing in {self.tracer}."
            )
        else:
            self._run = self._run + 1 if ended < self._start / _END_POINT_DILUTION else 0
            self.advice = (
                "Past the end point: you may stop."
                if self._run >= _WASHED_OUT_BREATHS
                else f"Washing out {self.tracer}."
            )
            if ended < -self._start / (2 * _END_POINT_DILUTION):  # half the end point's level
                self.advice = (
                    f"{self.tracer} reads below zero, so no end point can be trusted; calibrate."
                )
