"""A draw from the stationary network of a large population, with no burn-in.

Each person's history is drawn alone, back to the start of each current partnership.
Two people who met at the same moment met at random, so pairing ends in the order of
their durations gives partners their likeness in age and degree.
"""

import numpy as np
from numpy.random import Generator

from ..._models.structured.contacts import Contacts
from ..start import in_twos, round_at_random

Ends = tuple[np.ndarray, np.ndarray]
"""Whose each end of a partnership is, and how long it has lasted."""


def split(total: int, shares: np.ndarray, rng: Generator) -> np.ndarray:
    """A label for each of `total` things, in order, as near to `shares` as can be."""
    edges = np.cumsum(shares) / shares.sum() * total
    return np.searchsorted(edges[:-1], np.arange(total) + rng.random(), "right")


def _independent(contacts: Contacts, groups: np.ndarray, rng: Generator) -> list[Ends]:
    """Looking back, a site was last freed by birth or by the clock that ends
    partnerships, and is occupied if the clock that starts them has ticked since."""
    ends_by_kind, mu = [], float(contacts.mu)
    ages = rng.exponential(size=len(groups)) / max(mu, 1e-300)
    for k, kind in enumerate(contacts.partnerships):
        owners = np.repeat(np.arange(len(groups)), contacts.strata.capacity[groups, k])
        freed = rng.exponential(size=len(owners)) / max(kind.ending - mu, 1e-150)
        joining = np.maximum(kind.joining, 1e-300)[groups[owners]]
        lasted = (
            np.minimum(freed, ages[owners])
            - rng.exponential(size=len(owners)) / joining
        )
        if not kind.ending:  # Nothing ends, so every site that can be filled is.
            lasted = rng.random(len(owners)) * (kind.ends.sum() > 0)
        ends_by_kind.append((owners[lasted > 0], lasted[lasted > 0]))
    return ends_by_kind


def _roughly(contacts: Contacts, groups: np.ndarray, rng: Generator) -> list[Ends]:
    """With the right mean degrees only, for a burn-in to correct."""
    ends_by_kind = []
    for kind, capacity in zip(
        contacts.partnerships, contacts.strata.capacity.T, strict=True
    ):
        owners = np.repeat(np.arange(len(groups)), capacity[groups])
        taken = kind.ends.sum(axis=1) / contacts.shares / np.maximum(capacity, 1)
        owners = owners[rng.random(len(owners)) < taken[groups[owners]]]
        ends_by_kind.append((owners, rng.random(len(owners))))
    return ends_by_kind


def _dependent(contacts: Contacts, groups: np.ndarray, rng: Generator) -> list[Ends]:
    """Draw each person's degrees, and run their chain backwards in time."""
    strata = contacts.strata
    distribution = np.maximum(contacts.distribution, 1e-300)
    kinds = contacts.partnerships
    degrees, classes = strata.degrees, np.zeros(len(groups), int)
    for g in range(len(strata.groups)):
        its_classes, members = np.flatnonzero(strata.group == g), groups == g
        classes[members] = rng.permutation(
            its_classes[split(members.sum(), distribution[its_classes], rng)]
        )
    # First the arrivals that are undone, and then the losses.
    targets = np.array(
        [strata.neighbour(k, x) for x in (-1, 1) for k in range(len(kinds))]
    ).T
    forward = [x.joining for x in kinds]
    forward += [(x.ending - contacts.mu) * degrees[:, k] for k, x in enumerate(kinds)]
    flux = np.take_along_axis(distribution[:, None] * np.array(forward).T, targets, 0)
    ladder = np.cumsum(flux * (targets >= 0) / distribution[:, None], axis=1)

    people, undated = np.arange(len(groups)), degrees[classes]
    lasted, dated = np.zeros(len(groups)), [[(people[:0], np.zeros(0))] for _ in kinds]
    while (left := undated.any(axis=1)).any():
        people, undated = people[left], undated[left]
        classes, lasted = classes[left], lasted[left]
        total = ladder[classes, -1]
        lasted = lasted + rng.exponential(size=len(people)) / total
        step = (ladder[classes] <= (rng.random(len(people)) * total)[:, None]).sum(
            axis=1
        )
        for k in range(len(kinds)):
            # Going backwards, an arrival may be that of a partner who has since left.
            current = rng.random(len(people)) * degrees[classes, k] < undated[:, k]
            met = (step == k) & current
            dated[k].append((people[met], lasted[met]))
            undated[met, k] -= 1
        classes = targets[classes, step]
    return [tuple(map(np.concatenate, zip(*parts, strict=True))) for parts in dated]  # pyright: ignore[reportReturnType]


