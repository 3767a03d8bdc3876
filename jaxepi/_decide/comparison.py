"""`compare`: what interventions avert."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._engine import Predictor
from .._host.progress import progress_bar
from .._ingredients.fields import POSITIVE, as_number
from .._ingredients.interventions import Intervention
from .._ingredients.measures import DEATH, Measure, Rate, Share, Total, as_measures
from .._ingredients.seeding import SeedLike
from .._questions.arguments import elapsed_times, within
from .subject import Subject, precision, report_failures

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
BASELINE = "baseline"
_USUAL = {
    "prevalence": Share(),
    "incidence": Rate(),
    "infections": Total(),
    "deaths": Total(DEATH),
}


def _scenarios(interventions: Any) -> dict[str, list[Intervention]]:
    given = interventions if isinstance(interventions, Mapping) else {}
    found = {k: list(x) if isinstance(x, Sequence) else [x] for k, x in given.items()}
    named = all(isinstance(name, str) for name in found)
    if (
        not found
        or not named
        or not all(isinstance(x, Intervention) for xs in found.values() for x in xs)
    ):
        raise ValueError(
            "interventions must map names to an Intervention, or a list of them, as "
            'in {"scale-up": plan}.'
        )
    if BASELINE in found:
        raise ValueError(
            f"{BASELINE!r} names the scenario with no intervention. Choose another "
            "name."
        )
    return {BASELINE: []} | found


def _measures(measures: Any) -> dict[str, Measure]:
    wanted = as_measures(measures) or _USUAL
    taken = {"scenario", "draw", "time", "ok", *(f"{name}_averted" for name in wanted)}
    for name in taken.intersection(wanted):
        raise ValueError(f"The name {name!r} is taken; give the measure another.")
    return wanted


def compare(
    subject: Any,
    interventions: Mapping[str, Intervention | Sequence[Intervention]],
    ts: Any,
    measures: Mapping[str, Measure] | None = None,
    *,
    initial_prevalence: SeedLike | None = None,
    start: float | None = None,
    size: float = 1,
    draws: int = 200,
    key: Any = 0,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Solve a baseline and some interventions, and say what each averts.

    Differences are accurate even where they are tiny: an intervention that changes
    nothing averts exactly 0.

    Args:
        subject: A model, or a `Fit`, whose posterior draws then give intervals.
        interventions: Each scenario by name: an `Intervention`, or a list of them.
        ts: The times to report.
        measures: What to report, by name. The default is `prevalence`, `incidence`,
            and the totals `infections` and `deaths`.
        initial_prevalence: As in `solve`. A fit brings its own.
        start: As in `solve`. A fit brings its own.
        size: The number of people without the disease, which multiplies totals.
        draws: How many to take from a fit.
        key: For those draws, as in `Fit.draws`.
        progress: Whether to show a bar; by default, in a terminal or a notebook.

    Returns:
        A dataset over `scenario` (`"baseline"` first), `draw` for a fit, and `time`.
        Each measure has a twin `<name>_averted`: the baseline minus the scenario, draw
        by draw. A draw that fails is NaN with `ok` false, and draws a warning.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> plans = {"condoms": je.Intervention(at=10, scale={"beta": 0.5})}
        >>> found = je.compare(model, plans, [0, 20], size=1000)
        >>> print(found.infections_averted.values.round()[1])
        [ 0. 21.]
    """
    import xarray

    scenarios, wanted = _scenarios(interventions), _measures(measures)
    size = within(POSITIVE, "size", size)
    with precision(subject):
        elapsed_times(ts, np.min(as_number("ts", ts), initial=0) - 1)
        times = np.asarray(ts, float)
        one = Subject.of(subject, initial_prevalence, start, times[0])
        elapsed_times(ts, one.start)
        owners = [i for i, plans in enumerate(scenarios.values()) for _ in plans]
        model, names = one.switched([x for plans in scenarios.values() for x in plans])
        switches = tuple(f"{name}.strength" for name in names)
        curves, count = list(wanted.values()), len(scenarios)
        predict = Predictor(
            model,
            (*one.names, *switches),
            one.seed,
            curves,
            one.start,
            times,
            (),
            count,
        )
        rows = one.rows(draws, key, progress)
        for name, plans in scenarios.items():
            for plan in plans:
                one.check_direction(name, plan, rows)
        on = np.tile(np.eye(count)[:, owners], (len(rows), 1))
        with progress_bar("Comparing", len(on), progress) as advance:
            found = predict(np.column_stack([rows.repeat(count, axis=0), on]), advance)

    found = found.reshape(len(rows), count, len(wanted), times.size).transpose(
        2, 1, 0, 3
    )
    ok = np.isfinite(found).all(axis=(0, 1, 3))
    failed = report_failures(ok, "They are NaN, with ok false.")
    found[:, :, ~ok] = np.nan
    for i, plans in enumerate(scenarios.values()):
        # Scenarios that take their own steps would show the solver's error in the past.
        past = times < min((float(plan.at) for plan in plans), default=np.inf)
        found[:, i, :, past] = found[:, 0, :, past]
    dims, variables = ("scenario", "draw", "time"), {}
    for (name, measure), values in zip(wanted.items(), found, strict=True):
        values = values * (size if isinstance(measure, Total) else 1.0)
        variables[name] = dims, values, {"measure": repr(measure)}
        variables[f"{name}_averted"] = dims, values[:1] - values
    result = xarray.Dataset(
        variables | {"ok": ("draw", ok)},
        {"scenario": list(scenarios), "draw": np.arange(len(rows)), "time": times},
        {
            "jaxepi_version": __version__,
            "format_version": FORMAT_VERSION,
            "start": one.start,
            "size": size,
            "failed_draws": failed,
        },
    )
    return result if one.fit else result.squeeze("draw", drop=True)
