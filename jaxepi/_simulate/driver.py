"""The public functions: they check the request and label the result."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from .. import __version__
from .._host.cautions import keeps_warnings, record, warn
from .._host.progress import progress_bar
from .._ingredients.domains import PROBABILITY, Domain, as_count
from .._ingredients.fields import cautions, check
from .._ingredients.measures import Measure, Rate, Share, as_measures
from .._ingredients.parameters import parameters
from .._ingredients.schedules import frozen
from .._ingredients.seeding import SeedLike, as_seed, plain_seed
from .._models.arguments import elapsed_times, moment, single, within
from .._models.base import Model, applied, baseline, check_start
from .._models.results import Curves
from .._numerics.safe import concrete
from .._programs.devices import on_host
from .replicates import entropy, run_all
from .setup import Cases, for_curves, for_outbreaks, number_of_adults

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_MOST_BYTES = 2**30
_SCALARS = 10
_DIMS = {
    "degree_distribution": ("degree",),
    "sizes": ("group", "age", "state"),
    "mean_degree": ("kind", "group", "age"),
    "concurrent": ("kind", "group", "age"),
    "age_gap_mean": ("kind",),
    "age_gap_sd": ("kind",),
}
_TAKEN = (
    *(*Curves._fields, *_DIMS, "free_fraction", "concurrency", "degree_correlation"),
    *("events", "replicate", "time", "degree", "group", "state", "kind"),
)
_LEVEL = Domain("above 0 and below 1", 0.0, 1 - 1e-16, closed=False)


def _checked(model: Model, *others: Any) -> Model:
    if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((model, others))):  # pyright: ignore[reportAttributeAccessIssue]
        raise ValueError(
            "A simulation runs on the host, so not under jit, vmap or grad. Use solve."
        )
    model = single(model)
    check(model)
    record(cautions(model))
    return model


def _cases(size: int, adults: int, prevalence: Any, cases: Any) -> Cases:
    """The mean number of initial cases, unless they are by group or endemic."""
    if cases is not None:
        if prevalence is not None:
            warn(
                "initial_cases takes the place of initial_prevalence, which is "
                "ignored. Give only one of them."
            )
        if (cases := as_count("initial_cases", cases, least=0)) > size:
            raise ValueError(
                f"initial_cases can be up to size, {size}, but is {cases}."
            )
        if cases > adults:
            raise ValueError(
                f"initial_cases is {cases}, but size={size} holds about {adults} "
                "adults, and children are not seeded. Raise size, or seed fewer."
            )
        return cases
    prevalence = 1e-3 if prevalence is None else prevalence
    if isinstance(prevalence, str | Mapping):
        return as_seed(prevalence)
    # Rounded so that 0.07 of 100 is 7, and not once in a while 8.
    mean = round(within(PROBABILITY, "initial_prevalence", prevalence) * adults, 6)
    if float(prevalence) > 0 and mean < 1:
        among = size if adults == size else f"{adults} adults"
        raise ValueError(
            f"initial_prevalence={float(prevalence):g} is less than one case in "
            f"{among}. Raise it or size, or pass initial_cases."
        )
    return mean


def _check_names(measures: dict[str, Measure], aged: bool) -> None:
    taken = [x for x in (*_TAKEN, "age") if aged or not x.startswith("age")]
    same = {"prevalence": Share(), "incidence": Rate()}
    for name, measure in measures.items():
        if name in taken and same.get(name) != measure:
            raise ValueError(f"The name {name!r} is taken; give the measure another.")


def measures_in(runs: "xarray.Dataset") -> list[str]:
    """The names of the user's measures, in what `simulate` returned."""
    curves = (str(k) for k, x in runs.items() if x.dims == ("replicate", "time"))
    return [name for name in curves if name not in _TAKEN]


def _limit(numbers: int, fewer: str) -> None:
    if 8 * numbers > _MOST_BYTES:
        raise ValueError(
            f"The result would take {8 * numbers / 2**30:,.1f} GiB; the limit is "
            f"{_MOST_BYTES / 2**30:g} GiB. Ask for fewer {fewer}."
        )


