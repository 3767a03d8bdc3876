"""Reading the files that a `[model]` names."""

import bisect
from pathlib import Path
from typing import Any

import jaxepi as je

from .._data.cautions import shifted
from .._ingredients.groups import words
from .format.data import path_of
from .format.sources import inlined
from .format.tables import Table, as_table, number, typed

_ADVICE = (
    "Give its path from the scenario's folder; or give the command the folder that "
    "holds it, as --data FOLDER."
)
_COLUMNS = {"times": "time", "values": "value"}
_TABLES = ("population", "mortality", "fertility", "migration")
_YEARS = ("mortality_until", "mortality_from")
_READING = ("location", "where", "sheet", "decimal", "encoding", "dayfirst")


def _zero_until(
    until: float, times: list[float], values: list[float]
) -> tuple[list[float], list[float]]:
    """With one point of 0 in place of those up to `until`. `times` are in order."""
    if until >= times[-1]:
        raise ValueError(
            f"zero_until is {until:g}, but the file's figures end at {times[-1]:g}. "
            "Give an earlier time."
        )
    first = bisect.bisect_right(times, until)
    return [until, *times[first:]], [0.0, *values[first:]]


def _plain(value: Any, shift: float) -> Any:
    """As a scenario has it, with the times of any series later by `shift`."""
    if isinstance(value, je.Linear):
        points = [float(t) + shift for t in value.times], list(map(float, value.values))
        return dict(zip(("kind", "times", "values"), ("Linear", *points), strict=True))
    return (
        {k: _plain(x, shift) for k, x in value.items()}
        if isinstance(value, dict)
        else value
    )


def _groups(given: Table, sexes: dict[str, float]) -> Table:
    """The scenario's groups, scaled within each sex to its share of the entrants."""
    weights = {}
    for name, weight in given.items():
        named = [x for x in sexes if x in words(name) or x == "all"]
        if not named:
            raise ValueError(
                f"The tables are by sex, so the group {name!r} needs the word women or "
                "men in its name."
            )
        weights[name] = named[0], number(f"groups.{name}", weight)
    totals = {sex: sum(x for of, x in weights.values() if of == sex) for sex in sexes}
    for sex in (sex for sex, total in totals.items() if total <= 0):
        raise ValueError(f"The tables count {sex}, so groups needs a group of them.")
    return {name: x / totals[sex] * sexes[sex] for name, (sex, x) in weights.items()}


def read(
    table: Any,
    folder: Path,
    data: Path | None,
    start: float | None,
    where: str = "model",
) -> Any:
    """The table with the files' numbers in it. `data` is where else to look."""

    def path(file: Any) -> Any:
        if isinstance(file, dict):
            return {key: path(x) for key, x in file.items()}
        if isinstance(file, list):
            return list(map(path, file))
        given = data if data and data.is_dir() else None
        return path_of({"file": file}, folder, given, _ADVICE)

    def column(keys: Table, rest: Table) -> Table:
        options = {k: x for k, x in keys.items() if k in _READING}
        shift = number("shift", keys.get("shift", 0))
        columns = {
            role: typed(keys, k, "") for k, role in _COLUMNS.items() if k in keys
        }
        with shifted("shift" in keys):
            series = je.read_series(path(keys["file"]), columns=columns, **options)
        times, values = list(map(float, series.index)), series.tolist()
        if "zero_until" in keys:
            until = number("zero_until", keys["zero_until"])
            times, values = _zero_until(until, times, values)
        return rest | {"times": [t + shift for t in times], "values": values}

    def demography(keys: Table, rest: Table) -> Table:
        if start is None:
            raise ValueError(
                "The tables are read for a start, so [epidemic] needs one."
            )
        shift = number("shift", keys.get("shift", 0))
        given: Table = {k: keys[k] for k in _READING if k in keys}
        given |= {k: path(keys[k]) for k in _TABLES if k in keys}
        given |= {k: number(k, keys[k]) for k in _YEARS if k in keys}
        with shifted("shift" in keys):
            arguments = je.read_demography(
                ages=rest["ages"], start=start - shift, **given
            )
        sexes = arguments["groups"]
        groups = _groups(as_table("groups", rest.get("groups", sexes)), sexes)
        if "all" in sexes and "entrants" in arguments:
            arguments["entrants"] = arguments["entrants"]["all"]
        return _plain(arguments, shift) | rest | {"groups": groups}

    return inlined(table, where, column, demography)
