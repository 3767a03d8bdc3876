"""The flows of Miller and Slim's model, and its continuous form on an age mesh.

The variables are those of the module `couples`: `risk` is the paper's 1 - Theta, and
`exposed` its Phi_I.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.networks.degrees import Degrees
from ..._numerics import safe
from ..._numerics.age_mesh import RTOL, AgeMesh
from ..._numerics.linalg import dot
from ..._numerics.ode import Problem
from ..results import Curves
from .couples import Couples, Matrix, Vector
from .meshes import LARGEST_DEFECT


class Rates(eqx.Module):
    """The parameters, as rates or, if `discrete`, as probabilities in a step."""

    degrees: Degrees
    beta: Array
    eta: Array
    mu: Array
    discrete: bool = eqx.field(static=True)

    def _spared(self, chance: Array) -> Any:
        return 1 - chance if self.discrete else 1.0

    @property
    def ending(self) -> Array:
        """The paper's p_b: the rate at which a survivor loses a partner."""
        return self.mu + self.eta * self._spared(self.mu)

    @property
    def pairing(self) -> Array:
        """One over the rate at which sites seek partners."""
        return safe.divide(1.0, self._spared(self.mu) * self.ending + self.mu)

    @property
    def established(self) -> Array:
        """The paper's P_e: the share of new partners who are not newborn."""
        return 1 - self.mu * self.pairing

    def ever(self, risk: Array, seeded: Any) -> Array:
        """The infected fraction of a cohort."""
        return seeded + (1 - seeded) * self.degrees.reached(risk)

    def caught(self, risk: Array, exposed: Array, partner: bool) -> Array:
        """New infections of the unseeded, or of partners through their other sites."""
        force = self.beta * exposed
        if self.discrete:
            after = self.degrees.reached(risk + force, partner)
            return after - self.degrees.reached(risk, partner)
        slope = self.degrees.generating(1 - risk, 1 + partner)
        return force * (slope / self.degrees.mean if partner else slope)

    def meeting(
        self, weights: Array, risk: Array, exposed: Array, seeded: Any
    ) -> Array:
        """The chance that a new partner is infected, given each cohort's share."""
        if self.discrete:
            risk = risk + self.beta * exposed
        reached = risk + (1 - risk) * self.degrees.reached(risk, partner=True)
        return self.established * dot(weights, seeded + (1 - seeded) * reached)

    def curves(self, prevalence: Array, incidence: Array, cumulative: Array) -> Curves:
        infected, zero = safe.clip(prevalence, 0.0, 1.0), 0 * prevalence
        incidence = safe.clip(incidence, 0.0, jnp.inf)
        return Curves(1 - infected, infected, zero, incidence, cumulative, zero + 1)

    def bears(self, mu: Array, slowest: Array | None = None) -> Array:
        """Whether the `mu` of `on_mesh` is this one's, beside the `slowest` rate."""
        if slowest is None:
            slowest = safe.least_positive(jnp.stack([self.beta, self.eta]))
        # `on_mesh` always gives a closed population a small `mu`, so its limit is
        # wider.
        room = jnp.where(self.mu > 0, safe.leeway(), safe.epsilon() ** 0.2)
        return mu - self.mu <= room * (self.mu + slowest)

    def on_mesh(self, cells: int) -> tuple["Rates", Couples]:
        """The rates, with a closed population made long-lived, and the linear parts."""
        excess = self.degrees.excess
        fastest = self.eta + self.mu + self.beta * (1 + excess)
        fastest = jax.lax.stop_gradient(jnp.where(fastest > 0, fastest, 1.0))
        lift = jnp.maximum(fastest * safe.epsilon() ** 0.6 - self.mu, 0.0)
        mu = self.mu + jax.lax.stop_gradient(lift)
        rates = Rates(self.degrees, self.beta, self.eta, mu, self.discrete)
        mesh = AgeMesh.of(cells, mu, fastest, self.discrete)
        seeking = rates.ending + self._spared(rates.ending) * mesh.births()
        return rates, Couples(
            mesh=mesh,
            discrete=self.discrete,
            beta=self.beta,
            separation=self.eta,
            recovery=0 * mu,
            pairing=rates.pairing,
            seeking=seeking,
            fastest=fastest,
            excess=excess,
        )


class Continuous(Problem):
    """The state is `risk`, `exposed` and the seeded share by age, then `couples`, the
    prevalence by adding up the incidence, and the cumulative incidence."""

    rates: Rates
    linear: Couples
    seed: Array

    @property
    def rtol(self) -> float:
        return RTOL

    def _unpack(self, y: Array) -> tuple[Vector, Vector, Vector, Matrix]:
        rows = y[:-2].reshape(-1, len(self.linear.seeking))
        return rows[0], rows[1], rows[2], rows[3:]

    def _incidence(self, y: Array) -> Array:
        risk, exposed, seeded, _ = self._unpack(y)
        caught = self.rates.caught(risk, exposed, partner=False)
        return self.linear.mesh.mean((1 - seeded) * caught)

    def scale(self) -> Array:
        return self.seed

    def fastest_rate(self) -> Array:
        return 2 * self.linear.mesh.fastest_rate() + self.linear.fastest

    def initial(self) -> Array:
        everyone = self.seed * jnp.ones_like(self.linear.seeking)
        couples = self.linear.stationary()
        totals = jnp.stack([self.seed, 0 * self.seed])
        return jnp.concatenate(
            [0 * everyone, everyone, everyone, couples.ravel(), totals]
        )

    def field(self, t: Array, y: Array) -> Array:
        rates, mesh = self.rates, self.linear.mesh
        risk, exposed, seeded, couples = self._unpack(y)
        seeking = self.linear.seeking - rates.ending * risk
        caught = (1 - seeded) * rates.caught(risk, exposed, partner=True)
        exposing = dot(couples, mesh.weights * caught)
        exposing += seeking * rates.meeting(mesh.weights, risk, exposed, seeded)
        aged, formed = mesh.ageing(couples), rates.pairing * jnp.outer(seeking, seeking)
        new = self._incidence(y)
        changes = (
            mesh.ageing(risk) + rates.beta * exposed,
            mesh.ageing(exposed) + exposing - (rates.ending + rates.beta) * exposed,
            mesh.ageing(seeded),
            (aged + aged.T + formed - rates.eta * couples).ravel(),
            jnp.stack([new - rates.mu * y[-2], new]),
        )
        return jnp.concatenate(changes)

    def observe(self, t: Array, y: Array) -> tuple[Curves, dict[str, Array]]:
        (risk, _, seeded, _), mesh = self._unpack(y), self.linear.mesh
        ever = self.rates.ever(risk, seeded)
        resolved = jnp.abs(mesh.mean(ever) - y[-2]) < LARGEST_DEFECT
        curves = self.rates.curves(y[-2], self._incidence(y), y[-1])
        states = {"theta": 1 - risk, "prevalence_by_age": ever, "age": mesh.ages}
        return jax.tree.map(lambda x: safe.nan_unless(resolved, x), curves), states
