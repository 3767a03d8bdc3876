"""The kinds, the priors and the keys of each, as the scenario's JSON Schema lists them.

`scripts/write_schema.py` generates the schema from the constructors' signatures. Taking
them from that file spares the reader from importing the constructors, and so JAX.
"""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

FILE = Path(__file__).with_name("scenario.schema.json")


class Form(NamedTuple):
    """The arguments of one constructor, and the name of the method if it is one."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]
    method: str | None

    @property
    def keys(self) -> tuple[str, ...]:
        return self.needed + self.optional


@functools.cache
def _definitions() -> dict[str, Any]:
    return json.loads(FILE.read_bytes())["definitions"]


def _choices(family: str, tag: str) -> list[str]:
    """The names that the key `tag` may have, in a table of this family."""
    return _definitions()[family]["properties"][tag]["anyOf"][0]["enum"]


def _form(name: str, tag: str) -> Form:
    """That of a definition such as `Network` or `Network.from_statistics`."""
    definition = _definitions()[name]
    keys = [key for key in definition["properties"] if key != tag]
    required = definition.get("required", ())
    return Form(
        needed=tuple(key for key in keys if key in required),
        optional=tuple(key for key in keys if key not in required),
        method=name.partition(".")[2] or None,
    )


def kinds(family: str) -> list[str]:
    """The classes that can play one part, such as that of the `"network"`."""
    return _choices(family, "kind")


@functools.cache
def forms(kind: str) -> list[Form]:
    """The ways to build a class: its constructor, and any `from_` method."""
    names = [name for name in _definitions() if name.partition(".")[0] == kind]
    return [_form(name, "kind") for name in names]


@functools.cache
def priors(family: str = "prior") -> dict[str, Form]:
    """The arguments of each distribution that a scenario may name.

    A `"prior"` is for one number, and a `"free_prior"` for any of `[fit.free]`.
    """
    return {
        name: _form(f"{name}_{family}", "prior") for name in _choices(family, "prior")
    }
