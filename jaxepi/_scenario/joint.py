"""A scenario's `[[data]]` tables, whose series are fitted together."""

from pathlib import Path
from typing import Any, NamedTuple

import jaxepi as je

from .._calibrate.likelihood import choose
from .._host.spelling import unknown
from .._ingredients.measures import Measure
from .file import ScenarioFile
from .format.data import RATE_KEYS, Source, numbered, several
from .format.tables import Table, as_table, typed
from .measures import USUAL
from .series import parted, read_table


class Series(NamedTuple):
    """Data, with the measure that they are compared with."""

    name: str
    measure: Measure
    data: Any
    """`None` if all its rows are held out."""
    likelihood: str | None
    held_out: Any = None
    """The rows that the fit must not see, and is to predict."""


def _parted(series: list[Series], table: Table) -> list[Series]:
    parts = parted(table, [x.data for x in series])
    return [
        x._replace(data=fitted, held_out=held_out)
        for x, (fitted, held_out) in zip(series, parts, strict=True)
    ]


def _by_group(scenario: ScenarioFile, source: Source) -> list[Series]:
    """For a list in `by`, whose columns hold sexes and ages."""
    name, known = (
        typed(source.table, "measure", "prevalence"),
        USUAL | scenario.measures,
    )
    if name not in known:
        raise unknown("measure", name, known)
    measure: Any = known[name]
    by_columns = read_table(source, _reader(source.table, {name: measure}))
    likelihood = typed(source.table, "likelihood", "") or None
    return [
        Series(f"{name}, {getattr(key, 'group', '') or 'all'}", key, data, likelihood)
        for key, data in je.by_group(by_columns, measure).items()
    ]


def _names(table: Table) -> dict[str, str]:
    """The names of the table's measures, by the values of its `by` column."""
    given = table.get("measure")
    if "by" not in table:
        if not isinstance(given, str):
            raise ValueError(
                'measure must name one of [measures], as in measure = "women". To give '
                'each value of a column its own, add by, as in by = "Sex".'
            )
        return {"": given}
    names = given if isinstance(given, dict) else {}
    if not names or not all(isinstance(name, str) for name in names.values()):
        raise ValueError(
            "with by, measure must be a table from that column's values to names in "
            '[measures], as in measure = { Female = "women", Male = "men" }.'
        )
    return names


def _reader(table: Table, measures: dict[str, Measure]) -> Any:
    kinds = {type(measure) for measure in measures.values()}
    if kinds not in ({je.Share}, {je.Rate}):
        described = (f"{name} is a {type(x).__name__}" for name, x in measures.items())
        raise ValueError(
            f"{' and '.join(described)}. Name only Shares, for prevalence, or only "
            "Rates, for counts over a period."
        )
    if kinds == {je.Rate}:
        if "unit" in table:
            raise ValueError("unit is for a Share. For a Rate, use per.")
        return je.read_rates
    for key in table.keys() & RATE_KEYS:
        raise ValueError(
            f"{key} is for a Rate, but {next(iter(measures))} is a Share. Take it out, "
            "or name a Rate."
        )
    return je.read_prevalence


def _series(scenario: ScenarioFile, source: Source) -> list[Series]:
    table = source.table
    if isinstance(table.get("location"), list):
        raise ValueError(
            "location must be one name, since series with measures make one fit. Run "
            "the command for each location."
        )
    if isinstance(table.get("by"), list):
        return _by_group(scenario, source)
    names, known = _names(table), USUAL | scenario.measures
    for name in names.values():
        if name not in known:
            raise unknown("measure", name, known)
    reader = _reader(table, {name: known[name] for name in names.values()})
    if by := typed(table, "by", ""):
        # The column's other values need not even be readable.
        where = as_table("data.where", table.get("where", {}))
        table = table | {"where": {by: list(names)} | where}
    by_value = read_table(Source(table, source.path), reader)
    by_value = {str(k).casefold() if by else "": x for k, x in by_value.items()}
    series, likelihood = [], typed(table, "likelihood", "") or None
    for value, name in names.items():
        if (data := by_value.get(value.casefold())) is None:
            raise unknown(f"value of {by}", value, by_value)
        choose(data, likelihood)
        series.append(Series(name, known[name], data, likelihood))
    return series


def read(scenario: ScenarioFile, given: Path | None) -> list[Series]:
    """The series of a joint fit; none if there is one `[data]`, with no measure."""
    series: dict[Measure, Series] = {}
    for i, source in enumerate(several(scenario.tables, scenario.folder, given), 1):
        with numbered(i):
            for one in _parted(_series(scenario, source), source.table):
                if (first := series.setdefault(one.measure, one)) is not one:
                    raise ValueError(
                        f"{one.name} measures the same as the earlier series, "
                        f"{first.name}. Put their rows in one file, or leave one out."
                    )
    return list(series.values())
