"""The binding-site ODEs of Leung and Diekmann (2017), for a closed population."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import Chain
from ..._ingredients.networks.dynamic import Network
from ..results import Curves
from . import sites
from .problem import MeanField
from .sites import Infected, Susceptibles


class XEquations(MeanField):
    """Equations (2.5), or (3.16) with (3.18) and (3.19), for any chain of stages."""

    states: bool = False

    def _x(self, chain: Chain, y: Array) -> dict[int, Array]:
        return {s: y[i] for i, s in enumerate(sites.site_states(chain))}

    def fastest_rate(self) -> Array:
        return self.site_and_partner_rate()

    def initial(self) -> Array:
        network, chain = self.rates(0.0)
        occupied = jnp.ones_like(self.seed) if network is None else network._shares()[1]
        x = sites.seeded_site(chain, occupied, self.seed)
        return self.with_seeded(jnp.stack(list(x.values())))

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        network = self.network
        degrees = network.n if isinstance(network, Network) else network.degrees
        sus = sites.independent(degrees, chain, self._x(chain, y), 1 - self.seed)
        return sus, self.infected(chain, y)

    def field(self, t: Array, y: Array) -> Array:
        _, chain = self.rates(t)
        moves, rest = self.drive(t, y)
        return jnp.stack([*sites.flow(moves, chain, self._x(chain, y)).values(), *rest])

    def observe(self, t: Array, y: Array) -> tuple[Curves, Any]:
        x = y[: len(sites.site_states(self.rates(t)[1]))]
        return super().observe(t, y)[0], x if self.states else None
