"""How quantities are named in figures and tables."""

import collections
import contextlib
import contextvars
import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

_users_labels = contextvars.ContextVar[Mapping[str, str]]("labels")
SHARES = ("endemic_prevalence", "final_size", "susceptible", "prevalence", "recovered")
_BY_STAGE = ("infectiousness", "progression", "mortality")

_LABELS = {
    "n": "Most partners at once, n",
    "beta": "Transmission rate β (per {unit})",
    "gamma": "Recovery rate γ (per {unit})",
    "rho": "Partner-seeking rate ρ (per {unit})",
    "sigma": "Separation rate σ (per {unit})",
    "mu": "Turnover rate μ (per {unit})",
    "tau": "Transmission probability τ (per {unit})",
    "eta": "Partner change η (per {unit})",
    "mean_duration": "Mean partnership duration ({unit})",
    "lifetime_partners": "Mean lifetime partners",
    "initial_prevalence": "Initial prevalence (fraction)",
    "time": "Time ({unit})",
    "r0": "Reproduction number R₀",
    "growth_rate": "Growth rate r (per {unit})",
    "endemic_prevalence": "Endemic prevalence (%)",
    "final_size": "Final size (%)",
    "extinction_probability": "Extinction probability",
    "susceptible": "Susceptible (%)",
    "prevalence": "Prevalence (%)",
    "recovered": "Recovered (%)",
    "incidence": "Incidence among the living",
    "cumulative_incidence": "Cumulative incidence (per living person)",
    "population": "Population (relative size)",
}


@contextlib.contextmanager
def naming(labels: Mapping[str, str]) -> Iterator[None]:
    """Use a user's own words for some names."""
    token = _users_labels.set(labels)
    try:
        yield
    finally:
        _users_labels.reset(token)


class Wording(NamedTuple):
    """A study's own words, which its results carry into figures and reports."""

    title: str = ""
    time_unit: str = "year"
    labels: Mapping[str, str] = {}

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> "Wording":
        """From a dataset's attributes."""
        return cls(
            attributes.get("title", ""),
            attributes.get("time_unit", "year"),
            json.loads(attributes.get("labels", "{}")),
        )

    def attributes(self) -> dict[str, str]:
        return self._asdict() | {"labels": json.dumps(dict(self.labels))}


def own_label(name: str) -> str | None:
    return _users_labels.get({}).get(name)


def capital(text: str) -> str:
    """With a capital first; but a lone letter is a symbol, whose case has meaning."""
    return text if len(text) == 1 else text[:1].upper() + text[1:]


def inline(words: str) -> str:
    """For the middle of a sentence. An abbreviation keeps its capitals."""
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


def label(name: str, time_unit: str) -> str:
    """A quantity in words, with its unit. `screening.rate.women` becomes "Screening
    rate, women"."""
    rate, _, part = name.partition(".")
    if users_label := own_label(name):
        return users_label
    if rate in _LABELS and part in ("initial", "final"):
        words = label(rate, time_unit)
        return f"{part.capitalize()} {words[0].lower()}{words[1:]}"
    if name in _LABELS:
        return _LABELS[name].format(unit=time_unit)
    first, *rest = name.replace("_", " ").split(".")
    if rest[-2:-1] in (["values"], ["times"]) and rest[-1].isdecimal():
        rest[-2:] = [f"{rest[-2][:-1]} {int(rest[-1]) + 1}"]
    if first in ("beta", "mu"):
        first = _LABELS[first].partition(" (")[0]
    if first in _BY_STAGE and part.isdecimal():
        rest = [f"stage {part}"]
    joined = rest[:1] in (["rate"], ["degree"], ["duration"], ["acts"], ["activity"])
    return capital(", ".join([" ".join([first, *rest[:joined]]), *rest[joined:]]))


def named(name: str) -> str:
    """A quantity in words, without its unit."""
    return label(name, "").partition(" (")[0]


def number(x: float, digits: int = 3) -> str:
    """Rounded, with separators, and with no exponent unless it is tiny."""
    if x != x:
        return "-"
    rounded = float(f"{x:.{digits}g}") + 0
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e18 else f"{rounded:g}"


def year_or_number(x: float, digits: int = 4) -> str:
    """A number of four figures may be a year, and so keeps them all, with no comma."""
    return f"{x:.{max(digits, 5)}g}" if 1e3 <= abs(x) < 1e4 else number(x, digits)


def setting(name: str, value: float | str) -> str:
    """A parameter's value in a few words, for a title or a legend."""
    if isinstance(value, str):
        return f"{named(name)} = {textwrap.shorten(value, 40)}"
    if name == "n":
        return f"At most {value:g} {'partner' if value == 1 else 'partners'}"
    return f"{named(name)} = {year_or_number(value)}"


def families(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Parameters, with those of one schedule or one table by age together."""
    by_family = collections.defaultdict(dict)
    for name, x in values.items():
        family = re.sub(r"(\.(times|values)\.\d+|\.[^.]*\d(-\d+|\+))+$", "", name)
        by_family[family][name] = x
    return by_family
