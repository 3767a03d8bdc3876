"""Curves at a fit's estimates and in each of its draws, and the intervals they give."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import __version__
from .._calibrate.draws import most_kept
from .._calibrate.uncertainty import TAILS
from .._evaluate import Predictor
from .._host.cautions import warn
from .._ingredients.measures import Measure
from .._models.base import Model, check_start
from .._questions.targets import shortfalls, watched
from .solving import in_each_draw
from .subject import Subject
from .variables import ENDS

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
NONE_PER_HEAD = 1e-15
"""Less counts as 0, since the equations raise rates and shares of 0 to 1e-18."""
_DRAWS = 1000
# One year's rise is a small part of a total, so it needs more digits than a curve. The
# draws need fewer, since the ends of their interval have a larger error of sampling.
_RTOL, _RTOL_OF_DRAWS, _RTOL_OF_VARIED_DRAWS = 1e-10, 5e-7, 1e-8


class Variants(NamedTuple):
    """Versions of a subject's model, which differ in one parameter from some time."""

    model: Model
    values: Mapping[str, Sequence[float]]
    """The parameter's value in each version."""
    warnings: Sequence[str]
    """How each version's warnings begin."""
    alike_until: float

    @classmethod
    def only(cls, model: Model) -> "Variants":
        return cls(model, {}, [""], -np.inf)


class Solved(NamedTuple):
    """Curves with the axes (point, variant, time).

    The first point is the model, or a fit's estimates. The rest are the fit's draws
    that could be solved.
    """

    subject: Subject
    curves: dict[Measure, np.ndarray]
    failed_draws: int

    def dataset(
        self, variables: Mapping[str, np.ndarray], coordinates: dict[str, Any]
    ) -> "xarray.Dataset":
        """From values by point and by the `coordinates`, with a fit's intervals."""
        import xarray

        dims, columns = tuple(coordinates), {}
        attributes: dict[str, Any] = {
            "jaxepi_version": __version__,
            "format_version": FORMAT_VERSION,
            "start": self.subject.start,
        }
        for name, values in variables.items():
            columns[name] = dims, values[0]
            if self.subject.fit is not None:
                ends = zip(ENDS, np.quantile(values[1:], TAILS, axis=0), strict=True)
                columns |= {f"{name}_{end}": (dims, x) for end, x in ends}
                attributes["draws"] = len(values) - 1
                attributes["failed_draws"] = self.failed_draws
        if self.subject.people is not None:
            attributes["size"] = self.subject.people
        attributes |= self.subject.attributes()
        return xarray.Dataset(columns, coordinates, attributes)


def _draws(subject: Subject) -> np.ndarray:
    """All that a fit has kept for its latest seed, or else new ones."""
    fit, seed = subject.fit, 0
    if fit is not None and fit._seeded_draws:
        seed = fit._seeded_draws[-1].words[-1]
    kept = 0 if fit is None else most_kept(fit, seed)
    return subject.rows(kept or _DRAWS, seed, None)


def _curves(
    subject: Subject,
    variants: Variants,
    rows: np.ndarray,
    measures: list[Measure],
    ts: np.ndarray,
    rtol: float,
) -> np.ndarray:
    """With the axes (measure, row, variant, time)."""
    count = len(variants.warnings)
    predict = Predictor(
        variants.model,
        (*subject.names, *variants.values),
        subject.seed,
        measures,
        subject.start,
        ts,
        (),
        count,
        variants.alike_until,
        rtol,
    )
    settings = np.reshape([*variants.values.values()], (-1, count)).T
    bar = None if len(rows) > 1 else False
    values = in_each_draw(predict, rows, settings, "Solving the draws", bar)
    return np.moveaxis(values.reshape(len(rows), count, len(measures), -1), 2, 0)


def solve_points(
    subject: Subject, variants: Variants, measures: Sequence[Measure], ts: np.ndarray
) -> Solved:
    """Solve each point once. It warns of draws that fail, and of missed targets."""
    check_start(subject.model, subject.start)
    grid, aims = watched(subject.model, subject.start, ts.max())
    # The draws keep the targets' measures too, so that one program serves all.
    measures = list(dict.fromkeys([*measures, *aims]))
    best = np.zeros(0) if subject.fit is None else subject.fit._best
    every_time = np.append(ts, grid)
    values = _curves(subject, variants, best[None], measures, every_time, _RTOL)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The model could not be solved from {subject.start:g} to {ts.max():g}. "
            "Call solve on it to see why."
        )
    values, watch = np.split(values, [ts.size], axis=-1)
    told = set()
    for i, opening in enumerate(variants.warnings):
        reached = dict(zip(measures, watch[:, 0, i], strict=True))
        for miss, message in shortfalls(subject.model, grid, reached).items():
            if miss not in told:
                warn(opening + message)
            told.add(miss)

    rows, failed = _draws(subject), 0
    if subject.fit is not None:
        rtol = _RTOL_OF_VARIED_DRAWS if variants.values else _RTOL_OF_DRAWS
        drawn = _curves(subject, variants, rows, measures, ts, rtol)
        ok = np.isfinite(drawn).all(axis=(0, 2, 3))
        failed = int((~ok).sum())
        fault = f"of the fit's {ok.size:,} draws could not be solved up to {ts.max():g}"
        if not ok.any():
            raise ValueError(f"All {fault}. For its estimates alone, pass fit.model.")
        if failed:
            warn(f"{failed:,} {fault}. The intervals leave them out.", RuntimeWarning)
        values = np.concatenate([values, drawn[:, ok]], axis=1)
    return Solved(subject, dict(zip(measures, values, strict=True)), failed)
