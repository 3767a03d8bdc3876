"""The schemas of a scenario's tables that have no `kind`.

The keys are the reader's own constants. This file adds each one's type and meaning.
"""

from collections.abc import Iterable

from jaxepi._calibrate.likelihood import FOR_RATES, FOR_SHARES, SURVEY
from jaxepi._scenario import file
from jaxepi._scenario.format import data, sections, sources
from jaxepi._scenario.format.tables import RANGE

from .pieces import (
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    Schema,
    by_name,
    closed,
    described,
    either,
    has_any,
    list_of,
    ref,
)

Entries = dict[str, tuple[Schema, str]]
"""The type and the meaning of each key."""

_AXIS = ref("axis")
_NAMES = list_of(TEXT)
_NAME_OR_NAMES = _NAMES | {"type": ["string", "array"]}
_BOUNDS = list_of(NUMBER) | {"minItems": 2, "maxItems": 2}
_IS_TABLE = {"type": "object"}
_SCHEDULED = either(_IS_TABLE, ref("value"), NUMBER)
_PRICES = by_name(ref("price"))
PARAMETERS = described(
    _NAMES | {"minItems": 1}, "Those that it is for. Its own key is then only a label."
)
_LIKELIHOOD = {"enum": (*FOR_SHARES, SURVEY, *FOR_RATES)}
_SEED = WHOLE, "The seed of the random numbers."
_SHIFT = NUMBER, "It is added to the file's times."
_ANY_FILE: Entries = {
    "decimal": ({"enum": [".", ","]}, "The file's decimal mark."),
    "encoding": (TEXT, "The encoding of a text file."),
    "dayfirst": (FLAG, "Whether 01/02/2000 is in February."),
    "shift": _SHIFT,
}
_READING: Entries = _ANY_FILE | {
    "where": (_IS_TABLE, "The value, or list of values, to keep in other columns."),
    "sheet": ({"type": ["string", "integer"]}, "A name, or a position from 0."),
}


def _table(keys: Iterable[str], entries: Entries, needed: Iterable[str] = ()) -> Schema:
    """A table with the reader's `keys`, each of which must be among the `entries`."""
    keys = list(keys)
    if unmatched := set(keys) ^ set(entries):
        raise KeyError(
            f"The reader and scripts/schema/tables.py differ in {sorted(unmatched)}."
        )
    return closed({key: described(*entries[key]) for key in keys}, needed)


def _section(name: str, entries: Entries, needed: Iterable[str] = ()) -> Schema:
    return _table(sections.KEYS[name], entries, needed)


def _range() -> Schema:
    entries: Entries = {
        "from": (NUMBER, "The first value."),
        "to": (NUMBER, "The last value."),
        "points": (WHOLE | {"minimum": 2}, "How many values, with both ends."),
        "spacing": ({"enum": ["linear", "log"]}, "By default linear."),
    }
    return _table(RANGE, entries, ("from", "to", "points"))


def linear_from_file() -> Schema:
    needed, optional = sources.COLUMN
    entries: Entries = _READING | {
        "kind": (TEXT, "A value that joins the points in a file by straight lines."),
        "file": (TEXT, "A table or a workbook, relative to the scenario."),
        "times": (TEXT, "The header of the column of times, if it is unusual."),
        "values": (TEXT, "The header of the column of values, if there are several."),
        "location": ({"type": ["string", "integer"]}, "A name or a code in the file."),
        "zero_until": (NUMBER, "The value is 0 up to this time of the file's."),
    }
    return _table(("kind", *needed, *optional), entries, needed)


def _demography() -> Schema:
    needed, optional = sources.DEMOGRAPHY
    file = list_of(TEXT) | {"type": ["string", "array"]}
    files = file | by_name(file) | {"type": ["string", "array", "object"]}
    entries: Entries = _ANY_FILE | {
        "population": (files, "The file of people by age, or a file for each sex."),
        "location": ({"type": ["string", "integer"]}, "A name or a code in the files."),
        "mortality": (files, "The file of death rates, or a file for each sex."),
        "mortality_until": (NUMBER, "The last year whose death rates are used."),
        "mortality_from": (NUMBER, "The year from which they are used again."),
        "fertility": (files, "The file of rates by age, or files total and by_age."),
        "migration": (files, "The file of the net numbers of migrants."),
    }
    table = _table(needed + optional, entries, needed)
    return described(table, "The UN's tables, from which the demography is read.")


def _epidemic() -> Schema:
    seeding = either(
        TEXT, {"enum": ["endemic"]}, by_name(NUMBER) | {"type": ["number", "object"]}
    )
    entries: Entries = {
        "times": (_AXIS, "When to report curves: a list or a range."),
        "initial_prevalence": (
            seeding,
            'The fraction infected at `start`, a table of them by group, or "endemic".',
        ),
        "start": (NUMBER, "The time of the seeding; by default the first time."),
        "at": (NUMBER, "When to read schedules for thresholds; by default `start`."),
    }
    return _section("epidemic", entries)


