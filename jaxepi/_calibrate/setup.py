"""What the fits of one call share: checks, first guesses and conclusions."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._host.cautions import warn
from .._ingredients.parameters import parameters
from .._ingredients.seeding import SEED, Seeding, as_seed
from .._models.answers import admit, check_times
from .._models.base import Model, check_start
from . import uncertainty
from .likelihood import SURVEY, observations
from .notes import Code, Note
from .objective import Objective
from .record import Search
from .result import Fit
from .search import Searches
from .space import Space
from .targets import Target
from .terms import spreads_of

_CANDIDATES_PER_START = 8

Targets = Sequence[Target]


def _by_series(targets: Targets, spreads: list[float]) -> list[Any]:
    """Each series' own spread, the surveys' shared ones by name, or `None`."""
    pairs = list(zip(spreads_of(targets), spreads, strict=True))
    own = {spread.measure: x for spread, x in pairs}
    shared = {spread.name: x for spread, x in pairs if spread.measure is None}
    return [
        dict(shared) if x.likelihood == SURVEY else own.get(x.measure) for x in targets
    ]


def _is_possible(objective: Objective, u: np.ndarray) -> bool:
    """A prior can rule out a point, as an ordered one does if its values are equal."""
    space = objective.space
    allowed = np.isfinite(space.penalty(space.apply("searched", u))).all()
    return bool(allowed and np.isfinite(objective.curves(u, slopes=False)).all())


class Setup(NamedTuple):
    model: Model
    free: dict[Any, Any]
    space: Space
    seed: Any
    search: Search
    joint: bool = False

    def _field(self, targets: Targets, values: Sequence[Any]) -> Any:
        """A field of `Fit`, from its value for each series."""
        by_measure = {
            x.measure: value for x, value in zip(targets, values, strict=True)
        }
        return by_measure if self.joint else values[0]

    def _fit(self, targets: Targets, start: float, **results: Any) -> Fit:
        data, names = [x.data for x in targets], [x.likelihood for x in targets]
        return Fit(
            data=self._field(targets, data),
            free=self.free,
            start=start,
            likelihood=self._field(targets, names),
            _template=self.model,
            _seed=self.seed,
            _search=self.search,
            **results,
        )

    def _about(self, target: Target, words: Any) -> str:
        return f"{target.measure._words()}: {words}" if self.joint else str(words)

    def _noted(self, target: Target, notes: Iterable[Note]) -> list[Note]:
        return [Note(self._about(target, note), note.code) for note in notes]

    def failure(self, targets: Targets, start: float, why: str) -> Fit:
        size, spread = (
            len(self.space.names),
            self._field(targets, [None] * len(targets)),
        )
        return self._fit(
            targets,
            start,
            estimates=dict.fromkeys(self.space.names, np.nan),
            converged=False,
            loss=np.inf,
            spread=spread,
            notes=(Note(why, Code.FAILED),),
            _covariance=np.full((size, size), np.nan),
            _steps=(np.nan,) * len(self.space.walks),
        )

    def check(self, targets: Targets, start: float) -> None:
        """Raise for data that cannot be fitted."""
        rows = sum(len(x.data) for x in targets)
        spreads = sum(x.has_spread for x in targets)
        # A parameter with a prior needs no row of data, unless the data must also give
        # the size of the errors.
        space, sized = self.space, spreads == len(targets)
        if (
            rows
            < (space.degrees_of_freedom if sized else space.bounded.sum()) + spreads
        ):
            raise ValueError(
                f"{rows} values are too few for {len(space.names)} free parameters"
                f"{' and the size of the errors' if spreads else ''}."
            )
        for target in targets:
            try:
                if (first := target.data.time[0]) < start:
                    raise ValueError(
                        f"The data begin at {first:g}, before the start, {start:g}. "
                        "Pass an earlier start, or drop rows with "
                        "data.between(first, last)."
                    )
                check_times(
                    self.model, np.append(target.data.time, target.ends) - start
                )
                observations(target.data, target.likelihood)
            except ValueError as error:
                raise ValueError(self._about(target, error)) from None
        check_start(self.model, start)
        try:
            admit(self.model, as_seed(self.seed), tuple(x.measure for x in targets))
        except ValueError as error:
            groups = ", ".join(
                getattr(x.measure, "group", None) or "all" for x in targets
            )
            more = (
                f" The series are of {groups}." if "cuts a band" in str(error) else ""
            )
            raise ValueError(f"{error}{more}") from None

    def _warn_of_idle(self, curves: np.ndarray) -> None:
        """`curves` has the values and slopes at some points within the bounds.

        A parameter with a prior may be free just to carry the doubt about it.
        """
        solved = curves[np.isfinite(curves).all(axis=(1, 2))]
        idle = np.abs(solved[:, 1:]).max(axis=(0, 2), initial=0) < 1e-14
        idle &= self.space.bounded
        if len(solved) and idle.any():
            warn(
                f"No series depends on {', '.join(np.array(self.space.names)[idle])}, "
                "so the data say nothing of it. Fix it, or add a series that does."
            )

    def first_guesses(
        self, objective: Objective, count: int, starts: int
    ) -> np.ndarray:
        """For each fit, the model's own values and the best of a scattered set."""
        space = self.space
        values = {SEED: 1e-3} | parameters(self.model) | parameters(Seeding(self.seed))
        given_guess = space.apply(
            "working", np.array([[values[k] for k in space.names]])
        )
        given_guess = np.clip(
            np.nan_to_num(space.apply("search", given_guess)), -1.5, 1.5
        )
        alone = space.is_large and starts == 1 and not space.bounded.any()
        if alone and _is_possible(objective, given_guess):
            return given_guess.repeat(count, axis=0)
        u = np.concatenate(
            [given_guess, space.candidates(_CANDIDATES_PER_START * starts, 0)[1:]]
        )
        curves, losses = objective.curves(u, slopes=not space.is_large), []
        if not space.is_large:
            self._warn_of_idle(curves)
        elif space.bounded.any():
            self._warn_of_idle(objective.curves(u[:2]))
        for batch in np.array_split(np.arange(count), -(-count // 16)):
            rows = np.tile(np.arange(len(u)), len(batch))
            losses.append(
                objective.assess(u[rows], curves[rows], batch.repeat(len(u))).loss
            )
        loss = np.concatenate(losses).reshape(count, len(u))
        loss[:, 0] = np.where(np.isfinite(loss[:, 0]), -np.inf, np.inf)
        return u[np.argsort(loss, kind="stable")[:, :starts].ravel()]

    def weighed(
        self, targets: Targets, firsts: list[int], searches: Searches
    ) -> tuple[list[Target], list[Note]]:
        """The series with the weights that their residuals earn, and notes on those."""
        residuals, reweighed, notes = searches.point.residuals[searches.best], [], []
        share = self.space.degrees_of_freedom / sum(len(x.data) for x in targets)
        for target, first in zip(targets, firsts, strict=True):
            target_residuals = residuals[first : first + len(target.data)]
            target, words = uncertainty.weigh(
                target, target_residuals, share * len(target_residuals)
            )
            reweighed.append(target)
            notes += self._noted(target, words)
        return reweighed, notes

    def _rivals(
        self, targets: Targets, searches: Searches, covariance: np.ndarray
    ) -> list[Note]:
        (u, points, converged), best = searches, searches.best
        ends = np.asarray(self.space.apply("searched", u))
        sizes = (targets, self.space.degrees_of_freedom)
        limit = uncertainty.deviance_limit(*sizes)
        close = 2 * (points.loss - points.loss[best]) < limit
        half_width = uncertainty.multiplier(*sizes) * np.sqrt(np.diag(covariance))
        apart = (np.abs(ends - ends[best]) > half_width).any(axis=1)
        if not (converged & close & apart).any():
            return []
        text = (
            "Another optimum outside these intervals fits about as well. Check with "
            "profile or draws."
        )
        return [Note(text, Code.RIVAL_OPTIMUM)]

    def conclude(
        self, targets: Targets, start: float, searches: Searches, misfit: list[Note]
    ) -> Fit:
        """One fit, from all its searches. Those of a joint fit had its weights."""
        space, (u, points, converged), best = self.space, searches, searches.best
        if not np.isfinite(points.loss[best]):
            why = "No starting point could be solved. Check the bounds and the model."
            return self.failure(targets, start, why)
        steps, spreads = np.split(np.exp(points.log_scales[best]), [len(space.walks)])
        space, z = space.with_steps(steps), np.asarray(space.apply("searched", u))[best]
        information = points.information[best] * (
            1.0 if self.joint else targets[0].weight
        )
        covariance = uncertainty.covariance(space, z, information)
        multiplier, notes = (
            uncertainty.multiplier(targets, space.degrees_of_freedom),
            [],
        )
        if not converged[best]:
            notes.append(
                Note(
                    "The search did not converge, so the estimates may be far from "
                    "the best. Raise max_steps, narrow the bounds, or fix some "
                    "parameters.",
                    Code.NOT_CONVERGED,
                )
            )
        notes += uncertainty.identifiability(space, z, information, multiplier)
        notes += uncertainty.bounds_reached(space, z)
        notes += self._rivals(targets, searches, covariance) + misfit
        spreads = _by_series(targets, spreads.tolist())
        notes += uncertainty.too_far(
            next((x for x in spreads if isinstance(x, dict)), {})
        )
        for target, spread in zip(targets, spreads, strict=True):
            words = uncertainty.too_close(target, spread)
            _, assumed = observations(target.data, target.likelihood)
            words += [Note(text, Code.ASSUMED_ERROR) for text in assumed]
            notes += self._noted(target, words)
        values = np.asarray(space.apply("value", z)).tolist()
        return self._fit(
            targets,
            start,
            estimates=dict(zip(space.names, values, strict=True)),
            converged=bool(converged[best]),
            loss=float(points.loss[best]),
            spread=self._field(targets, spreads),
            notes=tuple(notes),
            _covariance=covariance,
            _weights=tuple(target.weight for target in targets),
            _steps=tuple(steps.tolist()),
        )
