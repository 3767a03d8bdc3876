"""A model's diagram, and the table of its parameters."""

from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib.figure import Figure

from .. import plot
from .._host.labels import capital, families, year_or_number
from .._ingredients.parameters import parameters
from .._ingredients.population.population import Population
from .._ingredients.seeding import Seeding
from .._models.base import Model, baseline
from ..plot._diagram import fit_figure
from .parts import Table

if TYPE_CHECKING:
    from .._calibrate.result import Fit

_MOST_POINTS = 8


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


def scope(model: Any) -> list[str]:
    """Whom the figures count, and what the thresholds omit, where that may surprise."""
    network, sentences = getattr(model, "network", None), []
    if not isinstance(network, Population):
        return []
    if network._strata().debut:
        sentences.append(
            f"Children, who are those under {network.debut}, count in every prevalence "
            "and incidence that names no ages."
        )
    omitted = [
        words
        for words, given in (
            ("fertility", network.fertility is not None),
            ("migration", network.migration is not None),
            ("infection at birth", getattr(model.disease, "vertical", None)),
        )
        if given
    ]
    if omitted:
        *others, last = omitted
        listed = f"{', '.join(others)} and {last}" if others else last
        sentences.append(f"Any thresholds and steady states leave out {listed}.")
    return sentences


def estimated(*value_and_ends: float) -> str:
    return "{} ({} to {})".format(*(year_or_number(x, 3) for x in value_and_ends))


def _family(name: str, values: dict[str, Any]) -> list[list[str]]:
    """Names and values. A schedule takes one row, as does a long table by age."""
    shown = {k[len(name) + 1 :]: year_or_number(float(x), 6) for k, x in values.items()}
    times = [x for k, x in shown.items() if k.startswith("times.")]
    levels = [x for k, x in shown.items() if k.startswith("values.")]
    if len(times) == len(levels) == len(shown) / 2:
        return [[name, "; ".join(map("{} at {}".format, levels, times))]]
    if len(shown) > _MOST_POINTS:
        return [[name, "; ".join(f"{k}: {x}" for k, x in shown.items())]]
    return [list(row) for row in zip(values, shown.values(), strict=True)]


def _fitted_rows(fit: "Fit") -> tuple[list[list[str]], str]:
    """Names and estimates, with one row for a whole walk; and the intervals' method."""
    # Fitting imports Optax and SciPy's statistics, which other results can do without.
    from .._calibrate.parameter_curves import best_intervals, parameter_curves

    intervals, method = best_intervals(fit)
    cells, curves = {k: estimated(*x) for k, x in intervals.items()}, []
    for curve in parameter_curves(fit):
        for name in curve.members:
            del cells[name]
        points = "; ".join(
            f"{curve.labels[i]}: {year_or_number(fit.estimates[curve.members[i]], 3)}"
            for i in curve.evenly(_MOST_POINTS)
        )
        curves.append([curve.name, f"{capital(curve.description)} ({points})"])
    return [*map(list, cells.items()), *curves], method


def parameter_table(subject: Subject) -> Table:
    """Each with its value, and whether it was fitted."""
    model, fit, fitted_apart = subject
    values = {k: x for k, x in parameters(model).items() if k not in fitted_apart}
    rows = [
        [name, "by location", "fitted"]
        for family, members in families(dict.fromkeys(fitted_apart)).items()
        for name in ([family] if len(members) > _MOST_POINTS else members)
    ]
    kind = type(baseline(model)).__name__
    caption = f"The parameters of this {kind}, by their names in jaxepi."
    if fit is not None:
        from .._calibrate.parameter_curves import within_curves

        fitted, method = _fitted_rows(fit)
        rows += [[*row, "fitted"] for row in fitted]
        caption += f" A fitted one has its 95% interval, from the {method}."
        shown = fit.estimates.keys() | within_curves(fit)
        values |= parameters(Seeding(fit._seed))
        values = {k: x for k, x in values.items() if k not in shown}
    for name, members in families(values).items():
        rows += [[*row, "assumed"] for row in _family(name, members)]
    return Table(caption, ["Parameter", "Value", "Source"], rows)
