"""A field of a scenario or a rig that holds any part of one registry, as an object or a table."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, GetCoreSchemaHandler, ValidationError
from pydantic_core import InitErrorDetails, core_schema, to_jsonable_python

from twin.errors import InputError
from twin.parts.code import is_built_in, located, may_import
from twin.parts.keys import build, values_of
from twin.parts.registry import Reference, Registry, split_tag, tag_of

CHOOSING_KEYS = ("model", "pattern", "kind", "sensor")


def chosen(registry: Registry, table: Mapping[str, Any]) -> tuple[type, dict[str, Any]]:
    """The class that a table names, and the keys to build it with."""
    values = dict(table)
    name = values.pop(registry.key)
    if isinstance(name, str):
        found, tag = registry.find(name), split_tag(name)[1]
    elif isinstance(name, int | float | list | dict):
        raise InputError(f"should be a name, not {name!r}")
    else:
        found, tag = registry.check(name), ""
    if not isinstance(found, type):  # an object's values are the defaults
        found, values = type(found), values_of(found) | values
    field = getattr(found, "model_fields", {}).get(registry.key)
    if field and tag in get_args(field.annotation):
        values[registry.key] = str(tag)
    return found, values


def as_table(registry: Registry, part: Any, mode: str = "python", **options: Any) -> dict[str, Any]:
    """The reverse of `chosen` and `build`; the `options` are those of ``model_dump``."""
    if hasattr(part, "stored_table"):  # it only stands in for a part
        return dict(part.stored_table)
    name, tag, is_json = registry.name_of(part), tag_of(part, registry.key), mode == "json"
    if isinstance(part, BaseModel):
        table = part.model_dump(mode=mode, fallback=plain_value if is_json else None, **options)
        name += f"#{tag}" * (tag not in (name, tag_of(type(part), registry.key)))
    else:
        table = {k: v for k, v in values_of(part).items() if v is not None}
        table = to_jsonable_python(table, fallback=plain_value) if is_json else table
    if not (is_json or is_built_in(part)):
        name = Reference(name)
        name.cls = type(part)
    return {registry.key: name} | table | {registry.key: name}


def plain_value(value: Any) -> Any:
    """An array as a list; anything else that a table cannot hold, by the name of its type."""
    return (
        value.tolist()
        if isinstance(value, np.ndarray | np.generic)
        else f"<{type(value).__name__}>"
    )


def located_parts(value: Any, folder: Path, key: str = "") -> Any:
    """A parsed table, with each file that it names as a part looked for in `folder`."""
    if isinstance(value, dict):
        return {name: located_parts(inner, folder, str(name)) for name, inner in value.items()}
    return located(value, folder) if key.rpartition(".")[2] in CHOOSING_KEYS else value


class OneOf:
    """For ``Annotated``: the field takes a part, its class, or a table that names it.

    Where no code may be imported, `stand_in` takes the table of a part that is not at hand.
    """

    def __init__(
        self,
        registry: Registry,
        stand_in: Callable[[dict[str, Any]], Any] | None = None,
        is_optional: bool = False,
    ) -> None:
        self.registry, self._stand_in, self._is_optional = registry, stand_in, is_optional

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        dump = core_schema.plain_serializer_function_ser_schema(self._dump, info_arg=True)
        schema = core_schema.no_info_plain_validator_function(self._load, serialization=dump)
        return core_schema.nullable_schema(schema) if self._is_optional else schema

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": "object", "properties": {self.registry.key: {"type": "string"}}}

    def _load(self, given: Any) -> Any:
        registry = self.registry
        if isinstance(given, type):
            given = {registry.key: given}
        if given is None or isinstance(given, str | int | float | list):
            raise ValueError(f"should be a table of keys, not {given!r}")
        if not isinstance(given, dict):
            return registry.check(given)
        try:
            cls, values = chosen(registry, given)
        except InputError as error:
            if self._stand_in and not may_import():
                return self._stand_in(given)
            at_key = InitErrorDetails(type="value_error", loc=(registry.key,), input=given)
            at_key["ctx"] = {"error": error}
            raise ValidationError.from_exception_data(registry.what, [at_key]) from None
        return registry.check(build(cls, values))

    def _dump(self, part: Any, info: Any) -> dict[str, Any]:
        names = "include", "exclude", "exclude_none", "exclude_unset", "exclude_defaults"
        return as_table(self.registry, part, info.mode, **{n: getattr(info, n) for n in names})
