"""Reading a scenario file, and the parts of it that all subcommands share."""

import codecs
import dataclasses
import math
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._host.spelling import unknown
from .._ingredients.fields import PROBABILITY
from .._ingredients.measures import Measure
from .._ingredients.schedules import schedules
from .._ingredients.seeding import ENDEMIC, SEED, as_seed
from .._questions.arguments import admit
from . import measures
from .kinds import Table, as_table, build, inside, place
from .scenarios import built_in

VERSION = 1
_MOST_BYTES = 10_000_000
_MOST_VALUES = 10_000_000
_TABLES = (
    *("model", "epidemic", "measures", "sweep", "data", "fit", "simulate"),
    *("interventions", "compare", "optimize"),
)
_KEYS = ("version", "title", "precision", "time_unit", *_TABLES)
_PRECISIONS = ("float64", "float32")
_TYPES = {str: "text in quotes", bool: "true or false", list: "a list"}


def check_keys(where: str, table: Table, known: Iterable[str]) -> None:
    """Raise for the first key of `table` that is not known."""
    known = list(known)
    for key in table:
        if key not in known:
            raise unknown(f"{where} key", key, known)


def typed(table: Table, key: str, default: Any) -> Any:
    """The value at `key`, which must be of the same type as its default."""
    value = table.get(key, default)
    if not isinstance(value, type(default)):
        raise ValueError(f"{key} must be {_TYPES[type(default)]}, but is {value!r}.")
    return value


def number(where: str, value: Any) -> float:
    """`value`, if it is a finite number."""
    if type(value) not in (int, float) or not abs(value) < 1e308:
        raise ValueError(f"{where} must be a finite number, but is {value!r}.")
    return float(value)


def random_seed(value: Any) -> int:
    """`value`, if it can seed random numbers."""
    if type(value) is not int or not 0 <= value < 2**32:
        raise ValueError(f"seed must be a whole number from 0 to {2**32 - 1}.")
    return value


def values(where: str, given: Any) -> np.ndarray:
    """The numbers of a list, or of a range `{from, to, points, spacing}`."""
    if isinstance(given, list) and given:
        return np.array([number(f"Each value of {where}", item) for item in given])
    if not isinstance(given, dict):
        raise ValueError(
            f"{where} must be a list of numbers, or a range such as "
            f"{{ from = 0, to = 1, points = 11 }}, but is {given!r}."
        )
    check_keys(where, given, ("from", "to", "points", "spacing"))
    if missing := [key for key in ("from", "to", "points") if key not in given]:
        raise ValueError(f"The range {where} needs {' and '.join(missing)}.")
    low, high, points = (
        number(f"{where}.{key}", given[key]) for key in ("from", "to", "points")
    )
    if not points.is_integer() or not 2 <= points <= _MOST_VALUES:
        raise ValueError(
            f"{where}.points must be a whole number from 2 to {_MOST_VALUES:,}, but is "
            f"{points:g}."
        )
    spacing = given.get("spacing", "linear")
    if spacing not in ("linear", "log"):
        raise unknown("spacing", spacing, ("linear", "log"))
    if spacing == "log" and min(low, high) <= 0:
        raise ValueError(f"{where} has log spacing, so from and to must be above 0.")
    spaced = (np.geomspace if spacing == "log" else np.linspace)(low, high, int(points))
    if points > 100_000 or math.isclose(low, high, rel_tol=1e-6):
        return spaced
    # So that 0.3 is 0.3 in the results, and can be selected by value.
    return np.array([float(f"{x:.14g}") for x in spaced])


@dataclasses.dataclass(frozen=True)
class Epidemic:
    """The `[epidemic]` table: the seeding, and the times of interest."""

    times: Any
    initial_prevalence: float | dict[str, float] | str
    start: float | None
    at: float | None

    @property
    def seeds(self) -> dict[str, Any]:
        """The seeding by the names of parameters."""
        if isinstance(seed := self.initial_prevalence, dict):
            return {f"{SEED}.{selector}": x for selector, x in seed.items()}
        return {SEED: seed}

    def with_times(self) -> "Epidemic":
        """With 100 units of time, if no times were given."""
        default = (self.start or 0.0) + np.arange(101.0)
        return dataclasses.replace(self, times=default) if self.times is None else self

    def moment(self, model: Any) -> float | None:
        """When to read the model's schedules for R0 and the like, if it has any."""
        if not schedules(model):
            return None
        first = None if self.times is None else float(self.times[0])
        for time in (self.at, self.start, first):
            if time is not None:
                return time
        raise ValueError("Rates change in time, so [epidemic] needs at = <time>.")


