"""Reading a scenario file, and the parts of it that all subcommands share.

Reading imports no JAX. The parts that need the library are built when first used.
"""

import codecs
import copy
import dataclasses
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from .._host.cautions import collected, record, warn
from .._host.labels import Wording
from .._host.spelling import unknown
from .examples import built_in
from .format import sections, syntax
from .format.locations import relocated, unlocated
from .format.tables import Table, as_table, check_keys, inside, place, typed

if TYPE_CHECKING:
    import xarray

    from .._ingredients.measures import Measure
    from .epidemic import Epidemic

VERSION = 1
_RESULTS_VERSION = 1
_MOST_BYTES = 10_000_000
_TABLES = (
    *("model", "epidemic", "measures", "sweep", "data", "fit", "simulate"),
    *("interventions", "compare", "optimize", "indicators", "labels"),
)
KEYS = ("version", "title", "precision", "time_unit", *_TABLES)
_NO_MODEL = "The scenario needs a [model]. See `jaxepi example`."
PRECISIONS = ("float64", "float32")


@dataclasses.dataclass(frozen=True)
class ScenarioFile:
    """A scenario whose shared keys have been checked."""

    name: str
    text: str
    tables: Table
    title: str
    precision: str
    time_unit: str
    folder: Path = Path()
    """Where the paths in the scenario start from."""
    data: Path | None = None
    """A folder that holds the files that the scenario names, or its one data file."""
    warnings: tuple[str, ...] = ()
    """Those of loading it, which bear on every result."""

    @cached_property
    def _model_table(self) -> tuple[Table, list[str]]:
        from .sources import read

        if "model" not in self.tables:
            raise ValueError(_NO_MODEL)
        times, start = self.epidemic.times, self.epidemic.start
        start = float(times[0]) if start is None and times is not None else start
        with collected() as warnings:
            return read(self.tables["model"], self.folder, self.data, start), warnings

    @property
    def model_table(self) -> Table:
        """`[model]`, with the numbers of any files that it names."""
        table, warnings = self._model_table
        record([*self.warnings, *warnings])  # The files are read only once.
        return table

    @cached_property
    def epidemic(self) -> "Epidemic":
        from .epidemic import read

        return read(sections.epidemic(self.tables))

    @cached_property
    def measures(self) -> dict[str, "Measure"]:
        from .measures import read

        return read(sections.measures(self.tables))

    @property
    def wording(self) -> Wording:
        return Wording(self.title, self.time_unit, sections.labels(self.tables))

    def attributes(self) -> dict[str, Any]:
        """What it takes to compute a result again, and to present it."""
        return {
            "jaxepi_version": __version__,
            "format_version": _RESULTS_VERSION,
            "scenario": self.text,
            "precision": self.precision,
        } | self.wording.attributes()

    def stamped(self, data: "xarray.Dataset") -> "xarray.Dataset":
        """`data` with those attributes. It keeps a format version of its own."""
        version = data.attrs.get("format_version", _RESULTS_VERSION)
        return data.assign_attrs(self.attributes() | {"format_version": version})

    def model(self) -> Any:
        """The model, which can take the scenario's seeding and give its measures."""
        from .._ingredients.seeding import as_seed
        from .._models.answers import admit
        from .kinds import build

        model, seed = build(self.model_table), self.epidemic.initial_prevalence
        with inside("epidemic"):
            admit(model, as_seed(seed), ())
        self.check_measures(model)
        return model

    def check_measures(self, model: Any) -> None:
        """Raise for a measure that `model` cannot give."""
        from .._models.answers import admit

        for name, measure in self.measures.items():
            with inside(place("measures", name)):
                admit(model, None, (measure,))


def parse(
    name: str, text: str, precision: str | None = None, needs_model: bool = True
) -> ScenarioFile:
    """The scenario in `text`. `precision` overrides its own."""
    tables = syntax.loads(text)
    version = tables.get("version")
    # Before the keys, since a newer format may have keys that this one lacks.
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"The scenario has format version {version}, but this jaxepi reads up to "
            f"{VERSION}. Upgrade jaxepi."
        )
    check_keys("scenario", tables, KEYS)
    if isinstance(version, str | float):
        raise ValueError(
            f"version must be a whole number with no quotes, but is {version!r}. Write "
            f"version = {VERSION}."
        )
    if type(version) is not int or version < 1:
        raise ValueError(f"The scenario must start with the line version = {VERSION}.")
    if needs_model and "model" not in tables:
        raise ValueError(_NO_MODEL)
    as_table("model", tables.get("model", {}))
    if (written := tables.get("precision", "float64")) not in PRECISIONS:
        raise unknown("precision", written, PRECISIONS)
    sections.epidemic(tables)
    sections.measures(tables)
    sections.labels(tables)
    return ScenarioFile(
        name,
        text,
        tables,
        typed(tables, "title", ""),
        precision or written,
        typed(tables, "time_unit", "year"),
    )


def _read(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise ValueError(f"{path} is over {_MOST_BYTES:,} bytes. Is it a scenario?")
    # Windows PowerShell writes UTF-16 for `jaxepi example > my.toml`.
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        advice = "Save the scenario as UTF-8."
        if path.suffix.lower() in (".nc", ".png", ".pdf", ".xls", ".xlsx", ".ods"):
            advice = "A scenario is a TOML file; see `jaxepi example`."
        raise ValueError(f"{path} is not UTF-8 text. {advice}")
    if text.lstrip().startswith("{"):
        raise ValueError(
            f"{path} is JSON, but a scenario is TOML. To use a saved fit, run `jaxepi "
            f"compare SCENARIO --fit {path}`."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def rewritten(scenario: ScenarioFile, tables: Table) -> ScenarioFile:
    """With other tables, and with a text that holds them, so that it repeats a run."""
    import tomli_w

    new = parse(scenario.name, tomli_w.dumps(tables), scenario.precision, False)
    return dataclasses.replace(
        scenario, text=new.text, tables=new.tables, title=new.title
    )


def with_all_data(scenario: ScenarioFile) -> ScenarioFile:
    """Without any `held_out`, so that a fit sees every row."""
    tables = copy.deepcopy(scenario.tables)
    data = tables.get("data")
    for table in data if isinstance(data, list) else [data]:
        if isinstance(table, dict):
            table.pop("held_out", None)
    return scenario if tables == scenario.tables else rewritten(scenario, tables)


def load(
    source: str,
    precision: str | None = None,
    needs_model: bool = True,
    data: Path | None = None,
    location: str | None = None,
) -> ScenarioFile:
    """The scenario in the file `source`, or else the built-in one of that name."""
    path, examples = Path(source), built_in()
    if path.exists() and not path.is_dir():
        scenario = parse(path.stem, _read(path), precision, needs_model)
        scenario = dataclasses.replace(scenario, folder=path.parent)
    elif source in examples:
        scenario = parse(source, examples[source], precision)
    else:
        raise ValueError(
            f"There is no scenario file {source}. Give a TOML file, or one of the "
            f"built-in scenarios: {', '.join(examples)}."
        )
    scenario = dataclasses.replace(scenario, data=data and data.expanduser())
    if location is None:
        return scenario
    scenario = rewritten(scenario, relocated(scenario.tables, location))
    with collected() as warnings:
        if files := unlocated(scenario.tables):
            warn(
                f"The scenario gives no location for {' or '.join(files)}, so it reads "
                f"the same rows as before. Check that they are those of {location}."
            )
    return dataclasses.replace(scenario, warnings=tuple(warnings))
