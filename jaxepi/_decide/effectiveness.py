"""`cost_effectiveness`: which options are worth their cost, and at what price."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._host.cautions import warnings_of, with_warnings
from .._ingredients.domains import RATE

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
FRONTIER, DOMINATED, EXTENDED = "frontier", "dominated", "extendedly dominated"
_ENDS = 0.025, 0.975
_CURVE_POINTS = 201
# Ratios further apart than this factor get prices on a logarithmic scale.
_WIDE = 20


def increments(compared: Any) -> tuple[np.ndarray, np.ndarray]:
    """The extra cost and the burden averted at the last time, by scenario and draw."""
    priced = {"cost_averted", "burden_averted"} <= set(
        getattr(compared, "data_vars", ())
    )
    if not priced or "scenario" not in compared.dims:
        raise ValueError(
            "Cost-effectiveness needs what compare returns when it is given both cost= "
            "and burden=, with its scenario dimension."
        )
    last = (
        compared.isel(time=compared["time"].values.argmax())
        if "time" in compared.dims
        else compared
    )
    last = last if "draw" in last.dims else last.expand_dims("draw")
    both = last["cost_averted"], last["burden_averted"]
    saved, averted = (
        x.transpose("scenario", "draw").values.astype(float) for x in both
    )
    solved = np.isfinite(saved + averted).all(axis=0)
    if not solved.any():
        raise ValueError("No draw was solved in every scenario.")
    return 0.0 - saved[:, solved], averted[:, solved]


def _frontier(cost: np.ndarray, effect: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Each option's status and ratio. Options that tie share theirs."""
    points, hull = list(zip(cost.tolist(), effect.tolist(), strict=True)), []

    def ratio(a: tuple[float, float], b: tuple[float, float]) -> float:
        return (b[0] - a[0]) / (b[1] - a[1])

    beaten = {
        a for a in points for b in points if a != b and b[0] <= a[0] and b[1] >= a[1]
    }
    for point in sorted(set(points) - beaten):
        while hull[1:] and ratio(*hull[-2:]) > ratio(hull[-1], point) * (1 + 1e-12):
            hull.pop()
        hull.append(point)
    ratios = {b: ratio(a, b) for a, b in zip(hull, hull[1:], strict=False)}
    statuses = [
        FRONTIER if x in hull else DOMINATED if x in beaten else EXTENDED
        for x in points
    ]
    return statuses, np.array([ratios.get(x, np.nan) for x in points])


def _ratio_ends(costs: np.ndarray, effects: np.ndarray) -> list[float]:
    """The 95% interval of a ratio, from the draws' differences between two options.

    A draw in which the dearer option averts no more has no ratio to rank. It counts as
    infinite; but if it saves money too, as beyond either end.
    """
    gains = effects > 0
    ratios = np.where(gains, costs / np.where(gains, effects, 1), np.inf)
    lowest = np.where(~gains & (costs < 0), -np.inf, ratios)
    return [
        np.quantile(lowest, _ENDS[0], method="lower"),
        np.quantile(ratios, _ENDS[1], method="higher"),
    ]


def _intervals(
    costs: np.ndarray, effects: np.ndarray, table: "xarray.Dataset"
) -> dict[str, tuple[str, np.ndarray]]:
    """The ends of the 95% intervals, by the names of their variables."""
    effect, efficient = (
        table["burden_averted"].values,
        table["status"].values == FRONTIER,
    )
    ratios = np.full((2, len(costs)), np.nan)
    for i in np.flatnonzero(np.isfinite(table["ratio"].values)):
        cheaper = np.where(efficient & (effect < effect[i]), effect, -np.inf).argmax()
        ratios[:, i] = _ratio_ends(
            costs[i] - costs[cheaper], effects[i] - effects[cheaper]
        )
    ends = {
        "cost": np.quantile(costs, _ENDS, axis=1),
        "burden_averted": np.quantile(effects, _ENDS, axis=1),
        "ratio": ratios,
    }
    return {
        f"{name}_{side}": ("scenario", values)
        for name, both in ends.items()
        for side, values in zip(("lower", "upper"), both, strict=True)
    }


