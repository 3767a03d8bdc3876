"""Who can have how many partners, and with whom: the sizes of a population's arrays."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._host.spelling import unknown
from ..fields import Named
from ..groups import Groups, words
from ..products import Product
from ..selectors import for_each, reached, require_adults
from .bands import BandPairs
from .kinds import DegreeList, Encounters, Move, Partnership

MOST_CLASSES = 2000
CELLS = 5
"""People cross a band in this many exponential steps, since one would blur ages."""


class Sides(NamedTuple):
    """Whom one kind of contact can join."""

    name: str
    members: tuple[np.ndarray, ...]
    """The groups of each side; there is one side if anyone can join anyone."""
    alike: np.ndarray
    """1 where a group of the first side is the twin of one of the last."""
    capacity: np.ndarray
    """By group; 0 off the sides, and for encounters."""
    bands: BandPairs = BandPairs.of((), None, 1)


class Path(NamedTuple):
    """The groups that a `Move` joins, without their ages."""

    name: str
    sources: np.ndarray
    targets: np.ndarray


def _members(name: str, between: Sequence[str], groups: Groups) -> tuple:
    if any(groups.span(side, f"{name}.between") for side in between):
        raise ValueError(
            f"{name}.between cannot pick ages, since partners stay together as they "
            "age. Give the other ages no degree, or use age_gap."
        )
    groups = Groups(groups.names)
    first, second = (groups.picked(side, f"{name}.between") for side in between)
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
    name: str, kind: Partnership, groups: Groups, members: np.ndarray
) -> np.ndarray:
    given = np.array(for_each(kind.capacity, groups, f"{name}.capacity", 1))
    if np.ptp(given.reshape(-1, groups.bands), axis=1).any():
        raise ValueError(
            f"{name}.capacity cannot differ by age, since people keep their partners "
            "as they age. Let the degree differ."
        )
    reached(kind.degree, groups, f"{name}.degree")
    shares = reached(kind.concurrent, groups, f"{name}.concurrent")
    lists = kind._dependent and not isinstance(kind.degree, Product)
    degrees = for_each(kind.degree if lists else None, groups, "")
    listed = [g for g in members if isinstance(degrees[g], DegreeList)]
    capacity = np.zeros_like(given)
    capacity[members] = given[members]
    for g in listed:
        capacity[g] = len(degrees[g].shares) - 1
        if shares[g]:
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


def _band_pairs(
    name: str, kind: Any, groups: Groups, sides: int, debut: int
) -> BandPairs:
    if (gap := kind.age_gap) is not None and not groups.ages:
        raise ValueError(f"{name} has an age_gap, so the Population needs ages.")
    if gap is not None and sides == 1 and gap.limits[0] != -gap.limits[1]:
        raise ValueError(
            f"{name} has no between, so its age_gap has no direction. Give it a mean "
            "of 0, and limits that are equally far from 0."
        )
    band_pairs = BandPairs.of(groups.ages, gap, sides, debut)
    if not len(band_pairs.pairs) and gap:
        raise ValueError(
            f"The limits of {name}.age_gap, {gap.limits[0]:g} to {gap.limits[1]:g}, "
            "hold the gap between no two bands, which leaves every band without "
            "partners. Widen them."
        )
    return band_pairs


def _adults(groups: Groups, debut: int) -> np.ndarray:
    return np.arange(len(groups)) % groups.bands >= debut


def _sides(
    name: str, kind: Partnership | Encounters, groups: Groups, debut: int
) -> Sides:
    members, alike = (np.arange(len(groups.names)),), np.eye(len(groups.names))
    if kind.between is not None:
        members, alike = _members(name, kind.between, groups)
    numbers = np.arange(len(groups)).reshape(-1, groups.bands)
    members, capacity = tuple(numbers[x].ravel() for x in members), 0 * numbers.ravel()
    if isinstance(kind, Encounters):
        reached(kind.rate, groups, f"{name}.rate")
        require_adults(kind.rate, groups, _adults(groups, debut), f"{name}.rate")
    else:
        capacity = _capacity(name, kind, groups, np.concatenate(members))
        require_adults(kind.degree, groups, _adults(groups, debut), f"{name}.degree")
    bands = _band_pairs(name, kind, groups, len(members), debut)
    return Sides(name, members, alike, capacity, bands)


def _path(name: str, move: Move, groups: Groups, kinds: Sequence[Sides]) -> Path:
    if any(groups.span(x, name) for x in (move.source, move.target)):
        raise ValueError(
            f"The move {name!r} cannot pick ages. Give its rate by age, as in "
            'rate={"15-24": 0.2}.'
        )
    reached(move.rate, groups, f"{name}.rate")
    names, known = groups.names, list(map(words, groups.names))
    sources = np.flatnonzero(Groups(names).picked(move.source, f"{name}.source"))
    targets = []
    for g in sources.tolist():
        if (new := known[g] - words(move.source) | words(move.target)) not in known or (
            new == known[g]
        ):
            raise ValueError(
                f"The move {name!r} takes {names[g]!r} to no other group. With "
                f"{move.target!r} in place of {move.source!r}, its name must be "
                f"another of {', '.join(names)}."
            )
        targets.append(h := known.index(new))
        both = np.array([g, h]) * groups.bands
        for sides in kinds:
            apart = any(np.isin(both, x).sum() == 1 for x in sides.members)
            if apart or np.ptp(sides.capacity[both]):
                raise ValueError(
                    f"People keep their partners in the move {name!r}, so {names[g]!r} "
                    f"and {names[h]!r} need the same {'side' if apart else 'capacity'} "
                    f"in {sides.name!r}. Let their degrees differ instead."
                )
    return Path(name, sources, np.array(targets))


class Strata:
    """All that is static in a population.

    With ages, each band of each group is a group here. A *class* is a group and, under
    dependence, a number of partners of each kind. A population is *demographic* if it
    has ages, growth, moves, or `mu` by group.
    """

    def __init__(
        self,
        groups: Groups,
        partnerships: Sequence[Sides],
        encounters: Sequence[Sides] = (),
        dependent: bool = False,
        moves: Sequence[Path] = (),
        demographic: bool = False,
        debut: int = 0,
        births: bool = False,
    ) -> None:
        self.debut = debut
        """The number of bands of children, who have no partners."""
        self.births = births
        """Whether the population has `fertility`."""
        self.moves, self.demographic = tuple(moves), demographic
        self.groups, self.dependent = groups, dependent
        self.partnerships, self.encounters = tuple(partnerships), tuple(encounters)
        rows = np.array([sides.capacity for sides in partnerships], int)
        self.capacity = rows.reshape(len(partnerships), len(groups)).T
        """By group and kind of partnership."""

    @classmethod
    def of(
        cls,
        groups: Groups,
        kinds: Named,
        moves: Named | None,
        *,
        demographic: bool,
        debut: int,
        births: bool,
    ) -> "Strata":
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
            into.append(_sides(name, kind, groups, debut))
        dependent = any(kind._dependent for kind in kinds.entries)
        paths = [_path(*x, groups, partnerships) for x in (moves or {}).items()]
        strata = cls(
            groups,
            partnerships,
            encounters,
            dependent,
            paths,
            demographic,
            debut,
            births,
        )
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
    def adults(self) -> np.ndarray:
        """Which groups are of an age to have partners."""
        return _adults(self.groups, self.debut)

    @property
    def concurrency(self) -> bool:
        """Whether anyone can have two partners."""
        return bool((self.capacity.sum(axis=1) > 1).any())

    @property
    def cells(self) -> np.ndarray:
        """The class of each row of people. A closed band has `CELLS` rows."""
        classes, bands = np.arange(len(self._classes)), self.groups.bands
        return classes.repeat(np.where(classes % bands < bands - 1, CELLS, 1))

    @property
    def ageing(self) -> np.ndarray:
        """By class, the rate of leaving a cell for the next."""
        ages, classes = self.groups.ages, np.arange(len(self._classes))
        closed = classes % self.groups.bands < len(ages) - 1
        return closed * (CELLS / (ages[1] - ages[0]) if ages else 0.0)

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
