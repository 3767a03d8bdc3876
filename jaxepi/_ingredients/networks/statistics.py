"""Varying the survey statistics of a model's `Network`, in place of its rates."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics import safe
from ..parameters import M, replace
from ..schedules import schedules
from .dynamic import Network

STATISTICS = ("lifetime_partners", "mean_duration")
RATES = ("rho", "sigma")
"""The parameters that the statistics determine."""


def names_statistic(names: Iterable[str]) -> bool:
    return any(name in STATISTICS for name in names)


def statistics(model: Any) -> dict[str, Any]:
    """The arguments of `Network.from_statistics` that give the model's network."""
    network = getattr(model, "network", None)
    if not isinstance(network, Network) or schedules(network):
        raise ValueError(
            "lifetime_partners and mean_duration can vary only in a model on a Network "
            "with constant rates. Vary the names in parameters(model)."
        )
    if np.any(safe.concrete(network.mu == 0)):
        raise ValueError(
            "lifetime_partners and mean_duration can vary only if the model's mu is "
            "above 0, so that a life ends. Vary rho and sigma."
        )
    duration = 1 / (network.sigma + 2 * network.mu)
    # Rounding must not turn a sigma of 0 into a negative one.
    duration *= jnp.where(1 / duration < 2 * network.mu, 1 - safe.epsilon(), 1.0)
    return {
        "n": network.n,
        "mean_duration": duration,
        "lifetime_partners": network.lifetime_partners(),
        "mu": network.mu,
    }


def replace_statistics(model: M, values: Mapping[str, Any]) -> M:
    """`replace`, which takes the statistics too, and holds those that are not given."""
    if clash := [name for name in values if name.partition(".")[0] in RATES]:
        raise ValueError(
            "lifetime_partners and mean_duration determine rho and sigma, so they "
            f"cannot vary beside {clash[0]}. Vary the statistics or the rates."
        )
    held = statistics(model)
    network = Network.from_statistics(**{k: values.get(k, x) for k, x in held.items()})
    # Nobody has a finite number of partners in an endless life.
    rho: Array = safe.nan_unless(network.mu > 0, network.rho)
    others = {name: x for name, x in values.items() if name not in STATISTICS}
    return replace(model, others | {"rho": rho, "sigma": network.sigma})
