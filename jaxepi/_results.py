"""Telling the kinds of result apart, for their tables, figures and reports."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import xarray as xr

from ._decide.variables import ATTRIBUTION, INDICATORS
from ._host.cautions import as_attribute, warnings_of
from ._host.labels import Wording
from ._models.results import Solution
from ._questions.analysis import Analysis

Kind = Literal[
    "solution",
    "sweep",
    "simulation",
    "comparison",
    "frontier",
    "fit",
    "indicators",
    "attribution",
]


class Result(NamedTuple):
    """What a user passed, in the form that is presented."""

    kind: Kind
    content: Any
    """An `Analysis` of a solution, a list of `Assessment`s of fits, or a dataset."""
    attrs: Mapping[Any, Any]

    @property
    def wording(self) -> Wording:
        return Wording.of(self.attrs)

    @property
    def scenarios(self) -> list[str]:
        """The text of each scenario that made it."""
        holders = self.content if self.kind == "fit" else [self]
        return [x.attrs["scenario"] for x in holders if "scenario" in x.attrs]

    @property
    def indicators(self) -> dict[str, xr.Dataset]:
        """Any that a scenario added to its solution or its fits, by location."""
        if self.kind == "fit":
            added = {x.location: x.indicators for x in self.content}
        else:
            added = {"": self.content.indicators} if self.kind == "solution" else {}
        return {location: x for location, x in added.items() if x is not None}

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self)


def _kind_of(data: xr.Dataset) -> Kind | None:
    several = "time" in data.dims and data.sizes.get("scenario", 0) > 1
    if several and "baseline" in data["scenario"]:
        return "comparison"
    if "budget" in data.dims and "baseline" in data.attrs:
        return "frontier"
    if "prevalence" in data and data["prevalence"].dims == ("replicate", "time"):
        return "simulation" if "size" in data.attrs else None
    if set(data.dims) == {"year", "group"} and data.keys() >= set(INDICATORS):
        return "indicators"
    is_share = "since" in data.attrs and data.keys() >= set(ATTRIBUTION)
    if is_share and set(data.dims) == {"time"}:
        return "attribution"
    if "ok" in data and "scenario" not in data.coords:
        return "sweep"
    return None


def _shared(each: list[dict[str, Any]]) -> dict[str, Any]:
    """The attributes that are the same for all, and the warnings of any."""
    same = {k: x for k, x in each[0].items() if all(y.get(k) == x for y in each)}
    lines = (line for x in each for line in x.get("warnings", "").splitlines())
    return same | as_attribute(lines)


def _of_fits(result: Any, brief: bool) -> Result | None:
    # Fitting imports Optax and SciPy's statistics, which other results can do without.
    from ._calibrate.assessment import assessments, location_of
    from ._calibrate.result import Fit

    if isinstance(result, Fit):
        result = {location_of(result): result}
    elif isinstance(result, list | tuple):
        result = dict(enumerate(result, 1))
    if not isinstance(result, Mapping) or not result:
        return None
    if not all(isinstance(x, Fit) for x in result.values()):
        return None
    content = assessments(result, brief)
    return Result("fit", content, _shared([x.attrs for x in content]))


def classified(result: Any, expected: str, brief: bool = False) -> Result:
    """`expected` starts the error for anything else, as in "tables takes".

    If `brief`, a fit that no scenario made gets no bands, which may wait for draws.
    """
    if isinstance(result, Solution):
        result = Analysis.of(result)
    if isinstance(result, Analysis):
        return Result("solution", result, result.attrs)
    if isinstance(result, xr.Dataset):
        if kind := _kind_of(result):
            return Result(kind, result, result.attrs)
    elif fits := _of_fits(result, brief):
        return fits
    raise ValueError(
        f"{expected} solutions, fits, and whole datasets from sweep, simulate, "
        f"compare, optimize, indicators or attributable, but got another "
        f"{type(result).__name__}."
    )
