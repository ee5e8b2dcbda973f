"""Lists what programs can rely on: Python names and signatures, flags, JSON keys and the keys of YAML files.

At a release, `python -m tests.compatibility.surface > tests/data/released/COMMIT.txt` records the list.
Each line is one fact, worded so that a compatible change adds lines and never removes one.
"""

import dataclasses
import importlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import typer
import yaml

import labctl
from labctl.cli import app

METHOD_MODULES = ("cold_fet_dc", "diode", "gate_metal", "resistor", "small_signal", "substrate")
DOCUMENTED = {
    **{f"labctl.extract.{module}": ["extract"] for module in METHOD_MODULES},
    "labctl.extract.gate_metal": ["extract", "chart", "resistance_ratio"],
    "labctl.extract.resistor": ["extract", "Curve"],
    "labctl.extract.substrate": ["extract", "scaling"],
    "labctl.extract.deembed": ["open_short"],
    "labctl.extract.distortion": ["two_tone"],
}
DRIVER_MODULES = [
    *(f"labctl.instruments.{name}" for name in ("base", "link", "smu", "rf", "prober")),
    "labctl.errors",
    "labctl.fields",
]


def _signature(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class that has no constructor of its own
        return
    for position, parameter in enumerate(parameters):
        yield f"python {name} takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name} takes {parameter.name} at position {position}"
        if isinstance(parameter.default, str | int | float | None):
            yield f"python {name} has {parameter.name}={parameter.default!r}"
        elif parameter.default is not parameter.empty:
            yield f"python {name} has a default for {parameter.name}"
        if parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR"):
            yield f"demand {name}: the argument {parameter.name}"


def _object(name, thing):
    yield f"python {name}"
    if inspect.isfunction(thing):
        yield from _signature(name, thing)
    elif inspect.isclass(thing):
        # Programs receive or subclass these, and never call their constructors.
        if thing.__name__ not in ("Run", "CheckedPlan", "Link", "Strict"):
            yield from _signature(name, thing)
        yield from (f"demand {name}: the method {m}" for m in getattr(thing, "__abstractmethods__", ()))
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        yield from (f"python {name}.{field}" for field in fields)
        for base in thing.__mro__:
            for member, value in vars(base).items() if base.__module__.startswith("labctl") else ():
                if not member.startswith(("_", "model_")):
                    yield from _object(f"{name}.{member}", value if inspect.isfunction(value) else None)


def python_facts():
    for name in labctl.__all__:
        yield from _object(f"labctl.{name}", getattr(labctl, name))
    for module, names in DOCUMENTED.items():
        for name in names:
            yield from _object(f"{module}.{name}", getattr(importlib.import_module(module), name))
    for module in DRIVER_MODULES:
        for name, thing in vars(importlib.import_module(module)).items():
            home = getattr(thing, "__module__", "")
            is_field_type = module == "labctl.fields" and hasattr(thing, "__metadata__")
            if not name.startswith("_") and (home == module or is_field_type):
                yield from _object(f"{module}.{name}", thing)


def command_facts(command=None, name="labctl"):
    command = command or typer.main.get_command(app)
    yield f"command {name}"
    for parameter in command.params:
        flags = [flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-")]
        yield from (f"command {name} {flag}" for flag in flags)
        if flags and parameter.required:
            yield f"demand {name}: the flag {flags[0]}"
    if hasattr(command, "list_commands"):
        context = typer.Context(command)
        for word in command.list_commands(context):
            yield from command_facts(command.get_command(context, word), f"{name} {word}")


def _key_paths(node, path):
    if isinstance(node, dict):
        for key, value in node.items():
            yield f"{path}.{key}"
            yield from _key_paths(value, f"{path}.{key}")
    elif isinstance(node, list):
        for item in node:
            yield from _key_paths(item, f"{path}[]")


def output_facts(folder):
    """The JSON keys and CSV columns of one device's run and of a wafer's."""
    die_list = folder / "map.yaml"
    die_list.write_text("labctl: 1\ndies: [[0, 0], [1, 0]]\n")
    for recipe, wafer in (("small-signal", None), ("cold-fet-dc", die_list)):
        run = labctl.run(recipe, "sim-b2900", wafer=wafer, out=folder / recipe, report=False)
        printed = json.loads((run.path / "results.json").read_text("utf-8"))
        yield from (f"json {path}" for path in _key_paths(printed, recipe))
        yield from (f"json run.json {key}" for key in run.info)
        for table in run.path.glob("*.csv"):
            columns = table.read_text("utf-8-sig").splitlines()[0].split(",")
            yield from (f"csv {table.name} column {n} is {column}" for n, column in enumerate(columns))


def file_facts(folder):
    """The keys that the schemas from `labctl init` allow, and what ships with labctl."""
    for path in labctl.init(folder / "lab"):
        if path.suffix == ".json":
            paths = _key_paths(json.loads(path.read_text("utf-8")), "")
            keys = (re.search(r"\.properties\.([^.]+)$", found) for found in paths)
            yield from (f"yaml {path.name} has the key {key[1]}" for key in keys if key)
    shipped = Path(importlib.import_module("labctl.recipes").__file__).parent
    for path in shipped.rglob("*.yaml"):
        name = path.relative_to(shipped).as_posix()
        yield f"shipped {name}"
        document = yaml.load(path.read_text("utf-8"), yaml.BaseLoader)
        for section in ("parameters", "steps"):
            yield from (f"shipped {name} has under {section} {key}" for key in document.get(section, ()))


def facts(folder):
    return {*python_facts(), *command_facts(), *output_facts(folder), *file_facts(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(facts(Path(scratch)))))
