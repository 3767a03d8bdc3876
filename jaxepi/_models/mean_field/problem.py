"""What the ODEs of the mean-field formulations have in common."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import FIRST_STAGE, Chain, Chained
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.networks.static import StaticNetwork
from ..._ingredients.schedules import (
    at_peak,
    bends,
    frozen,
    jumps,
    schedules,
    sharp_changes,
)
from ..._numerics import safe
from ..._numerics.ode import Problem
from ..._numerics.steady import Flow, steady_state
from ..die_out import smallest_scale, while_alive
from ..results import Curves
from . import sites
from .sites import Infected, Susceptibles


class MeanField(Problem):
    """Susceptibles in some form, then everyone else, then the cumulative incidence."""

    network: Network | StaticNetwork
    disease: Chained
    seed: Array

    @property
    def capacities(self) -> tuple[int, ...]:
        """The numbers of sites that individuals may have."""
        network = self.network
        return (network.n,) if isinstance(network, Network) else network.degrees.values

    def rates(self, t: Array | float | None) -> tuple[Network | None, Chain]:
        """The rates at time `t`, or their peaks; no network's if it is static."""
        ingredients = self.network, self.disease
        network, disease = at_peak(ingredients) if t is None else frozen(ingredients, t)
        return network if isinstance(network, Network) else None, disease._chain()

    def held_at(self, t: Array) -> "MeanField":
        return frozen(self, t) if schedules(self) else self

    def scale(self) -> Array:
        if not self.can_vanish():
            return self.seed
        network, _ = self.rates(None)
        return smallest_scale(self.seed, True if network is None else network.mu == 0)

    def can_vanish(self) -> bool:
        return bool(self.rates(None)[1].mortality)

    def pace(self) -> Array:
        return self.rates(None)[1].highest_transmission

    def jumps(self) -> list[Array]:
        return jumps(self)

    def bends(self) -> list[Array]:
        return bends(self)

    def sharp_changes(self) -> list[tuple[Array, Array]]:
        return sharp_changes(self)

    def site_and_partner_rate(self) -> Array:
        """About how fast one site relaxes, as its partner's partners transmit too."""
        network, chain = self.rates(None)
        concurrency = (network or self.network).concurrency()
        return sites.coupled_rate(network, chain, concurrency)

    @abc.abstractmethod
    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]: ...

    def observe(self, t: Array, y: Array) -> tuple[Curves, Any]:
        _, chain = self.rates(t)
        curves = sites.curves(chain, *self.moments(chain, y), y[-1])
        return while_alive(curves) if chain.mortality else curves, None

    def deaths(self, t: Array, y: Array) -> Array:
        """Excess deaths per unit of time and head of the disease-free population."""
        _, chain = self.rates(t)
        sizes = self.moments(chain, y)[1]
        return sites.total(nu * sizes["size", c] for c, nu in chain.mortality.items())

    def endemic_start(self, spreads: Array) -> Array:
        """The steady state of the rates at time 0; NaN if none is found."""
        first, (network, chain) = frozen(self, 0.0), self.rates(0.0)
        seed = jnp.where(spreads, 0.3, 0.0)
        start = dataclasses.replace(first, seed=seed).initial()[:-1]
        rate = jax.lax.stop_gradient(first.fastest_rate())

        def field(y: Array) -> Array:
            return first.field(0 * seed, jnp.append(y, 0.0))[:-1]

        def share(_: Array, y: Array) -> Array:
            sus, infected = first.moments(chain, jnp.append(y, 0.0))
            free = sites.free_shares(network, chain, sus, infected).values()
            alive = (sus.size > 0) & (infected["size", FIRST_STAGE] > 0)
            return jnp.where(alive & (sites.total([0.0, *free]) >= 0), 1.0, 0.0)

        mu = 0 * rate if network is None else network.mu
        flow = Flow(field, rate, mu, lambda y: 0 * y + 1e-4, share)
        root, converged = steady_state(flow, start, spreads, lambda root: root)
        converged &= network is not None and network.mu > 0
        return safe.nan_unless(converged, jnp.append(root, 0.0))

    def infected(self, chain: Chain, y: Array) -> Infected:
        """The first moments of the ever infected, from the end of the state."""
        keys = sites.infected_keys(isinstance(self.network, Network), chain)
        return {key: y[i - len(keys) - 1] for i, key in enumerate(keys)}

    def with_seeded(self, susceptibles: Array) -> Array:
        """The initial state, given the susceptibles' part of it."""
        rest = [*sites.seeded(*self.rates(0.0), self.seed).values(), 0 * self.seed]
        return jnp.concatenate([susceptibles, jnp.stack(rest)])

    def drive(
        self, t: Array, y: Array
    ) -> tuple[dict[tuple[int, int], Array], Sequence[Array]]:
        """The moves of a susceptible's site, and the change in all other states."""
        network, chain = self.rates(t)
        sus, infected = self.moments(chain, y)
        free = sites.free_shares(network, chain, sus, infected)
        pressure = sus.pressure(chain, max(self.capacities))
        rest = sites.infected_change(network, chain, free, sus, infected)
        living = sites.population(chain, sus, infected)
        rest.append(safe.divide(sus.incidence(chain), living))
        return sites.moves(network, chain, free, pressure), rest
