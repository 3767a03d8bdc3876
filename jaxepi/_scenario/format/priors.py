"""Priors as a scenario writes them, and the entries of `[fit.free]`."""

from typing import Any, NamedTuple, TypeGuard

from ..._host.spelling import unknown
from .schema import priors
from .tables import Table, check_keys, dotted, number

WALK = "RandomWalk"
MULTIVARIATE_NORMALS = ("MultivariateNormal", "MultivariateLogNormal")
MATRICES = ("covariance_matrix", "precision_matrix", "scale_tril")


class Prior(NamedTuple):
    """A distribution by name, and its arguments: numbers, lists or priors."""

    kind: str
    arguments: dict[str, Any]


class Entry(NamedTuple):
    """One entry of `[fit.free]`."""

    key: str | tuple[str, ...]
    """As `fit` takes it: a name, the start of several, or a tuple of names."""
    value: tuple[float, ...] | Prior


def _arguments(name: str, table: Table, family: str) -> tuple[str, Table]:
    """The kind of a prior and its arguments, none of them unknown or missing."""
    forms = priors(family)
    if not isinstance(kind := table["prior"], str) or kind not in forms:
        if isinstance(kind, str) and kind in priors("free_prior"):
            raise ValueError(f"{name} is one number, so it cannot have a {kind} prior.")
        raise unknown("prior", kind, forms)
    check_keys(f"{kind} prior", table, ("prior", *forms[kind].keys))
    if gap := [key for key in forms[kind].needed if key not in table]:
        raise ValueError(f"The {kind} prior of {name} needs {' and '.join(gap)}.")
    return kind, {k: x for k, x in table.items() if k not in ("prior", "parameters")}


def scalar_prior(name: str, table: Table) -> Prior:
    """The prior of one number."""
    kind, given = _arguments(name, table, "prior")
    return Prior(kind, {k: number(f"{name}.{k}", x) for k, x in given.items()})


def _numbers(where: str, value: Any) -> float | list[float]:
    if isinstance(value, list) and value:
        return [number(f"Each value of {where}", x) for x in value]
    return number(where, value)


def _matrix(where: str, rows: Any) -> list[Any]:
    if not (
        isinstance(rows, list)
        and rows
        and all(isinstance(row, list) and len(row) == len(rows) for row in rows)
    ):
        raise ValueError(
            f"{where} must be a square matrix, as a list of its rows, such as "
            "[[1, 0.5], [0.5, 1]]."
        )
    return [_numbers(where, row) for row in rows]


def _is_prior(value: Any) -> TypeGuard[Table]:
    return isinstance(value, dict) and "prior" in value


def _walk(name: str, first: Any, step: Any) -> Prior:
    if not _is_prior(first):
        raise ValueError(
            f'{name}.first must be a prior, such as {{ prior = "LogNormal", loc = -1, '
            f"scale = 0.5 }}, but is {first!r}."
        )
    if isinstance(step, dict) and not _is_prior(step):
        raise ValueError(
            f"{name}.step must be a number, a list, or a prior such as "
            f'{{ prior = "HalfNormal", scale = 0.3 }}, but is {step!r}.'
        )
    read = scalar_prior if _is_prior(step) else _numbers
    first, step = scalar_prior(f"{name}.first", first), read(f"{name}.step", step)
    return Prior(WALK, {"first": first, "step": step})


def _prior(name: str, table: Table) -> Prior:
    """The prior of one parameter or of several."""
    kind, given = _arguments(name, table, "free_prior")
    if kind == WALK:
        return _walk(name, **given)
    if kind in MULTIVARIATE_NORMALS and len(given.keys() & MATRICES) != 1:
        raise ValueError(
            f"The {kind} prior of {name} needs just one of {', '.join(MATRICES)}."
        )
    if kind == "Dirichlet" and not isinstance(given["concentration"], list):
        raise ValueError(
            f"{name}.concentration must be a list, with a number for each parameter."
        )
    arguments = {
        key: (_matrix if key in MATRICES else _numbers)(f"{name}.{key}", x)
        for key, x in given.items()
    }
    lengths = {k: len(x) for k, x in arguments.items() if isinstance(x, list)}
    if len(set(lengths.values())) > 1:
        counts = " and ".join(f"{key} has {x}" for key, x in lengths.items())
        raise ValueError(
            f"In the prior of {name}, each list needs an item for each parameter, but "
            f"{counts}."
        )
    return Prior(kind, arguments)


def _names(label: str, names: Any) -> tuple[str, ...]:
    if not (names and isinstance(names, list) and all(type(x) is str for x in names)):
        raise ValueError(
            f"In [fit.free], {label}.parameters must be a list of names in quotes, but "
            f"is {names!r}."
        )
    return tuple(names)


def _entry(name: str, value: Any) -> Entry:
    key: str | tuple[str, ...] = name
    if isinstance(value, dict) and "parameters" in value:
        key = _names(name, value["parameters"])
        if "prior" not in value:
            if "bounds" not in value:
                raise ValueError(
                    f"In [fit.free], {name} needs a prior, or bounds = [low, high]."
                )
            check_keys(f"[fit.free.{name}]", value, ("parameters", "bounds"))
            value = value["bounds"]
    if isinstance(value, list) and len(value) == 2:
        return Entry(key, tuple(number(f"A bound of {name}", x) for x in value))
    if _is_prior(value):
        return Entry(key, _prior(name, value))
    raise ValueError(
        f"In [fit.free], {name} must be [low, high], or a prior such as "
        f'{{ prior = "LogNormal", loc = -1, scale = 0.5 }}, but is {value!r}.'
    )


def free_entries(table: Table) -> dict[str, Entry]:
    """The entries of `[fit.free]`, by their whole names."""

    def is_value(x: Table) -> bool:
        if x.keys() & {"prior", "parameters"}:
            return True
        return not any(isinstance(y, list | dict) for y in x.values())

    entries = {k: _entry(k, x) for k, x in dotted(table, is_value).items()}
    owners: dict[str, str] = {}
    for label, (key, _) in entries.items():
        for name in [key] if isinstance(key, str) else key:
            if name in owners:
                where = " and ".join(dict.fromkeys([owners[name], label]))
                raise ValueError(
                    f"In [fit.free], {name} is named twice, in {where}. Name it once."
                )
            owners[name] = label
    return entries
