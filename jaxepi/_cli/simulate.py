"""`jaxepi simulate`."""

from typing import Any

from .options import Output, Overwrite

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

    Example: `jaxepi simulate hiv --size 20000 --replicates 8`

    Args:
        scenario: A TOML file, or the name of an example. Flags override its values.
        size: The number of individuals; by default 10,000.
        replicates: How many runs; by default 10.
        seed: The same seed gives the same runs; by default 0.
    """
    import numpy as np
    from matplotlib.figure import Figure

    import jaxepi as je

    from .. import plot
    from .._ingredients.fields import as_count
    from . import kinds
    from .output import folder, say, stamped, table, write
    from .runtime import computing
    from .scenario import check_keys, load

    chosen = load(scenario, "float64")
    given = kinds.as_table("simulate", chosen.tables.get("simulate", {}))
    check_keys("[simulate]", given, _DEFAULTS)
    flags = {"size": size, "replicates": replicates, "seed": seed}
    options: dict[str, Any] = (
        _DEFAULTS | given | {k: x for k, x in flags.items() if x is not None}
    )
    key = as_count("seed", options.pop("seed"), least=0)
    epidemic = chosen.epidemic.with_times()
    ts, start = epidemic.times, epidemic.start
    with computing(chosen.precision):
        model = chosen.model()
        if kinds.is_structured(model):
            raise ValueError(
                "`jaxepi simulate` cannot run a Population or a Disease. Use "
                "`jaxepi solve`, or a Network with SI, SIR or Staged."
            )
        prevalence = epidemic.one_seed("simulate")
        with folder(output, f"{chosen.name}-simulate", _FILES, overwrite) as where:
            runs = je.simulate(model, ts, prevalence, key=key, start=start, **options)
            if options["initial_cases"] is not None:
                prevalence = options["initial_cases"] / options["size"]
            curve = None
            if not isinstance(model, je.Branching):
                curve = je.solve(model, ts, prevalence, start=start)
                runs["deterministic_prevalence"] = "time", np.asarray(curve.prevalence)
            series = [
                k for k, x in runs.items() if set(x.dims) <= {"replicate", "time"}
            ]
            rows = runs[series].to_dataframe(["replicate", "time"]).reset_index()

            say(chosen.title, "bold")
            shown = runs.isel(
                time=np.unique(np.linspace(0, runs.time.size - 1, 6).astype(int))
            )
            columns = {
                "time": shown.time,
                "mean prevalence": shown.prevalence.mean("replicate"),
                "lowest": shown.prevalence.min("replicate"),
                "highest": shown.prevalence.max("replicate"),
            }
            if curve is not None:
                columns["deterministic"] = shown.deterministic_prevalence
            table(
                list(columns), zip(*(x.values for x in columns.values()), strict=True)
            )

            figure = Figure(figsize=(6, 4), layout="constrained")
            drawn = curve if curve is not None and curve.ok else None
            plot.simulation(
                runs, drawn, ax=figure.subplots(), time_unit=chosen.time_unit
            )
            figure.suptitle(chosen.title, parse_math=False, wrap=True)
            results = stamped(runs, chosen), rows, figure
            write(where, dict(zip(_FILES, results, strict=True)), overwrite)
