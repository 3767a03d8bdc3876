"""`load_scenario`: a scenario as an object, which runs as the command does.

Loading imports no JAX, so that a typo is reported at once.
"""

import dataclasses
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .file import ScenarioFile, load, with_all_data
from .format import data as data_tables
from .format import sections

if TYPE_CHECKING:
    import xarray

    from .._calibrate.result import Fit
    from .._models.results import Solution


class Scenario:
    """A study in a TOML file. `load_scenario` makes one.

    Each method does what the subcommand of its name does, and writes nothing. Pass its
    result to `tables`, `plot.overview` or `report`. `solve` and `sweep` run in the
    scenario's precision, and the others in float64, whatever JAX's own setting.
    """

    def __init__(self, file: ScenarioFile) -> None:
        self._file = file

    def __repr__(self) -> str:
        return f"<Scenario {self._file.title or self._file.name!r}>"

    @property
    def model(self) -> Any:
        """The model of `[model]`, with the numbers of any files that it names."""
        return self._file.model()

    @property
    def title(self) -> str:
        """Its title, or `""`."""
        return self._file.title

    @property
    def labels(self) -> dict[str, str]:
        """Its `[labels]`: your own words for names in figures and reports."""
        return sections.labels(self._file.tables)

    @contextmanager
    def _running(self, precision: str | None = None) -> Iterator[ScenarioFile]:
        import jax

        from .._programs.devices import on_host

        file = self._file
        if precision not in (None, file.precision):
            file = dataclasses.replace(file, precision=precision)
        with jax.enable_x64(file.precision == "float64"), on_host():
            yield file

    def solve(
        self, *, thresholds: bool | None = None, elasticities: bool | None = None
    ) -> "Solution":
        """The epidemic of `[epidemic]`, with the curves of `[measures]`.

        Its tables also hold any curves by group, and R0, the growth rate, the endemic
        level and their elasticities.

        Args:
            thresholds: Whether to find those three; by default, unless the model has
                over 1,000 variables, when they can take minutes.
            elasticities: Whether to find their elasticities, with the same default.
        """
        from .solving import solution

        if elasticities and thresholds is False:
            raise ValueError("The elasticities are of the thresholds. Ask for both.")
        with self._running() as file:
            return solution(file, elasticities or thresholds, elasticities)

    def sweep(
        self,
        *,
        store: str | os.PathLike[str] | None = None,
        executor: Any = None,
        max_chunk: int | None = None,
    ) -> "xarray.Dataset":
        """The grid of `[sweep]`. The arguments are those of `jaxepi.sweep`."""
        from .sweeping import sweep

        with self._running() as file:
            return sweep(file, store=store, executor=executor, max_chunk=max_chunk)

    def fit(
        self, *, draws: int | None = None, all_data: bool = False
    ) -> "Fit | dict[str, Fit]":
        """The fit of `[fit]` to `[data]`, with any draws and held-out predictions.

        Args:
            draws: How many parameter sets to draw, in place of the scenario's count.
            all_data: Whether to fit the rows of any `held_out` too.

        Returns:
            A `Fit`; or one for each location, if `[data]` has several.
        """
        sections.fit(self._file.tables)
        listed = data_tables.lists_locations(self._file.tables)
        from .fitting import Fitting

        with self._running("float64") as file:
            fitting = Fitting(with_all_data(file) if all_data else file, draws)
            assessments = fitting.assess(fitting.estimate())
        fits = {x.location: x.attached() for x in assessments}
        return fits if listed or len(fits) > 1 else fits.popitem()[1]

    def simulate(
        self,
        *,
        size: int | None = None,
        replicates: int | None = None,
        seed: int | None = None,
    ) -> "xarray.Dataset":
        """The runs of `[simulate]`, whose keys these arguments override.

        The model's own curves are among them, as `deterministic_prevalence` and so on.
        """
        from .simulating import simulate

        with self._running("float64") as file:
            return simulate(file, size=size, replicates=replicates, seed=seed)

    def compare(self, fit: "Fit | None" = None) -> "xarray.Dataset":
        """The options of `[interventions]`, as `[compare]` asks.

        Args:
            fit: To use in place of the scenario's model and seeding. Its draws give
                intervals. Without one, `fit = true` in `[compare]` fits all the data.
        """
        from .comparing import compare, fitted_if_asked

        with self._running("float64") as file:
            return compare(file, _checked(fit) or fitted_if_asked(file))

    def optimize(self, fit: "Fit | None" = None) -> "xarray.Dataset":
        """The best use of each budget of `[optimize]`. `fit` is as in `compare`."""
        from .comparing import fitted_if_asked, optimize

        with self._running("float64") as file:
            return optimize(file, _checked(fit) or fitted_if_asked(file))


def _checked(fit: Any) -> "Fit | None":
    if fit is None:
        return None
    from .._calibrate.result import Fit

    if not isinstance(fit, Fit):
        raise ValueError(
            f"fit must be one Fit, but is a {type(fit).__name__}. Open a saved one "
            "with load_fit, or choose one location's."
        )
    return fit


def load_scenario(
    path: str | os.PathLike[str],
    *,
    data: str | os.PathLike[str] | None = None,
    location: str | None = None,
) -> Scenario:
    """Read a scenario, and check its keys. Nothing in the file is run as code.

    Args:
        path: A TOML file, or the name of an example such as `"two-sexes"`.
        data: A folder that holds the files that the scenario names; or a data file, in
            place of the one in `[data]`.
        location: To replace every `location` in the file, and its name in the title.

    Example:
        >>> import jaxepi as je
        >>> je.load_scenario("sir").sweep()["r0"].dims
        ('sigma', 'beta')
    """
    data = None if data is None else Path(data).expanduser()
    if data is not None and not data.exists():
        raise ValueError(f"There is no file or folder {data}, to take the data from.")
    source = str(Path(path).expanduser())
    file = load(source, needs_model=False, data=data, location=location)
    sections.every(file.tables)
    return Scenario(file)
