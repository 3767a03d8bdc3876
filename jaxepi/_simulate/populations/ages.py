"""The stable distribution of exact ages."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

from ..._ingredients.population.strata import Strata
from ..._models.structured.contacts import Contacts
from .network import split

_STEPS = 20


def adult_share(sizes: Any, strata: Strata) -> float:
    """The share of adults, given the size of each group."""
    return float(sizes[strata.adults].sum() / sizes.sum())


class StableAges:
    """People by group and exact age, in a population that grows at its `growth`.

    Attributes:
        entrants: Those that a population of this shape has, relative to those of the
            banded one.
        adults: The share who have reached the age of debut.
    """

    def __init__(self, contacts: Contacts) -> None:
        self.entrants = self.adults = 1.0
        self._shares = np.asarray(contacts.shares)
        self._groups = groups = contacts.strata.groups
        if not groups.ages:
            return
        demography: Any = contacts.demography
        self._width, masses = groups.ages[1] - groups.ages[0], []
        exits = (demography.growth + demography.leaving).reshape(-1, groups.bands).T
        density = np.asarray(contacts.entering)[:: groups.bands]
        for band, band_exits in enumerate(exits):
            moves = (
                np.diag(0 * band_exits)
                if demography.moves is None
                else demography.moves[band]
            )
            generator = moves - np.diag(band_exits + moves.sum(axis=0))
            if band == groups.bands - 1:
                masses.append(np.linalg.solve(-generator, density))
                break
            half = expm(generator * self._width / _STEPS / 2)
            for _ in range(_STEPS):
                masses.append(half @ density * self._width / _STEPS)
                density = half @ half @ density
        self._masses = np.array(masses).T
        self._stay, self.entrants = masses[-1].sum() / density.sum(), 1 / np.sum(masses)
        children = self._masses[:, : contacts.strata.debut * _STEPS].sum()
        self.adults = float(1 - children * self.entrants)

    def draw(self, size: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each person's group, with its band, and the time since they entered.

        They come in the order in which they leave their bands.
        """
        if not self._groups.ages:
            return split(size, self._shares, rng), np.zeros(size)
        steps = self._masses.shape[1]
        group, step = np.divmod(split(size, self._masses.ravel(), rng), steps)
        closed = rng.random(size) * self._width / _STEPS
        ages = np.where(step < steps - 1, closed, rng.exponential(self._stay, size))
        ages += step * self._width / _STEPS
        order = np.argsort(-(ages % self._width))
        return (group * self._groups.bands + step // _STEPS)[order], ages[order]
