"""Reading the files that a `[model]` names."""

from pathlib import Path
from typing import Any

import jaxepi as je

from .._ingredients.groups import words
from .format.data import path_of
from .format.sources import inlined
from .format.tables import Table, as_table, number, typed

_ADVICE = (
    "Give its path from the scenario's folder; or give the command the folder that "
    "holds it, as --data FOLDER."
)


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
    found = {}
    for name, weight in given.items():
        if not (own := [x for x in sexes if x in words(name) or x == "all"]):
            raise ValueError(
                f"The tables are by sex, so the group {name!r} needs the word women or "
                "men in its name."
            )
        found[name] = own[0], number(f"groups.{name}", weight)
    totals = {sex: sum(x for own, x in found.values() if own == sex) for sex in sexes}
    for sex in (sex for sex, total in totals.items() if total <= 0):
        raise ValueError(f"The tables count {sex}, so groups needs a group of them.")
    return {name: x / totals[sex] * sexes[sex] for name, (sex, x) in found.items()}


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
        given = data if data and data.is_dir() else None
        return path_of({"file": file}, folder, given, _ADVICE)

    def column(own: Table, rest: Table) -> Table:
        options = {k: x for k, x in own.items() if k not in ("file", "times", "values")}
        shift = number("shift", options.pop("shift", 0))
        columns = {"time": typed(own, "times", ""), "value": typed(own, "values", "")}
        series = je.read_series(path(own["file"]), columns=columns, **options)
        return rest | {
            "times": (series.index + shift).tolist(),
            "values": series.tolist(),
        }

    def demography(own: Table, rest: Table) -> Table:
        if start is None:
            raise ValueError(
                "The tables are read for a start, so [epidemic] needs one."
            )
        until, shift = own.get("mortality_until"), number("shift", own.get("shift", 0))
        found = je.read_demography(
            path(own["population"]),
            path(own["mortality"]) if "mortality" in own else None,
            location=own["location"],
            ages=rest["ages"],
            start=start - shift,
            mortality_until=None if until is None else number("mortality_until", until),
        )
        sexes = found["groups"]
        groups = _groups(as_table("groups", rest.get("groups", sexes)), sexes)
        if "all" in sexes:
            found["entrants"] = found["entrants"]["all"]
        return _plain(found, shift) | rest | {"groups": groups}

    return inlined(table, where, column, demography)
