"""The age-time renewal equations of Leung and Diekmann (2017), case III."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.chains import SUSCEPTIBLE, Chain, Chained
from .._ingredients.networks.dynamic import Network
from .._numerics.age_mesh import AgeMesh
from .._numerics.ode import Problem
from .ages.meshes import age_mesh, as_cells, checked_curves, require_turnover
from .base import Model
from .mean_field import endemic, link_kernel, sites
from .mean_field.problem import MeanField
from .mean_field.sites import FREE, Infected, Susceptibles
from .results import Curves, Equilibrium, States

_MOST_CELLS = 1024


def _counting(chain: Chain) -> Chain:
    """A chain whose force of infection is the number of infected partners."""
    ones = {c: jnp.ones_like(beta) for c, beta in chain.transmission.items()}
    return chain._replace(transmission=ones)


def _environment(free: dict[int, Array], chain: Chain, partners: Array) -> dict:
    return {
        "F_minus": free[SUSCEPTIBLE],
        "F_plus": sites.total(free[c] for c in chain.stages),
        "Lambda_minus": partners,
    }


class _Equations(MeanField):
    """Equation (4.7) at each age, closed by (4.20) to (4.22).

    At each age the state has the site probabilities x, the share that the seeding
    spared and, for `states`, the size of each stage. The integrals over the infected in
    (4.22) are advanced as ODEs.
    """

    mesh: AgeMesh
    states: bool

    def _profiles(self, chain: Chain, y: Array) -> Array:
        columns = len(sites.site_states(chain)) + 1 + self.states * len(chain.stages)
        nodes = len(self.mesh.ages)
        return y[: columns * nodes].reshape(columns, nodes)

    def _cohorts(self, chain: Chain, y: Array) -> tuple[dict[int, Array], Susceptibles]:
        states, profiles = sites.site_states(chain), self._profiles(chain, y)
        x = {s: profiles[i] for i, s in enumerate(states)}
        spared = profiles[len(states)]
        return x, sites.independent(self.capacities[0], chain, x, spared)

    def fastest_rate(self) -> Array:
        return self.mesh.fastest_rate() + self.site_and_partner_rate()

    def initial(self) -> Array:
        network, chain = self.rates(0.0)
        assert network is not None
        occupied = network._site().occupied(self.mesh.ages)
        seed = self.seed * jnp.ones_like(occupied)
        stages = [seed * float(c == 1) for c in chain.stages if self.states]
        x = sites.seeded_site(chain, occupied, seed)
        return self.with_seeded(jnp.concatenate([*x.values(), 1 - seed, *stages]))

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        cohorts = self._cohorts(chain, y)[1]
        return jax.tree.map(self.mesh.mean, cohorts), self.infected(chain, y)

    def field(self, t: Array, y: Array) -> Array:
        _, chain = self.rates(t)
        moves, rest = self.drive(t, y)
        profiles, (x, cohorts) = self._profiles(chain, y), self._cohorts(chain, y)
        local = [*sites.flow(moves, chain, x).values(), 0 * x[FREE]]
        newborn = [float(s == FREE) for s in x] + [1.0]
        if self.states:
            sizes: Infected = {("size", c): profiles[len(x) + c] for c in chain.stages}
            sizes["size", chain.stages.stop] = 0 * x[FREE]
            ageless = sites.infected_change(None, chain, {}, cohorts, sizes)
            local += ageless[: len(chain.stages)]
            newborn += [0.0] * len(chain.stages)
        at_birth = jnp.array(newborn)
        ageing = self.mesh.ageing(profiles.T, at_birth).T
        change = (jnp.stack(local) + ageing).ravel()
        return jnp.concatenate([change, jnp.stack(rest)])

    def observe(self, t: Array, y: Array) -> tuple[Curves, Any]:
        network, chain = self.rates(t)
        sus, infected = self.moments(chain, y)
        curves = checked_curves(sites.curves(chain, sus, infected, y[-1]))
        if not self.states:
            return curves, None
        counting = _counting(chain)
        partners = self.moments(counting, y)[0].pressure(counting, self.capacities[0])
        free = sites.free_shares(network, chain, sus, infected)
        stages = self._profiles(chain, y)[-len(chain.stages) :]
        by_ages = {"prevalence_by_age": stages.sum(axis=0), "age": self.mesh.ages}
        return curves, _environment(free, chain, partners) | by_ages


class RenewalSystem(Model):
    """Binding sites followed by age and time, at a cost that does not depend on n.

    These are equations (4.20) to (4.22) of Leung and Diekmann (2017). They describe the
    same epidemic as `PSystem`, to within about 1e-4 on the default mesh of ages. If the
    mesh cannot resolve an epidemic, the solve fails and says so. Rates other than `mu`
    may follow schedules.

    With `states=True` there are `"F_minus"`, `"F_plus"` and `"Lambda_minus"` over time,
    and `"prevalence_by_age"` with axes (time, age) at the ages `"age"`.

    Args:
        network: A `Network` with `mu` above 0.
        disease: `SI`, `SIR`, or `Staged` without excess mortality.
        cells: The number of cells in age. The error falls at least as `cells**-4`.
    """

    network: Network
    disease: Chained
    cells: int = eqx.field(static=True)

    def __init__(self, network: Network, disease: Chained, cells: int = 24) -> None:
        self.network, self.disease = network, disease
        self.cells = as_cells(cells, _MOST_CELLS)

    def _check(self) -> None:
        require_turnover(self)

    def _consistent(self) -> Array:
        return self.network.mu > 0

    def _r0(self) -> Array:
        return link_kernel.r0(self.network, self.disease._chain())

    def _growth_rate(self) -> Array:
        return link_kernel.growth_rate(self.network, self.disease._chain())

    def _equilibrium(self, states: bool) -> Equilibrium:
        chain = self.disease._chain()
        steady = endemic.steady_state(self.network, chain, endemic.over_ages)
        if not states:
            return steady.summary
        network, n = steady.network, self.network.n
        pressure = steady.susceptibles.pressure(chain, n)
        moves = sites.moves(network, chain, steady.free, pressure)
        counting = _counting(chain)
        partners = endemic.over_ages(network, chain, moves, counting).pressure(
            counting, n
        )
        environment = _environment(steady.free, chain, partners)
        labelled = States({name: ((), value) for name, value in environment.items()})
        return dataclasses.replace(steady.summary, states=labelled)

    def _problem(self, seed: Array, states: bool) -> Problem:
        mesh = age_mesh(self)
        return _Equations(self.network, self.disease, seed, mesh, states)

    def _label(self, observed: dict[str, Array]) -> States:
        return States._by_age(observed)
