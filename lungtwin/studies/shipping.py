"""Sending a user's own estimators and parts to other processes, which may not have their files."""

import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
from pydantic import BaseModel

from twin.errors import InputError
from twin.parts.code import (
    definition_of,
    described,
    is_built_in,
    is_from_file,
    is_uninstalled,
    load_module,
    module_of,
)


class Parcel(NamedTuple):
    """Something pickled, and the files that must be loaded before it can be opened."""

    data: bytes
    files: tuple[str, ...] = ()

    def opened(self) -> Any:
        """What was packed."""
        for file in self.files:
            load_module(file)
        return cloudpickle.loads(self.data)


def own_code(value: Any) -> Iterator[Any]:
    """Each class or function of a user's in a scenario, an estimator, or a list of them."""
    if isinstance(value, dict | list | tuple):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from own_code(inner)
    elif not isinstance(value, str | int | float | Path | None):
        found = definition_of(value)
        yield from (c for c in getattr(found, "__mro__", [found]) if _is_users(c))
        if isinstance(value, BaseModel):
            yield from own_code(vars(value))


def _is_users(definition: Any) -> bool:
    package = str(getattr(definition, "__module__", "")).partition(".")[0]
    return not (
        is_built_in(definition) or package in ("pydantic", "numpy", *sys.stdlib_module_names)
    )


def own_modules(definition: Any) -> list[ModuleType]:
    """The loaded modules that lie beside a user's class or function, unless that is installed."""
    if not ((home := module_of(definition)) and is_uninstalled(home)):
        return []
    folder = Path(home.__file__ or "").resolve().parent
    modules = {
        name: module for name, module in sys.modules.copy().items() if is_uninstalled(module)
    }
    packages = {home.__name__.partition(".")[0]}
    packages |= {n for n, m in modules.items() if Path(m.__file__ or "").parent == folder}
    return [module for name, module in modules.items() if name.partition(".")[0] in packages]


class Packer:
    """Packs things together with the modules of whatever in them is a user's."""

    def __init__(self) -> None:
        self._modules: dict[Any, list[ModuleType]] = {}  # finding them is slow

    def pack(self, value: Any, holding: Iterable[Any]) -> Parcel:
        """A `value`, which is `holding` these scenarios or estimators.

        If their modules cannot go along, as when one holds a lock, their files are loaded there.
        """
        own = set(own_code(list(holding)))
        self._modules |= {code: own_modules(code) for code in own - self._modules.keys()}
        modules = {module for code in own for module in self._modules[code]}
        with suppress(Exception):
            return Parcel(_by_value(value, modules))
        try:
            files = (str(module.__file__) for module in modules if is_from_file(module))
            return Parcel(cloudpickle.dumps(value), tuple(sorted(files)))
        except Exception as error:
            raise InputError(
                f"an estimator or a part cannot be sent to other processes ({described(error)}); "
                "use --jobs 1"
            ) from error


def _by_value(value: Any, modules: Collection[ModuleType]) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(value)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
