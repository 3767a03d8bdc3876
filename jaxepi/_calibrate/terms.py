"""A fit's log likelihood as a sum of terms, and the spreads on which they depend."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._ingredients.measures import Measure
from . import survey
from .likelihood import SPREADS, SURVEY, Observations, losses
from .targets import Reading, Target


class Spread(NamedTuple):
    """The size of some errors, which a fit estimates."""

    name: str
    measure: Measure | None
    """That of its series; `None` if all the surveys share it."""
    low: float
    high: float


def spreads_of(targets: Sequence[Target]) -> list[Spread]:
    """In the order of every array of them, and of their terms."""
    spreads = [
        Spread(name, x.measure, low, high)
        for x in targets
        if x.has_spread
        for name, low, high in [SPREADS[x.likelihood]]
    ]
    if any(x.likelihood == SURVEY for x in targets):
        spreads += [Spread(name, None, *survey.LIMITS) for name in survey.SPREADS]
    return spreads


def pooled(targets: Sequence[Target]) -> list[list[int]]:
    """The places among `targets` of each term's series.

    A series with a spread of its own is a term. The others are pooled by likelihood.
    """
    alone = [[i] for i, x in enumerate(targets) if x.has_spread]
    names = dict.fromkeys(x.likelihood for x in targets if not x.has_spread)
    return alone + [
        [i for i, x in enumerate(targets) if x.likelihood == name] for name in names
    ]


class Term(eqx.Module):
    """The rows of some series, end to end."""

    likelihood: str = eqx.field(static=True)
    seen: Observations
    occasions: Any
    """For each row, the place of its time among the rows' times."""
    reading: Reading

    @classmethod
    def of(cls, targets: Sequence[Target], places: list[int], ts: np.ndarray) -> "Term":
        """For the series at these `places`, with all the targets' curves at `ts`."""
        series = [targets[i] for i in places]
        seen = zip(*(x.seen() for x in series), strict=True)
        readings = zip(*(Reading.of(targets[i], i, ts) for i in places), strict=True)
        times = np.concatenate([x.data.time for x in series])
        return cls(
            series[0].likelihood,
            Observations(*map(np.concatenate, seen)),
            np.unique(times, return_inverse=True)[1],
            Reading(*map(np.hstack, readings)),
        )

    def padded(self, rows: int) -> "Term":
        occasions = np.pad(self.occasions, (0, rows - len(self.occasions)))
        seen, reading = self.seen.padded(rows), self.reading.padded(rows)
        return Term(self.likelihood, seen, occasions, reading)

    def surveys(self, log_spreads: Array) -> survey.Surveys:
        return survey.Surveys.of(self.seen, self.occasions, log_spreads)

    def loss(self, eta: Array, log_spreads: Array) -> Array:
        """Minus the log likelihood, given the rows' logits or logs and its spreads."""
        if self.likelihood == SURVEY:
            return self.surveys(log_spreads).loss(eta)
        log_spread = log_spreads[0] if len(log_spreads) else jnp.zeros(())
        return losses(self.likelihood, eta, log_spread, self.seen).sum()


def terms_of(targets: Sequence[Target], ts: np.ndarray) -> tuple[Term, ...]:
    return tuple(Term.of(targets, places, ts) for places in pooled(targets))


def shared_out(terms: Sequence[Term], log_spreads: Any) -> list[Any]:
    """Each term's own part of the last axis of an array of all the spreads."""
    parts, first = [], 0
    for term in terms:
        count = 2 if term.likelihood == SURVEY else int(term.likelihood in SPREADS)
        parts.append(log_spreads[..., first : first + count])
        first += count
    return parts


def spread_penalty(terms: Sequence[Term], log_spreads: Any) -> Any:
    """Minus the log prior density of the log spreads, within their limits.

    That of a series' own spread is flat.
    """
    pairs = zip(terms, shared_out(terms, log_spreads), strict=True)
    shared = (x for term, x in pairs if term.likelihood == SURVEY)
    return sum(survey.penalty(x).sum(axis=-1) for x in shared)
