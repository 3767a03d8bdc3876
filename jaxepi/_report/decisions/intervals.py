"""Values with their intervals over the draws, for the columns of a table."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from ...plot._comparison import interval

_SUFFIXES = ("", "_lower", "_upper")


def median_and_ends(values: xr.DataArray) -> list[Any]:
    """The median and the 95% interval; without draws, only the values."""
    count = 3 if "draw" in values.dims else 1
    if not values.notnull().any():
        nothing = values.isel(draw=0, missing_dims="ignore") * math.nan
        return [nothing.values.tolist()] * count
    return interval(values)[:count].tolist()


def columns(name: str, ends: Sequence[Any]) -> dict[str, Any]:
    """A value under its name, and any ends under `_lower` and `_upper`."""
    return {name + suffix: x for suffix, x in zip(_SUFFIXES, ends, strict=False)}
