"""`tables`, and the sentences, tables and figures of any result."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._host.labels import naming
from .._programs.devices import on_host
from .._results import Result, classified
from . import attribution, decisions, indicators, simulations, solutions, sweeps
from .parts import Part

_SUMMARIES = (
    *("summary", "averted", "cost-effectiveness", "frontier"),
    *("indicators", "attributable"),
)
"""The tables that hold a finding, and so have the warnings beside it."""


def _frames(result: Result) -> dict[str, pd.DataFrame]:
    match result.kind:
        case "solution":
            return solutions.tables(result.content)
        case "sweep":
            return sweeps.tables(result.content)
        case "simulation":
            return simulations.tables(result.content)
        case "comparison":
            return decisions.comparison_tables(result.content)
        case "frontier":
            return decisions.frontier_tables(result.content)
        case "indicators":
            return indicators.tables({"": result.content})
        case "attribution":
            return attribution.tables(result.content)
        case "fit":
            from . import fits

            return fits.tables(result.content)


@on_host()
def tables(result: Any) -> dict[str, pd.DataFrame]:
    """The tables that the command writes for a result, by the stems of their files.

    If the result raised warnings, a table of findings such as `"summary"` or
    `"averted"` has them in the first row of a last column, `warnings`.

    Args:
        result: A `Solution`; a `Fit`, or several by location; or what `sweep`,
            `simulate`, `compare`, `optimize`, `indicators` or `attributable` returned.
            A fit that no scenario made has its bands found here, which may wait for
            draws.

    Example:
        >>> import jaxepi as je
        >>> summary = je.tables(je.load_scenario("sir").solve())["summary"]
        >>> list(summary.columns)
        ['question', 'value', 'parameter', 'derivative', 'elasticity']
    """
    result = classified(result, "tables takes")
    with naming(result.wording.labels):
        frames = _frames(result) | indicators.tables(result.indicators)
    for stem in frames.keys() & _SUMMARIES if result.warnings else ():
        cells = [" ".join(result.warnings), *[""] * len(frames[stem])]
        frames[stem] = frames[stem].assign(warnings=cells[:-1])
    return frames


def _part(
    result: Result, time_unit: str, willingness: float | Sequence[float] | None
) -> Part:
    match result.kind:
        case "solution":
            return solutions.part(result.content, time_unit)
        case "sweep":
            return sweeps.part(result.content, time_unit)
        case "simulation":
            return simulations.part(result.content, time_unit)
        case "comparison":
            return decisions.comparison(result.content, willingness, time_unit)
        case "frontier":
            return decisions.optimum(result.content, time_unit)
        case "indicators":
            return indicators.part({"": result.content}, time_unit)
        case "attribution":
            return attribution.part(result.content, time_unit)
        case "fit":
            from . import fits

            return fits.part(result.content, time_unit)


def part_of(
    result: Result, time_unit: str, willingness: float | Sequence[float] | None = None
) -> Part:
    """What the result adds to a page or a terminal, in the labels that are in force."""
    part = _part(result, time_unit, willingness)
    part.extend(indicators.part(result.indicators, time_unit))
    part.warnings[:0] = result.warnings
    return part
