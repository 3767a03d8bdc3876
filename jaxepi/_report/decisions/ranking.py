"""Which option is best at which price."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._decide.effectiveness import FRONTIER, cost_effectiveness, increments
from ..._host.labels import inline, number
from ...plot._comparison import words_for
from ..parts import Part, Table, ranged


def _ranking(table: xr.Dataset, per: str) -> str:
    """Which option is best at which price."""
    best = table.isel(scenario=table["status"].values == FRONTIER).sortby(
        "burden_averted"
    )
    best = best.isel(scenario=np.unique(best["burden_averted"], return_index=True)[1])
    names, ratios = best["scenario"].values.tolist(), best["ratio"].values
    if len(names) == 1:
        return f"At any price {per}, the best option is “{names[0]}”."
    steps = [f"“{names[0]}” below {number(ratios[1])}"]
    steps += [
        f"“{x}” from {number(y)}" for x, y in zip(names[1:], ratios[1:], strict=True)
    ]
    listed = ", ".join(steps)
    return f"The best option depends on the price that one would pay {per}: {listed}."


def ranking_part(found: xr.Dataset, willingness: Sequence[float] = ()) -> Part:
    """Cost-effectiveness, at these prices or at some around the frontier's ratios."""
    table, (costs, effects) = cost_effectiveness(found), increments(found)
    ratios = np.unique(table["ratio"].dropna("scenario"))
    if not len(willingness) and len(ratios):
        around = np.sqrt(
            np.append(ratios[0] / 4, ratios) * np.append(ratios, 4 * ratios[-1])
        )
        willingness = sorted({float(f"{x:.2g}") for x in around})
    burden, money = inline(words_for(found, "burden")), words_for(found, "cost")
    money = "" if money == "Cost" else money
    per = (
        f"per unit of {burden} averted"
        if burden == "burden"
        else f"per {burden.removesuffix('s')} averted"
    )
    per = f"({money}) {per}" if money else per
    part, names = Part([_ranking(table, per)]), table["scenario"].values.tolist()
    part.findings[0] += " The unit costs behind this are assumed."
    if burden == "DALYs":
        part.findings[0] += " A DALY is a year of healthy life that is lost."
    if beaten := [
        f"“{k}”"
        for k, x in zip(names, table["status"].values, strict=True)
        if x != FRONTIER
    ]:
        part.findings.append(f"Not best at any price, on average: {', '.join(beaten)}.")

    def cell(draws: np.ndarray) -> str:
        return ranged(
            draws.mean(), *np.quantile(draws, [0.025, 0.975])[: 2 * bool(np.ptp(draws))]
        )

    first, last = found["time"].min().item(), found["time"].max().item()
    caption = f"Cost-effectiveness from {first:g} to {last:g}, "
    caption += f"discounted at {100 * found.attrs['discount']:g}%."
    caption += " Means over the draws, with 95% intervals." * ("draw" in found.dims)
    caption += (
        " The frontier has the options that are best at some price, and a ratio is "
        "against the next cheaper of those. A dominated option averts less for its "
        "cost than another, or than a mixture of two."
    )
    rows = [
        [
            names[i],
            cell(costs[i]),
            cell(effects[i]),
            table["status"].item(i),
            number(table["ratio"].item(i)),
        ]
        for i in np.argsort(table["cost"].values, kind="stable")
    ]
    cost = "Extra cost" + f" ({money})" * bool(money)
    header = [
        "Option",
        cost,
        f"{words_for(found, 'burden')} averted",
        "Status",
        f"Cost {per}",
    ]
    part.tables.append(Table(caption, header, rows))
    if len(willingness):
        priced, rows = cost_effectiveness(found, willingness), []
        for i, price in enumerate(priced["willingness"].values):
            own = priced.isel(willingness=i)
            j = own["net_benefit"].values.argmax()
            rows.append(
                [number(price, 6), names[j], number(own["net_benefit"].item(j))]
            )
            rows[-1] += [f"{own['chance_best'].item(j):.0%}"] * ("draw" in found.dims)
        header = [
            f"Price {per}",
            "Best option",
            "Its net benefit",
            "Chance that it is best",
        ]
        caption = (
            "The best option at each price. Net benefit is the price times what is "
            "averted, less the extra cost."
        )
        part.tables.append(Table(caption, header[: len(rows[0])], rows))
    part.lines = [x for table in part.tables for x in (table.caption, table)]
    return part
