"""Figures of solutions, sweeps, sensitivities and fits.

Each function draws on `ax`, or on a new figure, and returns the axes. None changes
Matplotlib's settings.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._host.labels import label
from ._ingredients.fields import unknown
from ._models.results import Curves, Solution
from ._questions.sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

    from ._calibrate.result import Fit
    from ._data.prevalence import PrevalenceData

__all__ = ["elasticities", "fit", "heatmap", "simulation", "solution"]

# The palette of Okabe and Ito, which is safe for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_FRACTIONS = ("susceptible", "prevalence", "recovered")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _literal(text: str) -> str:
    """`text` with its dollar signs kept from starting mathtext."""
    return text.replace("$", r"\$")


def _label(name: Any, time_unit: str) -> str:
    return _literal(label(str(name), time_unit))


def _is_log_spaced(values: np.ndarray) -> bool:
    """Whether the logarithms of `values` are much more even than the values."""
    values = np.unique(values).astype(float)
    if values.size < 3 or values[0] <= 0:
        return False
    linear, log = np.diff(values), np.diff(np.log(values))
    return bool(np.ptp(log) / log.mean() < 0.5 * np.ptp(linear) / linear.mean())


def _edges(centres: np.ndarray, log: bool) -> np.ndarray:
    """The borders of cells, halfway between their centres on the axis's own scale."""
    x = np.log(centres) if log else centres.astype(float)
    x = np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]])
    middles = (x[:-1] + x[1:]) / 2
    return np.exp(middles) if log else middles


def _scale(ax: "Axes", which: str, values: np.ndarray) -> None:
    """Give the x or y axis a scale and ticks that suit the swept values."""
    from matplotlib import ticker

    axis = getattr(ax, f"{which}axis")
    if _is_log_spaced(values):
        getattr(ax, f"set_{which}scale")("log")
        if values.max() <= 1000 * values.min():
            narrow = values.max() < 5 * values.min()
            few = (1, 2, 5) if values.max() <= 30 * values.min() else (1, 3)
            axis.set_major_locator(
                ticker.MaxNLocator(4) if narrow else ticker.LogLocator(subs=few)
            )
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(ticker.NullLocator())
    elif values.dtype.kind in "iu":
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True))


def solution(
    solution: Solution,
    curves: str | Sequence[str] | None = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
    **style: Any,
) -> "Axes":
    """Draw an epidemic through time.

    Args:
        solution: What `solve` returned.
        curves: Fields of the solution. By default the susceptible and infected
            fractions, and the recovered if there are any.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
        **style: Passed to `Axes.plot`, such as `label` to compare solutions.
    """
    if np.ndim(solution.prevalence) != 1:
        raise ValueError("This is a batch of solutions. Draw one at a time.")
    if not solution.ok:
        raise ValueError(f"There is nothing to draw. {solution.reason}")
    if curves is None:
        curves = _FRACTIONS if np.any(solution.recovered) else _FRACTIONS[:2]
    names = [curves] if isinstance(curves, str) else list(curves)
    for name in names:
        if name not in Curves._fields:
            raise unknown("curve", name, Curves._fields)
    ax, order = _axes(ax), np.argsort(np.asarray(solution.ts))
    fractions = set(names) <= set(_FRACTIONS)
    for name in names:
        words = name.capitalize() if fractions else _label(name, time_unit)
        own: dict[str, Any] = {"label": words}
        if "c" not in style:
            own["color"] = _COLOURS[len(ax.lines) % len(_COLOURS)]
        values = np.asarray(getattr(solution, name))
        ax.plot(np.asarray(solution.ts)[order], values[order], **own | style)
    ax.set_xlabel(_label("time", time_unit))
    if len(names) == 1:
        ax.set_ylabel(_label(names[0], time_unit))
    else:
        ax.set_ylabel("Fraction of the living" if fractions else "Value")
    if len(ax.lines) > 1:
        ax.legend(frameon=False)
    return ax


def _plane(data: "Dataset", output: str, x: str | None, y: str | None) -> list[str]:
    """The two dimensions to draw `output` over, across and then up."""
    if output not in data.data_vars:
        raise unknown("output", output, map(str, data.data_vars))
    dims = [str(dim) for dim in data[output].dims]
    if len(dims) != 2:
        raise ValueError(
            f"A heat map needs two axes with several values, but {output} has "
            f"{len(dims)} ({', '.join(dims)}). Choose a slice, as in data.sel(n=2)."
        )
    for name in (x, y):
        if name is not None and name not in dims:
            raise unknown("axis", name, dims)
    if x is not None and x == y:
        raise ValueError(f"x and y must differ, but both are {x!r}.")
    return dims[::-1] if x == dims[1] or y == dims[0] else dims


