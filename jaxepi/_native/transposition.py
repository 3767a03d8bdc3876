"""Reverse mode, as the transpose of a tangent that JAX has written on a tape.

A tangent is linear in its direction, so a few rules transpose it. The models' own rules
of differentiation therefore hold in both modes.
"""

import numpy as np

from .operations import CODES, NAMES, ZERO
from .tape import Call, Tape, Unsupported, flat


class Transposition:
    """The cotangents of the part of a tape that is linear in some inputs.

    Args:
        tape: The tape, which gains the operations.
        inputs: The nodes of a direction.

    Attributes:
        linear: For each node that the tape had, whether it depends on the direction.
        gain: A one-sided slope, `max(dx, 0)`, is not linear. It is transposed as if it
            were `gain * dx`, for the value of this node.
        one_sided: Whether any such slope has been met.
    """

    def __init__(self, tape: Tape, inputs: np.ndarray) -> None:
        self._tape, self.gain, self.one_sided = tape, ZERO, False
        self._calls = [call for call in tape.calls if call.results.size]
        # Nodes of one rank do not depend on each other. The host's calls cut the tape
        # into stages, each of which is ranked by depth.
        firsts = [call.results[0] for call in self._calls]
        self._stages = np.searchsorted(firsts, np.arange(len(tape)), "right")
        depths = tape.depths[: len(tape)]
        self._ranks = self._stages * (int(depths.max()) + 1) + depths
        self.linear = self._dependents(inputs)

    def _dependents(self, inputs: np.ndarray) -> np.ndarray:
        tape, order = self._tape, np.argsort(self._ranks, kind="stable")
        linear, stage = np.zeros(len(tape), bool), 0
        linear[inputs] = True
        for nodes in np.split(order, np.flatnonzero(np.diff(self._ranks[order])) + 1):
            if self._stages[nodes[0]] > stage:
                call, stage = self._calls[stage], stage + 1
                linear[call.results] = linear[call.operands].any()
            linear[nodes] |= linear[tape.operands[nodes]].any(axis=1)
            for node in nodes[tape.codes[nodes] == CODES["take"]].tolist():
                linear[node] = linear[tape.table[tape.table_of[node]]].any()
        return linear

    def _sums(self, nodes: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each of the nodes once, and the sum of its terms."""
        order = np.argsort(nodes, kind="stable")
        distinct, firsts, counts = np.unique(nodes[order], True, return_counts=True)
        sums = np.empty(len(distinct), int)
        for count in np.unique(counts):
            places = firsts[counts == count, None] + np.arange(count)
            sums[counts == count] = self._tape.combine(
                "add", terms[order[places]], ZERO
            )
        return distinct, sums

    def _through(
        self, name: str, nodes: np.ndarray, weights: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The operands of some like operations, and the terms of their cotangents."""
        each, (a, b, c) = self._tape.each, self._tape.operands[nodes].T
        first, second = self.linear[a], self.linear[b]
        if name == "add":
            return [(a, weights), (b, weights)]
        if name == "sub":
            return [(a, weights), (b, each("neg", weights))]
        if name == "neg":
            return [(a, each("neg", weights))]
        if name == "mul" and not (first & second).any():
            factors = np.where(first, b, a)
            return [(np.where(first, a, b), each("mul", weights, factors))]
        if name == "div" and not second.any():
            return [(a, each("div", weights, b))]
        if name == "select" and (b[first] == ZERO).all():
            self.one_sided |= bool(first.any())
            on_kink = [(c[first], each("mul", weights[first], self.gain))]
            a, b, c, weights = (x[~first] for x in (a, b, c, weights))
            chosen = [(b, weights, ZERO), (c, ZERO, weights)]
            return on_kink + [(x, each("select", a, *both)) for x, *both in chosen]
        raise Unsupported(f"its tangent has an operation {name} that is not linear")

    def _through_call(
        self, call: Call, nodes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        others, last = np.split(call.operands, [-len(call.results)])
        if call.transposed is None or self.linear[others].any():
            raise Unsupported("its tangent passes through a long loop")
        given = np.full(len(call.results), ZERO)
        given[nodes - call.results[0]] = weights
        return last, call.transposed(given)

    def __call__(
        self, outputs: np.ndarray, weights: np.ndarray, inputs: np.ndarray
    ) -> np.ndarray:
        """The cotangents of `inputs`, if those of `outputs` are `weights`.

        Raises:
            Unsupported: If an operation between them has no transpose.
        """
        tape, ends = self._tape, np.zeros(len(self.linear), bool)
        ends[inputs], cotangents = True, np.full(len(self.linear), ZERO)
        pending = [(outputs, weights)]
        while True:
            nodes, terms = map(flat, zip(*pending, strict=True))
            kept = self.linear[nodes] & (terms != ZERO)
            nodes, terms = nodes[kept], terms[kept]
            if not nodes.size:
                return cotangents[inputs]
            last = self._ranks[nodes] == self._ranks[nodes].max()
            pending = [(nodes[~last], terms[~last])]
            nodes, sums = self._sums(nodes[last], terms[last])
            cotangents[nodes] = sums
            nodes, sums = nodes[~ends[nodes]], sums[~ends[nodes]]
            for code in np.unique(codes := tape.codes[nodes]):
                of_code = nodes[codes == code], sums[codes == code]
                if NAMES[code] == "input":
                    call = self._calls[self._stages[nodes[0]] - 1]
                    pending.append(self._through_call(call, *of_code))
                else:
                    pending += self._through(NAMES[code], *of_code)

    def require_linear(self, outputs: np.ndarray) -> None:
        """Raise if these need a loop of the host that gives values and tangents at
        once. Its results cannot be told apart, so `linear` is then wrong."""
        for call in self._tape.needed_calls(outputs):
            if call.transposed is None and self.linear[call.operands].any():
                raise Unsupported("its tangent passes through a long loop")
