"""Phrases that the parts of a comparison and of a frontier share."""

from collections.abc import Iterable

import xarray as xr

from ..._host.labels import capital, inline, own_label
from ...plot._comparison import words_for


def listed(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def quoted(names: Iterable[str]) -> str:
    return listed(f"“{name}”" for name in names)


def with_units(words: str, *units: str) -> str:
    """Followed by those of the units that are not empty, in brackets."""
    given = " ".join(filter(None, units))
    return f"{words} ({given})" if given else words


def total_words(data: xr.Dataset, name: str) -> str:
    """For a priced total, which need not be among the variables."""
    return words_for(data, name) if name in data else own_label(name) or capital(name)


def in_sentence(words: str) -> str:
    """`inline`, which also keeps the capital of a word such as PrEP."""
    first = words.partition(" ")[0]
    return words if first[1:] != first[1:].lower() else inline(words)


def per_head(size: float) -> str:
    """The words for totals that are not in people, and otherwise none."""
    return "per head" if size == 1 else ""


def discounting(rate: float, time_unit: str) -> str:
    return (
        f"discounted at {100 * rate:g}% per {time_unit}" if rate else "not discounted"
    )
