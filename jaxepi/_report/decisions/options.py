"""A comparison as a whole: its tables, and its parts in their order."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..._decide.effectiveness import acceptability, cost_effectiveness
from ..._decide.reading import (
    BASELINE,
    attribute,
    has_sum,
    listed_options,
    options,
    plans,
)
from ..._decide.unreported import with_every_time
from ..._host.cautions import warnings_of
from ...plot._decisions import acceptability_figure, comparison_figure, plane_figure
from ..parts import Part
from . import assumptions
from .averted import averted_frame, averted_part, span
from .caveats import caveats
from .crossings import crossings_part, levels, reached_frame
from .figures import CAPTIONS
from .intervals import columns, median_and_ends
from .ranking import efficient, ranking_part
from .spending import (
    budget_frame,
    components_frame,
    free_options,
    has_spending,
    spending_part,
)
from .words import quoted

# With more options, a page shows only the combinations that are on the frontier.
_MOST_ROWS = 16
# With more options, it gives the yearly budgets only of those on the frontier.
_MOST_BUDGETS = 5


def _is_ranked(compared: xr.Dataset) -> bool:
    return has_sum(compared, "cost") and has_sum(compared, "burden")


def _curves_frame(compared: xr.Dataset) -> pd.DataFrame:
    dims, curves = ("scenario", "time"), {}
    for name, values in compared.items():
        if set(values.dims) - {"draw"} == set(dims):
            ends = median_and_ends(values.transpose("scenario", ..., "time"))
            curves |= columns(str(name), [(dims, np.array(x)) for x in ends])
    coordinates = {name: compared[name] for name in dims}
    return xr.Dataset(curves, coordinates).to_dataframe().reset_index()


def comparison_tables(compared: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of what `compare` returned, by the stems of their files."""
    tables = {"comparison": _curves_frame(compared)}
    compared = with_every_time(compared)
    tables["averted"] = averted_frame(compared)
    willingness = attribute(compared, "willingness", [])
    if _is_ranked(compared):
        ranking = cost_effectiveness(compared, willingness or None)
        tables["cost-effectiveness"] = ranking.to_dataframe().reset_index()
    if _is_ranked(compared) and "draw" in compared.dims:
        chances = acceptability(compared, willingness)
        tables["acceptability"] = chances.to_dataframe().reset_index()
    if has_spending(compared):
        tables["cost-by-component"] = components_frame(compared)
        tables["yearly-budget"] = budget_frame(compared)
    if levels(compared):
        tables["reached"] = reached_frame(compared)
    return tables


def _opening(compared: xr.Dataset) -> Part:
    """What was compared, over what span, and which options come free."""
    (since, last), size = span(compared), compared.attrs["size"]
    whom = "per head"
    if size != 1:
        whom = (
            f"in a population that numbered {size:,.0f} in {compared.attrs['start']:g}"
        )
    given, totals = (
        listed_options(compared),
        f"Totals are from {since:g} to {last:g}, {whom}.",
    )
    menu, combined = (
        quoted(given or options(compared)),
        len(options(compared)) - len(given),
    )
    if given and combined:
        menu += f", and {combined} combination{'s' if combined > 1 else ''} of them"
    part = Part([f"Against a baseline of no change, this compares {menu}. {totals}"])
    part.lines.append(totals)
    if "draw" in compared.dims:
        part.lines.append(
            f"The 95% intervals are over {assumptions.draws_of(compared)}."
        )
    if compared.attrs.get("failed_draws"):
        part.lines.append(f"{compared.attrs['failed_draws']:,} more draws failed.")
    free = free_options(compared)
    if free:
        why = "has no cost of its own and raises no priced total, so it counts"
        if len(free) > 1:
            why = "have no cost of their own and raise no priced total, so they count"
        part.findings.append(f"{quoted(free)} {why} as free.")
        part.lines.append(part.findings[-1])
    return part


def _caveats(compared: xr.Dataset) -> list[str]:
    described = [plan for parts in plans(compared).values() for plan in parts]
    paths = [path for plan in described for path in (*plan["set"], *plan["scale"])]
    return caveats(compared, [BASELINE, *plans(compared)], paths)


def comparison(
    compared: xr.Dataset,
    willingness: float | Sequence[float] | None = None,
    time_unit: str = "year",
) -> Part:
    """For what `compare` returned. `willingness` is by default the scenario's."""
    compared = with_every_time(compared)
    if willingness is None:
        prices = attribute(compared, "willingness", [])
    else:
        prices = np.array(willingness, ndmin=1).tolist()
    ranking = cost_effectiveness(compared) if _is_ranked(compared) else None
    best = [] if ranking is None else [x for x in efficient(ranking) if x != BASELINE]
    part, rows = _opening(compared), options(compared)
    part.warnings, part.limits = warnings_of(compared), assumptions.limits(compared)
    if len(rows) > _MOST_ROWS and "combined" in compared.attrs:
        rows = list(dict.fromkeys([*listed_options(compared), *best]))
        part.limits.append(
            f"The tables leave out {len(options(compared)) - len(rows)} combinations. "
            "They keep any that is best at some price."
        )
    budgeted = rows if len(rows) <= _MOST_BUDGETS else best or listed_options(compared)

    part.tables.append(assumptions.options_table(compared, time_unit))
    part.figures.append(
        (CAPTIONS["comparison"], comparison_figure(compared, time_unit))
    )
    sections = [crossings_part(compared, [BASELINE, *rows], time_unit)]
    if ranking is not None:
        sections.append(
            ranking_part(compared, ranking, [BASELINE, *rows], prices, time_unit)
        )
        part.figures.append((CAPTIONS["cost-effectiveness"], plane_figure(compared)))
    if ranking is not None and "draw" in compared.dims:
        part.figures.append(
            (CAPTIONS["acceptability"], acceptability_figure(compared, prices))
        )
    sections.append(spending_part(compared, rows, budgeted, time_unit))
    sections.append(averted_part(compared, rows))
    findings = [x for section in sections for x in section.findings]
    part.findings += [*findings[:1], *_caveats(compared), *findings[1:]]
    for section in sections:
        part.tables += section.tables
        part.lines += section.lines
    weights = assumptions.weights_of(compared)
    if weights:
        part.tables.append(assumptions.weights_table(weights, compared, time_unit))
    return part
