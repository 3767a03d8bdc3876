"""Picking groups by the words of their names, and values that differ by group."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .fields import Named, as_named


def words(name: str) -> frozenset[str]:
    return frozenset(name.split())


def picked(selector: Any, groups: Sequence[str], place: str) -> np.ndarray:
    """Which groups have all the selector's words. `place` says where it was given."""
    if not isinstance(selector, str) or not words(selector):
        raise ValueError(
            f"{place} needs words from the groups' names, but has {selector!r}."
        )
    found = np.array([words(selector) <= words(group) for group in groups])
    if not found.any():
        raise ValueError(
            f"{selector!r} in {place} picks nobody. Use words from the name of a "
            f"group: {', '.join(groups)}."
        )
    return found


def by_group(convert: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """A converter of one value, or of a mapping from selectors."""

    def converter(name: str, value: Any) -> Any:
        mapping = isinstance(value, Mapping)
        return as_named(convert)(name, value) if mapping else convert(name, value)

    return converter


def assigned(
    value: Any, groups: Sequence[str], place: str
) -> list[tuple[Any, np.ndarray]]:
    """Each part of a value by group, with the groups for which it wins."""
    if not isinstance(value, Named):
        return [] if value is None else [(value, np.ones(len(groups), bool))]
    scores = np.zeros((len(value), len(groups)), int)
    for i, selector in enumerate(value):
        scores[i] = len(words(selector)) * picked(selector, groups, place)
    wins = (scores > 0) & (scores == scores.max(axis=0, initial=0))
    for g in np.flatnonzero(wins.sum(axis=0) > 1).tolist():
        first, second = (value.names[i] for i in np.flatnonzero(wins[:, g])[:2])
        raise ValueError(
            f"{first!r} and {second!r} in {place} tie for the group {groups[g]!r}. "
            f"Add a value for {groups[g]!r}, or remove one of them."
        )
    return list(zip(value.entries, wins, strict=True))


def for_each(
    value: Any, groups: Sequence[str], place: str, default: Any = None
) -> list[Any]:
    """The part of a value by group that each group gets."""
    parts = assigned(value, groups, place)
    return [
        next((part for part, wins in parts if wins[g]), default)
        for g in range(len(groups))
    ]
