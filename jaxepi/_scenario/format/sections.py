"""The keys of each table of a scenario, other than those with a `kind`.

Each function takes all the scenario's tables, and returns its own, checked.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._host.spelling import unknown
from .data import check as check_data
from .priors import Prior, free_entries, scalar_prior
from .recipes import Recipe, recipe
from .sources import unread
from .tables import (
    RANGE,
    Table,
    as_table,
    axis,
    check_keys,
    dotted,
    inside,
    number,
    place,
    typed,
)

FIT_OPTIONS = ("likelihood", "optimizer", "starts", "max_steps")
DRAW_METHODS = ("importance", "tempering", "laplace", "nuts")
OPTIMIZE_NUMBERS = ("at", "until", "over", "discount")
OPTIMIZE_NEEDS = ("free", "at", "until", "cost", "budget")
_COMPARE = ("cost", "burden", "discount", "willingness", "reaches", "combine")
_SIMULATE = {"size": 10_000, "replicates": 10, "seed": 0, "initial_cases": None}
KEYS = {
    "epidemic": ("times", "initial_prevalence", "start", "at"),
    "simulate": tuple(_SIMULATE),
    "indicators": ("years", "groups"),
    "sweep": (
        *("grid", "outputs", "gradients", "paired", "shared", "skip_impossible"),
        "show",
    ),
    "sweep.show": ("at", "against", "map"),
    "fit": ("free", "draws", "sample", "thresholds", *FIT_OPTIONS),
    "fit.sample": ("seed", "draws", "warmup", "chains"),
    "fit.draws": ("count", "seed", "method"),
    "interventions.NAME": ("at", "over", "until", "set", "scale", "cost"),
    "compare": ("times", "size", "fit", "draws", "seed", *_COMPARE),
    "optimize": (*OPTIMIZE_NEEDS, "over", "discount", "minimize", "starts"),
}
"""The keys of each table. The JSON Schema is generated from these too."""


def _part(holder: Table, where: str) -> Table:
    """The table that ends the path `where`, or an empty one, checked by `KEYS`."""
    table = as_table(where, holder.get(where.rpartition(".")[2], {}))
    if where in KEYS:
        check_keys(f"[{where}]", table, KEYS[where])
    return table


def model(tables: Table) -> Recipe:
    return recipe("model", unread(_part(tables, "model")), "model")


def measures(tables: Table) -> dict[str, Recipe]:
    return {
        name: recipe("measure", as_table(at := place("measures", name), table), at)
        for name, table in _part(tables, "measures").items()
    }


def labels(tables: Table) -> dict[str, str]:
    """The user's words for names in figures and reports."""
    table = dotted(_part(tables, "labels"))
    with inside("labels"):
        return {name: typed(table, name, "") for name in table}


def epidemic(tables: Table) -> Table:
    table = _part(tables, "epidemic")
    if "times" in table:
        axis("times", table["times"])
    return table | {k: number(k, table[k]) for k in ("start", "at") if k in table}


def simulate(tables: Table) -> Table:
    """With its defaults."""
    return _SIMULATE | _part(tables, "simulate")


def indicators(tables: Table) -> Table | None:
    """With a lone year as a list, and the default for `groups`; `None` if absent."""
    if "indicators" not in tables:
        return None
    table = _part(tables, "indicators")
    if "years" not in table:
        raise ValueError(
            "[indicators] needs years, such as [2010, 2020] or "
            "{ from = 2000, to = 2020, points = 21 }."
        )
    years, groups = table["years"], table.get("groups", "all")
    years = years if isinstance(years, list | dict) else [years]
    names = groups if isinstance(groups, list) else [groups]
    with inside("indicators"):
        axis("years", years)
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError(
                "groups must be a selector in quotes or a list of them, such as "
                f'["all", "women 15-24"], but is {groups!r}.'
            )
    return {"years": years, "groups": names}


def _axes(table: Table) -> Table:
    axes = dotted(table, lambda x: not x or x.keys() & RANGE)
    for name, given in axes.items():
        axis(name, given)
    return axes


class Show(NamedTuple):
    """What the table and the figure of a sweep show."""

    at: dict[str, float]
    against: dict[str, float]
    map: str


def _point(table: Table, axes: Table) -> dict[str, float]:
    """Values of some axes, by their whole names."""
    point = dotted(table)
    for name in point:
        if name not in axes:
            raise unknown("axis", name, axes)
    return {name: number(name, value) for name, value in point.items()}


def _show(sweep: Table, axes: Table) -> Show:
    table = _part(sweep, "sweep.show")
    if table and sweep.get("paired") is True:
        raise ValueError("A paired sweep has no slices to choose. Remove [sweep.show].")
    points = [_part(table, f"sweep.show.{key}") for key in ("at", "against")]
    with inside("sweep.show"):
        at, against = (_point(point, axes) for point in points)
        if len(against) > 1:
            raise ValueError(f"against takes one axis, but has {', '.join(against)}.")
        return Show(at, against, typed(table, "map", ""))


