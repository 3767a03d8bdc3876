"""Which option is best at which price."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._decide.effectiveness import FRONTIER, cost_effectiveness
from ..._decide.reading import priced_from
from ..._host.labels import number
from ...plot._comparison import currency, price_unit, words_for
from ..parts import Part, Table
from .averted import fewer_or_more
from .intervals import shown
from .words import discounting, per_head, quoted, with_units

_MOST_NAMED = 6


def efficient(ranking: xr.Dataset) -> list[str]:
    """The scenarios on the frontier, the cheapest first."""
    frontier = ranking.isel(scenario=ranking["status"].values == FRONTIER)
    return frontier.sortby("burden_averted")["scenario"].values.tolist()


def _with_ends(row: xr.Dataset, name: str) -> list[float]:
    names = name, f"{name}_lower", f"{name}_upper"
    return [row[x].item() for x in names if x in row]


def _ratio(row: xr.Dataset) -> str:
    """With any interval, whose ends need not be ratios."""
    ratio, *ends = _with_ends(row, "ratio")
    if not ends or ratio != ratio or (ends[0] >= 0 and ends[1] < np.inf):
        return shown(ratio, *ends)
    lower, upper = (
        "a saving" if x < 0 else "no gain" if x == np.inf else number(x) for x in ends
    )
    return f"{number(ratio)} ({lower} to {upper})"


def _best_by_price(ranking: xr.Dataset, unit: str) -> str:
    best = ranking.sel(scenario=efficient(ranking))
    # Of options that tie, the first stands for all.
    best = best.isel(scenario=np.unique(best["burden_averted"], return_index=True)[1])
    names = best["scenario"].values.tolist()
    if len(names) == 1:
        return f"At any price {unit}, the best option is “{names[0]}”."
    steps = [f"“{names[0]}” below {number(best['ratio'].item(1))}"]
    steps += [f"“{x}” from {_ratio(best.sel(scenario=x))}" for x in names[1:]]
    return (
        f"The best option depends on the price that one would pay {unit}: "
        f"{'; '.join(steps)}."
    )


def _findings(compared: xr.Dataset, ranking: xr.Dataset) -> list[str]:
    findings = [_best_by_price(ranking, price_unit(compared))]
    if "draw" in compared.dims and ranking["ratio"].notnull().any():
        findings[0] += " In brackets are 95% intervals."
    findings[0] += " The unit costs behind this are assumed."
    if words_for(compared, "burden") == "DALYs":
        findings[0] += " A DALY is a year of healthy life that is lost."
    beaten = ranking["scenario"].values[ranking["status"].values != FRONTIER].tolist()
    if len(beaten) > _MOST_NAMED:
        findings.append(f"The other {len(beaten)} options are not best at any price.")
    elif beaten:
        average = ", on average" if "draw" in compared.dims else ""
        findings.append(f"Not best at any price{average}: {quoted(beaten)}.")
    return findings


def _ranking_table(compared: xr.Dataset, ranking: xr.Dataset, time_unit: str) -> Table:
    caption = (
        f"Cost-effectiveness from {priced_from(compared):g} to "
        f"{compared['time'].max().item():g}, "
        f"{discounting(compared.attrs['discount'], time_unit)}."
    )
    if "draw" in compared.dims:
        caption += " Means over the draws, with 95% intervals."
    caption += (
        " The frontier has the options that are best at some price, and a ratio is "
        "against the next cheaper of those. A dominated option averts less for its "
        "cost than another, and an extendedly dominated one than a mixture of two."
    )
    burden, each = words_for(compared, "burden"), per_head(compared.attrs["size"])
    harms = (ranking.get("burden_averted_lower", ranking["burden_averted"]) < 0).any()
    effect = fewer_or_more if harms else shown
    rows = []
    for i in np.argsort(ranking["cost"].values, kind="stable"):
        row = ranking.isel(scenario=i)
        rows.append(
            [
                row["scenario"].item(),
                shown(*_with_ends(row, "cost")),
                effect(*_with_ends(row, "burden_averted")),
                row["status"].item(),
                _ratio(row),
            ]
        )
    header = [
        "Option",
        with_units("Extra cost", currency(compared), each),
        with_units(
            f"{burden}, against the baseline" if harms else f"{burden} averted", each
        ),
        "Status",
        f"Cost {price_unit(compared)}",
    ]
    return Table(caption, header, rows)


def _around_the_ratios(ranking: xr.Dataset) -> list[float]:
    """A round price at which each option on the frontier is best."""
    ratios = np.unique(ranking["ratio"].dropna("scenario"))
    if not ratios.size:
        return []
    ends = np.append(ratios[0] / 4, ratios), np.append(ratios, 4 * ratios[-1])
    return sorted({float(f"{x:.2g}") for x in np.sqrt(ends[0] * ends[1])})


def _prices_table(compared: xr.Dataset, willingness: Sequence[float]) -> Table:
    priced, rows = cost_effectiveness(compared, willingness), []
    for i, price in enumerate(priced["willingness"].values):
        at_price = priced.isel(willingness=i)
        best = at_price.isel(scenario=at_price["net_benefit"].values.argmax())
        rows.append(
            [
                number(price, 6),
                best["scenario"].item(),
                number(best["net_benefit"].item()),
            ]
        )
        if "draw" in compared.dims:
            rows[-1].append(f"{best['chance_best'].item():.0%}")
    header = [
        f"Price {price_unit(compared)}",
        "Best option",
        "Its net benefit",
        "Chance that it is best",
    ]
    caption = (
        "The best option at each price. Net benefit is the price times what is "
        "averted, less the extra cost."
    )
    return Table(caption, header[: len(rows[0])], rows)


def ranking_part(
    compared: xr.Dataset,
    ranking: xr.Dataset,
    scenarios: list[str],
    willingness: Sequence[float],
    time_unit: str,
) -> Part:
    """Cost-effectiveness, at these prices or at some around the frontier's ratios.

    `ranking` is that of all the scenarios, and the table has a row for some.
    """
    part = Part(_findings(compared, ranking))
    part.tables.append(
        _ranking_table(compared, ranking.sel(scenario=scenarios), time_unit)
    )
    willingness = willingness or _around_the_ratios(ranking)
    if willingness:
        part.tables.append(_prices_table(compared, willingness))
    part.lines = [x for table in part.tables for x in (table.caption, table)]
    return part
