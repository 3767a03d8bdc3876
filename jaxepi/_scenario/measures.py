"""A scenario's `[measures]`, whose names become variables of the results."""

from .._ingredients.measures import Measure, Rate, Share
from .._ingredients.names import check_spelling
from .._models.results import Curves
from .format.recipes import Recipe
from .format.tables import inside
from .kinds import made

QUESTIONS = (
    *("r0", "growth_rate", "endemic_prevalence", "final_size"),
    "extinction_probability",
)
USUAL: dict[str, Measure] = {"prevalence": Share(), "incidence": Rate()}
"""The measures that a scenario can name without a table."""
_TAKEN = (
    *QUESTIONS,
    *Curves._fields,
    *("time", "ok", "point", "question", "parameter", "derivative", "elasticity"),
    *("group", "partner_group", "kind", "state", "source", "sizes"),
    *("degree", "concurrent", "new_partners", "mixing"),
    *("prevalence_by_group", "incidence_by_group", "share_by_kind", "share_by_source"),
)


def read(recipes: dict[str, Recipe]) -> dict[str, Measure]:
    """The measures by name, in the file's order."""
    for name, recipe in recipes.items():
        with inside("measures"):
            check_spelling("measure", name)
        if name in _TAKEN or name.startswith("deterministic_"):
            raise ValueError(
                f"The results already use the name {name!r}. Give [{recipe.where}] "
                "another."
            )
    return made(recipes)
