"""Parts by name. There is one registry for each role, and built-in parts enter it as any other."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Self

from twin.errors import InputError, suggest
from twin.parts import code
from twin.parts.contract import broken, check_members
from twin.parts.plugins import load_plugins


class Reference(str):
    """A name that still holds its class, so that even a local one survives a dump and a load."""

    cls: type

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


class Registry:
    """The parts of one role.

    Parameters
    ----------
    what
        The role, in words.
    built_in
        A ``module:Name`` for each name. None is imported until it is asked for.
    key
        The key of a table that chooses among them, such as ``model``.
    methods, attributes
        What its class must have, and what more each object must.
    base
        What it must be derived from, if anything.
    also
        Classes that serve without those methods.
    """

    def __init__(
        self,
        what: str,
        built_in: Mapping[str, str],
        *,
        key: str = "name",
        methods: Sequence[str] = (),
        attributes: Sequence[str] = (),
        base: type | None = None,
        also: tuple[type, ...] = (),
    ) -> None:
        self.what, self.key, self._base, self._also = what, key, base, also
        self._methods, self._attributes = methods, attributes
        self._built_in, self._parts = dict(built_in), dict[str, Any]()
        self._seen: dict[str, type] = {}  # classes that were handed over, by their references

    def add(self, part: Any, name: str | None = None) -> str:
        """Enter a part, and return its name. Only another of the same file may take that over."""
        self.check(part)
        name = name or self.own_name(part)
        if not re.fullmatch(r"[^:#]+", name):
            raise broken(part, f"cannot be called '{name}': a name holds no : or #")
        taken = self._parts.get(name)
        is_built_in = name in self._built_in and not code.is_built_in(part)
        if is_built_in or (taken is not None and code.file_of(taken) != code.file_of(part)):
            owner = "lungtwin" if is_built_in else code.file_of(taken)
            raise broken(part, f"cannot be the {self.what} '{name}': {owner} has that name")
        self._parts[name] = part
        return name

    def names(self) -> list[str]:
        """Built-in ones first."""
        load_plugins()
        return [*dict.fromkeys([*self._built_in, *self._parts])]

    def parts(self) -> dict[str, Any]:
        """All of them, by name."""
        return {name: self.named(name) for name in self.names()}

    def named(self, name: str) -> Any:
        """The part that was entered under a name. This never runs a user's file."""
        if name in self._built_in and name not in self._parts:
            module, _, inner = self._built_in[name].partition(":")
            home = import_module(module)
            self.add(getattr(home, inner) if inner else home, name)
        if name not in self._parts and name not in self.names():
            raise InputError(self.unknown(name))
        return self._parts[name]

    def unknown(self, name: str, others: Sequence[str] = ()) -> str:
        """The message for a name that is neither here nor among some `others`."""
        failed = ", ".join(load_plugins())
        hint = suggest(name, [*self.names(), *others])
        return f"'{name}' is not a {self.what}; {hint}" + f" (the plugin {failed} failed)" * bool(
            failed
        )

    def find(self, name: str) -> Any:
        """A part by its name, or by ``file.py:Name`` or ``module:Name``."""
        return self.check(self.resolve(name))

    def resolve(self, name: str) -> Any:
        """Whatever `find` would check."""
        if isinstance(name, Reference):
            return name.cls
        if not code.is_reference(name := split_tag(name)[0]):
            return self.named(name)
        seen = self._seen.get(name)
        # A file is looked at again, since it may have been edited.
        if seen is not None and not (code.is_from_file(seen) and code.may_import()):
            return seen
        if isinstance(found := code.load_reference(name), type):
            self._seen[code.reference_to(found)] = found
        return found

    def check(self, part: Any) -> Any:
        """The part, if it has what its role needs."""
        cls = class_of(part)
        if self._base and not issubclass(cls, self._base):
            base = self._base.__name__
            raise broken(part, f"is not a {self.what}: it must be derived from lungtwin.{base}")
        if not issubclass(cls, self._also):
            check_members(
                part, self.what, [*self._methods, *[*self._attributes] * (part is not cls)]
            )
        return part

    def likeness(self, part: Any) -> float:
        """How surely a part is meant for this role; zero or less if it is not."""
        if self._base or issubclass(class_of(part), self._also):
            return math.inf if issubclass(class_of(part), (self._base or (), self._also)) else 0.0
        known = {*dir(part), *getattr(class_of(part), "model_fields", ())}
        lacking = set(self._methods) - known
        return len(known & {*self._methods, *self._attributes}) - len(lacking) / 2

    def own_name(self, part: Any) -> str:
        """Its value for the `key`, unless that is inherited; or else its class's name."""
        cls = class_of(part)
        is_inherited = hasattr(cls, "model_fields") and self.key not in inspect.get_annotations(cls)
        tag = "" if is_inherited else tag_of(part, self.key)
        return tag or dashed(code.definition_of(part).__name__)

    def name_of(self, part: Any) -> str:
        """What `find` takes to give this object's class, in another process too."""
        cls, tag = type(part), tag_of(part, self.key)
        if code.is_built_in(cls) and tag in self._built_in:
            return tag
        name = next((name for name, known in self._parts.items() if known is cls), None)
        if name is None or code.is_from_file(cls):
            self._seen[name := code.reference_to(cls)] = cls
        return name


def split_tag(name: str) -> tuple[str, str]:
    """A name, and the value that its class is to have for the key that chooses it.

    They differ only in ``file.py:Name#tag``, for a subclass of a class that has several names.
    """
    found = re.fullmatch(r"(.*)#([^:#]*)", name)
    return (found[1], found[2]) if found else (name, name)


def class_of(part: Any) -> type:
    """A class as it is, or an object's."""
    return part if isinstance(part, type) else type(part)


def tag_of(part: Any, key: str) -> str:
    """A part's value for the key that chooses it, or its class's default; empty if it has none."""
    field = getattr(part, "model_fields", {}).get(key) if isinstance(part, type) else None
    tag = field.default if field else getattr(part, key, "")
    return tag if isinstance(tag, str) else ""


def dashed(name: str) -> str:
    """``SlowBag`` or ``slow_bag`` as ``slow-bag``."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", name.strip("_<>")).lower()
