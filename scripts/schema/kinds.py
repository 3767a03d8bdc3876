"""The schemas of tables with a `kind` or a `prior`, from the classes that they name.

The reader takes its kinds and keys from these definitions, by their names: `network`
for a family, `Network` for a constructor, `Network.from_statistics` for a method, and
`Normal_prior` for a prior, which in `[fit.free]` is `Normal_free_prior`.
"""

import inspect
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from numpyro import distributions

from jaxepi._ingredients.schedules import Schedule
from jaxepi._models.catalogue import FAMILIES, find
from jaxepi._scenario.format.priors import MATRICES, MULTIVARIATE_NORMALS, WALK
from jaxepi._scenario.format.recipes import NESTED, PARTS, TAKE_MAPPINGS

from . import tables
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
    suggesting,
)

PRIORS = (
    *("Beta", "Cauchy", "Exponential", "Gamma", "HalfCauchy", "HalfNormal"),
    *("InverseGamma", "Laplace", "LogNormal", "LogUniform", "Normal", "StudentT"),
    *("TruncatedNormal", "Uniform", "Weibull"),
)


def _arguments(make: Callable) -> dict[str, inspect.Parameter]:
    return {
        name: argument
        for name, argument in inspect.signature(make).parameters.items()
        if name not in ("self", "validate_args")
        and argument.kind is not argument.VAR_KEYWORD
    }


def _needed(make: Callable) -> list[str]:
    return [name for name, x in _arguments(make).items() if x.default is x.empty]


def _summary(make: Callable) -> str:
    """The first paragraph of the docstring."""
    return " ".join(inspect.getdoc(make).partition("\n\n")[0].split())


def _meanings(make: Callable) -> dict[str, str]:
    """What the docstring says of each argument."""
    section = re.search(
        r"^(?:Args|Attributes):\n((?:    .*\n?)+)", inspect.getdoc(make), re.MULTILINE
    )
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section[1], re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _alternatives(annotation: Any) -> list[Any]:
    """The members of a union, other than None."""
    if typing.get_origin(annotation) not in (typing.Union, types.UnionType):
        return [annotation]
    return [x for x in typing.get_args(annotation) if x is not types.NoneType]


def _value(kind: str, key: str, annotation: Any) -> Schema:
    """What a key may hold. It follows `_argument` in the reader's `recipes.py`."""
    if key in NESTED:
        return ref(key)
    if key in PARTS:
        return by_name(ref(PARTS[key]))
    if key == "degrees":
        return by_name(NUMBER) | {"type": ["integer", "object"]}
    alternatives = _alternatives(annotation)
    for exact, schema in (
        ([bool], FLAG),
        ([int], WHOLE),
        ([str], TEXT),
        ([Iterable[int]], list_of(WHOLE)),
        ([Sequence[str]], list_of(TEXT)),
        ([str, Sequence[str]], list_of(TEXT) | {"type": ["string", "array"]}),
    ):
        if alternatives == exact:
            return schema
    outer = [typing.get_origin(x) or x for x in alternatives]
    if kind in TAKE_MAPPINGS and {Mapping, Schedule, Any} & set(outer):
        return ref("by_group")
    if {Schedule, Any} & set(outer):
        return ref("timed")
    if Sequence in outer:
        (item,) = typing.get_args(alternatives[outer.index(Sequence)])
        return list_of(_value(kind, key, item)) | {"type": ["number", "array"]}
    if float in outer:
        return NUMBER
    raise TypeError(f"The schema has no rule for {kind}'s {key}: {annotation}.")


def _any_case(name: str) -> str:
    return "".join(f"[{letter.upper()}{letter.lower()}]" for letter in name)


def _kind_key(kinds: list[str]) -> Schema:
    """Editors offer the usual spellings, though any letter case is allowed."""
    pattern = f"^({'|'.join(map(_any_case, kinds))})$"
    return TEXT | {"anyOf": [{"enum": kinds}, {"pattern": pattern}]}


def _constructor(kind: str, make: Callable) -> Schema:
    meanings = _meanings(make)
    properties = {
        key: described(_value(kind, key, argument.annotation), meanings[key])
        for key, argument in _arguments(make).items()
    }
    if kind != "Transition":
        properties = {"kind": described(TEXT, _summary(make))} | properties
    schema = closed(properties, _needed(make))
    if kind == "Product":  # Its factors have any names.
        schema["additionalProperties"] = ref("by_group")
    return described(schema, _summary(make))


def _forms(kind: str) -> dict[str, Schema]:
    """The definitions of the ways to write a kind. The first is its constructor."""
    cls = find(kind)
    forms = {kind: _constructor(kind, cls)}
    for method in (name for name in vars(cls) if name.startswith("from_")):
        forms[f"{kind}.{method}"] = _constructor(kind, getattr(cls, method))
    if kind == "Linear":
        forms["Linear_from_file"] = tables.linear_from_file()
    if kind == "Population":
        # The reader puts the files' figures in, so it sees only the constructor's keys.
        keys = forms[kind]["properties"] | {"demography": ref("demography")}
        needed = [key for key in forms[kind]["required"] if key != "groups"]
        forms["Population_from_files"] = closed(keys, [*needed, "ages"])
    return forms


