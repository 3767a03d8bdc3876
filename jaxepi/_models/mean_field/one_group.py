"""The P-system for one group and a chain of stages, in its reduced, faster form."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import Chain, Chained
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.networks.static import StaticNetwork
from ..._ingredients.schedules import at_peak
from ..._numerics.linalg import affine_root, occupancy
from ..._numerics.ode import Problem
from ..._numerics.safe import leeway, nan_unless
from ..base import Model
from ..results import Equilibrium, States
from . import closed, endemic, thresholds
from .configurations import Configurations, configurations, count
from .p_equations import Full, Reduced, full_change
from .sites import FREE, Susceptibles

_MOST_BY_ELIMINATION = 100
_MOST_STEADY_STATES = 5000


def _by_elimination(
    network: Network, chain: Chain, moves: endemic.Moves
) -> Susceptibles:
    """The steady susceptibles, from their rows of the P-system."""
    table = configurations((network.n,), len(chain.classes), True)
    flows = jax.vmap(lambda p: table.transport(p, moves, {}), 1, 1)(jnp.eye(table.size))
    exits = network.mu + table.weighted(chain.transmission)
    return table.susceptibles(chain, occupancy(flows, exits, network.mu * table.single))


class OneGroup(Model):
    """What `PSystem` is on the papers' networks and diseases."""

    network: Network | StaticNetwork
    disease: Chained
    _known_as: ClassVar = "PSystem"

    def _r0(self) -> Array:
        return thresholds.r0(self.network, self.disease._chain())

    def _growth_rate(self) -> Array:
        return thresholds.growth_rate(self.network, self.disease._chain())

    def _final_size(self) -> Array:
        return closed.final_size(self.network, self.disease)

    def _table(self) -> Configurations:
        return Reduced(self.network, self.disease, jnp.zeros(())).table()

    def _steady_state(self, network: Network) -> endemic.Steady:
        chain = self.disease._chain()
        is_small = count((network.n,), len(chain.classes), True) <= _MOST_BY_ELIMINATION
        response = _by_elimination if is_small else endemic.over_ages
        return endemic.steady_state(network, chain, response)

    def _endemic_prevalence(self) -> Array:
        chain = self.disease._chain()
        simple = len(chain.stages) == 1 and not chain.mortality
        if isinstance(self.network, StaticNetwork) or not simple:
            return super()._endemic_prevalence()
        # At mu = 0 all of SI and none of SIR stay infected, whatever the final size.
        summary = self._steady_state(self.network).summary
        return nan_unless(summary.ok, summary.prevalence)

    def _equilibrium(self, states: bool) -> Equilibrium:
        chain = self.disease._chain()
        if isinstance(self.network, StaticNetwork):
            if states:
                raise self._cannot("this on a static network", "solve over a long time")
            return closed.aftermath(chain, self._final_size())
        summary, network, free, sus = self._steady_state(self.network)
        lifelong = len(chain.classes) == 2 and not chain.mortality
        if not lifelong:
            summary = closed.or_aftermath(self.network, self.disease, summary)
        if not states:
            return summary
        shape = len(chain.classes), count((network.n,), len(chain.classes), True)
        if shape[0] * shape[1] > _MOST_STEADY_STATES:
            raise ValueError(
                f"The full steady state has {shape[0] * shape[1]:,} variables; the "
                f"limit is {_MOST_STEADY_STATES:,}. Leave out states=True."
            )
        table = self._table()
        p = affine_root(
            lambda p: full_change(network, chain, table, free, sus, p), shape
        )
        balanced = (self.network.mu > 0) | (self._r0() <= 1) | lifelong
        # This solve, unlike the summary's, loses slow flows beside very fast ones.
        miss = jnp.abs(p.sum() - summary.population)
        ok = summary.ok & ((miss <= leeway()) | (self.network.mu == 0))
        labelled = self._label(nan_unless(balanced, p))
        return dataclasses.replace(summary, ok=ok, states=labelled)

    def _problem(self, seed: Array, states: bool) -> Problem:
        return (Full if states else Reduced)(self.network, self.disease, seed)

    def _label(self, observed: Array) -> States:
        labels = at_peak(self.disease)._chain().labels
        partners = jnp.asarray(self._table().counts[:, :FREE])
        return States(
            {
                "P": (("time", "status", "configuration")[-observed.ndim :], observed),
                "sizes": (
                    ("time", "group", "state")[-observed.ndim :],
                    observed.sum(axis=-1)[..., None, :],
                ),
                "partners": (("configuration", "partner_status"), partners),
            },
            group=("all",),
            state=labels,
            status=labels,
            partner_status=labels,
        )
