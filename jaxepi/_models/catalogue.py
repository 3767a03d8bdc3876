"""The classes that a scenario or a saved fit may name, by the part that they play."""

from .._ingredients.chains import SI, SIR, Staged
from .._ingredients.disease import Disease, Transition
from .._ingredients.infectivity import FixedPeriod, GammaPeriod
from .._ingredients.interventions import Intervention
from .._ingredients.measures import Rate, Share, Total
from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.partnered import PartneredNetwork, UnboundedNetwork
from .._ingredients.networks.static import StaticNetwork
from .._ingredients.population.kinds import Encounters, Partnership
from .._ingredients.population.population import Population
from .._ingredients.schedules import Logistic, Piecewise
from .base import Intervened
from .branching import Branching
from .edge_based import ContinuousEdgeBased, EdgeBased
from .p_system import PSystem
from .pair_system import PairSystem
from .partner_age import PartnerAgeSystem
from .renewal_system import RenewalSystem
from .static_renewal import StaticRenewal
from .x_system import XSystem


def _named(*classes: type) -> dict[str, type]:
    return {kind.__name__: kind for kind in classes}


FAMILIES = {
    "model": _named(
        PSystem,
        PairSystem,
        XSystem,
        RenewalSystem,
        StaticRenewal,
        PartnerAgeSystem,
        EdgeBased,
        ContinuousEdgeBased,
        Branching,
    ),
    "network": _named(
        Network, StaticNetwork, PartneredNetwork, UnboundedNetwork, Population
    ),
    "partnership": _named(Partnership, Encounters),
    "transition": _named(Transition),
    "disease": _named(SI, SIR, Staged, Disease),
    "infectivity": _named(SI, SIR, Staged, FixedPeriod, GammaPeriod),
    "measure": _named(Share, Rate, Total),
    "intervention": _named(Intervention, Intervened),
    "schedule": _named(Logistic, Piecewise),
}