def _one_form(forms: dict[str, Schema]) -> Schema:
    """The constructor, unless the table has a key that only another form takes."""
    usual, *others = forms
    schema = ref(usual)
    for name in others:
        keys = [
            x for x in forms[name]["properties"] if x not in forms[usual]["properties"]
        ]
        schema = {"if": has_any(keys), "then": ref(name), "else": schema}
    return schema


def _family(kinds: list[str], forms: dict[str, dict[str, Schema]]) -> Schema:
    table = {"type": "object", "properties": {"kind": _kind_key(kinds)}}
    if len(kinds) == 1:  # It needs no `kind`.
        return table | {"allOf": [_one_form(forms[kinds[0]])]}
    checks = [
        {
            "if": {
                "required": ["kind"],
                "properties": {"kind": TEXT | {"pattern": f"^{_any_case(kind)}$"}},
            },
            "then": _one_form(forms[kind]),
        }
        for kind in kinds
    ]
    choices = [ref(name) for kind in kinds for name in forms[kind]]
    return table | {"required": ["kind"], "allOf": checks} | suggesting(*choices)


def _prior_family(family: str, forms: dict[str, Schema]) -> dict[str, Schema]:
    """A table whose key `prior` chooses one of these forms, and those forms."""
    checks = [
        {
            "if": {"required": ["prior"], "properties": {"prior": {"enum": [name]}}},
            "then": ref(f"{name}_{family}"),
        }
        for name in forms
    ]
    name_key = described({"anyOf": [{"enum": list(forms)}]}, "A distribution.")
    table = {
        "type": "object",
        "properties": {"prior": name_key},
        "required": ["prior"],
        "allOf": checks,
        **suggesting(*(check["then"] for check in checks)),
    }
    return {family: table} | {f"{name}_{family}": x for name, x in forms.items()}


def _priors() -> dict[str, Schema]:
    numbers = list_of(NUMBER) | {"minItems": 1}
    one_or_each = numbers | {"type": ["number", "array"]}
    shared = {"prior": TEXT, "parameters": tables.PARAMETERS}
    scalar, free = {}, {}
    for name in PRIORS:
        make = getattr(distributions, name)
        make = make.__init__ if isinstance(make, type) else make
        keys, needed = _arguments(make), _needed(make)
        scalar[name] = closed({"prior": TEXT} | dict.fromkeys(keys, NUMBER), needed)
        free[name] = closed(shared | dict.fromkeys(keys, one_or_each), needed)
    normal = shared | {"loc": one_or_each} | dict.fromkeys(MATRICES, list_of(numbers))
    for name in MULTIVARIATE_NORMALS:
        free[name] = closed(normal) | has_any(MATRICES)
    free["Dirichlet"] = closed(shared | {"concentration": numbers}, ["concentration"])
    walk = {
        "first": described(ref("prior"), "The prior of the first parameter."),
        "step": described(
            either({"type": "object"}, ref("prior"), one_or_each),
            "The standard deviation of a step in the logarithm: a number, one for each "
            "step, or a prior.",
        ),
    }
    free[WALK] = closed(shared | walk, walk)
    return _prior_family("prior", scalar) | _prior_family("free_prior", free)


def definitions() -> dict[str, Schema]:
    # A scenario's interventions have no kind; `tables.py` describes them.
    families = {k: x for k, x in FAMILIES.items() if k != "intervention"}
    forms = {kind: _forms(kind) for kinds in families.values() for kind in kinds}
    is_table = {"type": "object"}
    has_kind = is_table | {"required": ["kind"], "properties": {"kind": TEXT}}
    numbers = {"type": ["number", "array"], "items": ref("timed")}
    # A mapping's values may also be names, as in `infection = { S = "I" }`.
    entries = by_name(either(TEXT, TEXT, ref("by_group")))
    # Editors list nested keys too. Offering a `Target` within its own value would make
    # thousands of them.
    schedules = [kind for kind in families["value"] if kind != "Target"]
    timed = either(is_table, ref("value"), numbers) | suggesting(
        {"properties": {"kind": {"enum": schedules}}},
        *(ref(name) for kind in schedules for name in forms[kind]),
    )
    return (
        {family: _family(kinds, forms) for family, kinds in families.items()}
        | {name: schema for ways in forms.values() for name, schema in ways.items()}
        | {
            "timed": timed,
            "by_group": either(
                has_kind, ref("value"), either(is_table, entries, numbers)
            ),
        }
        | _priors()
    )
