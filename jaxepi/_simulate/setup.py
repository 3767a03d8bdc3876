"""Choosing the event loop for a model, and getting its runs ready."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from .._ingredients.chains import Chained
from .._ingredients.disease import Disease
from .._ingredients.fields import Named, unchecked
from .._ingredients.measures import Measure
from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.partnered import PartneredNetwork
from .._ingredients.population.population import Population
from .._ingredients.schedules import Linear, Logistic, Piecewise, schedules
from .._ingredients.seeding import SEED, is_endemic
from .._ingredients.selectors import for_each
from .._models.answers import admit, check_times
from .._models.base import Model, applied, baseline
from .._models.edge_based import EdgeBased
from .._models.pair_system import PairSystem
from .._models.structured.model import Structured
from .._models.totals import BASIC
from .._numerics.jacobians import MOST_DENSE
from . import start
from .process import Process, describe
from .replicates import Begin, require_numba
from .steps import StepRun

Cases = float | Named | str
"""A mean number of cases, their shares by group, or the endemic level."""


class Setup(NamedTuple):
    """All that the driver needs to make runs and report them."""

    begin: Begin
    load: float
    report: Callable[[Any], tuple[dict[str, Any], list[float]]]
    """A run's variables, and the values of the measures."""
    most_partners: int
    bounded: bool
    """Whether `most_partners` is a limit of the model."""
    labels: dict[str, list[str]]
    settings: dict[str, Any]


def _as_pairs(
    model: Model, cases: Cases, measures: tuple[Measure, ...]
) -> PairSystem | None:
    """The model's ingredients, if they need the loop for populations.

    The other loop is faster on the papers' networks, and has those that no `Population`
    can describe.
    """
    network, disease = (getattr(model, x, None) for x in ("network", "disease"))
    general = isinstance(network, Population) or isinstance(disease, Disease)
    plain = all(isinstance(x, Logistic | Piecewise) for x in schedules(model))
    plain &= not isinstance(cases, Named | str) and set(measures) <= set(BASIC)
    if general or (
        not plain and isinstance(network, Network) and isinstance(disease, Chained)
    ):
        return unchecked(PairSystem, network=network, disease=disease)
    if not plain:
        admit(model, cases, measures)
        if isinstance(cases, str):
            cause, remedy = 'from "endemic"', f"give {SEED} a number"
        elif all(
            isinstance(x, Logistic | Piecewise | Linear) for x in schedules(model)
        ):
            cause, remedy = "with a Linear rate", "use Piecewise or Logistic"
        else:
            cause, remedy = "with an intervention", "make the rate a Piecewise"
        raise ValueError(
            f"Only a Network or a Population can be simulated {cause}. Use one of "
            f"those, or {remedy}."
        )
    return None


def _of_process(
    process: Process, cases: float, single: bool, measures: tuple[Measure, ...]
) -> Setup:
    engine: Any = StepRun
    if not issubclass(process.kind, EdgeBased):
        require_numba()
        from .events import EventRun as engine

    def begin(rng: Generator, stop: threading.Event) -> Any:
        return engine(process, start.draw(process, cases, single, rng), rng, stop)

    def report(run: Any) -> tuple[dict[str, Any], list[float]]:
        census = run.census()
        values = [census.value(x, process.size) for x in measures]
        return census.summary(process.size), values

    return Setup(
        begin,
        process.load(),
        report,
        process.most_partners(),
        bool(process.degrees),
        {},
        {},
    )


def _of_plan(
    plan: Any, begin: Begin, measures: tuple[Measure, ...], **settings: Any
) -> Setup:
    from .populations.report import Report

    def report(run: Any) -> tuple[dict[str, Any], list[float]]:
        snapshot = Report(run)
        return snapshot.summary(), [snapshot.value(x) for x in measures]

    labels = {
        **{name: list(x) for name, x in plan.strata.groups.labels.items()},
        "state": list(plan.graph.states),
        "kind": [sides.name for sides in plan.strata.partnerships],
    }
    return Setup(
        begin, plan.load(), report, plan.most_partners(), True, labels, settings
    )


def _in_turn(
    first: Setup, plan: Any, at: float, measures: tuple[Measure, ...]
) -> Setup:
    """The papers' loop until `at`, and then that for populations."""
    from .handover import Handover

    later = _of_plan(plan, lambda *x: Handover(first.begin(*x), plan, at), measures)

    def report(run: Handover) -> tuple[dict[str, Any], list[float]]:
        summary, values = later.report(run.current())
        if run.later is None and run.first.time < at:
            past, values = first.report(run.first)
            summary |= past
        return summary, values

    return later._replace(report=report)


def number_of_adults(model: Model, size: int, origin: float) -> int:
    """How many of `size` people can be seeded: all but any children."""
    if getattr(getattr(baseline(model), "network", None), "debut", None) is None:
        return size
    require_numba()
    from .populations.plan import adults_at_start

    return adults_at_start(model, size, origin)


def for_curves(
    model: Model,
    size: int,
    times: np.ndarray,
    origin: float,
    cases: Cases,
    measures: tuple[Measure, ...],
) -> Setup:
    given, model = model, applied(model)
    if (pairs := _as_pairs(model, cases, measures)) is None:
        process = describe(model, size, origin)
        if isinstance(model, EdgeBased):
            check_times(model, times - origin)
        return _of_process(process, float(cases), False, measures)  # pyright: ignore[reportArgumentType]
    admit(pairs, cases, measures)
    require_numba()
    from .populations import plan, seeding

    rules = plan.RunPlan(given, size, origin, float(times.max() - origin))
    if given is not model and _as_pairs(baseline(given), cases, measures) is None:
        at = min(float(x.at) for x in given.plans.values()) - origin  # pyright: ignore[reportAttributeAccessIssue]
        process = describe(baseline(given), size, origin)
        before = _of_process(process, float(cases), False, measures)  # pyright: ignore[reportArgumentType]
        return _in_turn(before, rules, at, measures)
    if is_endemic(cases):
        is_structured = isinstance(model._formulation(), Structured)
        is_solvable = is_structured and model._size <= MOST_DENSE  # pyright: ignore[reportAttributeAccessIssue]
        begin, duration = seeding.endemic(
            rules, model if is_solvable else pairs, origin
        )
        return _of_plan(rules, begin, measures, burn_in=duration)
    mean: Any = cases
    if isinstance(cases, Named):
        mean = list(map(float, for_each(cases, rules.strata.groups, SEED, 0.0)))
        shares = rules.contacts.shares * rules.strata.adults
        expected = size * float(shares @ np.array(mean))
        if 0 < expected < 1 - 1e-6:
            raise ValueError(
                f"{SEED} gives {expected:.2g} cases in {size}, which is less than one. "
                "Raise it or size, or pass initial_cases."
            )
    return _of_plan(rules, seeding.at_random(rules, mean), measures)


def for_outbreaks(model: Model, size: int, cases: int) -> Setup:
    """For a model whose rates are constant."""
    if (pairs := _as_pairs(model, cases, ())) is None:
        process = describe(model, size, 0.0)
        return _of_process(process, cases, process.kind is PartneredNetwork, ())
    require_numba()
    from .populations import plan, seeding

    rules = plan.RunPlan(pairs, size, 0.0, 0.0)
    return _of_plan(rules, seeding.invading(rules, cases), ())