def _sweep() -> Schema:
    show: Entries = {
        "at": (ref("numbers"), "Where to hold the axes that are not shown."),
        "against": (ref("numbers"), "The reference: one axis and its value."),
        "map": (TEXT, "The output in the heat maps."),
    }
    entries: Entries = {
        "grid": (ref("axes"), "A list or a range for each parameter to vary."),
        "outputs": (_NAMES, "Questions such as r0, curves, and names of measures."),
        "gradients": (_NAMES, "Parameters to differentiate for."),
        "paired": (FLAG, "Whether to take the axes point by point."),
        "shared": (_NAMES, "Rates to divide by the number of partners at each point."),
        "skip_impossible": (FLAG, "Leave impossible points NaN, and solve the rest."),
        "show": (_section("sweep.show", show), "What the table and the figure show."),
    }
    return _section("sweep", entries, ["grid"])


def _data() -> Schema:
    entries: Entries = _READING | {
        "file": (TEXT, "A table or a workbook, relative to the scenario."),
        "from": (NUMBER, "The first time to fit."),
        "to": (NUMBER, "The last time to fit."),
        "measure": (
            by_name(TEXT) | {"type": ["string", "object"]},
            "A name in [measures]; with `by`, one for each value of that column.",
        ),
        "likelihood": (
            _LIKELIHOOD,
            "That of this table's series.",
        ),
        "held_out": (
            either(TEXT, {"enum": ["last"]}, NUMBER),
            'Prevalence from this time on is predicted, not fitted. "last" is the last '
            "time, and any within 1 of it.",
        ),
        "design_effect": (NUMBER, "It divides the numbers tested and positive."),
        "location": (_NAME_OR_NAMES, "A name or a code, or a list of them."),
        "unit": (
            either(TEXT, {"enum": ["percent", "fraction"]}, NUMBER),
            "That of numbers with no percent sign, or the number that they are out of.",
        ),
        "columns": (
            by_name({"type": ["string", "boolean"]}),
            "Headers by role; false turns a role off.",
        ),
        "by": (
            _NAME_OR_NAMES,
            "A column, or columns, whose values are separate series.",
        ),
        "separator": (TEXT, "The character between the cells of a text file."),
        "per": (NUMBER, "The number of people that the file's rates are per."),
        "population": (
            {"type": ["number", "array", "object"]},
            "The number of people behind the counts, if the file lacks it.",
        ),
        "period": (NUMBER, "The time that a row of counts covers."),
    }
    return _table(data.KEYS, entries)


def _fit() -> Schema:
    draws: Entries = {
        "count": (WHOLE, "How many; by default 1,000."),
        "seed": _SEED,
        "method": (
            {"enum": sections.DRAW_METHODS},
            "By default the cheapest that passes its own check.",
        ),
    }
    sample: Entries = {
        "seed": _SEED,
        "draws": (WHOLE, "The draws that each chain keeps."),
        "warmup": (WHOLE, "The steps of each chain before those."),
        "chains": (WHOLE, "The number of chains."),
    }
    entries: Entries = {
        "free": (ref("free"), "[low, high] or a prior for each parameter to estimate."),
        "draws": (_section("fit.draws", draws), "Asks for draws from the posterior."),
        "sample": (_section("fit.sample", sample), "Asks for draws by NUTS."),
        "thresholds": (FLAG, "Whether to report R0 and the growth rate."),
        "likelihood": (
            _LIKELIHOOD,
            "By default it suits the data.",
        ),
        "optimizer": (
            {"enum": ["least_squares", "lbfgs"]},
            "Two names for one method.",
        ),
        "starts": (WHOLE, "The number of searches for each location."),
        "max_steps": (WHOLE, "The most steps of each search."),
    }
    return _section("fit", entries, ["free"])


def _simulate() -> Schema:
    entries: Entries = {
        "size": (WHOLE, "The number of individuals; by default 10,000."),
        "replicates": (WHOLE, "The number of runs; by default 10."),
        "seed": _SEED,
        "initial_cases": (WHOLE, "A number to seed, in place of `initial_prevalence`."),
    }
    return _section("simulate", entries)


def _indicators() -> Schema:
    entries: Entries = {
        "years": (
            either(NUMBER, NUMBER, _AXIS),
            "A year, a list or a range. 2020 runs from the time 2020 to 2021.",
        ),
        "groups": (_NAME_OR_NAMES, 'Selectors; by default "all", which is everyone.'),
    }
    return _section("indicators", entries, ["years"])