def heatmap(
    data: "Dataset",
    output: str = "r0",
    *,
    x: str | None = None,
    y: str | None = None,
    ax: "Axes | None" = None,
    threshold: bool = True,
    colorbar: bool = True,
    time_unit: str = "year",
    **style: Any,
) -> "Axes":
    """Draw one output of a sweep over two parameters.

    An axis with log-spaced values gets a log scale. Cells with no finite value are
    left blank.

    Args:
        data: What `sweep` returned, or a slice of it such as `data.sel(n=2)`.
        output: The variable to colour by.
        x: The parameter to put across; by default the first.
        y: The parameter to put up.
        ax: Where to draw.
        threshold: Whether to draw the line R0 = 1, if `data` has `r0`.
        colorbar: Whether to add a colour bar.
        time_unit: The unit of time, for the labels.
        **style: Passed to `Axes.pcolormesh`, such as `cmap`, `norm` or `vmax`.
    """
    from matplotlib.patheffects import withStroke

    data = data.squeeze()
    x, y = _plane(data, output, x, y)
    data = data.drop_duplicates([x, y]).sortby([x, y])
    if output in data and min(data[output].shape) < 2:
        raise ValueError(f"A heat map needs several different values of {x} and {y}.")
    xs, ys, ax = data[x].values, data[y].values, _axes(ax)
    mesh = ax.pcolormesh(
        _edges(xs, _is_log_spaced(xs)),
        _edges(ys, _is_log_spaced(ys)),
        np.ma.masked_invalid(data[output].transpose(y, x).values),
        **{"cmap": "viridis", "rasterized": True} | style,
    )
    _scale(ax, "x", xs)
    _scale(ax, "y", ys)
    ax.set(xlabel=_label(x, time_unit), ylabel=_label(y, time_unit))
    if threshold and "r0" in data and set(data["r0"].dims) == {x, y}:
        # An infinite R0 is above the threshold, not missing.
        r0 = np.minimum(data["r0"].transpose(y, x).values, 1e30)
        if (r0 < 1).any() and (r0 > 1).any():
            line: dict[str, Any] = {
                "path_effects": [withStroke(linewidth=2.8, foreground="black")]
            }
            ax.contour(xs, ys, r0, [1.0], colors="white", linewidths=1.4).set(**line)
            key = ax.plot([], [], "w", linewidth=1.4, label="R₀ = 1", **line)
            ax.legend(handles=key, loc="lower left", fontsize="small", handlelength=1.2)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label=_label(output, time_unit))
    return ax


