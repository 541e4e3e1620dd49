"""A part as a table of keys and back, whether it is a pydantic model, a dataclass or plain."""

import inspect
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from twin.errors import InputError, suggest
from twin.parts.code import is_built_in
from twin.parts.contract import blaming_parts, broken


def keys_of(cls: type) -> dict[str, bool]:
    """Each key that a class takes, and whether it is required.

    Those are its fields, or else its arguments; or, if it has none, its plain attributes.
    """
    if issubclass(cls, BaseModel):
        return {name: field.is_required() for name, field in cls.model_fields.items()}
    if arguments := _arguments(cls):
        return arguments
    names = (name for name in dir(cls) if name[0] != "_" and name not in ("needs", "offers"))
    return {n: False for n in names if isinstance(getattr(cls, n), int | float | str | list | dict)}


def open_keys(cls: type) -> list[str]:
    """The keys for which a user's class has no default of its own, and which a subject may fill."""
    if not issubclass(cls, BaseModel):
        return [name for name, is_required in keys_of(cls).items() if is_required]
    own = {n for c in cls.__mro__ if not is_built_in(c) for n in inspect.get_annotations(c)}
    return [name for name, is_required in keys_of(cls).items() if is_required or name not in own]


def values_of(part: Any, only_given: bool = False) -> dict[str, Any]:
    """The keys that build it again; of a pydantic model, perhaps `only_given` ones."""
    if isinstance(part, BaseModel):
        return {k: v for k, v in part if k in part.model_fields_set or not only_given}
    if lost := [name for name in keys_of(type(part)) if not hasattr(part, name)]:
        raise broken(part, f"cannot be changed or saved: it keeps no attribute '{lost[0]}'")
    return {name: getattr(part, name) for name in keys_of(type(part))}


def build(cls: type, values: Mapping[str, Any]) -> Any:
    """An object of that class. A pydantic model raises its own `ValidationError`."""
    if issubclass(cls, BaseModel):
        return cls.model_validate(dict(values))
    known = keys_of(cls)
    for key in values.keys() - known.keys():
        raise InputError(f"unknown key '{key}'" + f"; {suggest(key, known)}" * bool(known))
    for key in (key for key, is_required in known.items() if is_required and key not in values):
        raise InputError(f"the key '{key}' is required")
    with blaming_parts(cls):
        if _arguments(cls):
            return cls(**values)
        part = cls()
        for key, value in values.items():
            setattr(part, key, value)
        return part


def _arguments(cls: type) -> dict[str, bool]:
    parameters = inspect.signature(cls).parameters.values()
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name: p.default is p.empty for p in named}
