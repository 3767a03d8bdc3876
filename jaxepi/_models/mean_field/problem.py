"""What the ODEs of the mean-field formulations have in common."""

import abc
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import Chain, Disease
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.networks.static import StaticNetwork
from ..._ingredients.schedules import at_peak, frozen, jumps, schedules
from ..._numerics import safe
from ..._numerics.linalg import stored
from ..._numerics.ode import Problem
from ..results import Curves
from . import sites
from .sites import Infected, Susceptibles


class MeanField(Problem):
    """Susceptibles in some form, then everyone else, then the cumulative incidence."""

    network: Network | StaticNetwork
    disease: Disease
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
        return self.seed

    def pace(self) -> Array:
        return self.rates(None)[1].highest_transmission

    def jumps(self) -> list[Array]:
        return jumps(self)

    def site_and_partner_rate(self) -> Array:
        """About how fast one site relaxes, as its partner's partners transmit too."""
        network, chain = self.rates(None)
        concurrency = (network or self.network).concurrency()
        return sites.coupled_rate(network, chain, concurrency)

    @abc.abstractmethod
    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]: ...

    def observe(self, t: Array, y: Array) -> tuple[Curves, Any]:
        _, chain = self.rates(t)
        return sites.curves(chain, *self.moments(chain, y), y[-1]), None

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
        pressure, *shares = stored([pressure, *free.values()])
        free = dict(zip(free, shares, strict=True))
        rest = sites.infected_change(network, chain, free, sus, infected)
        living = sites.population(chain, sus, infected)
        rest.append(safe.divide(sus.incidence(chain), living))
        return sites.moves(network, chain, free, pressure), rest
