"""How runs of a population begin."""

import threading
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._host.cautions import warn
from ..._ingredients.measures import Rate
from ..._models.base import Model
from ..._questions.scalars import equilibrium, growth_rate
from ..replicates import Begin
from ..start import round_at_random
from .plan import RunPlan
from .run import PopulationRun
from .tables import OWN_GROUP

# A burn-in lasts this many of the slowest time scale, and leaves e**-6 of the start.
_RELAXATIONS = 6.0
_LONGEST_WAIT = 50.0


def _first_state(plan: RunPlan) -> np.ndarray:
    """The shares of the uninfected entrants, by group."""
    graph, entering = plan.graph, plan.history.entering
    first = np.tile(1.0 * graph.mask([0]), (len(plan.strata.groups), 1))
    entering = first if entering is None else np.asarray(entering)
    return entering * graph.disease_free + 1e-300 * first


def _turnover(plan: RunPlan) -> float:
    return float(plan.contacts.entering.sum())


def _endings(plan: RunPlan) -> list[float]:
    return [
        float(kind.ending) for kind in plan.contacts.partnerships if kind.ending > 0
    ]


def at_random(plan: RunPlan, cases: float | list[float]) -> Begin:
    """With a mean number of cases, or with a share of each group infected."""

    def begin(rng: Generator, stop: threading.Event) -> PopulationRun:
        run = PopulationRun.stationary(plan, _first_state(plan), rng, stop)
        if not isinstance(cases, list):
            run.infect(round_at_random(cases, rng))
            return run
        for g, share in enumerate(cases):
            members = np.sum(run.world.people[:, OWN_GROUP] == g)
            run.infect(round_at_random(round(share * members, 6), rng), g)
        return run

    return begin


def invading(plan: RunPlan, cases: int) -> Begin:
    """With a few cases in the settled population that thresholds are about."""
    contacts, mu = plan.contacts, _turnover(plan)
    generators, first = np.asarray(plan.history.generator), _first_state(plan)
    leak = max(mu, 1e-9 * abs(generators).max(), 1e-12) * np.eye(first.shape[1])
    states = np.linalg.solve(leak - generators, first[..., None])[..., 0].clip(0)
    states *= plan.graph.disease_free
    # Only another activity, or notification among the uninfected, needs time to settle.
    rates = [
        float(x.ending)
        for x in contacts.partnerships
        if not np.allclose(
            x.pairing @ x.free_sites * x.free_sites, x.ending * x.ends.sum(1), 1e-4
        )
        and not plan.strata.demographic
        and x.ending > 0
    ]
    if (
        any(
            plan.graph.disease_free[list(plan.graph.transitions[j].sources)].any()
            for j, _ in plan.history.notify
        )
        or (plan.history.targets or plan.strata.demographic)
        and plan.graph.disease_free[1:].any()
    ):
        leaving = mu - np.diagonal(generators, 0, 1, 2)[:, plan.graph.disease_free]
        rates += [*_endings(plan), *leaving[leaving > 1e-9]]

    def begin(rng: Generator, stop: threading.Event) -> PopulationRun:
        burn_in = _RELAXATIONS / min(rates, default=np.inf), plan.isolated_rates()
        run = PopulationRun.stationary(plan, states, rng, stop, *burn_in)
        run.infect(cases, anyone=False)
        return run

    return begin


def _forgetting(plan: RunPlan, forces: list[float]) -> list[float]:
    """The rates at which a person forgets their state, at these forces by group."""
    graph, generators = plan.graph, np.array(plan.history.generator)
    for source, (target, *_) in zip(
        graph.susceptible, graph.routes[0].targets, strict=True
    ):
        generators[:, target, source] += forces
        generators[:, source, source] -= forces
    modes = -np.linalg.eigvals(generators).real
    return (modes[modes > 1e-6 * modes.max()] + _turnover(plan)).tolist()


def endemic(plan: RunPlan, model: Model, start: float) -> tuple[Begin, float]:
    """From the model's steady sizes, after a burn-in, whose length this gives too.

    The slowest things to settle are the longest partnerships, the turnover of people if
    infection marks them for life or else their slowest transitions, and the level
    itself near the threshold. That last relaxes at about the force of infection on the
    most exposed group, or at the growth rate if partners mostly reinfect each other.
    """
    graph, groups = plan.graph, plan.strata.groups
    at_risk = [graph.states[s] for s in graph.susceptible]
    forces = {group: Rate(group=group, among=at_risk) for group in groups}
    steady: Any = equilibrium(model, at=start, states=True, measures=forces)
    mu, felt = _turnover(plan), [float(steady.measures[g]) for g in groups]
    rates = _endings(plan)
    if mu > 0 and not graph.recurs:
        rates = [*rates, mu]
    if steady.prevalence > 0:
        waits = [max(felt)]
        if graph.reinfects and (growth := float(growth_rate(model, at=start))) > 0:
            waits.append(growth)
        if graph.recurs:
            waits += _forgetting(plan, felt)
        rates.append(max(min(waits), min(rates, default=0.0) / _LONGEST_WAIT))
    else:
        warn(
            "The rates at the start are below the threshold, so at the endemic level "
            "nobody is infected. Give initial_prevalence a number, or raise beta."
        )
    sizes = np.asarray(steady.states["sizes"], float).reshape(len(groups), -1).clip(0)
    duration = _RELAXATIONS / min(filter(None, rates), default=np.inf)

    def begin(rng: Generator, stop: threading.Event) -> PopulationRun:
        rates = plan.first_rates()
        return PopulationRun.stationary(plan, sizes, rng, stop, duration, rates)

    return begin, duration
