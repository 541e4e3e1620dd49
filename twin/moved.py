"""Import paths of earlier releases, which go on working. All four packages install this.

A path is listed if a release defined a public name there, since pickles and the imports that an
editor writes hold such paths.
"""

import sys
from collections.abc import Callable
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])

# Each old module, and those that now hold its names.
MOVED: dict[str, tuple[str, ...]] = {
    **{
        f"twin.{name}": (f"twin.transport.{name}",)
        for name in ("apparatus", "compartments", "continuous", "upright", "trumpet")
    },
    **{
        f"twin.trumpet.{name}": (f"twin.transport.trumpet.{name}",)
        for name in ("batch", "geometry", "lung")
    },
    "twin.subjects": ("twin.patient.subjects",),
    "twin.transport": ("twin.transport.protocol",),
    "twin.mechanics.protocols": ("twin.protocols.mechanics",),
    "twin.mechanics.spirometry": ("twin.protocols.spirometry",),
    "instruments.calibration": ("instruments.devices.calibrating",),
    "instruments.injection": ("instruments.devices.injection",),
    "instruments.rigs.constants": ("instruments.rigs.calibration",),
    **{
        f"estimators.{name}": (f"estimators.signals.{name}",)
        for name in ("alignment", "breaths", "direction")
    },
    "estimators.live": ("estimators.signals.live", "estimators.washout.coach"),
    "estimators.reference": ("lungtwin.analysis.interpretation",),
    "estimators.mechanics.oscillometry": ("estimators.oscillometry",),
    **{
        f"lungtwin.{name}": (f"lungtwin.analysis.{name}",)
        for name in ("decoding", "inspection", "monitor")
    },
    "lungtwin.contents": ("lungtwin.listing",),
    "lungtwin.devices": ("lungtwin.simulation.devices",),
    "lungtwin.fields": ("lungtwin.simulation.field",),
    "lungtwin.scenarios": ("lungtwin.simulation.scenario", "lungtwin.simulation.recorded"),
    "lungtwin.simulation": ("lungtwin.simulation.run",),
}


def forwarding(module: str) -> Callable[[str], Any]:
    """A ``__getattr__`` for a `module` that has lost names to others."""
    return partial(_attribute, module)


def renamed(**new_names: str) -> Callable[[_F], _F]:
    """Let a function still take keywords by their old names."""

    def decorate(function: _F) -> _F:
        @wraps(function)
        def called(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **{new_names.get(k, k): v for k, v in keywords.items()})

        vars(called)["renamed"] = new_names
        return cast(_F, called)

    return decorate


def _attribute(module: str, name: str) -> Any:
    for home in MOVED[module] if not name.startswith("__") else ():
        if hasattr(found := import_module(home), name):
            return getattr(found, name)
    raise AttributeError(f"module '{module}' has no attribute '{name}'")


class _Finder:
    """Asked last, so it stands in only for a module that is gone."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self), is_package=True) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarding(module.__name__)


sys.meta_path.append(_Finder())