class _Matching:
    """Pairs up ends. Chance leaves the two sides unequal, so the longer side loses half
    of the difference and the shorter gains it, which keeps the mean degrees."""

    def __init__(self, contacts: Contacts, groups: np.ndarray, rng: Generator) -> None:
        self.contacts, self.groups, self.rng = contacts, groups, rng
        draw = _dependent if contacts.strata.dependent else _independent
        draw = _roughly if contacts.strata.demographic else draw
        self.ends = draw(contacts, groups, rng) if contacts.partnerships else []
        counts = [np.bincount(owners, minlength=len(groups)) for owners, _ in self.ends]
        self.degrees = np.array(counts, int).reshape(len(counts), len(groups)).T

    def _recruits(self, k: int, g: int, count: int) -> np.ndarray:
        """Up to `count` people of a group, each of whom gains an end."""
        strata, members = self.contacts.strata, np.flatnonzero(self.groups == g)
        weights = strata.capacity[g, k] - self.degrees[members, k]
        if (
            formation_weights := self.contacts.partnerships[k].formation_weights
        ) is not None:
            index = np.ravel_multi_index(
                self.degrees[members].T, strata.capacity[g] + 1
            )  # pyright: ignore[reportCallIssue, reportArgumentType]
            weights = formation_weights[strata.group == g][index]
        members, weights = members[weights > 1e-9], weights[weights > 1e-9]
        chosen = members[
            np.argsort(self.rng.exponential(size=len(members)) / weights)[:count]
        ]
        self.degrees[chosen, k] += 1
        return chosen

    def _across(
        self, k: int, sides: list[np.ndarray], groups: tuple[int, int]
    ) -> np.ndarray:
        short = int(len(sides[1]) < len(sides[0]))
        few, many = sides[short], sides[1 - short]
        added = self._recruits(
            k, groups[short], round_at_random((len(many) - len(few)) / 2, self.rng)
        )
        few = np.insert(few, self.rng.integers(len(few) + 1, size=len(added)), added)
        kept = np.sort(self.rng.choice(len(many), len(few), replace=False))
        return np.column_stack([few, many[kept]])

    def pairs(self, k: int) -> np.ndarray:
        """Rows of the kind and the two partners."""
        owners, lasted = self.ends[k]
        owners = owners[np.argsort(lasted)]
        ends = np.asarray(self.contacts.partnerships[k].ends)
        sought = {}
        for g in np.flatnonzero(ends.sum(axis=1)).tolist():
            group_owners = owners[self.groups[owners] == g]
            partner = self.rng.permutation(split(len(group_owners), ends[g], self.rng))
            sought |= {
                (g, h): group_owners[partner == h]
                for h in np.flatnonzero(ends[g]).tolist()
            }
        batches = [np.zeros((0, 2), int)]
        for (g, h), group_owners in sought.items():
            if g <= h:
                batches.append(
                    in_twos(group_owners)
                    if g == h
                    else self._across(k, [group_owners, sought[h, g]], (g, h))
                )
        pairs = np.concatenate(batches)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return np.column_stack([np.full(len(pairs), k), pairs])


def draw(contacts: Contacts, groups: np.ndarray, rng: Generator) -> np.ndarray:
    """Each partnership's kind and two partners, given each person's group."""
    matching = _Matching(contacts, groups, rng)
    pairs = [matching.pairs(k) for k in range(len(contacts.partnerships))]
    return np.concatenate([np.zeros((0, 3), int), *pairs])
