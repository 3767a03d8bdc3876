"""The best use of each budget."""

import pandas as pd
import xarray as xr

from ..._host.cautions import warnings_of
from ..._host.labels import inline, label, number, own_label
from ...plot._decisions import frontier_figure
from ...plot._frontier import controls, percent_averted
from ..parts import Part, Table
from .figures import CAPTIONS


def frontier_tables(best: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of what `optimize` returned, by the stems of their files."""
    averted = best.attrs.get("multiplier", 1) * (
        best.attrs["baseline"] - best["outcome"]
    )
    frontier = best.assign(averted=averted, percent=percent_averted(best))
    return {"frontier": frontier.to_dataframe().reset_index()}


def optimum(found: xr.Dataset, time_unit: str = "year") -> Part:
    found, outcome = found.sortby("budget"), found.attrs.get("outcome", "Outcome")
    outcome, percent = own_label(outcome.lower()) or outcome, percent_averted(found)
    span = f"from {found.attrs['at']:g} to {found.attrs['until']:g}"
    each = f" ({own_label('cost')})" * bool(own_label("cost"))
    each += " per head" * (found.attrs.get("size", 1) == 1)
    columns = {
        f"Budget{each}": found["budget"],
        f"Cost{each}": found["cost"],
        f"{outcome} averted (%)": percent,
    }
    columns |= {label(name, time_unit): found[name] for name in controls(found)}
    # What is really 0 comes back as a tiny number, within the search's tolerance.
    cells = (
        x.where(~(abs(x) < 1e-6 * abs(x).max()), 0).values for x in columns.values()
    )
    rows = [list(map(number, row)) for row in zip(*cells, strict=True)]
    table = Table(f"The best use of each budget, {span}.", list(columns), rows)
    return Part(
        [
            f"The best use of a budget of {number(found['budget'].item(-1))}{each}, "
            f"{span}, averts {number(percent.item(-1), 2)}% of {inline(outcome)}."
        ],
        [(CAPTIONS["frontier"], frontier_figure(found, time_unit))],
        [table],
        ["The search is local, and may miss a better use of a budget."],
        warnings_of(found),
        [table.caption, table],
    )
