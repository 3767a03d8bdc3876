"""`jaxepi example`."""

from .._host.spelling import unknown
from .._scenario.examples import built_in


def example(name: str = "concurrency", /) -> None:
    """Print a commented scenario to edit.

    Example: `jaxepi example hiv > my.toml`

    Args:
        name: `overlap` (what concurrency and dilution do to HIV in two sexes),
            `concurrency` (a sweep over survey statistics), `sir` (a sweep over
            rates, with curves), `hiv` (stages, and a rate that falls in time),
            `two-sexes` (HIV by sex and risk, with three kinds of contact),
            `chlamydia` (reinfection, screening and partner notification),
            `gonorrhoea` (symptoms, screening and a resistant strain),
            `prevention` (interventions compared, and a budget),
            `saturation` (the edge-based model at equal activity) or `fit` (estimates
            from your data).
    """
    scenarios = built_in()
    if name not in scenarios:
        raise unknown("example", name, scenarios)
    print(scenarios[name], end="")
