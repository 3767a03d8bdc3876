"""`report`: results as one HTML file that fetches nothing."""

import io
import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .._host.files import atomic, check_free
from .._host.labels import Wording, naming
from .._ingredients.fields import cautions
from .._models.arguments import single
from .._models.base import Model, baseline
from .._models.writing import as_toml
from .._programs.devices import on_host
from .._results import Result, classified
from .models import Subject, diagram, parameter_table, scope
from .parts import Part
from .results import part_of

_PACKAGES = ("jaxepi", "jax", "numpy", "scipy", "xarray")


def save_figure(figure: Figure, target: Any, format: str) -> None:
    """In SVG and PDF, words stay text. No file holds the time of writing."""
    options: dict[str, Any] = {
        "png": {"pil_kwargs": {"compress_level": 3}},
        "svg": {"metadata": dict.fromkeys(("Date", "Creator", "Format", "Type"))},
        "pdf": {"metadata": {"CreationDate": None}},
    }
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "jaxepi",
        "pdf.fonttype": 42,
    }
    with matplotlib.rc_context(settings):
        figure.savefig(
            target,
            format=format,
            dpi=150 if format == "svg" else 300,
            **options[format],
        )


def _svg(figure: Figure) -> str:
    """Without its title, which heads the page. Matplotlib escapes the text in it."""
    # Laying it out is a third of the time of saving it, and is done only this once.
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    titles = [x for x in figure.texts if x.get_text() == figure.get_suptitle()]
    for title in titles:
        title.set_visible(False)
    save_figure(figure, text := io.StringIO(), "svg")
    for title in titles:
        title.set_visible(True)
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    # A page needs no namespaces, and they look like addresses to fetch.
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg, count=2)


def page(
    parts: Sequence[Part],
    subjects: Sequence[Subject],
    title: str | None,
    scenarios: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """The text of a report. Without `scenarios`, the models are written as one."""
    import jinja2

    fitted = any(x.fit is not None for x in subjects)
    texts = list(scenarios)
    for model, fit, _ in subjects if fitted or not scenarios else ():
        try:
            texts.append(
                as_toml(
                    baseline(fit._model if fit and fit.loss < float("inf") else model)
                )
            )
        except ValueError as error:
            texts.append(f"# The model cannot be written as a scenario: {error}.")
    raised = [*warnings, *(x for subject in subjects for x in cautions(subject.model))]
    raised += (x for part in parts for x in part.warnings)
    raised = [" ".join(x.split()) for x in raised]
    # One warning may quote others.
    raised = [x for x in raised if not any(x in y and x != y for y in raised)]
    limits = [x for subject in subjects for x in scope(subject.model)]
    limits += (x for part in parts for x in part.limits)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template("report.html").render(
        title=title or "jaxepi report",
        findings=[x for part in parts for x in part.findings],
        figures=[(k, _svg(x)) for part in parts for k, x in part.figures],
        tables=[x for part in parts for x in part.tables],
        models=[(_svg(diagram(x.model)), parameter_table(x)) for x in subjects],
        limits=dict.fromkeys(limits),
        warnings=dict.fromkeys(raised),
        versions={"Python": platform.python_version()}
        | {x: version(x) for x in _PACKAGES},
        scenarios=dict.fromkeys(texts),
    )


def subjects_of(result: Result) -> list[Subject]:
    """What the page describes as the model of a result, if the result knows it."""
    if result.kind == "solution" and result.content.model is not None:
        return [Subject(result.content.model)]
    if result.kind == "fit":
        first, *others = (x.fit for x in result.content)
        if others:
            return [Subject(first._template, fitted_apart=tuple(first.estimates))]
        return [Subject.of(first)]
    return []


def _assumed(model: Model) -> Part:
    name = type(baseline(single(model))).__name__
    return Part(limits=[f"The values of the {name} are assumed, and not fitted."])


def _wording(
    results: Sequence[Result], title: Any, time_unit: Any, labels: Any
) -> Wording:
    """The user's, or else that of the first result that a scenario made."""
    carried = next((x.wording for x in results if "time_unit" in x.attrs), Wording())
    if labels is None:
        labels = {}
    if not isinstance(labels, Mapping) or not all(
        isinstance(x, str) for x in (*labels, *labels.values())
    ):
        raise ValueError(
            'labels must map names to words, as in {"cost": "US$"}, but is '
            f"{labels!r}."
        )
    if time_unit is not None and not (isinstance(time_unit, str) and time_unit):
        raise ValueError(
            f'time_unit must be a word such as "day", but is {time_unit!r}.'
        )
    return Wording(
        title or carried.title,
        time_unit or carried.time_unit,
        {**carried.labels, **labels},
    )


@on_host()
def report(
    path: str | os.PathLike[str],
    *results: Any,
    title: str | None = None,
    overwrite: bool = False,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    willingness: float | Sequence[float] | None = None,
) -> None:
    """Write a study as one HTML file, which fetches nothing and prints well.

    It opens with the findings in sentences. Then come the figures, the tables, each
    model's diagram and parameters, every warning that the results raised, and the
    versions and the scenario. A scenario's results bring its title, labels, unit of
    time and prices, which these arguments override.

    Args:
        path: The file.
        *results: Models, solutions, fits, and what `sweep`, `simulate`, `compare`,
            `optimize`, `indicators` and `attributable` returned.
        title: The heading.
        overwrite: Whether to replace a file of that name.
        labels: Your own words for parameters and outputs, such as `{"cost": "US$"}`.
            A variable's attribute `long_name` does the same.
        time_unit: The unit of time; by default `"year"`.
        willingness: The prices at which to rank a comparison's options, as in
            `cost_effectiveness`; by default, some around its ratios.
    """
    if not isinstance(path, str | os.PathLike) or not results:
        raise ValueError(
            'report needs a path and then results, as in report("a.html", fit).'
        )
    check_free(path := Path(path).expanduser(), overwrite=overwrite)
    models = [x for x in results if isinstance(x, Model)]
    others = [
        classified(x, "report takes models,", brief=True)
        for x in results
        if not isinstance(x, Model)
    ]
    # What was done with a fit is the finding, and comes before it.
    others.sort(key=lambda x: x.kind == "fit")
    if willingness is not None and not any(x.kind == "comparison" for x in others):
        raise ValueError("willingness is for a comparison, but there is none.")
    wording = _wording(others, title, time_unit, labels)
    subjects = [*(x for result in others for x in subjects_of(result))]
    subjects += map(Subject, models)
    scenarios = [text for x in others for text in x.scenarios]
    with naming(wording.labels):
        parts = [part_of(x, wording.time_unit, willingness) for x in others]
        parts += map(_assumed, models)
        text = page(parts, subjects, wording.title, scenarios)
    with atomic(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
