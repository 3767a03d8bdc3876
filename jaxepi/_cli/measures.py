"""A scenario's `[measures]`, whose names become variables of the results."""

from .._ingredients.measures import Measure, Rate, Share, Total
from .._ingredients.names import check_spelling
from .._models.results import Curves
from .kinds import Table, as_table, constructor, inside, place

QUESTIONS = (
    *("r0", "growth_rate", "endemic_prevalence", "final_size"),
    "extinction_probability",
)
_KINDS = {"Share": Share, "Rate": Rate, "Total": Total}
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


def read(tables: Table) -> dict[str, Measure]:
    """The measures by name, in the file's order."""
    measures = {}
    for name, table in tables.items():
        where = place("measures", name)
        with inside("measures"):
            check_spelling("measure", name)
        make = constructor("measure", _KINDS, as_table(where, table), where)
        if name in _TAKEN or name.startswith("deterministic_"):
            raise ValueError(
                f"The results already use the name {name!r}. Give [{where}] another."
            )
        with inside(where):
            measures[name] = make(**{k: x for k, x in table.items() if k != "kind"})
    return measures
