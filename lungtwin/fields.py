"""Gas along the airways of a trumpet lung, over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from instruments.files import FilePath, blaming, replacing
from lungtwin.scenarios import Scenario, load_scenario
from lungtwin.simulation import build_experiment
from twin.arrays import Floats, Indices
from twin.errors import InputError
from twin.trumpet import TrumpetState


@dataclass(frozen=True, eq=False)
class AirwayField:
    """Each gas's fraction, with a row for each time and a column for each cell of the tree."""

    time: Floats  # s
    flow: Floats  # at the gas sampling point, L/s
    fractions: Mapping[str, Floats]
    generation: Floats  # of each cell's middle
    depth: Floats  # from the mouth, cm
    volume: Floats  # at rest, L; zero for the cell that marks a fork
    parent: Indices  # the next cell towards the mouth; -1 for the first

    def paths(self) -> list[Indices]:
        """The cells from the mouth to each end of the tree."""
        paths = []
        for cell in np.setdiff1d(np.arange(len(self.parent)), self.parent):
            path = [cell]
            while self.parent[path[-1]] >= 0:
                path.append(self.parent[path[-1]])
            paths.append(np.array([cell for cell in path[::-1] if self.volume[cell]]))
        return paths

    def mean(self, gas: str) -> tuple[Floats, Floats]:
        """Generations, and the gas at each time and generation, averaged over the branches."""
        generations = np.unique(self.generation[self.volume > 0])
        weights = (self.generation[:, None] == generations) * self.volume[:, None]
        return generations, self.fractions[gas] @ (weights / weights.sum(axis=0))

    def save(self, path: FilePath) -> None:
        """Write the arrays as .npz, or a figure of the first gas as .png, .svg or .pdf."""
        ending = Path(path).suffix.lower()[1:]
        with blaming(path):
            if ending not in ("npz", "png", "svg", "pdf"):
                raise InputError("a field is saved as .npz, .png, .svg or .pdf")
        with replacing(path) as stream:
            if ending == "npz":
                arrays = {**vars(self), **self.fractions, "format_version": 1}
                np.savez_compressed(stream, **{k: v for k, v in arrays.items() if k != "fractions"})
            else:
                from lungtwin.reports.figures.field import (
                    field_figure,
                )  # Matplotlib is slow to load

                field_figure(self).savefig(stream, format=ending, dpi=160)


def airway_field(
    scenario: FilePath | Scenario,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    gases: Sequence[str] | None = None,
    interval: float = 0.05,
) -> AirwayField:
    """Run a scenario as `simulate` does, and keep the inside of its lung every `interval` [s].

    `gases` defaults to the protocol's tracer, or CO2. A snapshot is of the solver's last step,
    which is at most 0.04 s old.
    """
    loaded = load_scenario(scenario, overrides)
    experiment = build_experiment(loaded, seed)
    state = getattr(experiment, "state", None)
    if not isinstance(state, TrumpetState):
        raise InputError('only a lung with model = "trumpet" has gas along its airways')
    usual = {"dilution": "He", "single-breath": "N2"}.get(loaded.protocol.kind, "CO2")
    names = list(gases or [getattr(loaded.protocol, "tracer", usual)])
    if not (set(names) <= set(state.gases) and interval > 0):
        raise InputError(
            f"a field needs a positive interval, and gases among {', '.join(state.gases)}"
        )
    columns = [state.gases.index(name) for name in names]
    flows, frames, samples = [0.0], [state.fractions[:, columns]], [0]
    while len(block := experiment.advance(max(round(interval * experiment.rate), 1))):
        flows.append(block["flow"][-1])
        frames.append(state.fractions[:, columns])
        samples.append(len(block))
    mesh = state.mesh
    return AirwayField(
        time=np.cumsum(samples) / experiment.rate,
        flow=np.array(flows),
        fractions=dict(zip(names, np.transpose(frames, (2, 0, 1)), strict=True)),
        generation=mesh.generation,
        depth=mesh.depth,
        volume=mesh.duct + mesh.alveoli,
        parent=mesh.parent,
    )
