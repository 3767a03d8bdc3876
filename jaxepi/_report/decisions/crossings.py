"""How long a measure takes to reach a level, in each scenario."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._decide.reading import attribute
from ..._host.labels import number
from ...plot._comparison import words_for
from ..parts import Part, Table
from .intervals import columns


def levels(compared: xr.Dataset) -> dict[str, float]:
    """Those that a scenario's `reaches` asked about, by measure."""
    asked = attribute(compared, "reaches", {})
    return {name: level for name, level in asked.items() if name in compared}


def _first(values: np.ndarray, ts: np.ndarray, level: float) -> float:
    """From either side, with straight lines between the times. Infinite if never."""
    gaps = values - level
    for i in np.flatnonzero(gaps * gaps[0] <= 0)[:1]:
        back = gaps[i] / (gaps[i] - gaps[i - 1]) if i else 0.0
        return float(ts[i] - back * (ts[i] - ts[i - 1]))
    return np.inf


def _waits(compared: xr.Dataset, name: str, level: float) -> dict[str, list[float]]:
    """From the first time. With draws: the median, and the ends of the 95% interval."""
    curves = compared[name].sortby("time")
    if "draw" in curves.dims:
        curves, shares = curves.isel(draw=compared["ok"].values), [0.5, 0.025, 0.975]
    else:
        curves, shares = curves.expand_dims("draw", 1), [0.5]
    ts = curves["time"].values - curves["time"].values[0]
    each = np.apply_along_axis(_first, -1, curves.values.astype(float), ts, level)
    ends = np.quantile(each, shares, axis=1, method="nearest").T.tolist()
    return dict(zip(compared["scenario"].values.tolist(), ends, strict=True))


def reached_frame(compared: xr.Dataset) -> pd.DataFrame:
    """A row for each measure and scenario."""
    return pd.DataFrame(
        {"scenario": scenario, "measure": name, "level": level} | columns("wait", ends)
        for name, level in levels(compared).items()
        for scenario, ends in _waits(compared, name, level).items()
    )


def crossings_part(compared: xr.Dataset, scenarios: list[str], time_unit: str) -> Part:
    """A sentence and a table for each measure, with a row for each of the scenarios."""
    compared = compared.sel(scenario=scenarios)
    part, times = Part(), compared["time"].values
    never = f"over {np.ptp(times):g}"
    for name, level in levels(compared).items():
        is_share = compared[name].attrs["measure"].startswith("Share")
        shown = f"{100 * level:g}%" if is_share else number(level, 6)
        rows = []
        for scenario, waits in _waits(compared, name, level).items():
            wait, *ends = (number(x) if x < np.inf else never for x in waits)
            rows.append([scenario, f"{wait} ({' to '.join(ends)})" if ends else wait])
        listed = "; ".join(f"“{scenario}”, {wait}" for scenario, wait in rows)
        caption = (
            f"The {time_unit}s from {times.min():g} until "
            f"“{words_for(compared, name)}” reaches {shown}"
        )
        table = Table(f"{caption}.", ["Option", f"{time_unit.capitalize()}s"], rows)
        part.findings.append(f"{caption}: {listed}.")
        part.tables.append(table)
        part.lines += [table.caption, table]
    return part
