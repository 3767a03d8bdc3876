"""`overview`: the one figure that shows a whole result."""

import textwrap
from typing import TYPE_CHECKING, Any

from .._host.labels import naming
from .._programs.devices import on_host

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._results import Result

_LETTERS_TO_AN_INCH = 11


def titled(figure: "Figure", title: str) -> "Figure":
    if title:
        # Matplotlib's own wrapping reads dollar signs as mathematics.
        width = int(_LETTERS_TO_AN_INCH * figure.get_figwidth())
        figure.suptitle(textwrap.fill(title, width), parse_math=False)
    return figure


def _figure(result: "Result", time_unit: str) -> "Figure":
    from .._sweep.view import View
    from ._attribution import attribution_figure
    from ._decisions import comparison_figure, frontier_figure
    from ._indicators import indicators_figure
    from ._simulation import simulation_figure
    from ._solution_overview import solution_figure
    from ._sweep_overview import sweep_figure

    match result.kind:
        case "solution":
            return solution_figure(result.content, time_unit)
        case "sweep":
            return sweep_figure(View(result.content), time_unit)
        case "simulation":
            return simulation_figure(result.content, time_unit)
        case "comparison":
            return comparison_figure(result.content, time_unit)
        case "frontier":
            return frontier_figure(result.content, time_unit)
        case "indicators":
            return indicators_figure(result.content, time_unit)
        case "attribution":
            return attribution_figure(result.content, time_unit)
        case "fit":
            from ._fit_overview import fit_figure

            return fit_figure(result.content, time_unit)


@on_host()
def overview(result: Any) -> "Figure":
    """Draw the figure that the command draws for a result.

    A scenario's result brings its title, labels and unit of time. The figure is not
    one of pyplot's: save it with `savefig`, or display it in a notebook that has
    run `%matplotlib inline`.

    Args:
        result: A `Solution`; a `Fit`, or several by location; or what `sweep`,
            `simulate`, `compare`, `optimize`, `indicators` or `attributable` returned.
    """
    from .._results import classified

    result = classified(result, "overview takes")
    title, time_unit, labels = result.wording
    with naming(labels):
        return titled(_figure(result, time_unit), title)