def _fraction(where: str, value: Any) -> float:
    PROBABILITY.check(where, fraction := number(where, value))
    return fraction


def _seed(value: Any) -> float | dict[str, float] | str:
    if isinstance(value, dict) and value:
        return {key: _fraction(place(SEED, key), x) for key, x in value.items()}
    if isinstance(value, str | dict | list) and value != ENDEMIC:
        raise ValueError(
            f"In [epidemic], {SEED} must be a number, a table by group such as "
            f'{{ high = 0.01 }}, or "{ENDEMIC}", but is {value!r}.'
        )
    return ENDEMIC if value == ENDEMIC else _fraction(SEED, value)


def _epidemic(table: Table) -> Epidemic:
    check_keys("[epidemic]", table, ("times", "initial_prevalence", "start", "at"))
    times = values("times", table["times"]) if "times" in table else None
    seed = _seed(table.get(SEED, 1e-3))
    start, at = (number(k, table[k]) if k in table else None for k in ("start", "at"))
    if times is not None and (np.diff(times) <= 0).any():
        raise ValueError("The times of the epidemic must increase.")
    if times is not None and start is not None and start > times[0]:
        raise ValueError(f"start must be {times[0]:g}, the first time, or earlier.")
    return Epidemic(times, seed, start, at)


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A scenario whose shared parts have been checked."""

    name: str
    text: str
    tables: Table
    title: str
    precision: str
    time_unit: str
    epidemic: Epidemic
    measures: dict[str, Measure]
    folder: Path = Path()
    """Where the paths in the scenario start from."""

    def model(self) -> Any:
        """The model, which can take the scenario's seeding and give its measures."""
        model = build(self.tables["model"])
        with inside("epidemic"):
            admit(model, as_seed(self.epidemic.initial_prevalence), ())
        self.check_measures(model)
        return model

    def check_measures(self, model: Any) -> None:
        """Raise for a measure that `model` cannot give."""
        for name, measure in self.measures.items():
            with inside(place("measures", name)):
                admit(model, None, (measure,))


def parse(
    name: str, text: str, precision: str | None = None, needs_model: bool = True
) -> Scenario:
    """The scenario in `text`. `precision` overrides its own."""
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"The scenario is not valid TOML: {error}.") from None
    version = tables.get("version")
    # Before the keys, since a newer format may have keys that this one lacks.
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"The scenario has format version {version}, but this jaxepi reads up to "
            f"{VERSION}. Upgrade jaxepi."
        )
    check_keys("scenario", tables, _KEYS)
    if type(version) is not int or version < 1:
        raise ValueError(f"The scenario must start with the line version = {VERSION}.")
    if needs_model and "model" not in tables:
        raise ValueError("The scenario needs a [model]. See `jaxepi example`.")
    as_table("model", tables.get("model", {}))
    if (own := tables.get("precision", "float64")) not in _PRECISIONS:
        raise unknown("precision", own, _PRECISIONS)
    return Scenario(
        name,
        text,
        tables,
        typed(tables, "title", ""),
        precision or own,
        typed(tables, "time_unit", "year"),
        _epidemic(as_table("epidemic", tables.get("epidemic", {}))),
        measures.read(as_table("measures", tables.get("measures", {}))),
    )


def _read(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise ValueError(f"{path} is over {_MOST_BYTES:,} bytes. Is it a scenario?")
    # Windows PowerShell writes UTF-16 for `jaxepi example > my.toml`.
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text. Save the scenario as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def load(
    source: str, precision: str | None = None, needs_model: bool = True
) -> Scenario:
    """The scenario in the file `source`, or else the built-in one of that name."""
    path, examples = Path(source), built_in()
    if path.exists() and not path.is_dir():
        scenario = parse(path.stem, _read(path), precision, needs_model)
        return dataclasses.replace(scenario, folder=path.parent)
    if source in examples:
        return parse(source, examples[source], precision)
    raise ValueError(
        f"There is no scenario file {source}. Give a TOML file, or one of the built-in "
        f"scenarios: {', '.join(examples)}."
    )
