"""The edge-based concurrency model of Miller and Slim, in both kinds of time."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._ingredients.domains import PROBABILITY
from .._ingredients.fields import parameter
from .._ingredients.networks.degrees import Degrees, as_degrees
from .._numerics import safe
from .._numerics.derivatives import forward_jacobian
from .._numerics.ode import Status
from .ages.couples import MOST_CELLS, Couples, Vector
from .ages.edge_cohorts import Windows, iterate
from .ages.edge_equations import Continuous, Rates
from .ages.meshes import as_cells
from .base import Model, Stepped
from .mean_field.closed import static_final_size
from .results import Curves, Equilibrium, States

_MOST_STEPS = 10**7


def _meeting(rates: Rates, linear: Couples) -> Callable[[Array], Vector]:
    """The linearised chance that a new partner is infected, for `Couples.kernel`."""
    weights = rates.established * (1 + linear.excess) * linear.mesh.weights
    # In a step, transmission comes before the new partnerships.
    return lambda z: weights * (1 - rates.mu + z if rates.discrete else 1.0)


class _EdgeBased(Model):
    """What the two kinds of time share."""

    cells: eqx.AbstractVar[int]
    _widest_batch: ClassVar = 1
    _dense: ClassVar = True

    @property
    @abc.abstractmethod
    def _rates(self) -> Rates: ...

    def _r0(self) -> Array:
        given = self._rates
        rates, linear = given.on_mesh(self.cells)
        closed = jnp.where(rates.eta > 0, jnp.inf, linear.excess)
        r0 = linear.r0(_meeting(rates, linear))
        # With new partners R0 grows with the length of a life, however long.
        slowest = jnp.where(given.eta > 0, 0.0, given.beta)
        exact = given.bears(rates.mu, slowest) | (given.mu == 0) | (given.beta == 0)
        r0 = safe.nan_unless(exact, r0)
        return jnp.where((given.mu == 0) & (rates.beta > 0), closed, r0)

    def _growth_rate(self) -> Array:
        rates, linear = self._rates.on_mesh(self.cells)
        rate = linear.growth_rate(_meeting(rates, linear))
        return safe.nan_unless(self._rates.bears(rates.mu), rate)

    def _equilibrium(self, states: bool) -> Equilibrium:
        rates, linear = self._rates.on_mesh(self.cells)
        mesh, closed, one = linear.mesh, self._rates.mu == 0, jnp.ones(())

        def feedback(risk: Vector, exposed: Vector, _: Vector) -> tuple[Array, Vector]:
            caught = rates.caught(risk, exposed, partner=True)
            return rates.meeting(mesh.weights, risk, exposed, 0.0), caught

        risk, exposed, _, converged = linear.steady_state(
            rates.ending * jnp.eye(len(mesh.ages)),
            feedback,
            linear.r0(_meeting(rates, linear)),
            rates.established,
        )
        # Without births the infection reaches everyone to whom a path ever leads.
        giant = static_final_size(rates.degrees, one)
        size = jnp.where(rates.eta > 0, rates.degrees.reached(one), giant)
        ever, new = rates.ever(risk, 0.0), rates.caught(risk, exposed, partner=False)
        seen = rates.curves(
            jnp.where(closed, jnp.where(rates.beta > 0, size, 0.0), mesh.mean(ever)),
            jnp.where(closed, 0.0, mesh.mean(new)),
            one,
        )
        by_age = {"theta": 1 - risk, "prevalence_by_age": ever, "age": mesh.ages}
        labelled = States({name: (("age",), x) for name, x in by_age.items()})
        converged &= self._rates.bears(rates.mu)
        return seen.steady(
            seen.prevalence[None], converged | closed, labelled if states else None
        )

    def _label(self, observed: dict[str, Array]) -> States:
        return States._by_age(observed)


class EdgeBased(_EdgeBased, Stepped):
    """Lifelong infection when everyone always has their full number of partners.

    This is the discrete-time model of Miller and Slim (arXiv:1611.04800). In each step,
    in order, infection is transmitted, individuals leave, others are born, partnerships
    end, and all free sites are paired at random. Times count steps, so they must be
    whole numbers since the start; `growth_rate` is the log of the factor per step, and
    `incidence` is that of the coming step.

    With `states=True` there are `"theta"` and `"prevalence_by_age"`, at the ages
    `"age"`.

    Args:
        degrees: Everyone's number of partners, or `{degree: probability}`.
        tau: The probability of transmission to a susceptible partner in a step.
        eta: The probability that a partnership ends in a step.
        mu: The probability of leaving the population in a step.
        cells: The number of cells in age for R0, the growth rate and the steady state,
            whose error falls at least as `cells**-4`. Curves follow every cohort.

    Example:
        >>> import jaxepi as je
        >>> model = je.EdgeBased(1, tau=0.1, eta=0.1, mu=0.01)
        >>> print(f"{je.solve(model, [0, 100], 0.02).prevalence[-1]:.4f}")
        0.4674
    """

    degrees: Degrees = parameter(None, as_degrees)
    tau: Array = parameter(PROBABILITY)
    eta: Array = parameter(PROBABILITY)
    mu: Array = parameter(PROBABILITY)
    cells: int = eqx.field(static=True)

    def __init__(
        self,
        degrees: int | Mapping[int, ArrayLike],
        tau: ArrayLike,
        eta: ArrayLike,
        mu: ArrayLike,
        cells: int = 16,
    ) -> None:
        self._set(degrees=degrees, tau=tau, eta=eta, mu=mu)
        self.cells = as_cells(cells, MOST_CELLS)

    @property
    def _rates(self) -> Rates:
        return Rates(self.degrees, self.tau, self.eta, self.mu, True)

    def _check_times(self, elapsed: Any) -> Any:
        slack = 1e-6 + 4 * safe.epsilon() * elapsed
        whole = (abs(elapsed - elapsed.round()) < slack) & (elapsed <= _MOST_STEPS)
        if isinstance(elapsed, np.ndarray) and not whole.all():
            raise ValueError(
                "EdgeBased counts steps, so each time must be a whole number of them "
                f"since the start, up to {_MOST_STEPS:,}, but one is "
                f"{elapsed[~whole][0]:.9g}. For any times, use ContinuousEdgeBased."
            )
        return whole.all()

    def _plan(self, horizon: float | None) -> Windows:
        return Windows.of(horizon, self.mu, self.eta)

    def _solve(
        self, ts: Array, seed: Array, plan: Any
    ) -> tuple[tuple[Curves, Any], Array]:
        inputs = self._rates, ts.round().astype(int), seed, plan
        enough = plan.suffice(self._rates, ts[-1])
        status = jnp.where(enough, Status.OK.value, Status.TOO_COARSE.value)
        return forward_jacobian(iterate, inputs), status


class ContinuousEdgeBased(_EdgeBased):
    """The limit of `EdgeBased` as its step shrinks, with rates for probabilities.

    Args:
        degrees: Everyone's number of partners, or `{degree: probability}`.
        beta: The rate of transmission to each susceptible partner.
        eta: The rate at which a partnership ends, and both find new partners.
        mu: The rate of entering and leaving the population.
        cells: The number of cells in age. The error falls at least as `cells**-4`.
    """

    degrees: Degrees = parameter(None, as_degrees)
    beta: Array = parameter()
    eta: Array = parameter()
    mu: Array = parameter()
    cells: int = eqx.field(static=True)

    def __init__(
        self,
        degrees: int | Mapping[int, ArrayLike],
        beta: ArrayLike,
        eta: ArrayLike,
        mu: ArrayLike,
        cells: int = 16,
    ) -> None:
        self._set(degrees=degrees, beta=beta, eta=eta, mu=mu)
        self.cells = as_cells(cells, MOST_CELLS)

    @property
    def _rates(self) -> Rates:
        return Rates(self.degrees, self.beta, self.eta, self.mu, False)

    def _problem(self, seed: Array, states: bool) -> Continuous:
        return Continuous(*self._rates.on_mesh(self.cells), seed)
