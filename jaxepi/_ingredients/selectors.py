"""Values that differ by group: one for all, a mapping from selectors, or a product."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .fields import Named, as_named
from .groups import Groups, words
from .products import Convert, Product, factored
from .tables import table


def by_selector(convert: Convert) -> Convert:
    """A converter of one value, or of a mapping from selectors."""

    def converter(name: str, value: Any) -> Any:
        mapping = isinstance(value, Mapping) and not isinstance(value, Product)
        return as_named(convert)(name, value) if mapping else convert(name, value)

    return converter


def by_group(convert: Convert, factor: Convert | None = None) -> Convert:
    """`by_selector`, in which a value may be a `Product` of what `factor` takes."""
    return by_selector(factored(convert, by_selector(factor or convert)))


def _winners(value: Any, groups: Groups, place: str) -> list[tuple[Any, np.ndarray]]:
    """The selector with more words wins, and then that with the narrower span."""
    if type(value) is not Named:
        return [] if value is None else [(value, np.ones(len(groups), bool))]
    scores, widths = np.zeros((2, len(value), len(groups)))
    for i, selector in enumerate(value):
        scores[i] = len(words(selector)) * groups.picked(selector, place)
        _, low, high = groups.span(selector, place) or (None, 0, np.nan)
        widths[i] = high - low
    wins = (scores > 0) & (scores == scores.max(axis=0, initial=0))
    wins &= ~(widths > np.fmin.reduce(widths, 0, where=wins, initial=np.inf))
    for g in np.flatnonzero(wins.sum(axis=0) > 1).tolist():
        first, second = (value.names[i] for i in np.flatnonzero(wins[:, g])[:2])
        raise ValueError(
            f"{first!r} and {second!r} in {place} tie for the group {groups[g]!r}. "
            f"Add a value for {groups[g]!r}, or remove one of them."
        )
    return list(zip(value.entries, wins, strict=True))


def reached(value: Any, groups: Groups, place: str) -> np.ndarray:
    """Which groups get a value. This checks the selectors, and computes nothing."""
    selected = np.zeros(len(groups), bool)
    for part, wins in _winners(value, groups, place):
        selected |= wins
        for name, factor in part.items() if isinstance(part, Product) else ():
            reached(factor, groups, f"{place}.{name}")
    return selected


def selectors_of(value: Any, place: str) -> Iterator[tuple[str, str]]:
    """Each selector in a value by group, with the place where it was given."""
    if isinstance(value, Named):
        for key, part in value.items():
            if not isinstance(value, Product):
                yield key, place
            yield from selectors_of(part, f"{place}.{key}")


def require_adults(value: Any, groups: Groups, adults: np.ndarray, place: str) -> None:
    """Raise if a selector picks only children, on whom the value has no effect."""
    for selector, given in selectors_of(value, place):
        if not (groups.picked(selector, given) & adults).any():
            raise ValueError(
                f"{selector!r} in {given} picks only children. Those below debut have "
                "no partners and are not seeded, so take it out, or lower debut."
            )


def require_all(value: Any, groups: Groups, place: str) -> None:
    """Raise unless every group gets a value."""
    for g in np.flatnonzero(~reached(value, groups, place)):
        raise ValueError(
            f"{place} must reach every group, but no selector picks {groups[g]!r}. Add "
            "a value for it."
        )


def assigned(value: Any, groups: Groups, place: str) -> list[tuple[Any, np.ndarray]]:
    """Each number or schedule in a value by group, with the groups that get it."""
    assignments = []
    for part, wins in _winners(value, groups, place):
        if not isinstance(part, Product):
            assignments.append((part, wins))
            continue
        columns = (for_each(x, groups, f"{place}.{k}") for k, x in part.items())
        rows = [[x for x in row if x is not None] for row in zip(*columns, strict=True)]
        keys = [tuple(map(id, row)) for row in rows]
        for key, row in dict(zip(keys, rows, strict=True)).items():
            assignments.append((part._of(row), wins & [x == key for x in keys]))
    return assignments


def for_each(value: Any, groups: Groups, place: str, default: Any = None) -> list[Any]:
    """The part of a value by group that each group gets."""
    parts = assigned(value, groups, place)
    return [
        next((part for part, wins in parts if wins[g]), default)
        for g in range(len(groups))
    ]


def tabulated(value: Any, groups: Groups) -> Any:
    """An array by group, or a schedule of those; 0 for the groups that get no value."""
    return table(np.zeros(len(groups)), assigned(value, groups, ""))
