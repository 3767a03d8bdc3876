"""`jaxepi simulate`."""

from .._scenario.file import load
from .._scenario.format import sections
from .folder import REPORT, folder
from .options import DataFolder, Figures, Location, Output, Overwrite, Whole

_FILES = ("simulation.nc", "simulation.csv", "simulation.png", REPORT)


def simulate(
    scenario: str,
    /,
    *,
    size: Whole = None,
    replicates: Whole = None,
    seed: Whole = None,
    data: DataFolder = None,
    location: Location = None,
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
    chosen = load(scenario, "float64", data=data, location=location)
    sections.model(chosen.tables)
    sections.simulate(chosen.tables)
    with folder(output, f"{chosen.name}-simulate", _FILES, overwrite, figures) as where:
        from .._scenario import simulating
        from .output import csv_files, presented, write
        from .runtime import computing
        from .terminal import say, show

        with computing(chosen.precision, None, sections.labels(chosen.tables)):
            runs = simulating.simulate(
                chosen, size=size, replicates=replicates, seed=seed
            )
            part, files = presented(chosen, runs, chosen.model())
            say(chosen.title, "bold")
            show(part.lines)
            files = {"simulation.nc": runs} | csv_files(runs) | files
            write(where, files, overwrite, figures)
