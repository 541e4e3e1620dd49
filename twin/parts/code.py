"""A user's own code: loading it by ``file.py:Name`` or ``module:Name``, and saying where it is."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from importlib import import_module, util
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Any
from zlib import crc32

from twin.errors import InputError, suggest

FORM = "file.py:Name or module:Name"
PACKAGES = ("lungtwin", "estimators", "instruments", "twin")
_PREFIX = "lungtwin_file_"  # of a loaded file's module, so that it hides no other

LOADING = RLock()  # the explorer looks parts up from several threads
_sources: dict[Path, bytes] = {}  # each loaded file, as it was then
_may_import = ContextVar("may_import", default=True)


class NotImported(InputError):
    """A recording names code, which is never run for it."""


@contextmanager
def without_imports() -> Iterator[None]:
    """Inside, a name of code raises `NotImported`. For what was not written by the user."""
    token = _may_import.set(False)
    try:
        yield
    finally:
        _may_import.reset(token)


def may_import() -> bool:
    """Whether this is outside `without_imports`."""
    return _may_import.get()


def is_reference(name: object) -> bool:
    """Whether it names code, rather than something in a registry."""
    return isinstance(name, str) and ":" in name


def located(name: Any, folder: Path) -> Any:
    """A reference to a file or a module in `folder`, by its whole path. Anything else is kept."""
    if not is_reference(name):
        return name
    place, _, inner = (part.strip() for part in name.rpartition(":"))
    file = folder / (place if place.endswith(".py") else f"{place}.py")
    return f"{file.resolve()}:{inner}" if file.is_file() else name


def load_reference(reference: str) -> Any:
    """What it names. This runs the user's file, the first time and after each edit."""
    place, _, name = (part.strip() for part in reference.rpartition(":"))
    if not (place and name):
        raise InputError(f"'{reference}' should be {FORM}")
    found: Any = load_module(place)
    for part in name.split("."):
        if not hasattr(found, part):
            names = [n for n, v in vars(found).items() if n[0] != "_" and _could_be_part(v)]
            raise InputError(f"{place} has no '{name}'" + f"; {suggest(part, names)}" * bool(names))
        found = getattr(found, part)
    return found


def load_module(place: str) -> ModuleType:
    """Import a file, or a module from the current folder or the environment."""
    if not may_import():
        raise NotImported(f"{place} is named by a recording, and so is not imported")
    file = Path(place if place.endswith(".py") else f"{place}.py").resolve()
    is_file = place.endswith(".py") or file.is_file()
    if is_file and not file.is_file():
        raise InputError(f"cannot import {place}: no such file")
    if str(folder := file.parent if is_file else Path.cwd()) not in sys.path:
        sys.path.append(str(folder))  # last, so that it hides nothing
    try:
        with LOADING, redirect_stdout(sys.stderr):  # what it prints is no part of a result
            return _run_file(file) if is_file else import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {place}: {located_error(error, str(file))}") from error


def _run_file(file: Path) -> ModuleType:
    name, source = f"{_PREFIX}{crc32(bytes(file)):08x}", file.read_bytes()
    if name in sys.modules and _sources.get(file) == source:
        return sys.modules[name]
    spec = util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = util.module_from_spec(spec)
    _sources[file] = source
    try:
        # Not through the loader, whose cache misses an edit made within the same second.
        exec(compile(source, file, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _could_be_part(value: object) -> bool:
    return not isinstance(value, ModuleType | int | float | str)


def definition_of(part: Any) -> Any:
    """The class, function or module that says what a part does."""
    while hasattr(part, "func") or hasattr(part, "estimator"):  # a partial, or a kind of test
        if isinstance(part, type | ModuleType):
            break
        part = getattr(part, "func", None) or part.estimator
    return part if isinstance(part, ModuleType) or hasattr(part, "__qualname__") else type(part)


def module_of(part: Any) -> ModuleType | None:
    """Where it is defined, if that is still loaded."""
    found = definition_of(part)
    return found if isinstance(found, ModuleType) else sys.modules.get(_module_name(found))


def _module_name(found: Any) -> str:
    return (
        found.__name__ if isinstance(found, ModuleType) else getattr(found, "__module__", "") or ""
    )


def is_built_in(part: Any) -> bool:
    """Whether lungtwin defines it."""
    return _module_name(definition_of(part)).partition(".")[0] in PACKAGES


def is_from_file(part: Any) -> bool:
    """Whether it was loaded as ``file.py:Name``."""
    return _module_name(definition_of(part)).startswith(_PREFIX)


def is_uninstalled(module: ModuleType | None) -> bool:
    """Whether it is a file of the user's, which another process may not find."""
    facts = getattr(module, "__dict__", {})
    file, package = facts.get("__file__") or "", facts.get("__name__", "").partition(".")[0]
    is_installed = "-packages" in file or package in (*PACKAGES, *sys.stdlib_module_names)
    return file.endswith(".py") and not is_installed


def file_of(part: Any) -> str:
    """The file that defines it; or, for code typed at a prompt, its module's name."""
    found = definition_of(part)
    if file := getattr(module_of(found), "__file__", None):
        return str(file)
    members = (found, *vars(found).values()) if isinstance(found, type) else (found,)
    codes = (member.__code__ for member in members if hasattr(member, "__code__"))
    return next((code.co_filename for code in codes), _module_name(found))


def reference_to(part: Any) -> str:
    """The ``file.py:Name`` or ``module:Name`` of a part's class or function."""
    found, module = definition_of(part), module_of(part)
    is_loose = is_uninstalled(module) and not getattr(module, "__package__", "")
    place = Path(file_of(found)).resolve() if is_loose else _module_name(found)
    return f"{place}:{found.__qualname__}"


def described(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())[:300]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}".rstrip(": ")


def line_in(error: BaseException, file: str) -> int | None:
    """The last line of a `file` that was running when the error was raised."""
    line, step = None, error.__traceback__
    while step:
        line = step.tb_lineno if step.tb_frame.f_code.co_filename == file else line
        step = step.tb_next
    return line


def located_error(error: BaseException, file: str) -> str:
    """`described`, after its line in that `file` if it has one."""
    line = line_in(error, file)
    return f"line {line}: {described(error)}" if line else described(error)
