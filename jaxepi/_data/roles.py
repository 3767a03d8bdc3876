"""What a column holds, by the words of its header."""

import functools
import re
from typing import NamedTuple

from . import people, times
from .cells import fold
from .glossary import english_demography, english_units

Patterns = tuple[tuple[str, str], ...]
"""Roles, and patterns for whole folded headers. The first match decides, and of two
columns with one role, the one that matches earlier wins. The role "" is ignored."""

PER = "(?:per|pour|por|pro|je)"
# An organisation's unit, or a health unit, is a place.
_UNIT = r"(?<!org )(?<!ation )(?<!health )(?<!admin )(?<!ative )units?\b"
QUANTITY = rf"\b(indicator|series|measure|metric|variable|heading|{_UNIT}|multiplier)"
"""In the header of a column that says what is measured."""
MULTIPLE = "(?:in |x ?)?(?:thousands?|millions?|1? ?000(?: 000)?s?)"
_ENDS = "(min|max|lower|upper|low|high|lo|hi)"
_NO_PLACE = "(?! (east|west|north|south|river|nile|middle|income))"
_LIMIT = "(95 ?)?(ci|cl|ui|cri) ?(95 ?)?"
_KIND_OF_YEAR = "fiscal|financial|report(ing)?|reference|census"
LABELS: Patterns = (
    ("", r"(year|date) of (birth|death|publication|report|release|extraction)"),
    ("", rf"(age|year|cd4)( group)? {_ENDS}( bound| limit)?|{_ENDS} (age|year|cd4).*"),
    ("", r".*\b(logit|log|probit|relative (se|std|standard))\b.*"),
    ("time", r"((survey|calendar|sample|decimal|mid) ?)?(years?|date|time)"),
    ("time", r"(year|date) (of .*|id)|time (in )?(years?|period|dim)|timedim"),
    ("time", r"t|(survey )?yr|period|annee|ano|anno|jahr|fecha|datum"),
    ("time", r".*\b(calendar|year) quarter|survey( year)?( label| round| name)?"),
    ("time", rf"({_KIND_OF_YEAR}) (year|period|date)(( [a-z]+){{0,3}}| as (of|at) .*)"),
    ("time", r"fy|(year|quarter|period) end(ing)?|end (of )?(year|quarter|period)"),
    ("month", r"month"),
    ("day", r"day"),
    ("quarter", r"quarter|qtr"),
    ("location", r"country( ?name| or area| area)?|entity|pays|pais|land"),
    ("location", r"location( name)?|(geo )?area( name)?|place|setting|geography"),
    ("code", r"((country|location|area) ?)?(code|iso ?[23]?( code)?)|geo|ref area"),
    ("site", r"((anc|sentinel) )?(site|clinic|facility)( ?name)?"),
    ("site", r"site (id|code)"),
    ("region", r"district"),
    ("region", r"region|province|state|county"),
    ("region", r"\w+ (region|province)"),
    ("censored", r"censored"),
    ("unit", r"units?( of measure)?"),
)
_BOUNDS: Patterns = (
    ("lower", rf".*\b(lower{_NO_PLACE}|lcl|lci|lwr)\b.*|ci ?l|l95|q?2 5( percent)?"),
    ("lower", r"(.* )?(low|lo|lb|ll|min)( bound| ci| estimate)?"),
    ("lower", rf"{_LIMIT}(low|lower|lo|l)|(lower|low) ?{_LIMIT}.*"),
    ("upper", rf".*\b(upper{_NO_PLACE}|ucl|uci|upr)\b.*|ci ?u|u95|q?97 5( percent)?"),
    ("upper", r"(.* )?(high|hi|ub|ul|max)( bound| ci| estimate)?"),
    ("upper", rf"{_LIMIT}(high|upper|hi|up|u)|(upper|high) ?{_LIMIT}.*"),
    ("standard_error", r".*\b(se|s e|stderr|(std|standard) ?err(or)?)\b.*"),
    ("interval", r"(\d+ percent )?(ci|ui|((confidence|uncertainty) )?interval)"),
)
_REMARKS = "(foot)?notes?|comments?"
_VALUE = (
    "value",
    r"((obs|numeric|central|point) ?)?(value|val|estimate)( percent)?|point",
)
_PREVALENCE: Patterns = (
    ("", rf".*\b(incidence|deaths?|mortality|coverage|{_REMARKS})\b.*"),
    *_BOUNDS,
    ("prevalence", r".*\b(prev|pr[ae]valen[a-z]+|seroprevalence)\b.*"),
    ("prevalence", r".*\b(percent(age)?|proportion|fraction) (hiv )?positive\b.*"),
    ("prevalence", r".*positiv(e percent|ity).*"),
    ("positive", r"((n|no|num|number)( of)? ?)?(hiv )?(pos|positives?|infected)"),
    ("tested", r"((n|no|num|number|total)( of)? ?)?(tested|tests|examined)"),
    ("tested", r"n|sample ?size|denominator"),
    _VALUE,
    ("value", r"(hiv( rate)? ?)?(percent|percentage|pct|fraction|proportion)?"),
)
_EVENTS = "cases|counts?|events|diagnoses|notifications|infections|deaths"
_RATES: Patterns = (
    ("", rf".*\b(cumulative|total to date|change|{_REMARKS})\b.*"),
    *_BOUNDS,
    ("length", r"(time )?period (length|range)"),
    (
        "rate",
        rf".*\b(rates?|{PER} ?(\d+k?|hundred|thousand|lakh|million|mille|capita))\b.*",
    ),
    ("rate", r".*\b(incidence|mortality)\b.*"),
    (
        "population",
        r"(.* )?(pop|population|denominator|alive|at risk|person years)"
        rf"( size| estimate)?( {MULTIPLE})?",
    ),
    ("count", rf".*\b({_EVENTS})\b.*"),
    ("count", r"n|number"),
    _VALUE,
)
_YEAR = re.compile(rf"(?<![\d.])((?:{times.YEAR})(?:[.,]\d+)?)(?!\d)")