def _attributes(
    model: Model, size: int, words: list[int], **settings: Any
) -> dict[str, Any]:
    """What is needed to repeat a stored simulation."""
    known = {name: concrete(value) for name, value in parameters(model).items()}
    values = {name: x.tolist() for name, x in known.items() if x is not None}
    network: Any = getattr(model, "network", model)
    if hasattr(network, "degrees"):
        values["degrees"] = network.degrees.as_dict()
    return {
        "jaxepi_version": __version__,
        "numpy_version": np.__version__,
        "format_version": FORMAT_VERSION,
        "model": type(baseline(model)).__name__,
        "network": type(network).__name__,
        "parameters": json.dumps(values | settings),
        "size": size,
        "key": json.dumps(words),
    }


@keeps_warnings
@on_host()
def simulate(
    model: Model,
    ts: ArrayLike,
    initial_prevalence: SeedLike | None = None,
    *,
    size: int,
    key: Any,
    replicates: int = 1,
    initial_cases: int | None = None,
    start: ArrayLike | None = None,
    progress: bool | None = None,
    measures: Mapping[str, Measure] | None = None,
) -> "xarray.Dataset":
    """Simulate the finite population that a model describes.

    The process is exact, event by event, or step by step for `EdgeBased`. It starts
    from the stationary network, and depends on the model's network and disease alone,
    not on its formulation. Replicates share all cores.

    Args:
        model: Any model but `ContinuousEdgeBased`, a naive `Branching`, or a
            `StaticRenewal` whose infectivity is not a disease.
        ts: The times at which to report, in any order.
        initial_prevalence: As in `solve`, and 0.001 by default. The number of cases is
            rounded at random, so that its mean is right. `"endemic"` starts each run
            after a burn-in. Children are not seeded.
        size: The number of individuals at the start, with any children.
        key: A JAX key or an integer. The same call repeats exactly on any number of
            cores, and asking for more replicates leaves the first ones as they were.
        replicates: The number of independent runs, each on a network of its own.
        initial_cases: A number of cases, to use in place of `initial_prevalence`.
        start: The time of the seeding; by default `ts[0]`.
        progress: Whether to show a progress bar; by default, if a person is watching.
        measures: More to report, as in `solve`. A `Total` counts what happened, and a
            `Rate` is the one that the present state implies.

    Returns:
        A dataset over `replicate` and `time`, with the curves of a `Solution`, the
        number of `events` so far, and the network's `free_fraction` (if sites are
        limited), `concurrency`, `degree_correlation` and `degree_distribution` (also
        over `degree`). With a `Population` or a `Disease` there are also `sizes`, over
        `group` and `state`, and the realised `mean_degree` and share who are
        `concurrent`, over `kind` and `group`. With ages, which are exact, these are
        over `age` too, and each `kind` has its `age_gap_mean` and `age_gap_sd`. A
        ratio with nothing to count is NaN.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> runs = je.simulate(model, [0, 10, 20], 0.01, size=1000, key=0, replicates=4)
        >>> runs.prevalence.shape
        (4, 3)
    """
    import xarray

    model, words = _checked(model, ts, initial_prevalence, start, key), entropy(key)
    size, replicates = as_count("size", size, 2), as_count("replicates", replicates)
    elapsed_times(ts, start)
    times = np.asarray(ts, dtype=float)
    origin = float(times[0] if start is None else np.asarray(start))
    adults = number_of_adults(model, size, origin)
    cases = _cases(size, adults, initial_prevalence, initial_cases)
    wanted = as_measures(measures)
    check_start(model, origin)
    setup = for_curves(model, size, times, origin, cases, tuple(wanted.values()))
    width, labels = setup.most_partners + 1, setup.labels
    _check_names(wanted, "age" in labels)
    groups, states, kinds = (len(labels.get(x, ())) for x in ("group", "state", "kind"))
    groups *= len(labels.get("age", [0]))
    numbers = _SCALARS + width + len(wanted) + groups * (states + 2 * kinds)
    _limit(replicates * len(times) * numbers, "times or replicates")

    stops, inverse = np.unique(times - origin, return_inverse=True)
    shape, outputs = (replicates, len(stops)), dict[str, np.ndarray]()
    distribution = np.zeros((*shape, width))

    def task(index: int, run: Any) -> None:
        for i, time in enumerate(stops.tolist()):
            run.advance(time)
            if run.stop.is_set():
                return
            summary, values = setup.report(run)
            shares = summary.pop("degree_distribution")
            distribution[index, i, : len(shares)] = shares
            for name, value in (
                summary | dict(zip(wanted, values, strict=True))
            ).items():
                if name not in outputs:
                    like = np.asarray(value)
                    outputs.setdefault(name, np.zeros(shape + like.shape, like.dtype))
                outputs[name][index, i] = value
            done(1)

    with progress_bar("Simulating", replicates * len(stops), progress) as done:
        run_all(setup.begin, setup.load, words, replicates, task)

    distribution[outputs["population"] == 0] = np.nan
    if not setup.bounded:
        del outputs["free_fraction"]
        width = 1 + np.flatnonzero((distribution > 0).any(axis=(0, 1))).max(initial=0)
    outputs["degree_distribution"] = distribution[..., :width]
    is_number = not isinstance(cases, str | Mapping)
    seed = cases / max(adults, 1) if is_number else plain_seed(cases)

    def dims(name: str) -> list[str]:
        extra_dims = () if name in wanted else _DIMS.get(name, ())
        return [x for x in extra_dims if x != "age" or x in labels]

    return xarray.Dataset(
        {
            name: (("replicate", "time", *dims(name)), x[:, inverse])
            for name, x in outputs.items()
        },
        {"replicate": np.arange(replicates), "time": times, "degree": np.arange(width)}
        | labels,
        _attributes(
            model, size, words, initial_prevalence=seed, start=origin, **setup.settings
        ),
    )


