"""Cutting the points that a kernel visits into chunks, and those into calls."""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

_STACK = 16
_ACCELERATOR_FACTOR = 128
# Each width is a compilation, so an accelerator has only these and the widest.
_NARROW_FACTORS = (1, 4, 16)
# Stiff points get a narrow chunk only if the other points then cost this much less. So
# even on a device whose time does not depend on the width, the extra calls add at most
# a third.
_GAP = 4
# About the steps that accuracy asks of a point that is not stiff at all.
_LEAST_COST = 30


def padded(size: int) -> int:
    """The next power of two: few sizes mean few compilations."""
    return 1 << (size - 1).bit_length()


def whole(width: int, together: int) -> int:
    """`width`, rounded down so as to part no set of points, but to one set at least."""
    return max(width - width % together, together)


class Pass(NamedTuple):
    """One kernel, and the points that it is to visit in order."""

    names: tuple[str, ...]
    kernel: Any
    what: Hashable
    points: np.ndarray
    width: int
    """How many points make a chunk for a CPU core."""
    costs: np.ndarray | None = None
    """The steps that each point needs, if they differ; the costliest come first."""
    together: int = 1
    """How many successive points must stay in one chunk."""
    one_width: bool = False
    """Whether stiff points are to stay with the rest, to spare compilations."""

    def part(self, cut: slice) -> "Pass":
        costs = None if self.costs is None else self.costs[cut]
        return self._replace(points=self.points[cut], costs=costs)


class Call(NamedTuple):
    """One run of a kernel that is compiled for a stack of `depth` chunks."""

    job: Pass
    width: int
    depth: int = 1

    def chunks(self) -> np.ndarray:
        """The points of each chunk. The last fills any room, as it adds no steps."""
        places = np.arange(self.depth * self.width).reshape(self.depth, -1)
        return self.job.points.take(places, mode="clip")


def for_cores(job: Pass, capacity: int, most: int, threads: int) -> list[Call]:
    """Stacks of small chunks, none so costly as to keep the other threads waiting."""
    width = min(job.width, capacity, whole(most, job.together))
    firsts = np.arange(0, job.points.size, width)
    costs = np.ones(firsts.size) if job.costs is None else job.costs[firsts] + 1
    share = np.cumsum(costs) // (costs.sum() / (4 * threads))
    edges = np.union1d(firsts[::_STACK], firsts[np.diff(share, prepend=-1) > 0])
    depth = min(_STACK, -(-capacity // width))
    cuts = itertools.pairwise([*edges, job.points.size])
    return [Call(job.part(slice(*cut)), width, depth) for cut in cuts]


def for_accelerators(job: Pass, capacity: int, most: int) -> list[Call]:
    """One wide chunk for each call; narrow ones for a few points, or a few stiff."""
    widest = min(job.width * _ACCELERATOR_FACTOR, capacity, whole(most, job.together))
    narrow = [job.width * x for x in _NARROW_FACTORS]
    narrow, size = [x for x in narrow if x * _GAP <= widest], job.points.size
    costs = np.zeros(size) if job.costs is None else job.costs
    # What a chunk that starts at each point would pay.
    costs = np.maximum.accumulate(costs[::-1])[::-1] + _LEAST_COST

    def suits(first: int, width: int) -> bool:
        if first + width < size:
            return not job.one_width and costs[first + width] * _GAP <= costs[first]
        # The remainder of a long pass is not worth a compilation.
        return all(call.width != widest for call in calls)

    calls: list[Call] = []
    first = 0
    while first < size:
        width = next((x for x in narrow if suits(first, x)), widest)
        calls.append(Call(job.part(slice(first, first + width)), width))
        first += width
    return calls
