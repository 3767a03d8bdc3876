"""Computing one block of a sweep."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._evaluate import Advance, Builder, Evaluator
from .._native import refuted_gpus
from .._programs.devices import on_host
from .grid import Grid
from .results import Block


class Job(NamedTuple):
    """Everything about a sweep but its points."""

    builder: Builder
    static: tuple[str, ...]
    """The axes that set sizes, and so cannot be traced."""
    evaluator: Evaluator

    def variables(self) -> dict[str, tuple[str, int]]:
        """Each result's output, and its place among that output's derivatives."""
        sources = {}
        for name in self.evaluator.outputs.order:
            names = [name, *(f"d_{name}_d_{p}" for p in self.builder.gradients)]
            sources |= {variable: (name, i) for i, variable in enumerate(names)}
        return sources

    @on_host()
    def compute(
        self,
        grid: Grid,
        advance: Advance = lambda points: None,
        into: Mapping[str, np.ndarray] | None = None,
    ) -> Block:
        """Every variable on a block. It may use the arrays of `into` for them."""
        results, backends, evaluator = {}, frozenset[str](), self.evaluator
        ok, gradients = np.empty(grid.size, bool), len(self.builder.gradients)
        refuted = refuted_gpus()
        for members, fixed, free in grid.groups(self.static):
            if members is None:
                batch = self.builder.batch(fixed, free, grid.size)
                results, ok, backends = evaluator.evaluate(batch, advance, into=into)
                continue
            batch = self.builder.batch(fixed, free, members.size)
            part = evaluator.evaluate(batch, advance)
            ok[members], backends = part.ok, backends | part.backends
            for name, values in part.results.items():
                if name not in results:
                    results[name] = evaluator.blank(name, grid.size, gradients)
                results[name][members] = values

        variables = {
            variable: results[name][:, i].reshape(grid.shape + evaluator.shapes[name])
            for variable, (name, i) in self.variables().items()
        }
        variables["ok"] = ok.reshape(grid.shape)
        return Block(variables, backends, refuted_gpus() > refuted)
