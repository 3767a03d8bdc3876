"""The classes that a scenario or a saved fit may name, by the part that they play.

Each is imported when it is first asked for, since a run needs only a few of them.
"""

import importlib

from .base import Intervened

_CHAINS = "SI SIR Staged"
FAMILIES = {
    family: names.split()
    for family, names in {
        "model": "PSystem PairSystem XSystem RenewalSystem StaticRenewal "
        "PartnerAgeSystem EdgeBased ContinuousEdgeBased Branching",
        "network": "Network StaticNetwork PartneredNetwork UnboundedNetwork Population",
        "partnership": "Partnership Encounters",
        "transition": "Transition",
        "disease": f"{_CHAINS} Disease",
        "infectivity": f"{_CHAINS} FixedPeriod GammaPeriod",
        "measure": "Share Count Rate Total",
        "intervention": "Intervention Intervened",
        "move": "Move",
        "age_gap": "AgeGap",
        "value": "Logistic Piecewise Linear Product Target",
    }.items()
}


def find(name: str) -> type:
    """The class of this name."""
    if not any(name in family for family in FAMILIES.values()):
        raise ValueError(f"{name!r} is not a class of jaxepi")
    if name == "Intervened":  # The only one that is not public.
        return Intervened
    return getattr(importlib.import_module("jaxepi"), name)
