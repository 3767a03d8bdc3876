"""The names in the datasets of `indicators` and `attributable`.

They are kept apart, so that a report can read them without the libraries for fits.
"""

EVERYONE = "all"
INDICATORS = (
    *("population", "infected", "prevalence"),
    *("infections", "incidence", "deaths"),
)
ATTRIBUTION: tuple[str, ...] = ("direct", "fraction")
ENDS = ("lower", "upper")
"""Those of a fit's interval, which end the names of its two variables."""
