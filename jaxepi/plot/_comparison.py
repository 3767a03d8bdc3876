"""Scenarios against their baseline."""

import json
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._decide.reading import priced_from
from .._host.labels import capital, inline, own_label
from .._host.spelling import unknown
from ._style import axes, literal, look, past_the_seeding, quantity, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray, Dataset

BANDS = "Medians and 95% bands"


def interval(values: "DataArray") -> np.ndarray:
    """The median over draws and the central 95%; without draws, the values thrice."""
    if "draw" not in values.dims:
        return np.array([values.values] * 3)
    return values.quantile([0.5, 0.025, 0.975], "draw", skipna=True).values


def words_for(compared: "Dataset", name: str) -> str:
    """What to call a variable: the user's words for it, or else its name."""
    given = own_label(name) or compared[name].attrs.get("long_name")
    return given or capital(name.replace("_", " "))


def currency(compared: "Dataset") -> str:
    """The user's words for the unit of cost, if there are any."""
    words = words_for(compared, "cost") if "cost" in compared else "Cost"
    return "" if words == "Cost" else words


def price_unit(compared: "Dataset") -> str:
    """What follows "Price" or "Cost" for a ratio, as in "(US$) per DALY averted"."""
    burden, money = inline(words_for(compared, "burden")), currency(compared)
    unit = "unit of burden" if burden == "burden" else burden.removesuffix("s")
    return f"({money}) per {unit} averted" if money else f"per {unit} averted"


def _labelled(compared: "Dataset", name: str) -> tuple[str, str]:
    """The words for a variable, which may be what is averted; and its kind."""
    stem = name.removesuffix("_averted")
    stem = stem if stem in compared else name
    measure = compared[stem].attrs.get("measure", "Total(")
    kind, words = measure.partition("(")[0], words_for(compared, stem)
    if stem != name:
        words += " averted"
    if measure == "Rate()" and words == "Incidence":
        words += " among the living"
    if kind == "Total":
        is_priced = (
            "weights" in compared[stem].attrs or "component" in compared[stem].dims
        )
        since = priced_from(compared) if is_priced else compared.attrs.get("start")
        words += ", cumulative"
        if stem == name and since is not None:
            words += f" since {since:g}"
        if compared.attrs.get("size", 1) == 1:
            words += " per head"
    if stem != name:
        words = compared[name].attrs.get("long_name", words)
    return words, kind


def _continued(ts: np.ndarray, gaps: np.ndarray, t: float, since: float) -> Any:
    """How much further the gaps from the baseline go by `t`, along their last step.

    Held level instead, a falling curve could seem to fall where it jumps up.
    """
    if len(ts) < 2 or not since <= ts[-2] < ts[-1]:
        return 0.0
    return (gaps[:, -1] - gaps[:, -2]) * min((t - ts[-1]) / (ts[-1] - ts[-2]), 1)


def _with_steps(
    ts: np.ndarray, curve: np.ndarray, base: np.ndarray, plans: list[dict], jumps: bool
) -> tuple[np.ndarray, np.ndarray]:
    """With points at the times of the interventions, so that no change is drawn early.

    If the measure `jumps`, it does so at a step. `curve` and `base` have time last.
    """
    steps = {x["at"] for x in plans if not x["over"]} | {
        x["until"] for x in plans if "until" in x
    }
    first = min((x["at"] for x in plans), default=np.inf)
    for t in sorted(steps | {first} if jumps else {first}):
        i = np.searchsorted(ts, t)
        if 0 < i < len(ts):
            level = np.array([np.interp(t, ts, row) for row in base])[:, None]
            gaps = (curve - base)[:, i - 1 : i + (jumps and t in steps)]
            gaps[:, 0] += _continued(ts[:i], (curve - base)[:, :i], t, first)
            places = [i] * gaps.shape[1]
            ts, curve = (
                np.insert(ts, places, t),
                np.insert(curve, places, level + gaps, 1),
            )
            base = np.insert(base, places, level, 1)
    return ts, curve


def comparison(
    found: "Dataset",
    measure: str | None = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
) -> "Axes":
    """Draw a measure in each scenario, or what each averts.

    The baseline is black. For a fit, a line is the median over the draws, and its band
    holds 95% of them. Bands that overlap do not make a difference doubtful, since the
    scenarios share their draws: judge that from `<name>_averted`.

    Args:
        found: What `compare` returned.
        measure: One of its variables; by default `infections_averted`, or else what is
            averted of its first measure. `spending` is summed over its components. For
            other words on the axis, give the variable the attribute `long_name`.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
    """
    for dim in {"scenario", "time"} & set(getattr(found, "coords", ())):
        found = found if dim in found.dims else found.expand_dims(dim)
    curves = getattr(found, "data_vars", {}).items()
    names = [str(k) for k, x in curves if {"scenario", "time"} <= set(x.dims)]
    if not names:
        raise ValueError(
            "Pass what compare returned, with its scenario and time dimensions."
        )
    if measure is None:
        twins = [name for name in names if name.endswith("_averted")] or names
        measure = "infections_averted" if "infections_averted" in twins else twins[0]
    if measure not in names:
        raise unknown("measure", measure, names)
    values, ax = found[measure].sortby("time"), axes(ax)
    if "component" in values.dims:
        values = values.sum("component", skipna=False)
    ts, scenarios = values["time"].values, values["scenario"].values.tolist()
    others = [name for name in scenarios if name != "baseline"]
    (words, kind), plans = (
        _labelled(found, measure),
        json.loads(found.attrs.get("interventions", "{}")),
    )
    # Any scenario, with what it averts, gives the baseline, which may be left out.
    base = (values + found.get(f"{measure}_averted", -values)).isel(scenario=0)
    base = interval(values.sel(scenario="baseline") if others != scenarios else base)
    lines = {name: interval(values.sel(scenario=name)) for name in scenarios}
    for name, ends in lines.items():
        style: dict[str, Any] = {"color": "black", "zorder": 3, "linewidth": 1}
        style = look(others.index(name)) if name in others else style
        times, ends = _with_steps(ts, ends, base, plans.get(name, []), kind == "Rate")
        ax.plot(times, ends[0], label=literal(name), **style)
        if "draw" in values.dims:
            ax.fill_between(times, *ends[1:], color=style["color"], alpha=0.15, lw=0)
    words = textwrap.fill(words, 32)
    ax.set_ylabel(quantity(ax.yaxis, "", time_unit, values, kind, words))
    time_axis(ax, time_unit)
    if kind == "Rate" and ts[0] == found.attrs.get("start"):
        past_the_seeding(ax, ts, np.array([x[0] for x in lines.values()]))
    ax.legend(frameon=False, title=BANDS if "draw" in values.dims else None)
    return ax
