"""The P-system of Leung, Kretzschmar and Diekmann (2015)."""

from typing import Any, ClassVar

from jaxtyping import Array

from .._ingredients.chains import Chained
from .._ingredients.disease import Disease
from .._ingredients.fields import Named, unchecked
from .._ingredients.measures import Measure
from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.static import StaticNetwork
from .._ingredients.population.population import Population
from .._ingredients.seeding import Seed
from .base import Model, require
from .mean_field.one_group import OneGroup
from .structured import thresholds
from .structured.configuration_equations import ConfigurationEquations
from .structured.model import Structured
from .structured.pair_equations import PairEquations
from .totals import BASIC

_MOST_TAPED_ROOT = 2500


class PSystem(Structured):
    """ODEs for the fractions of individuals by status and by partners of each status.

    This is equation (18) of Leung, Kretzschmar and Diekmann (2015), for any population
    and disease. It assumes mean field at distance one: a partner's other partners are
    the population's average. Its size is combinatorial in the groups, states and
    capacities, so it suits curable infections: few states, and reinfection.

    With `states=True`, `states["sizes"]` has axes (time, group, state), per head of the
    disease-free population. For the papers' networks and diseases there is also
    `states["P"]`, with axes (time, status, configuration), and `states["partners"]`
    gives each configuration's number of partners of each status.

    Attributes:
        network: A `Population` without `dilution`, a `Network` or a `StaticNetwork`.
        disease: `SI`, `SIR`, `Staged` or, unless the network is static, a `Disease`.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> print(f"{je.r0(model):.2f}")
        8.40
    """

    network: Any
    disease: Disease | Chained

    _closure: ClassVar = ConfigurationEquations
    _remedy: ClassVar = "Use PairSystem, or fewer groups, states or partners."

    @property
    def _of_the_papers(self) -> bool:
        return isinstance(self.disease, Chained) and not isinstance(
            self.network, Population
        )

    @property
    def _dense_roots(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        # Each configuration takes a hundred operations, where a pair takes fifteen.
        return self._size > _MOST_TAPED_ROOT

    def _check(self) -> None:
        require("network", self.network, self, Population, Network, StaticNetwork)
        require("disease", self.disease, self, Disease, Chained)
        if self._of_the_papers:
            return
        if isinstance(self.network, StaticNetwork):
            raise ValueError(
                "A StaticNetwork takes no Disease. Use SI, SIR or Staged, or a "
                "Population whose partnerships are long."
            )
        for name, kind in getattr(self.network, "partnerships", {}).items():
            if getattr(kind, "dilution", None) is not None:
                raise ValueError(
                    f"PSystem cannot follow {name}.dilution, as it does not know how "
                    "many partners a partner has. Use PairSystem, or leave it out."
                )
        for name in getattr(self.network, "_demographic", ()):
            raise ValueError(
                f"PSystem cannot follow {name}. Use PairSystem, or simulate. PSystem "
                "takes size, entrants, migration and a timed mu."
            )
        super()._check()

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> Model:
        plain = set(measures) <= set(BASIC) and not isinstance(seed, Named)
        if self._of_the_papers and (plain or isinstance(self.network, StaticNetwork)):
            return unchecked(OneGroup, network=self.network, disease=self.disease)
        return self

    @property
    def _has_r0(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._of_the_papers or not (
            self._graph.reinfects and self._strata.concurrency
        )

    def _r0(self) -> Array:
        if not self._has_r0:
            raise ValueError(
                "With both reinfection and concurrent partners, R0 has no agreed "
                "meaning in PSystem. Use growth_rate, which is above 0 where an "
                "epidemic can start."
            )
        if self._graph.reinfects:
            # With one partner at most the closures agree, and pairs tell cases apart.
            return thresholds.r0(self._equations(PairEquations))
        return super()._r0()
