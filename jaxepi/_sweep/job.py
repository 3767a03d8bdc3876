"""Computing one block of a sweep."""

from typing import NamedTuple

import numpy as np

from .._engine import Advance, Builder, Evaluated, Evaluator
from .grid import Grid


class Job(NamedTuple):
    """Everything about a sweep but its points."""

    builder: Builder
    static: tuple[str, ...]
    """The axes that set sizes, and so cannot be traced."""
    evaluator: Evaluator

    def variables(self) -> dict[str, tuple[str, int]]:
        """Each result's output, and its place among that output's derivatives."""
        found = {}
        for name in self.evaluator.outputs.order:
            names = [name, *(f"d_{name}_d_{p}" for p in self.builder.gradients)]
            found |= {variable: (name, i) for i, variable in enumerate(names)}
        return found

    def compute(self, grid: Grid, advance: Advance = lambda points: None) -> Evaluated:
        """Every variable on a block, with `ok`."""
        results, backends, evaluator = {}, frozenset[str](), self.evaluator
        for members, fixed, free in grid.groups(self.static):
            size = grid.size if members is None else members.size
            found = evaluator.evaluate(self.builder.batch(fixed, free, size), advance)
            backends |= found.backends
            if members is None:
                results = found.results
                continue
            for name, values in found.results.items():
                if name not in results:
                    gradients = len(self.builder.gradients)
                    results[name] = evaluator.blank(name, grid.size, gradients)
                results[name][members] = values

        failed = [np.isnan(x).reshape(grid.size, -1).any(1) for x in results.values()]
        variables = {
            variable: results[name][:, i].reshape(grid.shape + evaluator.shapes[name])
            for variable, (name, i) in self.variables().items()
        }
        ok = ~np.any(failed, axis=0).reshape(grid.shape)
        return Evaluated(variables | {"ok": ok}, backends)
