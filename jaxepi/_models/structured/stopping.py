"""An epidemic in which the infections that one `Total` counts are stopped."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from ..._ingredients.measures import Total
from ..._ingredients.schedules import frozen
from .epidemic import Epidemic
from .equations import Equations
from .selection import select


def stopped(equations: Equations, source: Total, share: Array) -> Equations:
    """Without this `share` of the `source`'s infections. Contacts and births go on."""
    history, graph = equations.history, equations.graph
    *_, routes, infectors = select(source, equations.strata, graph)
    everyone = np.ones((len(equations.strata.groups), len(graph.states)))
    left = 1 - share * (everyone if infectors is None else everyone * infectors)
    infectiousness = tuple(
        sent * left if k in routes else sent
        for k, sent in enumerate(equations.infectiousness)
    )
    # After the kinds of contact, `select` numbers any imports and then any births.
    imports = len(infectiousness)
    births = imports + graph.imports
    # An imported infection has no infector, so no group is its source.
    if history.imported is not None and imports in routes and infectors is None:
        history = replace(history, imported=history.imported * (1 - share))
    if history.vertical is not None and births in routes:
        history = replace(history, vertical=history.vertical * left[:, :, None])
    return replace(equations, infectiousness=infectiousness, history=history)


class StoppedEpidemic(Epidemic):
    """Its first state is that of the whole epidemic, even from an endemic start."""

    source: Total = eqx.field(static=True)
    share: Any
    """The share of the source's infections that is stopped, as a schedule."""

    def _at(self, t: Array) -> Equations:
        return stopped(Epidemic._at(self, t), self.source, frozen(self.share, t))
