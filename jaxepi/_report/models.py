"""A model's diagram, and the table of its parameters."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from .._host.labels import families, year_or_number
from .._ingredients.parameters import parameters
from .._ingredients.seeding import Seeding
from .._models.base import Model, baseline
from ..plot._diagram import fit_figure
from .parts import Table

if TYPE_CHECKING:
    from .._calibrate.result import Fit


class Subject(NamedTuple):
    """A model that a page describes."""

    model: Model
    fit: "Fit | None" = None
    fitted_apart: tuple[str, ...] = ()
    """The parameters that have another estimate in each of several locations."""

    @classmethod
    def of(cls, subject: "Model | Fit") -> "Subject":
        return (
            cls(subject)
            if isinstance(subject, Model)
            else cls(subject._template, subject)
        )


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
        zip(fit.estimates, np.quantile(values, [0.025, 0.975], axis=0).T, strict=False)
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


def parameter_table(subject: Subject) -> Table:
    """Each with its value, and whether it was fitted."""
    model, fit, fitted_apart = subject
    values = {k: x for k, x in parameters(model).items() if k not in fitted_apart}
    rows = [[name, "by location", "fitted"] for name in fitted_apart]
    if fit is not None:
        values |= parameters(Seeding(fit._seed))
        ends = _intervals(fit)
        for name, estimate in fit.estimates.items():
            rows.append([name, estimated(estimate, *ends[name]), "fitted"])
        values = {k: x for k, x in values.items() if k not in fit.estimates}
    for name, members in families(values).items():
        rows += [[*row, "assumed"] for row in _family(name, members)]
    kind = type(baseline(model)).__name__
    caption = f"The parameters of this {kind}, by their names in jaxepi."
    if fit is not None:
        method = "draws" if fit._drawn else "curvature"
        caption += f" A fitted one has its 95% interval, from the {method}."
    return Table(caption, ["Parameter", "Value", "Source"], rows)
