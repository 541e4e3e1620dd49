"""What a release offers, as JSON can hold it. To pin one, run this file in its checkout."""

import inspect
import json
import sys
from importlib import import_module

import typer

import lungtwin
from lungtwin.cli import app

PACKAGES = ("lungtwin", "estimators", "instruments", "twin")
# What the manual and the examples import from below `lungtwin`.
IMPORTS = (
    "instruments.formats:READERS",
    "instruments.formats.tables:from_table",
    "instruments.formats.waveforms:merged",
    "instruments.devices.buffered:BufferedDevice",
    "instruments.sensors.ideal:IdealSensor",
    "instruments.sensors.protocol:Sensor",
    "twin.protocols:Protocol",
)


def imported(path):
    module, name = path.split(":")
    return getattr(import_module(module), name)


def arguments(function):
    """Each one's name, how it is passed, and its default if that is a plain value."""
    found, old_names = [], {new: old for old, new in getattr(function, "renamed", {}).items()}
    for p in inspect.signature(function).parameters.values():
        is_plain = p.default is None or isinstance(p.default, int | float | str)
        default = "required" if p.default is p.empty else repr(p.default) if is_plain else "some"
        found.append(f"{old_names.get(p.name, p.name)} {p.kind.name.lower()} {default}")
    return found


def described(thing):
    if inspect.ismodule(thing):
        return {"members": {name: described(getattr(thing, name)) for name in thing.__all__}}
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        return {"arguments": arguments(thing)}
    if not inspect.isclass(thing):
        return {}
    ours = [base for base in thing.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {n for base in ours for n in (*vars(base), *inspect.get_annotations(base))}
    names = sorted(n for n in names if not n.startswith(("_", "model_")))
    found = {"members": {name: described(getattr(thing, name, None)) for name in names}}
    is_made = not (issubclass(thing, Exception) or getattr(thing, "_is_protocol", False))
    return found | ({"arguments": arguments(thing)} if is_made else {})


def commands():
    group = typer.main.get_command(app)
    return {
        name: {
            "options": sorted(o for p in command.params for o in p.opts if o.startswith("-")),
            "required": [p.opts[0] for p in command.params if p.required],
        }
        for name, command in {"": group, **group.commands}.items()
    }


def keys(value):
    """The dotted keys of some JSON. Those of a list are those of its first entry."""
    if isinstance(value, list):
        return keys(value[0]) if value else []
    if not isinstance(value, dict):
        return []
    return [str(k) for k in value] + [f"{k}.{n}" for k, v in value.items() for n in keys(v)]


def outputs(folder):
    """The keys of each kind of JSON that the commands print."""
    presets = {"washout": "washout-paiva", "tidal": "tidal-adult", "sinewave": "sinewave-healthy"}
    presets |= {"mechanics": "mechanics-healthy", "spirometry": "spirometry-full"}
    presets |= {k: k for k in ("single-breath", "dilution", "plethysmography", "capnography")}
    found, person = {}, lungtwin.Person(40, 175, "male")
    for kind, preset in (presets | {"oscillometry": "oscillometry"}).items():
        run = lungtwin.simulate(preset)
        result = getattr(lungtwin, f"analyze_{kind.replace('-', '_')}")(run.recording)
        found[f"analyze {kind}"] = lungtwin.with_reference(result, person).to_dict()
        found[f"simulate {kind}"] = {"truth": run.truth, "seconds": run.seconds}
        if kind == "washout":
            found["analyze --trials"] = lungtwin.combine_trials([result, result]).to_dict()
        if kind == "mechanics":
            found["fit"] = lungtwin.fit_mechanics(run.recording).to_dict()
            lungtwin.save(path := f"{folder}/a.tdms", run)
            found["inspect"] = lungtwin.inspect(path).to_dict()
    study = lungtwin.Study(
        scenario="tidal-adult",
        overrides={"protocol.breaths": 6, "rig.rate": 25},
        parameters={"breathing.tidal_volume": {"uniform": [0.5, 1]}},
        limits={"tidal_volume": {"error": 0}},
    )
    found["study"] = lungtwin.run_study(study, runs=2, jobs=1).to_dict()
    found["study --budget"] = lungtwin.error_budget(study, runs=1, jobs=1).to_dict()
    found["study --search"] = lungtwin.find_weakness(study, runs=1).to_dict()
    found["list"] = lungtwin.catalogue()
    return {name: " ".join(keys(value)) for name, value in found.items()}


def homes():
    """Where each public name is defined, which is what a pickle and an editor's import hold."""
    things = {name: getattr(lungtwin, name) for name in lungtwin.__all__}
    modules = {name: getattr(thing, "__module__", "") for name, thing in things.items()}
    return [f"{m}:{name}" for name, m in modules.items() if m.partition(".")[0] in PACKAGES]


if __name__ == "__main__":
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as scratch:
        interface = {
            "names": {name: described(getattr(lungtwin, name)) for name in lungtwin.__all__},
            "imports": {path: described(imported(path)) for path in IMPORTS},
            "homes": homes(),
            "commands": commands(),
            "json": outputs(scratch),
        }
    json.dump(interface, sys.stdout, indent=1)
