"""A model as the `[model]` of a scenario."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import tomli_w

from .._ingredients.fields import Component, arguments_of
from .._ingredients.measures import Measure
from .._ingredients.products import Product
from .base import Intervened, Model
from .catalogue import FAMILIES, find


def _plain(value: Any) -> Any:
    kind = type(value).__name__
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | int | float):
        return value
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        # By way of the shortest digits: 0.1 in float32 is not 0.10000000149.
        return np.asarray(value).astype(str).astype(float).tolist()
    if hasattr(value, "tolist"):
        return _plain(value.shares)
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if hasattr(value, "as_dict") or isinstance(value, Mapping):
        items = (value if isinstance(value, Mapping) else value.as_dict()).items()
        table = {"kind": kind} if isinstance(value, Product) else {}
        return table | {str(key): _plain(x) for key, x in items}
    named = any(kind in family for family in FAMILIES.values())
    if not (
        isinstance(value, Component | Measure) and named and find(kind) is type(value)
    ):
        what = "Python function" if kind == "RateFunction" else kind
        raise ValueError(f"it holds a {what}, which a file cannot store")
    given = value._given() if isinstance(value, Measure) else arguments_of(value)
    table = {} if kind == "Transition" else {"kind": kind}
    table |= {key: _plain(x) for key, x in given.items() if x is not None}
    return dict(sorted(table.items(), key=lambda item: isinstance(item[1], dict)))


def _assignments(path: tuple[str, ...], value: Any) -> Iterator[str]:
    if not isinstance(value, dict):
        yield f"{_dotted(path)} = {_literal(value)}"
    elif not value:
        yield f"{_dotted(path)} = {{}}"
    for key, part in value.items() if isinstance(value, dict) else ():
        yield from _assignments((*path, key), part)


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return tomli_w.dumps({"x": value})[4:-1]


def _dotted(path: tuple[str, ...]) -> str:
    return ".".join(tomli_w.dumps({key: 0})[:-5] for key in path)


def _section(path: tuple[str, ...], table: dict[str, Any]) -> Iterator[str]:
    """The order of keys is that of the parameters. `tomli_w` would put tables last."""
    entries, sections = list(table.items()), []
    while entries and isinstance(entries[-1][1], dict) and len(path) < 4:
        sections.insert(0, entries.pop())
    if entries or not sections:
        yield f"\n[{_dotted(path)}]"
    for key, value in entries:
        yield from _assignments((key,), value)
    for key, value in sections:
        yield from _section((*path, key), value)


def as_toml(model: Model) -> str:
    """The text of a scenario. A `ValueError` gives the reason why there is none."""
    if isinstance(model, Intervened):
        raise ValueError(
            "it has interventions, which a scenario keeps in [interventions]; save the "
            "model without them"
        )
    return "\n".join(["version = 1", *_section(("model",), _plain(model)), ""])
