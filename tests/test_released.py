"""Programs written for the release keep working: its names, arguments and flags stay.

`released.txt` has one entry a line. To pin a release, run this file with that release
first on `PYTHONPATH`, and add its new lines under a comment that names it.
"""

import dataclasses
import inspect
import re
from inspect import Parameter, Signature
from pathlib import Path

import pytest

import jaxepi as je
from jaxepi._cli import app

PINS = Path(__file__).with_name("released.txt")
PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def spelled(parameters):
    """The arguments without their types, and with `...` for any default."""
    bare = [
        Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else ...)
        for p in parameters
    ]
    return str(Signature(bare)).replace("=Ellipsis", "=...")


def arguments(thing):
    return spelled(inspect.signature(thing).parameters.values())


def class_entries(name, cls):
    yield name
    # A result whose constructor takes private values is built only by the library.
    if not any(key.startswith("_") for key in inspect.signature(cls).parameters):
        yield f"{name}.__init__{arguments(cls)}"
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    fields = {field.name for field in fields}
    for key in sorted(fields | set(dir(cls))):
        if key in PROTOCOLS or not key.startswith("_"):
            member = None if key in fields else getattr(cls, key)
            yield f"{name}.{key}{arguments(member) if callable(member) else ''}"


def library_entries(module, prefix=""):
    for key in sorted(module.__all__):
        name, thing = prefix + key, getattr(module, key)
        if inspect.ismodule(thing):
            yield from library_entries(thing, f"{name}.")
        elif inspect.isclass(thing):
            yield from class_entries(name, thing)
        else:
            yield name + (arguments(thing) if callable(thing) else "")


def command_entries():
    for command in sorted(app):
        name = f"jaxepi {command}"
        if command.startswith("-"):
            yield name
            continue
        found = app[command].assemble_argument_collection(
            default_parameter=app.default_parameter
        )
        # The signature has what a call must get right: positions and required flags.
        needed = [a.field_info for a in found if a.index is not None or a.required]
        yield name + spelled(
            Parameter(a.name, a.kind, default=Parameter.empty if a.required else ...)
            for a in needed
        )
        for argument in found:
            values = argument.get_choices() or ["VALUE" * argument.token_count()[0]]
            for flag in argument.names:
                if flag.startswith("-"):
                    yield from (f"{name} {flag} {value}".strip() for value in values)


def example_entries():
    for file in sorted(Path(je.__file__).parent.glob("_scenario/examples/*.toml")):
        yield f"jaxepi example {file.stem}"


def surface():
    return [*library_entries(je), *command_entries(), *example_entries()]


def parsed(entries):
    """Each entry's arguments by its name, or None for one that is not called."""
    found = {}
    for entry in entries:
        name, called, rest = entry.partition("(")
        function = eval(f"lambda {rest[:-1]}: None") if called else None
        found[name] = function and dict(inspect.signature(function).parameters)
    return found


def positional(parameters):
    kinds = (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD)
    return [key for key, p in parameters.items() if p.kind not in kinds]


def changes(old, new):
    """The differences between two lists of arguments, other than additions."""
    for key, was in old.items():
        if key not in new:
            yield f"lost {key}"
        elif new[key].kind != was.kind:
            yield f"takes {key} as {new[key].kind.description}"
        elif was.default is not was.empty and new[key].default is was.empty:
            yield f"lost the default of {key}"
    for key, now in new.items():
        if key not in old and now.default is now.empty and now.kind not in VARIADIC:
            yield f"requires {key}"
    if [key for key in new if key in old] != [key for key in old if key in new]:
        yield "has another order"
    places = positional(new)[: len(positional(old))]
    if added := [key for key in places if key not in old]:
        yield f"has {added[0]} in the place of another"


def faults(released, current):
    found, current = [], parsed(current)
    for name, old in parsed(released).items():
        if name not in current:
            found.append(f"{name} is gone")
        elif (old is None) != (current[name] is None):
            found.append(f"{name} is {'now' if old is None else 'no longer'} called")
        elif old is not None:
            found += [f"{name} {change}" for change in changes(old, current[name])]
    return found


def test_the_release_is_only_added_to():
    for release in re.split("(?m)^#.*\n", PINS.read_text(encoding="utf-8"))[1:]:
        assert faults(release.splitlines(), surface()) == []


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ("g(a, b=..., *, c=..., d=...)", "is gone"),
        ("f", "is no longer called"),
        ("f(a, b=..., *, c=...)", "lost d"),
        ("f(a, b=..., *, d=..., c=...)", "has another order"),
        ("f(a, b=..., *, c=..., d=..., e)", "requires e"),
        ("f(a, b, *, c=..., d=...)", "lost the default of b"),
        ("f(a, *, b=..., c=..., d=...)", "takes b as keyword-only"),
        ("f(a, e=..., b=..., *, c=..., d=...)", "has e in the place of another"),
        ("f(a, b=..., e=..., *, c=..., g=..., d=..., **more)", None),
        ("f(a=..., b=..., *, c=..., d=...)", None),
    ],
)
def test_only_an_addition_passes(now, fault):
    found = faults(["f(a, b=..., *, c=..., d=...)"], [now, "another(x)"])
    assert found == ([f"f {fault}"] if fault else [])


def test_a_change_to_the_package_is_found(monkeypatch):
    before = surface()
    monkeypatch.delattr(je.Fit, "save")
    monkeypatch.setattr(je.PrevalenceData, "between", lambda self, last=0, first=0: 0)
    monkeypatch.setattr(je, "load_fit", lambda path, mode: 0)
    assert faults(before, surface()) == [
        "Fit.save is gone",
        "PrevalenceData.between has another order",
        "load_fit requires mode",
    ]


if __name__ == "__main__":
    print(*surface(), sep="\n")
