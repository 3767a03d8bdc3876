"""A scenario's `[indicators]`: the yearly table of its model, or of a fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import jaxepi as je

from .axes import values
from .file import ScenarioFile
from .format import sections
from .format.tables import inside


class Yearly(NamedTuple):
    """What the table asks for."""

    scenario: ScenarioFile
    years: np.ndarray
    groups: Any

    @classmethod
    def of(cls, scenario: ScenarioFile, model: Any, start: float) -> "Yearly | None":
        """Checked against this model and its start. `None` if there is no table."""
        if (table := sections.indicators(scenario.tables)) is None:
            return None
        # This imports the libraries for fits, which other scenarios can do without.
        from .._decide.indicators import as_years, check_years, measures_by_group

        with inside("indicators"):
            years = as_years(values("years", table["years"]))
            check_years(years, start)
            measures_by_group(model, table["groups"])
        return cls(scenario, years, table["groups"])

    def of_fit(self, fit: "je.Fit") -> xr.Dataset:
        return self.scenario.stamped(je.indicators(fit, self.years, self.groups))

    def of_model(self, model: Any, start: float) -> xr.Dataset:
        """From the scenario's own seeding."""
        seed = self.scenario.epidemic.initial_prevalence
        yearly = je.indicators(
            model,
            self.years,
            self.groups,
            initial_prevalence=seed,  # pyright: ignore[reportArgumentType]
            start=start,
        )
        return self.scenario.stamped(yearly)
