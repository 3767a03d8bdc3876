"""Values with their intervals over the draws, for the columns of a table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._host.labels import number
from ...plot._comparison import interval
from ..parts import ranged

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


def mean_and_ends(values: xr.DataArray) -> list[np.ndarray]:
    """The mean and the 95% interval; without draws, only the values.

    Means are for money, since those of its parts add up to that of the whole.
    """
    if "draw" not in values.dims:
        return [values.values]
    draws = values.transpose(..., "draw").values
    return [draws.mean(axis=-1), *np.quantile(draws, [0.025, 0.975], axis=-1)]


def shown(value: float, *ends: float) -> str:
    """A value, with its interval unless that has no width."""
    return ranged(value, *ends) if len(set(map(number, ends))) > 1 else number(value)
