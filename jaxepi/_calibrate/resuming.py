"""Whether a saved fit is the one that some arguments of `fit` would give."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._ingredients.parameters import parameters, replace
from .._ingredients.seeding import SEED
from .._models.base import Model
from .._programs.digests import Digests
from .driver import as_fits, as_template, first_time, seeding_for
from .encoding import encode_prior
from .priors import label_of
from .record import Record, Search

_MOST_NAMED = 5


def _differ(ours: Any, theirs: Any) -> bool:
    return Digests()(ours) != Digests()(theirs)


def _of_model(saved: Model, model: Model) -> Iterator[str]:
    ours, theirs = parameters(model), parameters(saved)
    names = [k for k in ours | theirs if ours.get(k, np.nan) != theirs.get(k, np.nan)]
    if names:
        more = ", ..." if names[_MOST_NAMED:] else ""
        yield f"the model's values ({', '.join(names[:_MOST_NAMED])}{more})"
    elif _differ(model, saved):
        yield "the model's structure"


def model_differences(fit: Record, model: Model) -> list[str]:
    """In words, how a model differs from the fit's, other than in what was fitted."""
    guesses = parameters(fit._template)
    shared = guesses.keys() & parameters(model).keys() & fit.estimates.keys()
    model = replace(model, {name: guesses[name] for name in shared})
    return list(_of_model(fit._template, as_template(model, fit.free)))


def _of_free(saved: Mapping[Any, Any], free: Mapping[Any, Any]) -> Iterator[str]:
    if list(saved) != list(free):
        yield "which parameters are free, or their order"
    for name in (x for x in free if x in saved):
        if encode_prior(saved[name]) != encode_prior(free[name], label_of(name)):
            yield f"the bounds or prior of {label_of(name)}"


def differences(
    fit: Record,
    model: Model,
    data: Any,
    free: Mapping[Any, Any],
    *,
    start: float | None,
    initial_prevalence: Any,
    likelihood: Any = None,
    **search: Any,
) -> list[str]:
    """In words, all that sets `fit` apart. The other arguments are those of `fit`."""
    model = as_template(model, free)
    targets, *others = as_fits(model, data, likelihood)[0].values()
    names = [*_of_model(fit._template, model), *_of_free(fit.free, free)]
    series = (
        [(x.measure, x.data._columns()) for x in y] for y in (targets, fit._targets)
    )
    if others or _differ(*series):
        names.append("the data")
    elif any(
        x.likelihood != y.likelihood for x, y in zip(targets, fit._targets, strict=True)
    ):
        names.append("likelihood")
    if fit.start != (first_time(targets) if start is None else start):
        names.append("start")
    if _differ(fit._seed, seeding_for(model, initial_prevalence, free)):
        names.append(SEED)
    # Files before version 4 do not say how they were searched for.
    if fit._search is not None:
        wanted = Search.of(len(fit.estimates), **search)._asdict().items()
        names += [name for name, x in wanted if x != getattr(fit._search, name)]
    return names
