"""`jaxepi simulate`."""

from ..._scenario.file import load
from ..._scenario.format import sections
from ..folder import REPORT, folder
from ..options import DataFolder, Figures, Output, Overwrite, Whole

_FILES = ("simulation.nc", "simulation.csv", "simulation.png", REPORT)


def simulate(
    scenario: str,
    /,
    *,
    size: Whole = None,
    replicates: Whole = None,
    seed: Whole = None,
    data: DataFolder = None,
    output: Output = None,
    overwrite: Overwrite = False,
    figures: Figures = "png",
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
    chosen = load(scenario, "float64", data=data)
    sections.model(chosen.tables)
    flags = {"size": size, "replicates": replicates, "seed": seed}
    options = sections.simulate(chosen.tables)
    options |= {key: value for key, value in flags.items() if value is not None}
    with folder(output, f"{chosen.name}-simulate", _FILES, overwrite, figures) as where:
        from ..._ingredients.domains import as_count
        from ..._report.parts import ASSUMED, Part
        from ..output import page, say, write
        from ..runtime import computing
        from .report import draw, print_table, rows, simulated

        options["key"] = as_count("seed", options.pop("seed"), least=0)
        with computing(chosen.precision, None, sections.labels(chosen.tables)):
            model = chosen.model()
            runs, curve = simulated(chosen, model, options)
            say(chosen.title, "bold")
            tables, figure = print_table(chosen, runs), draw(chosen, runs, curve)
            count, size = options["replicates"], options["size"]
            findings = [f"Runs: {count:,}, each starting with {size:,} people."]
            part = Part(findings, [("The runs.", figure)], tables)
            part.limits.append(ASSUMED)
            text = page(chosen, [part], model)
            results = chosen.stamped(runs), rows(runs), figure, text
            write(where, dict(zip(_FILES, results, strict=True)), overwrite, figures)
