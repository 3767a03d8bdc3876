"""Building a model from a scenario's tables."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import jaxepi as je

from .._ingredients.fields import require_scalars
from .._models.catalogue import find
from .format.recipes import INGREDIENTS, PARTS, Recipe, recipe
from .format.tables import Table, inside


def made(value: Any) -> Any:
    """`value`, with each recipe in it carried out."""
    if isinstance(value, list):
        return [made(x) for x in value]
    if isinstance(value, dict):
        return {key: made(x) for key, x in value.items()}
    if not isinstance(value, Recipe):
        return value
    kind, arguments = find(value.kind), made(value.arguments)
    with inside(value.where):
        return (getattr(kind, value.method) if value.method else kind)(**arguments)


def _places(
    node: Any, prefix: str = "", depth: int = 0
) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Each number in the tables by its name in `parameters`: its holder and its key."""
    unnamed = {0: INGREDIENTS, 1: PARTS}.get(depth, ())
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            inner = prefix if key in unnamed else f"{prefix}{key}."
            yield from _places(value, inner, depth + 1)
        elif not isinstance(value, str):
            yield f"{prefix}{key}", (node, key)


def has_population(model: Any) -> bool:
    return isinstance(getattr(model, "network", None), je.Population)


def is_structured(model: Any) -> bool:
    """Whether the model is on a `Population` or a `Disease`."""
    disease = getattr(model, "disease", None)
    return has_population(model) or isinstance(disease, je.Disease)


def given(table: Table) -> dict[str, Any]:
    """The numbers that a `[model]` table gives, by name."""
    return {name: holder[key] for name, (holder, key) in _places(table)}


def build(table: Table, values: Mapping[str, Any] | None = None) -> Any:
    """The model of a `[model]` table, with `values` in place of some of its numbers."""
    table = copy.deepcopy(table)
    places, others = dict(_places(table)), {}
    for name, value in (values or {}).items():
        if name in places:
            holder, key = places[name]
            holder[key] = value
        else:
            others[name] = value
    model = made(recipe("model", table, "model"))
    if not values:
        with inside("model"):
            require_scalars(model)
    return je.replace(model, others) if others else model
