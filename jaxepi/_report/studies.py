"""What models, fits and sweeps add to a report."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import plot
from .._calibrate.notes import DOUBTING_INTERVALS, having
from .._host.cautions import warnings_of
from .._host.labels import SHARES, families, label, named, number, year_or_number
from .._ingredients.parameters import parameters
from .._ingredients.seeding import Seeding
from .._models.base import Model, baseline
from ..plot._diagram import fit_figure
from ..plot._style import axis_label, look, panels, quantity
from .parts import Part, Table

if TYPE_CHECKING:
    from .._calibrate.result import Fit

_MOST_PANELS, _MOST_LINES = 6, 6


def diagram(model: Model) -> Figure:
    figure = Figure(layout="constrained")
    fit_figure(plot.diagram(model, ax=figure.add_subplot()))
    return figure


def _intervals(fit: "Fit") -> dict[str, Any]:
    """From the draws that it has kept, or else from the curvature."""
    if not fit._drawn:
        return fit.intervals
    values = max((x.values for x in fit._drawn.values()), key=len)
    return dict(
        zip(fit.free, np.quantile(values, [0.025, 0.975], axis=0).T, strict=False)
    )


def estimated(*value_and_ends: float) -> str:
    return "{} ({} to {})".format(*(year_or_number(x, 3) for x in value_and_ends))


def _family(name: str, values: dict[str, Any]) -> list[list[str]]:
    """Names and values. A schedule takes one row, as does a long table by age."""
    shown = {k[len(name) + 1 :]: year_or_number(float(x), 6) for k, x in values.items()}
    times = [x for k, x in shown.items() if k.startswith("times.")]
    levels = [x for k, x in shown.items() if k.startswith("values.")]
    if len(times) == len(levels) == len(shown) / 2:
        return [[name, "; ".join(map("{} at {}".format, levels, times))]]
    if len(shown) > 8:
        return [[name, "; ".join(f"{k}: {x}" for k, x in shown.items())]]
    return [list(row) for row in zip(values, shown.values(), strict=True)]


def parameter_table(model: Model, fit: "Fit | None") -> Table:
    """Each with its value, and whether it was fitted."""
    values, rows = parameters(model), []
    if fit is not None:
        values |= parameters(Seeding(fit._seed))
        ends = _intervals(fit)
        for name, estimate in fit.estimates.items():
            rows.append([name, estimated(estimate, *ends[name]), "fitted"])
        values = {k: x for k, x in values.items() if k not in fit.free}
    for name, own in families(values).items():
        rows += [[*row, "assumed"] for row in _family(name, own)]
    kind = type(baseline(model)).__name__
    caption = f"The parameters of this {kind}, by their names in jaxepi."
    if fit is not None:
        method = "draws" if fit._drawn else "curvature"
        caption += f" A fitted one has its 95% interval, from the {method}."
    return Table(caption, ["Parameter", "Value", "Source"], rows)


def fitted(fit: "Fit", figures: bool) -> Part:
    from .._calibrate.draws import judged

    values = sum(len(x.data) for x in fit._targets)
    times = np.concatenate([x.data.time for x in fit._targets])
    state = "converged" if fit.converged else "did NOT converge"
    part = Part(warnings=list(fit.notes))
    part.findings.append(
        f"{len(fit.free)} of the model's parameters were fitted to {values:,} values, "
        f"from {times.min():g} to {times.max():g}. The search {state}."
    )
    if having(fit.notes, *DOUBTING_INTERVALS):
        part.findings[-1] += " The fit has faults, so take its intervals as too narrow."
    part.limits.append(
        "A fit's intervals assume that the model and its other values are right."
    )
    for drawn in fit._drawn.values():
        part.warnings += judged(fit, drawn, len(drawn.values))[1]
    if figures and np.isfinite(fit.loss):
        shown = [x.measure for x in fit._targets][:_MOST_PANELS]
        figure = panels(-(-len(shown) // 2), min(len(shown), 2))
        for ax, measure in zip(figure.axes, shown, strict=False):
            plot.fit(fit, measure=measure, band=False, ax=ax)
        for ax in figure.axes[len(shown) :]:
            ax.remove()
        some = f": the first {len(shown)} series" * (len(shown) < len(fit._targets))
        part.figures.append((f"The fit and its data{some}.", figure))
    return part


def sweep_findings(data: xr.Dataset) -> list[str]:
    """The range of each output; of a curve, at its last time."""
    data = data.sortby("time") if "time" in data.dims else data
    ok, found = data["ok"], []
    axes = ", ".join(f"“{named(str(x))}”" for x in ok.coords if x != "point")
    solved = f"{int(ok.sum()):,} of {ok.size:,}"
    found.append(f"The model was solved at {solved} points, varying {axes}.")
    for name, values in data.drop_vars("ok").items():
        if (
            not str(name).startswith("d_")
            and (last := values.isel(time=-1, missing_dims="ignore")).notnull().any()
        ):
            when = (
                f" at time {data['time'].item(-1):g}" if "time" in values.dims else ""
            )
            share = name in SHARES or values.attrs.get("kind") == "Share"
            low, high = (
                number(100 * x) + "%" if share else number(x)
                for x in (float(last.min()), float(last.max()))
            )
            words = label(str(name), "unit of time").removesuffix(" (%)")
            found.append(f"{words}{when} runs from {low} to {high}.")
    return found


def sweep(data: xr.Dataset) -> Part:
    """A map or lines for each output, at the middle of any further axes."""
    part = Part(sweep_findings(data), warnings=warnings_of(data))
    for name in [str(x) for x in data if x != "ok"][:_MOST_PANELS]:
        dims = sorted(
            data[name].squeeze().dims, key=lambda x: (x == "time", data.sizes[x])
        )
        if not dims or any(x not in data.coords for x in dims if x != "point"):
            continue
        own = data.isel({x: data.sizes[x] // 2 for x in dims[:-2]}).squeeze()
        held = "".join(f", at {x} = {own[x].item()}" for x in dims[:-2])
        (ax,) = (figure := panels(1, 1, 3.4)).axes
        numeric = all(own[x].dtype.kind in "iuf" for x in dims[-2:])
        if dims[1:] and "time" not in dims and numeric:
            plot.heatmap(own, name, ax=ax)
        else:
            lines = own[name] if dims[1:] else own[name].expand_dims("line")
            lines = lines.transpose(..., dims[-1])
            across = (
                own[dims[-1]].values
                if numeric or "time" in dims
                else list(map(str, own[dims[-1]].values))
            )
            for k, i in enumerate(
                np.unique(np.linspace(0, len(lines) - 1, _MOST_LINES).astype(int))
            ):
                line = lines.dims[0]
                words = f"{axis_label(line, 'year')} = {lines[line].item(i)}"
                ax.plot(across, lines[i], label=words, **look(k))
            ax.set(
                xlabel=axis_label(dims[-1], "year"),
                ylabel=quantity(ax.yaxis, name, "year", lines),
            )
            if dims[1:]:
                ax.legend(frameon=False, fontsize="small")
        part.figures.append((f"{label(name, 'year')}{held}.", figure))
    return part
