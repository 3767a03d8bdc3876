"""`jaxepi simulate`."""

from typing import Any

from ..options import Output, Overwrite

_FILES = ("simulation.nc", "simulation.csv", "simulation.png")
_DEFAULTS: dict[str, Any] = {
    "size": 10_000,
    "replicates": 10,
    "seed": 0,
    "initial_cases": None,
}


def simulate(
    scenario: str,
    /,
    *,
    size: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Run the stochastic process behind a model, under its deterministic curve.

    A population is drawn group by group.

    Example: `jaxepi simulate hiv --size 20000 --replicates 8`

    Args:
        scenario: A TOML file, or the name of an example. Flags override its values.
        size: The number of individuals; by default 10,000.
        replicates: How many runs; by default 10.
        seed: The same seed gives the same runs; by default 0.
    """
    from ..._ingredients.fields import as_count
    from .. import kinds
    from ..output import folder, say, stamped, write
    from ..runtime import computing
    from ..scenario import check_keys, load
    from .report import draw, print_table, rows, simulated

    chosen = load(scenario, "float64")
    given = kinds.as_table("simulate", chosen.tables.get("simulate", {}))
    check_keys("[simulate]", given, _DEFAULTS)
    flags = {"size": size, "replicates": replicates, "seed": seed}
    options: dict[str, Any] = (
        _DEFAULTS | given | {k: x for k, x in flags.items() if x is not None}
    )
    options["key"] = as_count("seed", options.pop("seed"), least=0)
    with computing(chosen.precision):
        model = chosen.model()
        with folder(output, f"{chosen.name}-simulate", _FILES, overwrite) as where:
            runs, curve = simulated(chosen, model, options)
            say(chosen.title, "bold")
            print_table(chosen, runs)
            results = stamped(runs, chosen), rows(runs), draw(chosen, runs, curve)
            write(where, dict(zip(_FILES, results, strict=True)), overwrite)