def _intervention() -> Schema:
    entries: Entries = {
        "at": (NUMBER, "When the change begins."),
        "over": (NUMBER, "How long it takes to reach the new values; by default 0."),
        "until": (NUMBER, "When the baseline's values return; by default never."),
        "set": (ref("numbers"), "New values, by the names of timed parameters."),
        "scale": (ref("numbers"), "Factors, by the names of timed parameters."),
        "cost": (_SCHEDULED, "What it costs for each unit of time in full force."),
    }
    return _section("interventions.NAME", entries, ["at"])


def _compare() -> Schema:
    entries: Entries = {
        "times": (_AXIS, "When to report; by default the times of [epidemic]."),
        "size": (NUMBER, "The number of people, if the population has no size."),
        "fit": (FLAG, "Unless a fit is given, first run [fit] on all the data."),
        "draws": (WHOLE, "How many draws of a fit, or of uncertain prices, to use."),
        "seed": _SEED,
        "cost": (_PRICES, "The price of each total, by name."),
        "burden": (_PRICES, "The burden of each total, by name."),
        "discount": (NUMBER, "A continuous rate, for cost and burden."),
        "willingness": (_AXIS, "Prices for a unit of burden averted."),
        "reaches": (by_name(NUMBER), "A level for any measure: when is it reached?"),
        "combine": (
            FLAG,
            "Add each combination of options that change different things.",
        ),
    }
    return _section("compare", entries)


def _optimize() -> Schema:
    entries: Entries = {
        "free": (ref("bounds"), "[low, high] for each timed parameter to set."),
        "at": (NUMBER, "When they are set."),
        "until": (NUMBER, "The end of the span that counts."),
        "cost": (_PRICES, "The price of each total, by name."),
        "budget": (
            either(NUMBER, NUMBER, _AXIS),
            "The most cost beyond the baseline's: a number, a list or a range.",
        ),
        "over": (NUMBER, "How long it takes to reach the new values; by default 0."),
        "discount": (NUMBER, "A continuous rate; by default 0."),
        "minimize": (
            either(TEXT, TEXT, _PRICES),
            'The name of a total, "burden", or a table of weights.',
        ),
        "starts": (WHOLE, "The number of searches for each budget."),
    }
    return _section("optimize", entries, sections.OPTIMIZE_NEEDS)


def _dotted(name: str, is_value: Schema, value: Schema) -> dict[str, Schema]:
    """Values by names such as `beta.final`, which TOML reads as nested tables."""
    return {name: by_name(either(is_value, value, ref(name)))}


def definitions() -> dict[str, Schema]:
    no_table = {"not": _IS_TABLE}
    axis = either(_IS_TABLE, _range(), list_of(NUMBER) | {"minItems": 1})
    keys = {"parameters": PARAMETERS, "bounds": _BOUNDS}
    bounded = closed(keys, keys)
    return {
        "axis": axis,
        "price": either(has_any(["prior"]), ref("prior"), _SCHEDULED),
        "demography": _demography(),
        "data": _data(),
        **_dotted("numbers", no_table, NUMBER),
        **_dotted("labels", no_table, TEXT),
        **_dotted("bounds", no_table, _BOUNDS),
        **_dotted("axes", {"anyOf": [no_table, has_any(RANGE)]}, _AXIS),
        **_dotted(
            "free",
            {"anyOf": [no_table, has_any(["prior", "parameters"])]},
            either(
                _IS_TABLE,
                either(has_any(["prior"]), ref("free_prior"), bounded),
                _BOUNDS,
            ),
        ),
    }


def scenario() -> Schema:
    entries: Entries = {
        "version": (WHOLE | {"enum": [file.VERSION]}, "The version of the format."),
        "title": (TEXT, "It heads the tables, the figures and the report."),
        "precision": ({"enum": file.PRECISIONS}, "By default float64."),
        "time_unit": (
            TEXT,
            "The unit on labels; by default year. It converts nothing.",
        ),
        "model": (ref("model"), "The model: `kind` names a class of the library."),
        "epidemic": (_epidemic(), "The seeding, and the times of interest."),
        "measures": (by_name(ref("measure")), "Curves to report, fit or price."),
        "sweep": (_sweep(), "The grid of `jaxepi sweep`."),
        "data": (
            either(_IS_TABLE, ref("data"), list_of(ref("data"))),
            "The data of `jaxepi fit`: one table, or several for a joint fit.",
        ),
        "fit": (_fit(), "What `jaxepi fit` estimates, and how."),
        "simulate": (_simulate(), "The stochastic runs of `jaxepi simulate`."),
        "interventions": (by_name(_intervention()), "The options of `jaxepi compare`."),
        "compare": (_compare(), "How the interventions are compared and priced."),
        "optimize": (_optimize(), "The best use of each budget."),
        "indicators": (_indicators(), "The yearly table, indicators.csv."),
        "labels": (ref("labels"), "Your words for names in figures and reports."),
    }
    return _table(file.KEYS, entries, ["version"])
