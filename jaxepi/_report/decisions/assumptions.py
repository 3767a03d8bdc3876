"""What a comparison was given, and how far that limits the trust in it."""

from typing import Any

import xarray as xr

from ..._decide.reading import attribute, has_sum, is_of_fit, listed_options, plans
from ..._host.labels import inline, label, number
from ...plot._comparison import currency, words_for
from ..parts import Table
from .words import total_words, with_units


def amount(value: float | str) -> str:
    """A price or a cost, which is in words if it is timed or uncertain."""
    return value if isinstance(value, str) else number(value, 6)


def _change(plan: dict[str, Any], time_unit: str) -> str:
    changes = [
        f"{inline(label(path, time_unit))} is {verb} {value:g}"
        for how, verb in (("set", "set to"), ("scale", "multiplied by"))
        for path, value in plan[how].items()
    ]
    when = f"From {plan['at']:g}"
    if "until" in plan:
        when += f" until {plan['until']:g}"
    in_full = plan["at"] + plan["over"]
    if in_full > plan.get("until", in_full):
        when += (
            f", and only {(plan['until'] - plan['at']) / plan['over']:.0%} of the way"
        )
    elif plan["over"]:
        when += f", in full by {in_full:g}"
    return f"{when}: {'; '.join(changes) or 'nothing changes'}."


def options_table(compared: xr.Dataset, time_unit: str) -> Table:
    """What each option changes, and any cost of its own."""
    described, header = plans(compared), ["Option", "What changes"]
    has_costs = any("cost" in plan for x in described.values() for plan in x)
    rows = []
    for name in listed_options(compared):
        parts = described.get(name, [])
        rows.append([name, " ".join(_change(plan, time_unit) for plan in parts)])
        if has_costs:
            costs = [amount(plan["cost"]) for plan in parts if "cost" in plan]
            rows[-1].append(" + ".join(costs) or "0")
    if has_costs:
        header.append(
            with_units("Its own cost", currency(compared), f"per {time_unit}")
        )
    caption = (
        f"What was compared. A rate is per person and {time_unit}: not a coverage."
    )
    if "combined" in compared.attrs:
        caption += " A combination has the changes and the costs of all its parts."
    return Table(caption, header, rows)


def weights_table(
    weights: dict[str, dict[str, Any]], data: xr.Dataset, time_unit: str
) -> Table:
    """`weights` has those of each total, by the words for what they are counted in."""
    rows = [
        [words, total_words(data, total), amount(weight)]
        for words, by_total in weights.items()
        for total, weight in by_total.items()
    ]
    caption = f"Prices and weights: for each event, or each {time_unit} in a state."
    return Table(caption, ["Counted in", "Total", "Weight"], rows)


def weights_of(compared: xr.Dataset) -> dict[str, dict[str, Any]]:
    """For `weights_table`. It is empty if nothing has a price."""
    sums = [name for name in ("cost", "burden") if has_sum(compared, name)]
    weights = {
        words_for(compared, x): attribute(compared[x], "weights", {}) for x in sums
    }
    return {words: by_total for words, by_total in weights.items() if by_total}


def draws_of(compared: xr.Dataset) -> str:
    """How many there are, and of what."""
    sources = ["the fit"] if is_of_fit(compared) else []
    if "uncertain_prices" in compared.attrs:
        sources.append("the prices and weights")
    return f"{int(compared['ok'].sum()):,} draws of {' and of '.join(sources)}"


def limits(compared: xr.Dataset) -> list[str]:
    sentences = []
    if has_sum(compared, "cost") or has_sum(compared, "burden"):
        which = "The prices and weights are assumed, and their"
        if "uncertain_prices" in compared.attrs:
            which = "Where a price or a weight is given as one number, its"
        sentences.append(
            "Only the priced totals and the options' own costs count, and only up to "
            f"{compared['time'].max().item():g}. {which} uncertainty is in no interval."
        )
    if "draw" not in compared.dims:
        sentences.append(
            "The comparison rests on one set of assumed values, and so has no "
            "intervals. Read it as an illustration, and not as a forecast."
        )
    elif is_of_fit(compared):
        sentences.append(
            f"The intervals come from {draws_of(compared)}. A draw of the fit is a set "
            "of values for its parameters that agrees with the data. They leave out "
            "doubt about the fixed values, the model's structure and the effect of "
            "each option, so the true uncertainty is wider."
        )
    else:
        sentences.append(
            f"The intervals come from {draws_of(compared)}. The epidemic rests on one "
            "set of assumed values, so the true uncertainty is wider. Read the "
            "comparison as an illustration, and not as a forecast."
        )
    return sentences
