"""A model's ingredients as plain numbers, on a clock that reads 0 at the start."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._ingredients.chains import SI, SIR, Staged
from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.partnered import PartneredNetwork, UnboundedNetwork
from .._ingredients.networks.static import StaticNetwork
from .._ingredients.schedules import Logistic, Piecewise
from .._models.base import Model
from .._models.edge_based import EdgeBased

MOST_SITES = 3 * 10**7


class Rate(NamedTuple):
    """Logistic curves (initial, final, midpoint, width), and when each gives way."""

    pieces: np.ndarray
    jumps: np.ndarray

    @classmethod
    def of(cls, rate: Any, start: float) -> "Rate":
        if isinstance(rate, Logistic):
            middle = float(rate.midpoint) - start
            piece = float(rate.initial), float(rate.final), middle, float(rate.width)
            return cls(np.array([piece]), np.zeros(0))
        steps = isinstance(rate, Piecewise)
        values, times = (rate.values, rate.times) if steps else ([rate], [])
        pieces = [(float(value), float(value), 0.0, 1.0) for value in values]
        return cls(np.array(pieces), np.array([float(t) - start for t in times]))

    def piece(self, t: float) -> np.ndarray:
        """The curve that holds from `t`."""
        return self.pieces[self.jumps.searchsorted(t, "right")]


def logistic(pieces: np.ndarray, t: float) -> np.ndarray:
    """The value of each curve at `t`."""
    initial, final, midpoint, width = np.moveaxis(pieces, -1, 0)
    with np.errstate(over="ignore"):
        return initial + (final - initial) / (1 + np.exp((midpoint - t) / width))


class Process(NamedTuple):
    """The rules of a finite population."""

    kind: type
    """The class of the network, or `EdgeBased`."""
    size: int
    degrees: dict[int, float]
    """The distribution of the number of sites; empty if that has no limit."""
    rates: list[tuple[Rate, Rate]]
    """Two factors for each kind of event, in the order of `kernels`."""

    def factors(self, t: float) -> np.ndarray:
        return np.array([[rate.piece(t) for rate in pair] for pair in self.rates])

    def at(self, t: float) -> np.ndarray:
        """mu, mu, rho, sigma; then transmission, progression and mortality by stage."""
        return logistic(self.factors(t), t).prod(axis=1)

    def jumps(self) -> np.ndarray:
        return np.unique(np.concatenate([r.jumps for pair in self.rates for r in pair]))

    def mean_sites(self) -> float:
        """The mean number of sites of an individual."""
        if self.degrees:
            return sum(k * p for k, p in self.degrees.items())
        rho, sigma = self.at(0.0)[2:4].tolist()
        return rho / sigma

    def load(self) -> float:
        """What the memory of a run is in proportion to."""
        return self.size * max(self.mean_sites(), 1.0)

    def most_partners(self) -> int:
        """The highest degree, or one that is hardly ever passed."""
        return max(self.degrees) if self.degrees else headroom(self.mean_sites())


def headroom(mean: float) -> int:
    """A count that a Poisson variable passes with a chance below 1e-25."""
    return int(mean + 12 * math.sqrt(mean)) + 50


def _stages(disease: Any) -> list[tuple[Any, Any, Any]]:
    """The infectiousness, progression and mortality of each stage."""
    if isinstance(disease, Staged):
        last = 0.0 if disease.recovery is None else disease.recovery
        mortality = disease.mortality or [0.0] * len(disease.infectiousness)
        onward = (*disease.progression, last)
        return list(zip(disease.infectiousness, onward, mortality, strict=True))
    return [(1.0, disease.gamma if isinstance(disease, SIR) else 0.0, 0.0)]


def describe(model: Model, size: int, start: float) -> Process:
    """The process behind `model`, if it can be simulated exactly and is not too big."""
    network: Any = getattr(model, "network", model)
    if isinstance(model, EdgeBased):
        beta, sigma, stages = model.tau, model.eta, [(1.0, 0.0, 0.0)]
    elif network is model:
        raise ValueError(
            f"{type(model).__name__} has no exact simulation. Use EdgeBased with a "
            "short step, whose probabilities are the rates times the step."
        )
    else:
        disease = getattr(model, "disease", getattr(model, "infectivity", None))
        if not isinstance(disease, SI | SIR | Staged):
            raise ValueError(
                f"An infectivity of type {type(disease).__name__} has no exact "
                "simulation. Use XSystem with SI, SIR or Staged; a chain of equal "
                "stages gives a gamma-distributed infectious period."
            )
        beta, stages = disease.beta, _stages(disease)
        sigma = getattr(network, "sigma", 0.0)
    if getattr(model, "naive", False):
        raise ValueError(
            "No population follows the naive process. Use Branching without naive=True."
        )
    if isinstance(network, Network | PartneredNetwork):
        degrees = {network.n: 1.0}
    elif isinstance(network, StaticNetwork | EdgeBased):
        degrees = network.degrees.as_dict()
    else:
        assert isinstance(network, UnboundedNetwork)
        degrees = {}
    mu, rho = getattr(network, "mu", 0.0), getattr(network, "rho", 0.0)
    pairs = [(mu, 1.0), (mu, 1.0), (rho, 1.0), (sigma, 1.0)]
    for infectiousness, progression, mortality in stages:
        pairs += [(beta, infectiousness), (progression, 1.0), (mortality, 1.0)]
    rates = [(Rate.of(a, start), Rate.of(b, start)) for a, b in pairs]
    process = Process(type(network), size, degrees, rates)
    if (load := max(process.load(), max(degrees, default=0))) > MOST_SITES:
        raise ValueError(
            f"size={size:,} needs about {load:,.0f} binding sites; the limit is "
            f"{MOST_SITES:,}. Use a smaller size and more replicates."
        )
    return process