def words(name: str) -> str:
    """A header's words, in any style of case: `ageGroup`, `CILow` or `age_group`."""
    breaks = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[A-Za-z])(?=\d)"
    return fold(re.sub(breaks, " ", name[:300]))


@functools.lru_cache(2**10)
def spelt_out(text: str) -> str:
    """With its units in English, and "/10⁵" in a form that survives folding."""
    text = re.sub("(?<=10)(?=[³⁴⁵⁶])", "^", english_units(text))
    return re.sub("/(?= ?1(?:0|e|[ ,.]000))", " per ", text)


def split_time(name: str) -> tuple[str, str] | None:
    """The year or the span of years in a header, and the rest of it."""
    if span := times.span_in(name[:300]):
        return span[0], re.sub(r"(?i)\bfy\b", "", span[1])
    if not (year := _YEAR.search(name[:300])):
        return None
    rest = re.sub(rf"(?i)\b(yr|x|y|f|fy ?)?{re.escape(year[1])}", " ", name)
    return year[1], rest.replace(year[1], " ")


class Vocabulary(NamedTuple):
    """The roles in a table of one kind of data."""

    patterns: Patterns
    estimate: str
    counts: tuple[str, ...]
    """The roles that together can take the estimate's place."""
    observed: tuple[str, ...]
    unnamed: str
    """The role of a column that is headed by a time, a place or just "value"."""
    by_people: bool = False
    """Whether a column of values may be headed by a sex or by ages."""

    @property
    def roles(self) -> tuple[str, ...]:
        """Those that a user can give to columns."""
        return "time", "location", "code", "site", "unit", *self.observed

    def suffice(self, roles: "set[str] | dict[str, int]") -> bool:
        return self.estimate in roles or all(role in roles for role in self.counts)

    @functools.lru_cache(2**12)  # noqa: B019 (there are few vocabularies)
    def ranked(self, name: str) -> tuple[str, int]:
        """A header's role, and the rank of the pattern that gave it, or -1."""
        name = re.sub(r"(?i)\bhiv ?\+(ve)?", "hiv positive ", spelt_out(name[:300]))
        if self.by_people:
            name = english_demography(name)
        # Breaking at every change of case comes second, as it would spoil "HIVpos".
        for text in fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)), words(name):
            for rank, (role, pattern) in enumerate(self.patterns):
                if text and re.fullmatch(pattern, text):
                    return role, rank
        if self.by_people and (
            (label := people.parts(name)).sex is not None or label.age
        ):
            role, rank = self.ranked(label.rest or "value")
            return (role, rank) if role == "value" else ("", -1)
        return "", -1

    def role(self, name: str) -> str:
        return self.ranked(name)[0]

    def dated(self, name: str) -> tuple[str, str] | None:
        """The time and role of a header such as "1990_lower"; notes have no role."""
        if times.is_date(name):
            return name, self.unnamed
        if span := times.hyphenated(name):
            return span, self.unnamed
        if not (split := split_time(name)):
            return None
        time, rest = split
        role = self.role(rest) if fold(rest) else "value"
        if role in (*self.observed, "value"):
            return time, self.unnamed if role == "value" else role
        if re.search("note|comment|flag", fold(rest)):
            return time, ""
        return (name, self.unnamed) if times.heads_a_column(name) else None


def names_people(name: str) -> bool:
    """Whether a header speaks of age or sex."""
    return bool(re.search(r"\bage(?!n)|sex|gender|male|\b(wo)?m[ae]n\b", words(name)))


def is_remark(name: str) -> bool:
    """Whether a header is that of notes or sources, which describe no figure."""
    return bool(re.search(r"note|comment|remark|source|method|flag", words(name)))


def names_events(name: str) -> bool:
    """Whether a header speaks of a number of events, and not of their rate."""
    rest = re.sub(rf"\b{_ENDS}\b", "", words(name)).strip()
    return RATES.role(rest) == "count"


def goes_with(name: str, chosen: list[str]) -> bool:
    """Whether a header names all that a chosen one is about, such as its disease."""
    generic = rf"\b(rates?|cases|counts?|number|of|{PER} .*)\b"
    subjects = (set(re.sub(generic, "", words(x)).split()) for x in chosen)
    return any(x and x <= set(words(name).split()) for x in subjects)


INTERVAL = "lower", "upper", "interval"
PREVALENCE = Vocabulary(
    LABELS + _PREVALENCE,
    "prevalence",
    ("positive", "tested"),
    ("prevalence", *INTERVAL, "standard_error", "positive", "tested", "censored"),
    "prevalence",
)
RATES = Vocabulary(
    LABELS + _RATES,
    "rate",
    ("count",),
    ("rate", *INTERVAL, "count", "population"),
    "rate",
)
FIGURES = Vocabulary(
    RATES.patterns, "value", ("value",), ("value", *RATES.observed), "value"
)
