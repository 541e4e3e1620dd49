"""The estimators of a study: built in, or a user's own ``module:function``."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import lru_cache, partial
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from pydantic import Field, field_validator, model_validator

from lungtwin.contents import ESTIMATORS
from lungtwin.fitting.mechanics import fit_mechanics
from lungtwin.fitting.sinewave import fit_sinewave
from lungtwin.fitting.washout import fit_washout
from twin.errors import InputError, suggest
from twin.parameters import Parameters

_FORM = "module:function or file.py:function"


class Method(Parameters):
    """A `function` of a recording, and its keyword `options`. Limits apply if it is `judged`."""

    function: Any
    options: dict[str, Any] = Field(default_factory=dict)
    judged: bool = True

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Method) else {"function": given}

    @field_validator("function")
    @classmethod
    def _usable(cls, function: Any) -> Any:
        if not (isinstance(function, str) or callable(function)):
            raise ValueError(f"should be a kind of analysis, {_FORM}, not {function!r}")
        return function

    @property
    def name(self) -> str:
        """What it is called unless the study names it."""
        function = getattr(self.function, "func", self.function)  # of a partial
        if isinstance(function, str):
            return function
        return getattr(function, "__name__", type(function).__name__).strip("<>")

    def located(self, folder: Path) -> "Method":
        """The same, with a module that lies in `folder` named by its file."""
        if not isinstance(self.function, str) or ":" not in self.function:
            return self
        place, _, name = self.function.rpartition(":")
        file = folder / (place if place.endswith(".py") else f"{place}.py")
        if not file.is_file():
            return self
        return self.model_copy(update={"function": f"{file.resolve()}:{name}"})

    def load(self) -> partial[Any]:
        """The function with its options. This imports a user's module, and so runs it."""
        function = self.function if callable(self.function) else _function_named(self.function)
        try:
            with suppress(ValueError):  # a compiled function may have no signature
                inspect.signature(function).bind(None, **self.options)
        except TypeError as error:
            raise InputError(
                f"{self.name} cannot be called with a recording"
                f"{' and these options' * bool(self.options)}: {error}"
            ) from None
        return partial(function, **self.options)


def built_in() -> dict[str, Callable[..., Any]]:
    """The estimators that a study knows by name."""
    return {
        **ESTIMATORS,
        "fit-washout": fit_washout,
        "fit-sinewave": fit_sinewave,
        "fit-mechanics": fit_mechanics,
    }


def _function_named(text: str) -> Callable[..., Any]:
    place, colon, name = (part.strip() for part in text.rpartition(":"))
    if not colon:
        if name not in (known := built_in()):
            raise InputError(
                f"'{text}' is not an estimator; {suggest(text, known)} (your own is {_FORM})"
            )
        return known[name]
    try:
        with redirect_stdout(sys.stderr):
            found: Any = _module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {place}: {described(error)}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            names = [n for n, v in vars(found).items() if callable(v) and not n.startswith("_")]
            raise InputError(f"{place} has no function '{name}'; {suggest(part, names)}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{text} is not a function")
    return found


def _module(place: str) -> ModuleType:
    """Import a file, or a module from the current folder or the environment."""
    file = Path(place if place.endswith(".py") else f"{place}.py").resolve()
    is_file = place.endswith(".py") or file.is_file()
    folder = file.parent if is_file else Path.cwd()
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that it hides nothing
    if not is_file:
        return import_module(place)
    # Run afresh, so that an edit takes effect; and under a name that hides no other module.
    spec = util.spec_from_file_location(f"lungtwin_estimator_{file.stem}", file)
    assert spec is not None
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


def own_modules(function: partial[Any]) -> list[ModuleType]:
    """The loaded modules that lie beside a user's function, unless it is an installed one."""
    inner: Any = function
    while isinstance(inner, partial):
        inner = inner.func
    home = sys.modules.get(getattr(inner, "__module__", ""))
    if not (home and _is_own(home)):
        return []
    folder = Path(home.__file__ or "").resolve().parent
    packages = {home.__name__.partition(".")[0]}
    modules = {name: module for name, module in sys.modules.copy().items() if _is_own(module)}
    packages |= {n for n, m in modules.items() if Path(m.__file__ or "").parent == folder}
    return [module for name, module in modules.items() if name.partition(".")[0] in packages]


def _is_own(module: ModuleType) -> bool:
    facts = getattr(module, "__dict__", {})
    file, package = facts.get("__file__") or "", facts.get("__name__", "").partition(".")[0]
    is_ours = package in ("lungtwin", "estimators", "instruments", "twin")
    is_installed = "-packages" in file or package in sys.stdlib_module_names
    return file.endswith(".py") and not (is_ours or is_installed)


def packed(functions: dict[str, partial[Any]], methods: dict[str, Method]) -> bytes:
    """The functions for another process. A user's modules go along, as it may not have them.

    If they cannot, as when one holds a lock, the `methods` go instead, to be loaded there.
    """
    own = {module for function in functions.values() for module in own_modules(function)}
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in own if module.__name__ not in registered]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        with suppress(Exception):
            return cloudpickle.dumps(functions)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(methods)
    except Exception as error:
        raise InputError(
            f"an estimator cannot be sent to other processes ({described(error)}); use --jobs 1"
        ) from error


@lru_cache(maxsize=4)
def unpacked(data: bytes) -> dict[str, partial[Any]]:
    """The reverse of `packed`."""
    entries = cloudpickle.loads(data).items()
    return {name: entry.load() if isinstance(entry, Method) else entry for name, entry in entries}


def described(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())[:300]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}".rstrip(": ")
