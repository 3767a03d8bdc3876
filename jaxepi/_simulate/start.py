"""A draw from the stationary network of a large population, and its first cases."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.partnered import PartneredNetwork
from .process import Process


class Start(NamedTuple):
    """Who is infected, how many sites each has, whose each is, and which are joined."""

    infected: np.ndarray
    sites: np.ndarray
    owners: np.ndarray
    pairs: np.ndarray


def round_at_random(x: float, rng: Generator) -> int:
    """One of the two whole numbers next to `x`, with mean `x`."""
    return int(x) + (rng.random() < x % 1)


def draw_sites(process: Process, count: int, rng: Generator) -> np.ndarray:
    """The numbers of sites of `count` individuals."""
    if not process.degrees:
        return rng.poisson(process.mean_sites(), count)
    p = np.array(list(process.degrees.values()))
    return rng.choice(list(process.degrees), count, p=p / p.sum())


def in_twos(items: np.ndarray) -> np.ndarray:
    return items[: len(items) // 2 * 2].reshape(-1, 2)


def balance(rho: float, ending: float) -> float:
    """The free share F at which sites fill, `rho F**2`, as fast as they empty."""
    if rho == 0 or ending == 0:
        return float(rho == 0)
    return 2 / (1 + math.sqrt(1 + 4 * rho / ending))


def _by_duration(process: Process, owners: np.ndarray, rng: Generator) -> np.ndarray:
    """The occupied sites of a `Network`, in the order in which they were filled.

    Looking back, a site was last made free by its owner's birth or by a tick of the
    clock that ends partnerships. It is occupied if the clock that starts them has
    ticked since. Two sites that were filled at the same moment met at random, so
    pairing neighbours in this order gives partners their likeness in age and degree.
    """
    mu, _, rho, sigma = process.at(0.0)[:4].tolist()
    if rho == 0 or sigma + mu == 0:
        return rng.permutation(len(owners) if rho else 0)
    freed = rng.exponential(1 / (sigma + mu), len(owners))
    if mu:
        freed = np.minimum(freed, rng.exponential(1 / mu, process.size)[owners])
    joining = rho * balance(rho, sigma + 2 * mu)
    duration = freed - rng.exponential(1 / joining, len(owners))
    occupied = np.flatnonzero(duration > 0)
    return occupied[np.argsort(duration[occupied])]


def draw(process: Process, cases: float, single: bool, rng: Generator) -> Start:
    """A network with `cases` infected on average, who have no partner if `single`."""
    sites = draw_sites(process, process.size, rng)
    owners = np.repeat(np.arange(process.size, dtype=np.int32), sites)
    if process.kind is Network:
        occupied = _by_duration(process, owners, rng)
    else:
        # In the other networks, age says nothing about the number of partners.
        occupied = rng.permutation(len(owners))
        if process.kind is PartneredNetwork:
            free = balance(*process.at(0.0)[2:4].tolist())
            occupied = occupied[: rng.binomial(len(owners), 1 - free)]
    infected = np.zeros(process.size, bool)
    chosen = rng.choice(process.size, round_at_random(cases, rng), replace=False)
    infected[chosen] = True
    pairs = in_twos(occupied.astype(np.int32))
    couples = owners[pairs]
    keep = couples[:, 0] != couples[:, 1]
    if single:
        # Sites are independent, so this is the network given that the cases are single.
        keep &= ~infected[couples].any(axis=1)
    pairs = pairs[keep]
    if not process.degrees:
        owners = owners[pairs].ravel()
        pairs = in_twos(np.arange(len(owners), dtype=np.int32))
    return Start(infected, sites, owners, pairs)