@keeps_warnings
@on_host()
def simulate_outbreaks(
    model: Model,
    initial_cases: int = 1,
    *,
    size: int,
    key: Any,
    replicates: int = 1000,
    cutoff: int = 50,
    level: float = 0.95,
    at: ArrayLike | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Estimate the chance that a few cases start a large outbreak.

    Each run stops when it has `cutoff` cases at once, which counts as an outbreak, or
    when the infection can spread no further. Cases past the last stage that transmits
    are not counted. Initial cases are chosen at random; on a `PartneredNetwork` they
    have no partner, as in `Branching`. A `Population` has settled without infection, as
    for its thresholds.

    The interval covers the error of sampling alone. Near the threshold, raise `cutoff`
    and `size` until the estimate settles.

    Args:
        model: Any model that `simulate` takes.
        initial_cases: The number of cases at the start.
        size: The number of individuals, at least ten times `cutoff`.
        key: A JAX key or an integer.
        replicates: The number of independent runs, each on a network of its own.
        cutoff: A number of cases from which dying out is too unlikely to matter.
        level: The confidence level of the Clopper-Pearson interval.
        at: If rates follow schedules, the time at which to hold them constant.
        progress: Whether to show a progress bar; by default, if a person is watching.

    Returns:
        A dataset with the `probability` of an outbreak and its `lower` and `upper`
        limits; and, for each `replicate`, whether it was an `outbreak`, and the
        `duration` and the number of `events` until that was clear.
    """
    import xarray
    from scipy.stats import binomtest

    model, words = _checked(model, at, key), entropy(key)
    size, replicates = as_count("size", size, 2), as_count("replicates", replicates)
    cases = as_count("initial_cases", initial_cases)
    cutoff = as_count("cutoff", cutoff, least=cases + 1)
    level, time = within(_LEVEL, "level", level), moment(model, at)
    if size < 10 * cutoff:
        raise ValueError(
            f"size must be at least ten times cutoff, {10 * cutoff}, or an outbreak "
            f"may never reach it, but is {size}. Raise size or lower cutoff."
        )
    setup = for_outbreaks(frozen(applied(model), time), size, cases)
    _limit(4 * replicates, "replicates")
    outbreak, duration, events = (np.zeros(replicates, x) for x in (bool, float, int))

    def task(index: int, run: Any) -> None:
        outbreak[index] = run.breaks_out(cutoff)
        duration[index], events[index] = run.time, run.events
        done(1)

    with progress_bar("Simulating", replicates, progress) as done:
        run_all(setup.begin, setup.load, words, replicates, task)

    lower, upper = binomtest(int(outbreak.sum()), replicates).proportion_ci(level)
    runs = {"outbreak": outbreak, "duration": duration, "events": events}
    settings = {"initial_cases": cases, "cutoff": cutoff, "level": level}
    if at is not None:
        settings["at"] = float(time)
    return xarray.Dataset(
        {"probability": outbreak.mean(), "lower": lower, "upper": upper}
        | {name: ("replicate", x) for name, x in runs.items()},
        {"replicate": np.arange(replicates)},
        _attributes(model, size, words, **settings),
    )
