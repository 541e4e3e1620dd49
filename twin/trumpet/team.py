"""Whole N2 washouts of several trumpet lungs, which share the vectors of one solver.

`breathe_batch` must know all the flow beforehand. A test does not: it ends when the lung is clear,
and its apparatus returns gas. So each test runs in a thread, unchanged, and waits whenever it has
given its lung a block. The last to arrive works the solver for all.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from threading import Lock, Semaphore
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from twin.arrays import Floats
from twin.errors import InputError
from twin.transport import EMPTIED, GasLung
from twin.trumpet import kernels
from twin.trumpet.lung import TrumpetLung
from twin.trumpet.solver import Lane, Plan, plant

WIDTH = 4  # eight lanes take twice as long
_BLOCK = 4096  # samples that a lane holds at once
_T = TypeVar("_T")


def run_together(
    lungs: Sequence[TrumpetLung], rates: Sequence[float], test: Callable[[int, GasLung], _T]
) -> list[Future[_T]]:
    """The outcome of ``test(n, lung)`` for each lung, which it samples at its rate [Hz].

    The lung that `test` is given follows only N2, and reports all the rest of its gas as O2.
    """
    plans = [lung.plan() for lung in lungs]
    alike: dict[tuple[bytes, float], list[int]] = {}
    for n, (plan, rate) in enumerate(zip(plans, rates, strict=True)):
        alike.setdefault((plan.mesh.segments.tobytes(), rate), []).append(n)

    def take_part(n: int, member: _Member) -> _T:
        try:
            return test(n, member)
        finally:
            member.team.leave(member.lane)

    outcomes = {}
    for (_, rate), numbers in alike.items():
        for first in range(0, len(numbers), WIDTH):
            group = numbers[first : first + WIDTH]
            team = _Team(len(group), rate)
            with ThreadPoolExecutor(len(group)) as pool:
                try:
                    for lane, n in enumerate(group):
                        member = _Member(lungs[n], plans[n], team, lane)
                        outcomes[n] = pool.submit(take_part, n, member)
                except BaseException:  # such as Ctrl-C; the others must not wait for the absent
                    for absent in range(lane, len(group)):
                        team.leave(absent)
                    raise
    return [outcomes[n] for n in range(len(lungs))]


class _Team:
    """The solver of `size` lungs, and the turns that their threads take at it."""

    def __init__(self, size: int, rate: float) -> None:
        self.rate = rate
        self.lanes: dict[int, Lane] = {}
        self._busy, self._lock = set(range(size)), Lock()
        self._turns = [Semaphore(0) for _ in range(size)]
        self._moved = np.zeros((size, _BLOCK))
        self._inspired, self._expired = np.zeros((size, _BLOCK, 1)), np.zeros((size, _BLOCK, 1))
        self._lengths, self._reached = np.zeros(size, np.intp), np.zeros(size, np.intp)
        self._left = np.ones(size)

    @cached_property
    def tree(self) -> kernels.Tree:
        """Planted once every lung has started, or has failed to."""
        spare = self.lanes[min(self.lanes)]
        return plant([self.lanes.get(n, spare) for n in range(WIDTH)], coupled=False)

    def breathe(self, lane: int, flow: Floats, inspired: Floats) -> Floats:
        """N2 at one lung's mouth, for at most a block of flow [L/s]."""
        count = len(flow)
        self._moved[lane, :count], self._inspired[lane, :count, 0] = flow / self.rate, inspired
        self._expired[lane, :count] = 0.0
        self._lengths[lane], self._reached[lane], self._left[lane] = count, 0, 1.0
        self._arrive(lane)
        self._turns[lane].acquire()
        if self._left[lane] < 0:
            raise InputError(EMPTIED)
        return self._expired[lane, :count, 0]

    def leave(self, lane: int) -> None:
        """That lung's test is over."""
        self._lengths[lane] = 0
        self._arrive(lane)

    def _arrive(self, lane: int) -> None:
        with self._lock:
            self._busy.discard(lane)
            if self._busy or not self._lengths.any():
                return
            finished = int(self._lengths.argmax())
            try:
                finished = kernels.breathe_until_one_ends(
                    self.tree,
                    self.tree.mouth["lane"],
                    self._moved,
                    1 / self.rate,
                    self._inspired,
                    self._expired,
                    self._lengths,
                    self._reached,
                    self._left,
                )
            finally:  # whatever happens, someone must be left awake
                self._busy.add(finished)
                self._turns[finished].release()


class _Member:
    """One lung of a team, as both a `GasLung` and its `LungState`."""

    def __init__(self, lung: TrumpetLung, plan: Plan, team: _Team, lane: int) -> None:
        self._lung, self._plan, self.team, self.lane = lung, plan, team, lane
        self.frc, self.dead_space, self.uptake = lung.frc, lung.dead_space, lung.uptake
        self.truth = lung.truth

    def start(self, mixture: Mapping[str, float], rate: float) -> "_Member":
        fractions, uptake = self._lung.starting_gas(mixture, rate)
        self._n2, self._o2 = (list(mixture).index(gas) for gas in ("N2", "O2"))
        self._uptake, self._samples = uptake, 0
        self._volume = self.frc - self._lung.trapped_volume
        self._held = self._volume * fractions[self._n2]
        diffusivity, kept = self._lung.diffusion_coefficient("N2"), sum(self.uptake.values())
        self.team.lanes[self.lane] = Lane(self._plan, diffusivity, fractions[self._n2], kept=kept)
        return self

    def advance(self, flow: ArrayLike, inspired: ArrayLike) -> Floats:
        flow = np.asarray(flow, dtype=float)
        supply = np.broadcast_to(np.asarray(inspired, dtype=float)[..., self._n2], len(flow))
        n2 = np.empty(len(flow))
        for first in range(0, len(flow), _BLOCK):
            block = slice(first, first + _BLOCK)
            n2[block] = self.team.breathe(self.lane, flow[block], supply[block])
        self._samples += len(flow)
        self._volume += flow.sum() / self.team.rate
        self._held += flow @ n2 / self.team.rate
        return self._mixed(n2, 1 - n2)

    @property
    def content(self) -> Floats:
        held = max(self._held, 0.0)
        return self._mixed(held, self._volume - self.absorbed.sum() - held)

    @property
    def absorbed(self) -> Floats:
        return self._uptake * self._samples

    def _mixed(self, n2: Floats | float, o2: Floats | float) -> Floats:
        gases = np.zeros((*np.shape(n2), len(self._uptake)))
        gases[..., self._n2], gases[..., self._o2] = n2, o2
        return gases
