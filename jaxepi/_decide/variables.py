"""The names in the indicators' dataset, for readers that need nothing of fitting."""

EVERYONE = "all"
INDICATORS = (
    *("population", "infected", "prevalence"),
    *("infections", "incidence", "deaths"),
)
ENDS = ("lower", "upper")
"""Those of a fit's interval, which end the names of its two variables."""
