"""The P-system of Leung, Kretzschmar and Diekmann (2015)."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from .._disease import Chain, Disease
from .._networks.dynamic import Network
from .._numerics.linalg import affine_root, occupancy
from .._numerics.ode import Problem
from .._schedules import at_peak
from . import endemic, link_kernel
from .base import Model, require
from .configurations import Configurations, configurations, count
from .p_equations import Full, Reduced, full_change
from .results import Equilibrium, States
from .sites import FREE, Susceptibles

_MOST_BY_ELIMINATION = 100
_MOST_STEADY_STATES = 5000


def _by_elimination(
    network: Network, chain: Chain, moves: endemic.Moves
) -> Susceptibles:
    """The steady susceptibles, from their rows of the P-system."""
    table = configurations((network.n,), len(chain.classes), True)
    flows = table.transport(
        jnp.eye(table.size), {move: rate[None] for move, rate in moves.items()}, {}
    )
    exits = network.mu + table.weighted(chain.transmission, 0)
    return table.susceptibles(chain, occupancy(flows, exits, network.mu * table.single))


class PSystem(Model):
    """ODEs for the fractions of individuals by status and by partners of each status.

    This is equation (18) of Leung, Kretzschmar and Diekmann (2015), for any chain of
    stages. It assumes mean field at distance one: a partner's other partners are the
    population's average. Any rate may follow a schedule.

    With `states=True`, `states["P"]` has axes (time, status, configuration), relative
    to the disease-free population, and `states["partners"]` gives each configuration's
    number of partners of each status.

    Args:
        network: A `Network`.
        disease: `SI`, `SIR` or `Staged`.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> print(f"{je.r0(model):.2f}")
        8.40
    """

    network: Network
    disease: Disease

    def _check(self) -> None:
        require("network", self.network, self, Network)
        require("disease", self.disease, self, Disease)

    def _r0(self) -> Array:
        return link_kernel.r0(self.network, self.disease._chain())

    def _growth_rate(self) -> Array:
        return link_kernel.growth_rate(self.network, self.disease._chain())

    def _table(self) -> Configurations:
        classes = at_peak(self.disease)._chain().classes
        return configurations((self.network.n,), len(classes), True)

    def _equilibrium(self, states: bool) -> Equilibrium:
        chain = self.disease._chain()
        size = count((self.network.n,), len(chain.classes), True)
        small = size <= _MOST_BY_ELIMINATION
        response = _by_elimination if small else endemic.over_ages
        summary, network, free, sus = endemic.steady_state(
            self.network, chain, response
        )
        if not states:
            return summary
        if size * len(chain.classes) > _MOST_STEADY_STATES:
            raise ValueError(
                f"The full steady state has {size * len(chain.classes):,} variables; "
                f"the limit is {_MOST_STEADY_STATES:,}. Leave out states=True."
            )
        p = affine_root(
            lambda p: full_change(network, chain, self._table(), free, sus, p),
            (len(chain.classes), size),
        )
        return dataclasses.replace(summary, states=self._label(p))

    def _problem(self, seed: Array, states: bool) -> Problem:
        return (Full if states else Reduced)(self.network, self.disease, seed)

    def _label(self, observed: Array) -> States:
        labels = at_peak(self.disease)._chain().labels
        partners = jnp.asarray(self._table().counts[:, :FREE])
        return States(
            {
                "P": (("time", "status", "configuration")[-observed.ndim :], observed),
                "partners": (("configuration", "partner_status"), partners),
            },
            status=labels,
            partner_status=labels,
        )
