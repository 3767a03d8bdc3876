"""Reading the file of one `[data]` table."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jaxepi as je

from .file import ScenarioFile
from .format.data import OPTIONS, TEXTS, Source, held_out, single
from .format.tables import Table, as_table, number, typed

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKENS = {":": " =", "True": "true", "False": "false", "None": "false"}
_SAME_ROUND = 1 + 1e-9
"""How long before the last time a survey is still held out with it."""
NOTHING_TO_FIT = "held_out leaves nothing to fit. Give it a later time, or take it out."


def as_toml(message: object, keys: tuple[str, ...]) -> str:
    """A library message, with its advice on these keywords in a scenario's syntax."""

    def token(match: re.Match[str]) -> str:
        return _TOKENS.get(match[0], match[0])

    def setting(match: re.Match[str]) -> str:
        value = re.sub(rf"{_QUOTED}|{'|'.join(_TOKENS)}", token, match[2] or "")
        return f"{match[1]} = {value}" if value else match[1]

    value = rf"{_QUOTED}|\{{(?:{_QUOTED}|[^}}'\"])*\}}|True|False|\d+"
    text = re.sub(rf"\b({'|'.join(keys)})=({value})?", setting, str(message))
    text = text.replace("data.between(first, last)", "from and to in [data]")
    text = text.replace("Pass an earlier start", "Give [epidemic] an earlier start")
    text = re.sub(rf"\bPass(?= (?:its )?(?:{'|'.join(keys)})\b)", "Set", text)
    return re.sub(rf"\bpass(?= (?:{'|'.join(keys)})\b)", "set", text)


def _options(table: Table) -> dict[str, Any]:
    options = {key: table[key] for key in OPTIONS if key in table}
    for key in TEXTS:
        typed(table, key, "")
    typed(table, "dayfirst", False)
    if type(table.get("unit", "")) not in (str, int, float):
        raise ValueError('unit must be "percent", "fraction" or a number of people.')
    for key in table.keys() & {"per", "period"}:
        number(key, table[key])
    if type(table.get("sheet", 0)) not in (str, int):
        raise ValueError("sheet must be a name in quotes, or a position from 0.")
    places = table.get("location", "")
    places = places if isinstance(places, list) else [places]
    if not places or not all(isinstance(place, str) for place in places):
        raise ValueError("location must be a name in quotes, or a list of them.")
    as_table("data.where", table.get("where", {}))
    if "columns" in table:
        columns = as_table("data.columns", table["columns"])
        # TOML has no None.
        options["columns"] = {
            role: None if header is False else typed(columns, role, "")
            for role, header in columns.items()
        }
    return options


def read_table(source: Source, reader: Callable[..., Any]) -> dict[str, Any]:
    """Each series within the time window, by location or by the values of `by`."""
    table, path = source
    options = _options(table)
    first, last = (number(k, table[k]) if k in table else None for k in ("from", "to"))
    try:
        by_location = reader(path, **options)
    except ValueError as error:
        message = as_toml(error, OPTIONS)
        where = " Options go in [data]." if message != str(error) else ""
        raise ValueError(f"{message}{where}") from None
    if not isinstance(by_location, dict):
        by_location = {by_location.location or "": by_location}
    if "design_effect" in table and reader is je.read_rates:
        raise ValueError("design_effect is for prevalence. Take it out.")
    shift, series = number("shift", table.get("shift", 0)), {}
    survey = {k: number(k, table[k]) for k in table.keys() & {"design_effect"}}
    for name, data in by_location.items():
        data = data._with(time=data.time + shift, **survey)
        try:
            series[name] = data.between(first, last)
        except ValueError as error:
            place = f"{name}: " if name else ""
            raise ValueError(f"{place}{error} Change from and to in [data].") from None
    return series


class Parted(NamedTuple):
    """The rows of one series. Either part is `None` if it has none."""

    fitted: Any
    held_out: Any


def parted(table: Table, series: Sequence[Any]) -> list[Parted]:
    """Each of these series, cut at the table's `held_out`. They share a last time."""
    if (first := held_out(table)) is None:
        return [Parted(data, None) for data in series]
    if not all(isinstance(data, je.PrevalenceData) for data in series):
        raise ValueError("held_out is for prevalence. For rates, use to.")
    if first == "last":
        first = max(data.time[-1] for data in series) - _SAME_ROUND

    def rows(data: Any, kept: Any) -> Any:
        return data._rows(kept) if kept.any() else None

    return [Parted(rows(x, x.time < first), rows(x, x.time >= first)) for x in series]


def read(scenario: ScenarioFile, given: Path | None) -> dict[str, je.PrevalenceData]:
    """The prevalence of everyone by location, from a `[data]` that names no measure."""
    source = single(scenario.tables, scenario.folder, given)
    return read_table(source, je.read_prevalence)


def read_parted(scenario: ScenarioFile, given: Path | None) -> dict[str, Parted]:
    """As `read`, with each location cut at its own `held_out`."""
    table, by_location = scenario.tables.get("data", {}), {}
    for name, data in read(scenario, given).items():
        (by_location[name],) = parted(table, [data])
        if by_location[name].fitted is None:
            raise ValueError(f"{name}: {NOTHING_TO_FIT}" if name else NOTHING_TO_FIT)
    return by_location
