"""A program written against a release keeps working. Never regenerate what is pinned."""

import json
from pathlib import Path

import pytest

import lungtwin
from tests import interface

PINNED = sorted((Path(__file__).parent / "stored").glob("*/interface.json"))


@pytest.fixture(params=PINNED, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def breaks(then, now, where):
    """Each way in which a use of `then` could fail on `now`."""
    for name, member in then.get("members", {}).items():
        if name not in now.get("members", {}):
            yield f"{where}.{name} is gone"
        else:
            yield from breaks(member, now["members"][name], f"{where}.{name}")
    if "arguments" not in then:
        return
    old, new = ([tuple(a.split(" ", 2)) for a in x.get("arguments", [])] for x in (then, now))
    by_name = {name: (how, default) for name, how, default in new}
    for place, (name, how, default) in enumerate(old):
        if name not in by_name or default not in ("required", by_name[name][1]):
            yield f"{where}: {name} is gone, or has another default"
        elif how.startswith("positional") and [a[:2] for a in new[place:][:1]] != [(name, how)]:
            yield f"{where}: {name} has moved"
    optional = {name for name, _, _ in old} | {a[0] for a in new if a[1].startswith("var")}
    yield from (f"{where}: {n} is new" for n, _, d in new if d == "required" and n not in optional)


def test_a_break_is_noticed():
    def then(a, b=1, *, c=2): ...
    def wider(a, b=1, d=0, *, c=2): ...
    def swapped(b=1, a=0, *, c=2): ...
    def stricter(a, b=1, *, c=3, e): ...

    def count(now):
        return len([*breaks(interface.described(then), interface.described(now), "f")])

    assert [count(now) for now in (wider, swapped, stricter)] == [0, 2, 2]


def test_names_and_their_arguments(released):
    things = {name: getattr(lungtwin, name) for name in released["names"]}
    things |= {path: interface.imported(path) for path in released["imports"]}
    pinned = released["names"] | released["imports"]
    found = [
        b for n, thing in things.items() for b in breaks(pinned[n], interface.described(thing), n)
    ]
    assert not found


def test_each_name_is_still_in_its_module(released):
    for path in released["homes"]:
        assert interface.imported(path) is getattr(lungtwin, path.partition(":")[2])


def test_commands_and_options(released):
    now = interface.commands()
    for name, then in released["commands"].items():
        assert set(then["options"]) <= set(now[name]["options"]), name
        assert then["required"] == now[name]["required"], name


def test_json_keys_and_preset_names(released, tmp_path):
    now = interface.outputs(tmp_path)
    for name, keys in released["json"].items():
        assert not set(keys.split()) - set(now[name].split()), name
