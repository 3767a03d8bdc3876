"""A scenario's `[fit]` table, checked before anything is computed."""

import dataclasses
import importlib.util
import inspect
import warnings
from typing import Any

import numpy as np

import jaxepi as je

from ..._host.spelling import unknown
from ..._ingredients.fields import as_count
from ..._ingredients.seeding import SEED, names_seed
from .. import kinds
from ..scenario import Scenario, check_keys, number, random_seed, typed
from .joint import Series
from .series import as_toml

OPTIONS = ("likelihood", "optimizer", "starts", "max_steps")
_SAMPLING = ("seed", "draws", "warmup", "chains")
_PRIORS = (
    *("Beta", "Cauchy", "Exponential", "Gamma", "HalfCauchy", "HalfNormal"),
    *("InverseGamma", "Laplace", "LogNormal", "LogUniform", "Normal", "StudentT"),
    *("TruncatedNormal", "Uniform", "Weibull"),
)


@dataclasses.dataclass(frozen=True)
class Plan:
    """The arguments of `fit`, and of `Fit.sample` and `Fit.draws` if wanted."""

    model: Any
    free: dict[str, Any]
    options: dict[str, Any]
    sampling: dict[str, int] | None
    drawing: dict[str, Any] | None
    thresholds: bool

    def _fit(self, data: Any, **options: Any) -> Any:
        try:
            with warnings.catch_warnings():
                # Locations are meant to be fitted apart, whatever the model's groups.
                warnings.filterwarnings("ignore", "Each series is fitted on its own")
                return je.fit(self.model, data, self.free, **self.options | options)
        except ValueError as error:
            raise ValueError(as_toml(error, OPTIONS)) from None

    def run_jointly(self, series: list[Series]) -> dict[str, je.Fit]:
        """The one fit of all these series, under its location."""
        usual = self.options.get("likelihood")
        fit = self._fit(
            {x.measure: x.data for x in series},
            likelihood={x.measure: x.likelihood or usual for x in series},
        )
        places = {x.data.location for x in series} - {None}
        return _some_solved({places.pop() if len(places) == 1 else "": fit})

    def run(self, series: dict[str, je.PrevalenceData]) -> dict[str, je.Fit]:
        """The fit of each series. At least one has estimates."""
        return _some_solved(self._fit(series))


def _some_solved(fits: dict[str, je.Fit]) -> dict[str, je.Fit]:
    if not any(np.isfinite(fit.loss) for fit in fits.values()):
        why = " ".join(next(iter(fits.values())).notes)
        raise ValueError(f"Nothing could be fitted. {as_toml(why, OPTIONS)}")
    return fits


def _prior(name: str, table: kinds.Table) -> Any:
    from numpyro import distributions

    if (kind := table["prior"]) not in _PRIORS:
        raise unknown("prior", kind, _PRIORS)
    make = getattr(distributions, kind)
    form = dict(
        inspect.signature(make.__init__ if isinstance(make, type) else make).parameters
    )
    known = [key for key in form if key not in ("self", "validate_args")]
    check_keys(f"{kind} prior", table, ("prior", *known))
    given = {k: number(f"{name}.{k}", x) for k, x in table.items() if k != "prior"}
    empty = inspect.Parameter.empty
    if gap := [k for k in known if form[k].default is empty and k not in given]:
        raise ValueError(f"The {kind} prior of {name} needs {' and '.join(gap)}.")
    if given.get("low", -np.inf) >= given.get("high", np.inf):
        raise ValueError(f"In the prior of {name}, low must be below high.")
    try:
        make(**given, validate_args=True)
    except ValueError as error:
        raise ValueError(f"In the prior of {name}: {error}") from None
    return make(**given)


def _free(table: kinds.Table, prefix: str = "") -> dict[str, Any]:
    """Bounds and priors by name. TOML reads a bare `beta.final` as nested tables."""
    free = {}
    for key, value in table.items():
        name = prefix + key
        if isinstance(value, list) and len(value) == 2:
            free[name] = tuple(number(f"A bound of {name}", x) for x in value)
        elif isinstance(value, dict) and "prior" in value:
            free[name] = _prior(name, value)
        elif isinstance(value, dict) and any(
            isinstance(x, list | dict) for x in value.values()
        ):
            free |= _free(value, f"{name}.")
        else:
            raise ValueError(
                f"In [fit.free], {name} must be [low, high], or a prior such as "
                f'{{ prior = "LogNormal", loc = -1, scale = 0.5 }}, but is {value!r}.'
            )
    return free


def _sampling(table: kinds.Table) -> dict[str, int]:
    check_keys("[fit.sample]", table, _SAMPLING)
    if importlib.util.find_spec("arviz") is None:
        raise ValueError('[fit.sample] needs ArviZ: pip install "jaxepi[arviz]".')
    seed = random_seed(table.get("seed", 0))
    counts = {k: as_count(k, x) for k, x in table.items() if k != "seed"}
    return {"key": seed} | counts


def _drawing(table: kinds.Table) -> dict[str, Any]:
    check_keys("[fit.draws]", table, ("count", "seed"))
    with kinds.inside("fit.draws"):
        count = as_count("count", table.get("count", 1000))
        return {"key": random_seed(table.get("seed", 0)), "count": count}


def plan(scenario: Scenario, draws: int | None = None) -> Plan:
    """The fit that the scenario asks for. `draws` overrides its count of them."""
    if "fit" not in scenario.tables:
        raise ValueError("The scenario has no [fit] table. See `jaxepi example fit`.")
    table = kinds.as_table("fit", scenario.tables["fit"])
    check_keys("[fit]", table, ("free", "draws", "sample", "thresholds", *OPTIONS))
    model, epidemic = scenario.model(), scenario.epidemic
    free = _free(kinds.as_table("fit.free", table.get("free", {})))
    if not free:
        raise ValueError("[fit.free] needs a parameter, such as beta = [0.01, 2].")
    own = je.parameters(model)
    for name in free:
        if name not in own and not names_seed(name):
            known = dict.fromkeys([*own, SEED, *epidemic.seeds])
            raise unknown("[fit.free] parameter", name, known)
    typed(table, "likelihood", "")
    optimizers = ("lbfgs", "least_squares")
    if (optimizer := typed(table, "optimizer", "least_squares")) not in optimizers:
        raise unknown("optimizer", optimizer, optimizers)
    start = epidemic.start
    if start is None and epidemic.times is not None:
        start = float(epidemic.times[0])
    options = {key: table[key] for key in OPTIONS if key in table}
    options |= {"start": start, SEED: epidemic.initial_prevalence}
    sampling = None
    if "sample" in table:
        sampling = _sampling(kinds.as_table("fit.sample", table["sample"]))
    asked = kinds.as_table("fit.draws", table.get("draws", {}))
    if draws is not None:
        asked = asked | {"count": as_count("--draws", draws)}
    drawing = _drawing(asked) if asked or "draws" in table else None
    return Plan(
        model, free, options, sampling, drawing, typed(table, "thresholds", True)
    )