def sweep(tables: Table) -> Table:
    """With the axes of `grid` by their whole names, and `show` as a `Show`."""
    if "sweep" not in tables:
        raise ValueError("The scenario has no [sweep] table. See `jaxepi example`.")
    table = _part(tables, "sweep")
    if not (grid := _axes(_part(table, "sweep.grid"))):
        raise ValueError("[sweep.grid] needs an axis, such as beta = [0.1, 0.2].")
    return table | {"grid": grid, "show": _show(table, grid)}


def fit(tables: Table) -> Table:
    """With each `Entry` of `free` by its whole name."""
    if "fit" not in tables:
        raise ValueError("The scenario has no [fit] table. See `jaxepi example fit`.")
    table = _part(tables, "fit")
    _part(table, "fit.sample")
    if (method := _part(table, "fit.draws").get("method")) not in (None, *DRAW_METHODS):
        raise unknown("[fit.draws] method", method, DRAW_METHODS)
    if not (free := free_entries(_part(table, "fit.free"))):
        raise ValueError("[fit.free] needs a parameter, such as beta = [0.01, 2].")
    return table | {"free": free}


def price(where: str, value: Any) -> float | Prior | Recipe:
    """A number, a distribution or a schedule, whose files have been read."""
    if isinstance(value, dict) and "prior" in value:
        return scalar_prior(where, value)
    if isinstance(value, dict) and "kind" in map(str.lower, value):
        return recipe("value", value, where)
    if isinstance(value, dict):
        raise ValueError(
            f'[{where}] needs a kind, as in kind = "Linear", or a distribution, as in '
            'prior = "Gamma".'
        )
    return number(where, value)


def _check_prices(holder: Table, where: str) -> None:
    for name, value in _part(holder, where).items():
        price(place(where, name), unread(value, place(where, name)))


def _intervention(name: str, given: Any) -> Table:
    where = place("interventions", name)
    check_keys(f"[{where}]", as_table(where, given), KEYS["interventions.NAME"])
    if "at" not in given:
        raise ValueError(f"[{where}] needs at = <time>, when the change begins.")
    if name == "baseline":
        raise ValueError(f"The baseline has no intervention. Rename [{where}].")
    cost = unread(given.get("cost", 0), f"{where}.cost")
    if isinstance(price(f"{where}.cost", cost), Prior):
        raise ValueError(
            f"The cost in [{where}] must be a number or a schedule. Only the prices in "
            "[compare] and [optimize] can be distributions."
        )
    return given | {key: _part(given, f"{where}.{key}") for key in ("set", "scale")}


def _optimize(tables: Table) -> Table:
    table = _part(tables, "optimize")
    if missing := [key for key in OPTIMIZE_NEEDS if key not in table]:
        raise ValueError(
            f"[optimize] needs {' and '.join(missing)}. See `jaxepi example "
            "prevention`."
        )
    _part(table, "optimize.free")
    _check_prices(table, "optimize.cost")
    if isinstance(table.get("minimize"), dict):
        _check_prices(table, "optimize.minimize")
    budget = table["budget"]
    budget = budget if isinstance(budget, list | dict) else [budget]
    with inside("optimize"):
        axis("budget", budget)
    return table | {"budget": budget}


def decisions(tables: Table) -> tuple[dict[str, Table], Table, Table | None]:
    """The `[interventions]` by name, `[compare]`, and `[optimize]` if there is one."""
    named = _part(tables, "interventions")
    if not named and "optimize" not in tables:
        raise ValueError(
            "The scenario has no [interventions.NAME] or [optimize] table. See "
            "`jaxepi example prevention`."
        )
    table = _part(tables, "compare")
    options = {name: _intervention(name, given) for name, given in named.items()}
    _check_prices(table, "compare.cost")
    _check_prices(table, "compare.burden")
    _part(table, "compare.reaches")
    with inside("compare"):
        typed(table, "combine", False)
        if typed(table, "fit", False) and "fit" not in tables:
            raise ValueError("fit = true needs a [fit] table. Add one, or take it out.")
    has_cost = "cost" in table or any(x.get("cost") for x in options.values())
    if "willingness" in table and not (has_cost and "burden" in table):
        raise ValueError("In [compare], willingness needs both cost and burden.")
    if "times" in table:
        with inside("compare"):
            axis("times", table["times"])
    return options, table, _optimize(tables) if "optimize" in tables else None


def every(tables: Table) -> None:
    """Check each table that the scenario has, other than those that `parse` checks."""
    checks: dict[str, Callable[[Table], Any]] = {
        "model": model,
        "sweep": sweep,
        "fit": fit,
        "simulate": simulate,
    }
    checks |= dict.fromkeys(("interventions", "compare", "optimize"), decisions)
    checks["indicators"] = indicators
    for name, check in checks.items():
        if name in tables:
            check(tables)
    check_data(tables)
