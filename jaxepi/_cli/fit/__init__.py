"""`jaxepi fit`."""

from pathlib import Path

from ..._scenario.file import load
from ..._scenario.format import data as data_tables
from ..._scenario.format import sections
from ..folder import check_names, folder, in_format
from ..options import Device, Figures, Output, Overwrite, Whole
from .files import SHARED, file_names


def fit(
    scenario: str,
    /,
    *,
    data: Path | None = None,
    draws: Whole = None,
    resume: Path | None = None,
    device: Device = None,
    output: Output = None,
    overwrite: Overwrite = False,
    figures: Figures = "png",
) -> None:
    """Estimate parameters from prevalence or rates, with 95% intervals.

    Example: `jaxepi example fit > my.toml`, edit it, then `jaxepi fit my.toml`

    Args:
        scenario: A TOML file with `[data]` and `[fit]` tables, or an example's name.
        data: The data file, in place of the scenario's; or a folder that holds the
            files that it names.
        draws: How many parameter sets to draw from the posterior, and save.
        resume: A fit of this scenario that was saved before its draws, to go on from.
    """
    chosen = load(scenario, "float64", data=data)
    sections.model(chosen.tables)
    sections.fit(chosen.tables)
    names = file_names([""])
    if not data_tables.several(chosen.tables, chosen.folder, data):
        source = data_tables.single(chosen.tables, chosen.folder, data)
        if isinstance(source.table.get("location"), list):
            # Their own files take the names that the data give them.
            names = SHARED
    if resume is not None:  # It may lie in the folder that the results go to.
        names = [name for name in names if name != resume.name]
    with folder(output, f"{chosen.name}-fit", names, overwrite, figures) as where:
        from ..._scenario import joint
        from ..._scenario.fitting import plan
        from ..._scenario.series import read
        from ..output import write
        from ..runtime import computing
        from .report import keep, report

        with computing(chosen.precision, device, sections.labels(chosen.tables)):
            planned, together = plan(chosen, draws), joint.read(chosen, data)
            apart = {} if together else read(chosen, data)
            if resume is None:
                check_names(
                    where,
                    (in_format(x, figures) for x in file_names(list(apart) or [""])),
                    overwrite,
                )
            if resume is not None:
                fits = planned.resumed(resume.expanduser(), together or apart)
            else:
                fits = planned.run_jointly(together) if together else planned.run(apart)
            replaced = set(file_names(list(fits)) * overwrite)
            if resume is not None and resume.resolve().parent == where.resolve():
                replaced.add(resume.name)
            elif len(fits) == 1 and (planned.drawing or planned.sampling):
                replaced.add(keep(where, *fits.values()))
            write(where, report(chosen, planned, fits, together), replaced, figures)
