"""Groups, their age bands, and the words that pick them."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_SPAN = re.compile(r"([0-9]{1,9})(?:[-\u2013]([0-9]{1,9})|(\+))?")
_OLDEST = 10**10


def words(name: str) -> frozenset[str]:
    return frozenset(name.split())


def band_labels(ages: Sequence[int]) -> list[str]:
    """Such as `15-19`, and `50+` for the last."""
    pairs = itertools.pairwise(ages)
    closed = [
        f"{low}-{high - 1}" if high - low > 1 else str(low) for low, high in pairs
    ]
    return closed + [f"{low}+" for low in ages[-1:]]


def as_ages(value: Any) -> tuple[int, ...]:
    """The lower edges of bands of equal width."""
    try:
        edges = np.array(list(itertools.islice(value, 1000)))
        if (
            edges.ndim != 1
            or edges.dtype.kind not in "iuf"
            or not 1 < len(edges) < 1000
        ):
            raise TypeError
        if not ((edges == edges.round()) & (edges >= 0) & (edges < 1e9)).all():
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            "ages must be the lower edges of two or more bands, as whole numbers such "
            f"as range(15, 55, 5), but is {value!r}."
        ) from None
    edges = edges.astype(int)
    if len(set(widths := np.diff(edges).tolist())) > 1 or widths[0] <= 0:
        raise ValueError(
            "ages must rise in bands of equal width, since partners age together, but "
            f"the widths are {', '.join(map(str, widths))}. For a wider band, pick "
            'several with a selector such as "25-49".'
        )
    return tuple(edges.tolist())


class Groups(tuple[str, ...]):
    """The names of a population's groups; with ages, of each band of each group.

    Attributes:
        names: The groups as the user named them.
        ages: The lower edges of the bands, if there are any.
    """

    names: tuple[str, ...]
    ages: tuple[int, ...]

    def __new__(
        cls, names: Iterable[str], ages: Sequence[int] | None = None
    ) -> "Groups":
        names, ages = tuple(names), tuple(ages or ())
        both = map(" ".join, itertools.product(names, band_labels(ages)))
        self = super().__new__(cls, both if ages else names)
        self.names, self.ages = names, ages
        return self

    @property
    def bands(self) -> int:
        return max(len(self.ages), 1)

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of a result by group."""
        by_age = {"age": tuple(band_labels(self.ages))} if self.ages else {}
        return {"group": self.names} | by_age

    def split(self, x: Any, axis: int) -> Any:
        """`x`, with the dimensions of `labels` in place of one axis."""
        axis, sizes = axis % x.ndim, map(len, self.labels.values())
        return x.reshape(*x.shape[:axis], *sizes, *x.shape[axis + 1 :])

    def span(self, selector: str, place: str) -> tuple[str, int, int] | None:
        """The selector's span of ages, if it has one, and the edges of that."""
        other_words = words(selector) - words(" ".join(self.names)) if self.ages else ()
        spans = [x for x in map(_SPAN.fullmatch, sorted(other_words)) if x]
        if len(spans) > 1:
            raise ValueError(f"{selector!r} in {place} has two spans of age. Keep one.")
        for match in spans:
            low, high = int(match[1]), int(match[2] or match[1]) + 1
            high = _OLDEST if match[3] else high
            if low not in self.ages or high not in (*self.ages, _OLDEST) or high <= low:
                raise ValueError(
                    f"The span {match[0]!r} in {place} cuts a band or leaves the ages. "
                    f"The edges are {', '.join(map(str, self.ages))}, so join whole "
                    f"bands of {', '.join(band_labels(self.ages))}."
                )
            return match[0], low, high
        return None

    def picked(self, selector: Any, place: str) -> np.ndarray:
        """Which have all the selector's words. `place` says where it was given."""
        if not isinstance(selector, str) or not words(selector):
            raise ValueError(
                f"{place} needs words from the groups' names, but has {selector!r}."
            )
        span, low, high = self.span(selector, place) or ("", 0, _OLDEST)
        named = [words(selector) - {span} <= words(name) for name in self.names]
        if not any(named):
            aged = any(map(_SPAN.fullmatch, words(selector))) and not self.ages
            hint = " For a span of ages, give the Population ages." if aged else ""
            raise ValueError(
                f"{selector!r} in {place} picks nobody. Use words from the name of a "
                f"group: {', '.join(self.names)}.{hint}"
            )
        return np.outer(named, [low <= x < high for x in self.ages or [0]]).ravel()
