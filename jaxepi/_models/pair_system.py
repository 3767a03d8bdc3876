"""Individuals and pairs, for any population and disease graph."""

from typing import ClassVar

from .._ingredients.chains import Chained
from .._ingredients.disease import Disease
from .._ingredients.networks.dynamic import Network
from .._ingredients.population.population import Population
from .structured.model import Structured
from .structured.pair_equations import PairEquations


class PairSystem(Structured):
    """ODEs for individuals and for pairs, by the group and state of each member.

    Its size is the square of groups times states, whatever the capacity, so it suits
    HIV: many states and no reinfection. It is exact when nobody can have two partners.
    With both reinfection and concurrency it is too high, and warns; use `PSystem`.

    With `states=True`, `states["sizes"]` has axes (time, group, state), per head of the
    disease-free population.

    Attributes:
        network: A `Population` or a `Network`.
        disease: A `Disease`, `SI`, `SIR` or `Staged`.

    Example:
        >>> import jaxepi as je
        >>> steady = je.Partnership(between=("women", "men"), duration=2, degree=0.7)
        >>> population = je.Population({"women": 1, "men": 1}, {"steady": steady}, 0.03)
        >>> print(f"{je.r0(je.PairSystem(population, je.SI(0.2))):.2f}")
        3.13
    """

    network: Population | Network
    disease: Disease | Chained

    _closure: ClassVar = PairEquations
    _remedy: ClassVar = (
        "Use fewer groups or states; under dependence, lower capacities."
    )

    def _cautions(self) -> list[str]:
        if not (self._graph.reinfects and self._strata.concurrency):
            return super()._cautions()
        return super()._cautions() + [
            "With both reinfection and concurrent partners, PairSystem overstates "
            "prevalence, sometimes by more than half. Use PSystem."
        ]
