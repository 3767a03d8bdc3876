"""`Fit.draws`: choosing a method, judging its draws, and keeping them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from .._host.cautions import keeps_warnings, warn
from .._host.machine import one_blas_thread
from .._host.progress import progress_bar
from .._host.spelling import unknown
from .._host.waits import wait
from .._ingredients.domains import as_key
from . import density, nuts, samplers
from .notes import Code, having
from .posterior import Posterior
from .record import Drawing, Record

if TYPE_CHECKING:
    import xarray

# From the cheapest, with the title of each one's progress bar.
METHODS = {
    "laplace": (samplers.by_laplace, "Drawing from the curvature"),
    "importance": (samplers.by_importance, "Drawing"),
    "tempering": (samplers.by_tempering, "Drawing by tempering"),
    "nuts": (nuts.by_nuts, "Drawing by NUTS"),
}
UNRECORDED = "unrecorded"
"""The method of draws from a file that does not name it."""
_LOCAL = "laplace", "importance"
"""These set out from the estimate, and would miss a second mode."""
# About how many importance sampling takes.
_SOLVES_FOR_A_DRAW = 6


class Drawn(NamedTuple):
    """A set of particles, as values of the free parameters and any spreads."""

    values: np.ndarray
    inflation: float
    arrived: bool
    """Whether they passed their method's check."""
    evaluations: int
    failures: int
    """The evaluations at which the model was impossible or could not be solved."""
    pareto_k: float
    """Of the importance weights; NaN for a method that has none."""
    method: str


def _in_turn(fit: Record) -> list[str]:
    """The methods to try by default. Tempering is too slow with many parameters."""
    if having(fit.notes, Code.RIVAL_OPTIMUM):
        return ["tempering"]
    return [*_LOCAL, "nuts" if fit._space.is_large else "tempering"]


def _run(fit: Record, drawing: Drawing, progress: bool | None) -> Drawn:
    """By the method that was asked for, or else the first to pass its check."""
    posterior, count = Posterior(fit), drawing.size
    method, sampled = drawing.method, None
    for method in [drawing.method] if drawing.method else _in_turn(fit):
        # With a stream of its own, a method draws the same whether or not it was named.
        rng, (sampler, title) = np.random.default_rng(drawing.words), METHODS[method]
        with one_blas_thread(), progress_bar(title, 1, progress) as advance:
            sampled = sampler(posterior, count, rng, advance)
        if sampled is not None and sampled.arrived:
            break
    if sampled is None or method is None:
        raise ValueError(
            "Hardly any point near the estimates is possible, so importance sampling "
            'cannot begin. Use method="tempering", or narrow the bounds and priors.'
        )
    return Drawn(
        density.as_values(fit, sampled.points.clip(*posterior.limits)),
        sampled.inflation,
        sampled.arrived,
        posterior.evaluations,
        posterior.failures,
        sampled.pareto_k,
        method,
    )


def _doubt(drawn: Drawn, count: int, effective: float) -> str:
    """Why these draws cannot be trusted, and what to do."""
    if drawn.method == "laplace":
        return (
            "The posterior is far from normal, so draws from the curvature cannot be "
            f"trusted. Weighted, they would be worth {1 / drawn.inflation:.0%} of "
            f"their number, with a Pareto's k of {drawn.pareto_k:.2f}. Leave out the "
            "method, or choose another."
        )
    fault = f"are worth only about {effective:.0f} independent ones"
    if drawn.method == "nuts" and not drawn.arrived:
        fault = "come from chains that disagree or often diverge"
    return (
        f"These {count:,} draws {fault}, so they cannot be trusted. The posterior may "
        "be a thin, curved ridge or have several peaks: fix some parameters, or give "
        "them priors."
    )


def judged(fit: Record, drawn: Drawn, count: int) -> tuple[float, list[str]]:
    """What the first `count` draws are worth, and any reasons to doubt them."""
    particles, doubts = len(drawn.values), []
    effective = count / (1 + (drawn.inflation - 1) * count / particles)
    # Draws that fail their check may be independent and still in the wrong place.
    effective *= 1.0 if drawn.arrived else 0.1
    if effective < count / 3:
        doubts.append(_doubt(drawn, count, effective))
    if drawn.method in _LOCAL and having(fit.notes, Code.RIVAL_OPTIMUM):
        doubts.append(
            "The fit found a second optimum, which these draws may miss, so they "
            "cannot be trusted. Leave out the method."
        )
    if not fit.converged:
        doubts.append(
            "The fit did not converge, so draws that set out from it may miss the "
            "posterior's peak. Fit again with more max_steps or starts."
        )
    return effective, doubts


def key_words(key: Any) -> tuple[int, ...]:
    return tuple(jax.random.key_data(as_key(key)).tolist())


def _kept(fit: Record, wanted: Drawing, at_hand: bool) -> Drawn | None:
    """Of the fit's sets that would serve, the smallest; and of those, the latest."""
    trusted, doubted = [], []
    for drawing, drawn in reversed(fit._drawn.items()):
        if drawing.words != wanted.words or drawing.size < wanted.size:
            continue
        if wanted.method is None and drawing.method is not None:
            doubts = judged(fit, drawn, drawing.size)[1]
            (doubted if doubts else trusted).append(drawn)
        elif wanted.method in (None, drawn.method):
            trusted.append(drawn)
    serving = trusted or (doubted if at_hand else [])
    return min(serving, key=lambda drawn: len(drawn.values), default=None)


def most_kept(fit: Record, key: Any) -> int:
    """The size of the largest set that the fit has kept for this key, or else 0."""
    return max((x.size for x in fit._drawn if x.words == key_words(key)), default=0)


@keeps_warnings
def draws(
    fit: Record,
    key: Any,
    count: int,
    progress: bool | None,
    method: str | None = None,
    at_hand: bool = True,
) -> "xarray.Dataset":
    """`Fit.draws`. A fit keeps what it has drawn.

    With `at_hand`, a set whose method the user chose serves even if it is in doubt.
    """
    import xarray

    if method is not None and (not isinstance(method, str) or method not in METHODS):
        raise unknown("method", str(method), METHODS)
    wanted = Drawing(key_words(key), count, method)
    if (drawn := _kept(fit, wanted, at_hand)) is None:
        with wait("Drawing from the posterior", _SOLVES_FOR_A_DRAW * count):
            drawn = _run(fit, wanted, progress)
        fit._drawn[wanted._replace(size=len(drawn.values))] = drawn
    effective, doubts = judged(fit, drawn, count)
    for message in doubts:
        warn(message)
    columns = zip(density.names(fit), drawn.values[:count].T, strict=True)
    return xarray.Dataset(
        {name: ("draw", x.copy()) for name, x in columns},
        {"draw": np.arange(count)},
        {
            "method": drawn.method,
            "effective_size": effective,
            "pareto_k": drawn.pareto_k,
            "evaluations": drawn.evaluations,
            "failures": drawn.failures,
        },
    )
