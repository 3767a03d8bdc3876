"""Who can have how many partners, and with whom: the sizes of a population's arrays."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._host.spelling import unknown
from ..fields import Named
from ..selectors import assigned, for_each, picked, words
from .kinds import DegreeList, Encounters, Partnership

MOST_CLASSES = 2000


class Sides(NamedTuple):
    """Whom one kind of contact can join."""

    name: str
    members: tuple[np.ndarray, ...]
    """The groups of each side; there is one side if anyone can join anyone."""
    alike: np.ndarray
    """1 where a group of the first side is the twin of one of the last."""
    capacity: np.ndarray
    """By group; 0 off the sides, and for encounters."""


def _members(name: str, between: Sequence[str], groups: Sequence[str]) -> tuple:
    first, second = (picked(side, groups, f"{name}.between") for side in between)
    for g in np.flatnonzero(first & second).tolist():
        raise ValueError(
            f"The sides of {name}.between overlap: both pick {groups[g]!r}. Choose "
            "sides that share no group, or leave between out to let anyone partner "
            "anyone."
        )
    members = np.flatnonzero(first), np.flatnonzero(second)
    rest = [words(group) - words(" ".join(between)) for group in groups]
    alike = np.zeros((first.sum(), second.sum()))
    for (i, g), (j, h) in itertools.product(*map(enumerate, members)):
        alike[i, j] = rest[g] == rest[h] and not (alike[i].any() or alike[:, j].any())
    return members, alike


def _capacity(
    name: str, kind: Partnership, groups: Sequence[str], members: np.ndarray
) -> np.ndarray:
    given = np.array(for_each(kind.capacity, groups, f"{name}.capacity", 1))
    degrees = for_each(kind.degree, groups, f"{name}.degree")
    shares = for_each(kind.concurrent, groups, f"{name}.concurrent")
    listed = [g for g in members if isinstance(degrees[g], DegreeList)]
    capacity = np.zeros_like(given)
    capacity[members] = given[members]
    for g in listed:
        capacity[g] = len(degrees[g].shares) - 1
        if shares[g] is not None:
            raise ValueError(
                f"The list in {name}.degree already says how many in {groups[g]!r} "
                "have two or more partners. Leave out concurrent, or give a mean "
                "degree."
            )
    if len(listed) == len(members) and set(given[members]) - {1, *capacity[members]}:
        raise ValueError(
            f"The list in {name}.degree sets the capacity, to {capacity.max()}. Leave "
            "out capacity, or change the length of the list."
        )
    return capacity


def _sides(name: str, kind: Partnership | Encounters, groups: Sequence[str]) -> Sides:
    members, alike = (np.arange(len(groups)),), np.eye(len(groups))
    if kind.between is not None:
        members, alike = _members(name, kind.between, groups)
    if isinstance(kind, Encounters):
        assigned(kind.rate, groups, f"{name}.rate")
        return Sides(name, members, alike, np.zeros(len(groups), int))
    return Sides(
        name, members, alike, _capacity(name, kind, groups, np.concatenate(members))
    )


class Strata:
    """All that is static in a population.

    A *class* is a group and, under dependence, a number of partners of each kind.
    """

    def __init__(
        self,
        groups: tuple[str, ...],
        partnerships: Sequence[Sides],
        encounters: Sequence[Sides] = (),
        dependent: bool = False,
    ) -> None:
        self.groups, self.dependent = groups, dependent
        self.partnerships, self.encounters = tuple(partnerships), tuple(encounters)
        rows = np.array([sides.capacity for sides in partnerships], int)
        self.capacity = rows.reshape(len(partnerships), len(groups)).T
        """By group and kind of partnership."""

    @classmethod
    def of(cls, groups: tuple[str, ...], kinds: Named) -> "Strata":
        """The strata of a `Population`, whose selectors this checks."""
        partnerships, encounters = [], []
        for name, kind in kinds.items():
            earlier = [sides.name for sides in partnerships]
            for other in kind.if_partnered or ():
                if other not in kinds:
                    raise ValueError(
                        f"In {name}.if_partnered: {unknown('kind', other, kinds)}"
                    )
                if other not in earlier:
                    raise ValueError(
                        f"{name}.if_partnered names {other!r}, but may name only a "
                        f"Partnership that is listed before {name!r}: "
                        f"{', '.join(earlier) or 'there is none'}. Change the order, "
                        "or put the ratio on the later kind."
                    )
            into = partnerships if isinstance(kind, Partnership) else encounters
            into.append(_sides(name, kind, groups))
        dependent = any(kind._dependent for kind in kinds.entries)
        strata = cls(groups, partnerships, encounters, dependent)
        count = sum(math.prod(row) for row in (strata.capacity + 1).tolist())
        if dependent and count > MOST_CLASSES:
            raise ValueError(
                f"Under dependence people are told apart by their numbers of partners, "
                f"here in {count:,} ways; the limit is {MOST_CLASSES:,}. Lower the "
                "capacities, or use fewer groups or kinds."
            )
        return strata

    @property
    def kinds(self) -> tuple[str, ...]:
        """The names of the partnerships, and then of the encounters."""
        return tuple(sides.name for sides in self.partnerships + self.encounters)

    @property
    def concurrency(self) -> bool:
        """Whether anyone can have two partners."""
        return bool((self.capacity.sum(axis=1) > 1).any())

    @cached_property
    def _classes(self) -> dict[tuple[int, ...], int]:
        counted = self.capacity * self.dependent
        rows = (
            (g, *degrees)
            for g, most in enumerate(counted)
            for degrees in itertools.product(*(range(n + 1) for n in most))
        )
        return {row: c for c, row in enumerate(rows)}

    @property
    def group(self) -> np.ndarray:
        """The group of each class. The first class of a group is its singles."""
        return np.array([row[0] for row in self._classes])

    @property
    def degrees(self) -> np.ndarray:
        """By class and kind of partnership; 0 with independent sites."""
        return np.array(list(self._classes))[:, 1:]

    def neighbour(self, k: int, change: int) -> np.ndarray:
        """For each class, that with `change` more partners of kind `k`, or -1."""
        rows = np.array(list(self._classes))
        rows[:, 1 + k] += change
        return np.array([self._classes.get(tuple(row), -1) for row in rows.tolist()])
