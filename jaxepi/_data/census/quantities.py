"""What a demographic table may hold, by the words of its headers and labels."""

import re
from typing import NamedTuple

from ..cells import fold
from ..glossary import english_demography
from ..roles import LABELS, MULTIPLE, PER, Patterns, Vocabulary, spelt_out

_BAND = "gr?p?|groups?|bands?|class|cat(egory)?|range|x|5"
_PEOPLE: Patterns = (
    ("age", rf"ages?( ?({_BAND}))?(( in)? years)?"),
    ("age", r"age ?(grp|group)? ?(start|from|min|lower)|(start(ing)?|first|min) age|x"),
    (
        "age",
        r"age (?!.*\b(specific|id|span|end|mid|max|upper|interval)\b)\D.*|alter",
    ),
    ("age", r"(mother s|maternal|(five|5|single) year) age( groups?)?"),
    ("sex", r"(sex|gender)( name| label)?|sexe|sexo"),
    ("variant", r"(projection )?variant( name)?"),
    ("location", r"name|region subregion.*"),
)
_UNIT = rf"( {MULTIPLE}| (in )?(people|persons)| percent| {PER} .*)?"
_ANY = rf"((obs|numeric) ?)?(values?|val|estimates?|census){_UNIT}|{MULTIPLE}"
_SHARES = r"percent|\bpct\b|\bshares?\b|proportion|fraction|pasfr"
_BIRTHS = r"fertility|\bp?asfr\b|\btfr\b|\bbirths\b"
_DEATHS = r"\bdeaths?\b|mortality|dying|\b[mq] ?x\b"
_PROBABILITY = (
    r"probabilit|chance|\bdying|surviv|\b(n ?|\d)?[qps] ?x\b|\b\dq ?\w?\b|^q$"
)
_LIFE_TABLE = rf"{_PROBABILITY}|\brisk\b|expectancy|\b(n ?)?[ldet] ?x\b"
_PUBLISHER = r"(world )?population (prospects|division)|of the (\w+ )?population"
_POPULATION = r"\bpop"


def _english(label: str) -> str:
    return re.sub(_PUBLISHER, "", fold(english_demography(spelt_out(label))))


class Quantity(NamedTuple):
    """One kind of figure. The patterns are for folded text."""

    name: str
    headers: tuple[str, ...]
    """Those of its column, from the most particular to the least."""
    own: str
    """Words that name it."""
    others: str
    """Words that name something else, which it might be mistaken for."""
    wanted: str
    """What the table must hold, for a message."""
    by_age: bool = True
    lookalike: str = "(?!)"
    """Words for figures that would pass for it, which count wherever they stand."""

    @property
    def vocabulary(self) -> Vocabulary:
        # A column of something else is read last, so that the error can name it.
        headers = (*self.headers, _ANY, rf".*({self.others}).*")
        patterns = (*_PEOPLE, *LABELS, *(("value", x) for x in headers))
        return Vocabulary(patterns, "value", ("value",), ("value",), "value", True)

    def is_named(self, label: str) -> bool:
        return bool(re.search(self.own, _english(label)))

    def is_lookalike(self, label: str) -> bool:
        return bool(re.search(self.lookalike, _english(label)))

    def is_another(self, label: str) -> bool:
        """Whether a label names something else. What a rate is per does not count."""
        text = re.sub(rf"(\w+ )?\b{PER} (?!cent).*", "", _english(label))
        return bool(re.search(self.others, text))


_POPULATION_TABLE = Quantity(
    "population",
    (
        rf"(?!.*({_SHARES}|rate))(\w+ ){{0,2}}"
        rf"(population|pop|people|persons|count|number|n)"
        rf"( size| count| total| estimates?)?{_UNIT}",
    ),
    rf"{_POPULATION}|people|persons",
    rf"{_SHARES}|{_BIRTHS}|{_DEATHS}|migra|\brates?\b|ratio\b|density|growth|expectancy",
    "numbers of people, and not percentages or events",
    lookalike=r"^(percent(age)?s?|shares?|proportions?)$",
)
_MORTALITY = Quantity(
    "mortality",
    (
        r"(n ?)?m ?x( n)?( per .*)?|central death rate.*",
        rf"(age specific )?(death|mortality) rates?( .*)?|deaths {PER} .*",
        rf"rate{_UNIT}|mortality",
    ),
    rf"\b(n ?)?m ?x\b|(death|mortality) rates?|deaths {PER} "
    r"|life tables?($| and)",
    rf"{_LIFE_TABLE}|\bdeaths\b|{_POPULATION}|{_BIRTHS}",
    "central death rates m(x,n), and not probabilities of dying or numbers of deaths. "
    "For a band of n years, m is about -ln(1 - q) / n",
    lookalike=_PROBABILITY,
)
_FERTILITY = Quantity(
    "fertility",
    (
        rf"asfr{_UNIT}|(age specific )?fertility( rates?)?( .*)?|births {PER} .*",
        rf"rate{_UNIT}",
    ),
    rf"\basfr\b|fertility|births {PER} ",
    rf"{_SHARES}|\btfr\b|total fertility|\bbirths\b|{_DEATHS}|{_POPULATION}",
    'births for each woman and year; give shares of fertility as {"total": ..., '
    '"by_age": ...}',
    lookalike=_SHARES,
)
_SHARES_OF_FERTILITY = Quantity(
    "shares of fertility",
    (rf".*({_SHARES}).*", *_FERTILITY.headers),
    rf"{_SHARES}|{_FERTILITY.own}",
    rf"\btfr\b|\bbirths\b|{_DEATHS}|{_POPULATION}",
    "the shares of total fertility by age",
)
_TOTAL_FERTILITY = Quantity(
    "total fertility",
    (r"tfr|total fertility.*|fertility rate.*|children per woman",),
    r"\btfr\b|total fertility|fertility rate total|per woman",
    rf"{_SHARES}|\basfr\b|adolescent|reproduction|daughters|{_DEATHS}|{_POPULATION}",
    "total fertility, in children for each woman",
    by_age=False,
)
_MIGRATION = Quantity(
    "migration",
    (
        r"(?!.*\brate\b)(net )?(number of )?migra.*",
        r"cnmr|(crude )?(net )?migration rate.*",
    ),
    r"migra|cnmr",
    rf"{_BIRTHS}|{_DEATHS}|\b(e|out ?)migra|\bstock\b|^{_POPULATION}"
    r"|\b(out ?flows?|out|gross)\b|^(?!.*\bnet\b).*\b(immigra|in ?migra|in ?flow)",
    "net numbers of migrants, or their rate",
    by_age=False,
)
QUANTITIES = {
    x.name: x
    for x in (
        *(_POPULATION_TABLE, _MORTALITY, _MIGRATION),
        *(_FERTILITY, _SHARES_OF_FERTILITY, _TOTAL_FERTILITY),
    )
}
