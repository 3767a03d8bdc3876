"""`jaxepi sweep`."""

from .options import Output, Overwrite, Precision

_FILES = ("sweep.nc", "sweep.csv", "sweep.png")
_MOST_ROWS = 5_000_000


def sweep(
    scenario: str | None = None,
    /,
    *,
    output: Output = None,
    overwrite: Overwrite = False,
    precision: Precision = None,
) -> None:
    """Solve a model over a grid of parameters.

    Example: `jaxepi sweep my.toml --output results`

    Args:
        scenario: A TOML file, or the name of an example. The default, `concurrency`,
            compares 1 to 4 partners at once at equal lifetime partners.
    """
    import math

    from . import sweep_plan, sweep_report
    from .output import folder, say, stamped, write
    from .scenario import load

    chosen = load("concurrency" if scenario is None else scenario, precision)
    with chosen.computing():
        plan = sweep_plan.plan(chosen)
        with folder(output, f"{chosen.name}-sweep", _FILES, overwrite) as where:
            data = stamped(plan.run(), chosen)
            if not data["ok"].any():
                raise ValueError(
                    "Every point failed. Run `jaxepi solve` on the scenario to see why."
                )
            view = sweep_report.View(chosen, plan, data)
            view.print()
            rows = None
            if math.prod(data.sizes.values()) <= _MOST_ROWS:
                order = [
                    *data["ok"].dims,
                    *(d for d in data.dims if d not in data["ok"].dims),
                ]
                rows = data.to_dataframe(order).reset_index()
            else:
                say(f"No CSV: it would have over {_MOST_ROWS:,} rows.")
            results = (data, rows, view.figure())
            write(where, dict(zip(_FILES, results, strict=True)), overwrite)
