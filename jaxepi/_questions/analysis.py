"""A model's curves, together with its thresholds and their elasticities."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._models.base import Model
from .._models.results import Solution
from .sensitivity import Sensitivity

if TYPE_CHECKING:
    import pandas
    import xarray


@dataclasses.dataclass(frozen=True, eq=False)
class Analysis:
    """What solving a scenario finds. For a bare `Solution`, it is only the curves."""

    solution: Solution | None
    """`None` for a branching process, which has no curves."""
    data: "xarray.Dataset"
    """The curves, with any breakdowns, thresholds and statistics of the population."""
    model: Model | None = None
    statistics: "xarray.Dataset | None" = None
    """Of a population, after balancing."""
    thresholds: dict[str, float] = dataclasses.field(default_factory=dict)
    """R0, the growth rate and the like, by the name of the question."""
    summary: "pandas.DataFrame | None" = None
    """A row for each threshold and parameter, with the derivative and elasticity."""
    elasticities: dict[str, Sensitivity] = dataclasses.field(default_factory=dict)
    """For each threshold, to the parameters as the scenario gives them."""
    parameters: tuple[str, ...] = ()
    """Those whose elasticities are shown: all, or the largest."""
    remarks: tuple[str, ...] = ()
    """Sentences on what could not be found, or was left out."""
    indicators: "xarray.Dataset | None" = None
    """The yearly ones, if the scenario asks for them."""

    @classmethod
    def of(cls, solution: Solution) -> "Analysis":
        if np.ndim(solution.prevalence) != 1:
            raise ValueError("This is a batch of solutions. Pass one at a time.")
        if not solution.ok:
            raise ValueError(f"The solve failed. {solution.reason}")
        if isinstance(solution, AnalysedSolution) and solution._analysis is not None:
            return solution._analysis
        curves = dataclasses.replace(solution, states=None)
        return cls(solution, curves.to_xarray())

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.data.attrs

    @property
    def when(self) -> str:
        """The time at which the thresholds read any schedules, to follow their name."""
        return f" at time {self.attrs['at']:g}" if "at" in self.attrs else ""

    def attached(self) -> Solution:
        """The solution, carrying this analysis for its tables and figures."""
        assert self.solution is not None
        fields = dataclasses.fields(Solution)
        values = {x.name: getattr(self.solution, x.name) for x in fields}
        solution = AnalysedSolution(**values)
        object.__setattr__(solution, "_analysis", self)
        return solution


class AnalysedSolution(Solution):
    """What `Scenario.solve` returns."""

    _analysis: ClassVar[Analysis | None] = None
    """Set on the instance. It is no field, so a transformed solution goes without."""

    def to_xarray(self) -> "xarray.Dataset":
        """The curves, with any breakdowns, thresholds and elasticities."""
        if self._analysis is None:
            return Solution.to_xarray(self)
        return self._analysis.data.copy(deep=True)