def elasticities(
    sensitivity: Sensitivity,
    parameters: Sequence[str] | None = None,
    *,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the elasticities of one number as bars, with the largest on top.

    Args:
        sensitivity: What `jaxepi.sensitivity` returned.
        parameters: Which to show; by default all.
        ax: Where to draw.
        **style: Passed to `Axes.barh`.
    """
    if np.ndim(sensitivity.value):
        raise ValueError(
            "Bars show the elasticities of one number, but the answer has shape "
            f"{np.shape(sensitivity.value)}. Pick one element in the question."
        )
    known = sensitivity.elasticity
    values = {}
    for name in known if parameters is None else parameters:
        if name not in known:
            raise unknown("parameter", name, known)
        values[name] = float(known[name])
    if not np.isfinite(list(values.values())).any():
        raise ValueError(
            f"An answer of {float(sensitivity.value):g} has no elasticities. Read "
            "its derivatives instead."
        )
    names = sorted(values, key=lambda name: abs(np.nan_to_num(values[name])))
    widths, ax = [values[name] for name in names], _axes(ax)
    colours = [_COLOURS[width > 0] for width in widths]
    style.setdefault("color", colours)
    bars = ax.barh(range(len(names)), widths, **style)
    ax.bar_label(bars, [f"{width:+.2f}" for width in widths], padding=3)
    ax.set_yticks(range(len(names)), [_literal(name) for name in names])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.3)
    ax.set(xlabel="Elasticity (% per 1% of the parameter)", ylabel="Parameter")
    return ax


def _error_bars(data: "PrevalenceData") -> np.ndarray:
    """How far each value's 95% interval reaches down and up; NaN if it states none."""
    p, z = data.prevalence, 1.959964
    lower, upper, error, n = (
        np.full(len(data), np.nan) if x is None else x
        for x in (data.lower, data.upper, data.standard_error, data.tested)
    )
    sides = np.array([[-z], [z]])
    # Wilson's interval, which keeps its width when nobody tests positive.
    wilson = (n * p + z**2 / 2 + sides * np.sqrt(n * p * (1 - p) + z**2 / 4)) / (
        n + z**2
    )
    ends = np.array([lower, upper])
    for other in (p + sides * error, wilson):
        ends = np.where(np.isnan(ends).all(axis=0), other, ends)
    reach = np.abs(ends.clip(0, 1) - p)
    return np.where(np.isnan(reach).all(axis=0), np.nan, np.nan_to_num(reach))


def fit(
    fit: "Fit",
    ts: Any = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
    **style: Any,
) -> "Axes":
    """Draw the data, the fitted prevalence and its 95% band.

    Error bars are the data's own bounds, or else 95% intervals from standard errors or
    sample sizes. A censored value is a triangle that points down from its limit. The
    band is the uncertainty of the curve, and not of a new survey. The axis stops at
    about twice the peak of the data and the curve, even if the band goes higher.

    Args:
        fit: What `jaxepi.fit` or `load_fit` returned, for one series.
        ts: The times of the curve; by default from the seeding to the last value.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
        **style: Passed to `Axes.plot` for the curve, such as `color` or `label`.
    """
    if isinstance(fit, dict | list):
        raise ValueError("These are the fits of several series. Draw one at a time.")
    data = fit.data
    ts = np.linspace(fit.start, data.time[-1], 101) if ts is None else ts
    band, ax = fit.band(ts).sortby("time"), _axes(ax)
    ts, before = band["time"].values, ax.get_ylim()[1] if ax.has_data() else 0.0
    own: dict[str, Any] = {"label": "Fit"}
    if "c" not in style:
        own["color"] = _COLOURS[0]
    (line,) = ax.plot(ts, band["prevalence"].values, **own | style)
    shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    ax.fill_between(ts, band["lower"], band["upper"], label="95% band", **shade)
    if (exact := ~data.censored).any():
        reach = _error_bars(data)[:, exact]
        stated = bool(np.isfinite(reach).any())
        ax.errorbar(
            data.time[exact],
            data.prevalence[exact],
            reach if stated else None,
            fmt="o",
            color="black",
            markersize=3,
            elinewidth=0.8,
            label="Data, with 95% interval" if stated else "Data",
        )
    if data.censored.any():
        limits = data.time[data.censored], data.prevalence[data.censored]
        words = "Below this limit"
        ax.plot(*limits, "v", color=_COLOURS[1], fillstyle="none", label=words)
    ax.set(xlabel=_label("time", time_unit), ylabel=_label("prevalence", time_unit))
    # Far from the data the band can reach 1, which would flatten all the rest.
    bars = data.prevalence + np.nan_to_num(_error_bars(data)[1])
    peak = np.nanmax([*bars, *band["prevalence"].values])
    top = np.nanmax([peak, *np.minimum(band["upper"].values, 2 * peak)])
    ax.set_ylim(0, max(1.05 * top, before))
    ax.legend(frameon=False)
    return ax


def simulation(
    runs: "Dataset",
    curve: Solution | None = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
) -> "Axes":
    """Draw the prevalence in stochastic runs, under a deterministic curve.

    Args:
        runs: What `simulate` returned.
        curve: What `solve` returned for the same model.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
    """
    ax, paths = _axes(ax), runs["prevalence"].sortby("time").transpose("time", ...)
    count = paths.sizes["replicate"]
    look = {"color": _COLOURS[5], "linewidth": 0.8, "alpha": min(1, 3 / count**0.5)}
    lines = ax.plot(paths["time"].values, paths.values, **look)
    lines[0].set_label(f"{count} simulation{'s' * (count > 1)}")
    if curve is not None:
        style = {"color": "black", "label": "Deterministic"}
        solution(curve, "prevalence", ax=ax, time_unit=time_unit, **style)
    ax.set(xlabel=_label("time", time_unit), ylabel=_label("prevalence", time_unit))
    ax.legend(frameon=False)
    return ax
