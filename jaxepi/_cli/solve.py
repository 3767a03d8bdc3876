"""`jaxepi solve`."""

import copy
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from .._scenario.file import VERSION, ScenarioFile, load, parse, rewritten
from .._scenario.format import sections
from .._scenario.format.recipes import is_kind, with_kind
from .._scenario.format.tables import as_table
from .folder import INDICATORS, REPORT, folder
from .options import (
    DataFolder,
    Device,
    Figures,
    Location,
    Output,
    Overwrite,
    Precision,
    Whole,
)

_MODEL = Parameter(group=Group("Model (rates are per year)", sort_key=1))
Number = Annotated[float | None, _MODEL]
Flag = Annotated[bool, Parameter(show_default=False)]
_CURVES = "solution.csv"
_FILES = ("solution.nc", _CURVES, "summary.csv", "solution.png", *INDICATORS, REPORT)


def _scenario(
    source: str | None,
    flags: dict[str, dict[str, Any]],
    precision: str | None,
    data: Path | None = None,
    location: str | None = None,
) -> ScenarioFile:
    """The scenario with the flags written into it, so that its text repeats the run."""
    flags = {
        part: {key: value for key, value in given.items() if value is not None}
        for part, given in flags.items()
    }
    if source is None:
        if not flags["network"] or "beta" not in flags["disease"]:
            raise ValueError(
                "Give a scenario or a model, as in "
                "`jaxepi solve --n 3 --rho 2 --sigma 0.5 --mu 0.025 --beta 0.15`."
            )
        if location is not None:
            raise ValueError("--location needs a scenario, whose location it replaces.")
        model = {"kind": "PSystem", "network": {"kind": "Network"}}
        scenario = parse("jaxepi", f"version = {VERSION}", precision, False)
        tables = scenario.tables | {"model": model | {"disease": {"kind": "SI"}}}
    else:
        scenario = load(source, precision, data=data, location=location)
        if not any(flags.values()):
            return scenario
        tables = copy.deepcopy(scenario.tables)
    model = tables["model"]
    for part in ("network", "disease"):
        if flags[part]:
            as_table(f"model.{part}", model.get(part, model)).update(flags[part])
    if "gamma" in flags["disease"] and is_kind(model.get("disease"), "SI"):
        model["disease"] = with_kind(model["disease"], "SIR")
    epidemic = tables.setdefault("epidemic", {})
    until = flags["epidemic"].pop("until", None)
    epidemic.update(flags["epidemic"])
    if until is not None:
        times = epidemic.get("times", [epidemic.get("start", 0)])
        first = times[0] if isinstance(times, list) else times["from"]
        if not first < until < float("inf"):
            raise ValueError(
                f"--until must be a time after {first:g}, but is {until:g}."
            )
        stepwise = is_kind(model, "EdgeBased")
        points = round(until - first) + 1 if stepwise else 201
        epidemic["times"] = {"from": first, "to": until, "points": points}
    return rewritten(scenario, tables)


def _choice(name: str, wanted: bool, refused: bool) -> bool | None:
    """`None` if no flag says, and the model's size is to decide."""
    if wanted and refused:
        raise ValueError(
            f"Another flag asks for the {name}. Drop --no-{name}, or that."
        )
    return wanted if wanted or refused else None


def solve(
    scenario: str | None = None,
    /,
    *,
    n: Annotated[Whole, _MODEL] = None,
    rho: Number = None,
    sigma: Number = None,
    mu: Number = None,
    mean_duration: Number = None,
    lifetime_partners: Number = None,
    beta: Number = None,
    gamma: Number = None,
    initial_prevalence: Number = None,
    start: Number = None,
    until: Number = None,
    thresholds: Flag = False,
    no_thresholds: Flag = False,
    elasticities: Flag = False,
    no_elasticities: Flag = False,
    data: DataFolder = None,
    location: Location = None,
    output: Output = None,
    overwrite: Overwrite = False,
    figures: Figures = "png",
    precision: Precision = None,
    device: Device = None,
) -> None:
    """Find the curve, R0, growth rate, endemic level and elasticities of one model.

    A population also gets its balanced statistics, its curves by group, and the shares
    of infections by kind of contact and by the infector's state. A model of over 1,000
    variables gets only its curves, unless you ask for more.

    Example: `jaxepi solve --n 3 --rho 2 --sigma 0.5 --mu 0.025 --beta 0.15`

    Args:
        scenario: A TOML file, or the name of an example. Flags override its values.
        n: The most partners that anyone has at once.
        rho: The rate at which a free site seeks a partner.
        sigma: The rate of separation.
        mu: The rate of entering and leaving the population; by default 0.
        mean_duration: The mean length of a partnership. With `--lifetime-partners`
            it takes the place of `--rho` and `--sigma`.
        lifetime_partners: The mean number of partners in a life.
        beta: The rate of transmission to each susceptible partner.
        gamma: The rate of recovery; without it, infection is lifelong.
        initial_prevalence: The fraction infected at the start; by default 0.001.
        start: The time of the seeding; by default the first time, or 0.
        until: The last time of the curve; by default 100 after the start.
        thresholds: Find R0, the growth rate and the endemic level of a large model
            too. They can take minutes, so the curves are written first.
        no_thresholds: Find only the curves, even of a small model.
        elasticities: Find a large model's thresholds, with their elasticities.
        no_elasticities: Skip them, which saves a little time.
    """
    extent = (
        _choice("thresholds", thresholds or elasticities, no_thresholds),
        _choice("elasticities", elasticities, no_elasticities),
    )
    flags = {
        "network": {
            "n": n,
            "rho": rho,
            "sigma": sigma,
            "mu": mu,
            "mean_duration": mean_duration,
            "lifetime_partners": lifetime_partners,
        },
        "disease": {"beta": beta, "gamma": gamma},
        "epidemic": {
            "initial_prevalence": initial_prevalence,
            "start": start,
            "until": until,
        },
    }
    chosen = _scenario(scenario, flags, precision, data, location)
    sections.model(chosen.tables)
    sections.indicators(chosen.tables)
    with folder(output, f"{chosen.name}-solve", _FILES, overwrite, figures) as where:
        from .._scenario.solving import analyses
        from .output import csv_files, presented, write
        from .runtime import computing
        from .terminal import say, show

        with computing(chosen.precision, device, sections.labels(chosen.tables)):
            replaced, written = set(_FILES if overwrite else ()), set[str]()
            printed = []
            # A large model's curves come first, and then come again with the rest.
            for analysis in analyses(chosen, *extent):
                part, files = presented(chosen, analysis)
                if not printed:
                    say(chosen.title, "bold")
                show(line for line in part.lines if line not in printed)
                printed += part.lines
                files |= {"solution.nc": analysis.data} | csv_files(analysis)
                files = dict.fromkeys(_FILES) | files
                # These have not changed, and may be in use.
                for name in written & {_CURVES, *INDICATORS}:
                    del files[name]
                write(where, files, (replaced | written) & files.keys(), figures)
                written |= {name for name, x in files.items() if x is not None}