def _chances(costs: np.ndarray, effects: np.ndarray, price: float) -> np.ndarray:
    """The share of the draws in which each option has the highest net benefit."""
    benefit = effects * price - costs
    best = benefit == benefit.max(axis=0)
    return (best / best.sum(axis=0)).mean(axis=1)


def cost_effectiveness(
    found: "xarray.Dataset", willingness: float | Sequence[float] | None = None
) -> "xarray.Dataset":
    """Rank the scenarios of a comparison by their cost for each unit of burden averted.

    It uses the last time, and means over any draws. An option is *dominated* if another
    costs no more and averts no less, and *extendedly dominated* if a mixture of two
    others does.

    Args:
        found: What `compare` returned, with `cost=` and `burden=`.
        willingness: What one would pay for each unit averted; one price or several.

    Returns:
        A dataset over `scenario`: the `cost` beyond the baseline's, `burden_averted`,
        the `status` (`"frontier"`, `"dominated"` or `"extendedly dominated"`), and the
        `ratio` of the two against the next cheaper option on the frontier, which is NaN
        for the cheapest and off the frontier. With `willingness` there are also, over
        that dimension, `net_benefit` and the share of draws in which each option has
        the highest, `chance_best`. With draws, `cost`, `burden_averted` and `ratio`
        have the ends of their 95% intervals, as `<name>_lower` and `<name>_upper`.
    """
    import xarray

    costs, effects = increments(found)
    cost, effect = costs.mean(axis=1), effects.mean(axis=1)
    columns = cost, effect, *_frontier(cost, effect)
    names = "cost", "burden_averted", "status", "ratio"
    result = xarray.Dataset(
        {name: ("scenario", x) for name, x in zip(names, columns, strict=True)},
        {"scenario": found["scenario"].values},
        {"jaxepi_version": __version__, "format_version": FORMAT_VERSION},
    )
    if willingness is not None:
        try:
            prices = np.atleast_1d(np.asarray(willingness, float))
        except (TypeError, ValueError, OverflowError):
            prices = np.zeros(0)
        if prices.ndim > 1 or not prices.size:
            raise ValueError(
                f"willingness must be a price or a list, but is {willingness!r}."
            )
        RATE.check("willingness", prices)
        dims = "scenario", "willingness"
        result["net_benefit"] = dims, np.outer(effect, prices) - cost[:, None]
        result["chance_best"] = (
            dims,
            np.transpose([_chances(costs, effects, x) for x in prices]),
        )
        result["willingness"] = prices
    if "draw" in found.dims:
        result = result.assign(_intervals(costs, effects, result))
    return with_warnings(result, warnings_of(found))


def acceptability(
    compared: "xarray.Dataset", willingness: Sequence[float] = ()
) -> "xarray.DataArray":
    """`chance_best` at prices that span the frontier's ratios, and any that are given.

    Its attribute `scale` is `"linear"` or `"log"`, as the prices are spaced.
    """
    table = cost_effectiveness(compared)
    ratios = table["ratio"].dropna("scenario").values
    if not ratios.size:
        sizes = [abs(table[x].values).max() for x in ("cost", "burden_averted")]
        ratios = np.array([sizes[0] / sizes[1] if min(sizes) else 1.0])
    highest = max([2 * ratios.max(), *willingness])
    if highest > _WIDE * ratios.min():
        scale, prices = "log", np.geomspace(ratios.min() / 4, highest, _CURVE_POINTS)
    else:
        scale, prices = "linear", np.linspace(0, highest, _CURVE_POINTS)
    chances = cost_effectiveness(compared, prices.tolist())["chance_best"]
    return chances.assign_attrs(scale=scale)
