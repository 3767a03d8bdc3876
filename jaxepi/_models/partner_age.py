"""Binding sites that keep their partners' ages, and so need no mean-field closure."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.chains import SI, SIR, SUSCEPTIBLE, Chain
from .._ingredients.networks.dynamic import Network
from .._numerics import safe
from .._numerics.age_mesh import RTOL, AgeMesh
from .._numerics.linalg import dot, solve
from .ages.couples import MOST_CELLS, Couples, Matrix, Vector
from .ages.meshes import age_mesh, as_cells, checked_curves, require_turnover
from .base import Model, require
from .mean_field import sites
from .mean_field.problem import MeanField
from .mean_field.sites import FREE, Infected, Susceptibles
from .results import Curves, Equilibrium, States

_LARGEST_STEADY_DEFECT = 1e-2


def _cohorts(
    n: int, chain: Chain, risk: Vector, exposed: Vector, free: Vector, spared: Any
) -> Susceptibles:
    """The susceptibles at each age. Partners who cannot transmit count as one class."""
    x = {SUSCEPTIBLE: 1 - risk - exposed - free, 1: exposed, FREE: free}
    return sites.independent(n, chain, x, spared)


def _caught(n: int, beta: Array, risk: Vector, exposed: Vector) -> Vector:
    """The rate at which a clean partner is infected through another site."""
    return (n - 1) * (1 - risk) ** max(n - 2, 0) * beta * exposed


def _depletion(mesh: AgeMesh, network: Network) -> Matrix:
    """From the rate at which sites are freed to the chance of being free, by age."""
    site, identity = network._site(), jnp.eye(len(mesh.ages))
    return solve(site.relaxing * identity - mesh.matrix(), identity)


def _linear(mesh: AgeMesh, network: Network, chain: Chain, fastest: Array) -> Couples:
    free = dot(_depletion(mesh, network), network._site().parting + mesh.births())
    return Couples(
        mesh=mesh,
        discrete=False,
        beta=chain.transmission[1],
        separation=network.sigma,
        recovery=chain.leaving(1),
        pairing=network.rho,
        seeking=free,
        fastest=fastest,
        excess=jnp.asarray(network.n - 1.0),
    )


class _Equations(MeanField):
    """The state is `risk`, `exposed`, free sites and the share that the seeding spared,
    by age; then `couples`, as in the module of that name; then the infected."""

    mesh: AgeMesh

    @property
    def rtol(self) -> float:
        return RTOL

    def _unpack(self, y: Array) -> tuple[Vector, Vector, Vector, Vector, Matrix]:
        nodes = len(self.mesh.ages)
        rows = y[: (4 + nodes) * nodes].reshape(-1, nodes)
        return rows[0], rows[1], rows[2], rows[3], rows[4:]

    def fastest_rate(self) -> Array:
        return 2 * self.mesh.fastest_rate() + self.site_and_partner_rate()

    def initial(self) -> Array:
        network, chain = self.rates(0.0)
        assert network is not None
        linear = _linear(self.mesh, network, chain, self.site_and_partner_rate())
        free, zero = linear.seeking, 0 * linear.seeking
        vectors = zero, self.seed * (1 - free), free, zero + 1 - self.seed
        return self.with_seeded(
            jnp.concatenate([*vectors, linear.stationary().ravel()])
        )

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        cohorts = _cohorts(self.capacities[0], chain, *self._unpack(y)[:4])
        return jax.tree.map(self.mesh.mean, cohorts), self.infected(chain, y)

    def field(self, t: Array, y: Array) -> Array:
        (network, chain), mesh = self.rates(t), self.mesh
        assert network is not None
        risk, exposed, free, spared, couples = self._unpack(y)
        moves, rest = self.drive(t, y)
        beta, parting = chain.transmission[1], network.sigma + network.mu
        joining = sites.total(moves[FREE, c] for c in chain.classes)
        caught = spared * _caught(network.n, beta, risk, exposed)
        exposing = moves[FREE, 1] * free + dot(couples, mesh.weights * caught)
        aged, formed = mesh.ageing(couples), network.rho * jnp.outer(free, free)
        changes = (
            mesh.ageing(risk) + beta * exposed,
            mesh.ageing(exposed)
            + exposing
            - (parting + beta + chain.leaving(1)) * exposed,
            mesh.ageing(free, 1.0) + parting * (1 - risk - free) - joining * free,
            mesh.ageing(spared, 1.0),
            (aged + aged.T + formed - network.sigma * couples).ravel(),
        )
        return jnp.concatenate([*changes, jnp.stack(rest)])

    def observe(self, t: Array, y: Array) -> tuple[Curves, Any]:
        risk, _, free, _, _ = self._unpack(y)
        states = {"theta": 1 - risk, "x_free": free, "age": self.mesh.ages}
        return checked_curves(super().observe(t, y)[0]), states


class PartnerAgeSystem(Model):
    """The epidemic of `PSystem`, without the mean-field approximation.

    With births and deaths, partners are alike in age and so in their numbers of
    partners, which mean field ignores. This model follows the joint ages of couples, as
    Leung, Kretzschmar and Diekmann (2017) conjectured would be exact. Simulations
    support that; it has not been proved. Rates other than `mu` may follow schedules.

    With `states=True`, `"theta"` is the chance that a site has not brought infection,
    and `"x_free"` that it is free as well, at the ages `"age"`.

    Args:
        network: A `Network` with `mu` above 0.
        disease: `SI` or `SIR`.
        cells: The number of cells in age. The error falls at least as `cells**-4`, and
            is about 1e-5 or less by default.
    """

    network: Network
    disease: SI | SIR
    cells: int = eqx.field(static=True)
    _widest_batch: ClassVar = 1
    _dense: ClassVar = True

    def __init__(self, network: Network, disease: SI | SIR, cells: int = 16) -> None:
        self.network, self.disease = network, disease
        self.cells = as_cells(cells, MOST_CELLS)

    def _check(self) -> None:
        require("disease", self.disease, self, SI, SIR, hint="Use RenewalSystem.")
        require_turnover(self)

    def _consistent(self) -> Array:
        return self.network.mu > 0

    def _problem(self, seed: Array, states: bool) -> _Equations:
        return _Equations(self.network, self.disease, seed, age_mesh(self))

    def _linearised(self) -> tuple[Couples, Any]:
        equations, network = self._problem(jnp.zeros(()), False), self.network
        fastest, site = equations.site_and_partner_rate(), network._site()
        linear = _linear(equations.mesh, network, self.disease._chain(), fastest)

        def meeting(z: Array) -> Vector:
            # A new case's free sites: those free already, and those freed later.
            freed = z * (network.n - 1) * linear.seeking + site.parting * network.n
            return network.rho * linear.mesh.weights * freed / (z + site.relaxing)

        return linear, meeting

    def _r0(self) -> Array:
        linear, meeting = self._linearised()
        return linear.r0(meeting)

    def _growth_rate(self) -> Array:
        linear, meeting = self._linearised()
        return linear.growth_rate(meeting)

    def _equilibrium(self, states: bool) -> Equilibrium:
        (linear, meeting), network = self._linearised(), self.network
        chain, n, site = self.disease._chain(), network.n, network._site()

        def population(*profiles: Vector) -> tuple[Susceptibles, Infected]:
            cohorts = _cohorts(n, chain, *profiles, spared=1.0)
            sus = jax.tree.map(linear.mesh.mean, cohorts)
            free = {SUSCEPTIBLE: network.free_fraction()}
            return sus, sites.steady_infected(network, chain, free, sus)

        def feedback(*profiles: Vector) -> tuple[Array, Vector]:
            infectious = population(*profiles)[1]["free", 1] / n
            return network.rho * infectious, _caught(n, linear.beta, *profiles[:2])

        risk, exposed, free, converged = linear.steady_state(
            site.parting * _depletion(linear.mesh, network),
            feedback,
            linear.r0(meeting),
            site.joining * site.mu / linear.removal,
        )
        summary = sites.summary(chain, *population(risk, exposed, free), converged)
        susceptible = safe.clip(1 - summary.prevalence - summary.recovered, 0.0, 1.0)
        # If the mesh is too coarse at the ages of infection, the classes do not sum to
        # 1.
        resolved = jnp.abs(summary.susceptible - susceptible) < _LARGEST_STEADY_DEFECT
        summary = dataclasses.replace(summary, ok=converged & resolved)
        by_age = {"theta": 1 - risk, "x_free": free, "age": linear.mesh.ages}
        labelled = States({k: (("age",), x) for k, x in by_age.items()})
        return dataclasses.replace(
            summary, susceptible=susceptible, states=labelled if states else None
        )

    def _label(self, observed: dict[str, Array]) -> States:
        return States._by_age(observed)
