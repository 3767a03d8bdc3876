"""`report`: results as one HTML file that fetches nothing."""

import io
import os
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from .._host.files import atomic, check_free
from .._ingredients.fields import cautions
from .._models.arguments import single
from .._models.base import Model, baseline
from .._models.writing import as_toml
from .._programs.devices import on_host
from . import decisions, studies
from .parts import Part

# Fitting imports Optax and SciPy's statistics, which a model's page can do without.
if TYPE_CHECKING:
    from .._calibrate.result import Fit

_PACKAGES = ("jaxepi", "jax", "numpy", "scipy", "xarray")


def save_figure(figure: Figure, target: Any, format: str) -> None:
    """In SVG and PDF, words stay text. No file holds the time of writing."""
    own: dict[str, Any] = {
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
            target, format=format, dpi=150 if format == "svg" else 300, **own[format]
        )


def _svg(figure: Figure) -> str:
    """Matplotlib escapes the text in it."""
    save_figure(figure, text := io.StringIO(), "svg")
    # It is now laid out, which is a third of the time of saving it in another format.
    figure.set_layout_engine(None)
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    # A page needs no namespaces, and they look like addresses to fetch.
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg, count=2)


def page(
    parts: Sequence[Part],
    subjects: Sequence["Model | Fit"],
    title: str | None,
    scenario: str | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """The text of a report. Without a `scenario`, the models are written as one."""
    import jinja2

    fits = [x for x in subjects if not isinstance(x, Model)]
    models = [(x, None) if isinstance(x, Model) else (x._template, x) for x in subjects]
    texts = [scenario] if scenario else []
    for model, fit in models if fits or not scenario else ():
        try:
            texts.append(
                as_toml(
                    baseline(fit._model if fit and fit.loss < float("inf") else model)
                )
            )
        except ValueError as error:
            texts.append(f"# The model cannot be written as a scenario: {error}.")
    raised = [*warnings, *(x for model, _ in models for x in cautions(model))]
    raised += (x for part in parts for x in part.warnings)
    raised = [" ".join(x.split()) for x in raised]
    # One warning may quote others.
    raised = [x for x in raised if not any(x in y and x != y for y in raised)]
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template("report.html").render(
        title=title or "jaxepi report",
        findings=[x for part in parts for x in part.findings],
        figures=[(k, _svg(x)) for part in parts for k, x in part.figures],
        tables=[x for part in parts for x in part.tables],
        models=[
            (_svg(studies.diagram(x[0])), studies.parameter_table(*x)) for x in models
        ],
        limits=dict.fromkeys(x for part in parts for x in part.limits),
        warnings=dict.fromkeys(raised),
        versions={"Python": platform.python_version()}
        | {x: version(x) for x in _PACKAGES},
        scenarios=dict.fromkeys(texts),
    )


def _part(result: Any) -> Part:
    from .._calibrate.result import Fit, in_double

    if isinstance(result, Fit):
        return in_double(studies.fitted)(result, figures=True)
    if isinstance(result, Model):
        name = type(baseline(single(result))).__name__
        return Part(limits=[f"The values of the {name} are assumed, and not fitted."])
    if isinstance(result, xr.Dataset):
        several = "time" in result.dims and result.sizes.get("scenario", 0) > 1
        if several and "baseline" in result["scenario"]:
            return decisions.comparison(result)
        if "budget" in result.dims and "baseline" in result.attrs:
            return decisions.optimum(result)
        if "ok" in result and "scenario" not in result.coords:
            return studies.sweep(result)
    raise ValueError(
        "report takes models, fits, and whole datasets from sweep, compare or "
        f"optimize, but got another {type(result).__name__}."
    )


@on_host()
def report(
    path: str | os.PathLike[str],
    *results: Any,
    title: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a study as one HTML file, which fetches nothing and prints well.

    It opens with the findings in sentences. Then come the figures, the tables, each
    model's diagram and parameters, every warning that the results raised, and the
    versions and the scenario. To name a variable in your own words, give it the
    attribute `long_name`.

    Args:
        path: The file.
        *results: Models, fits, and what `sweep`, `compare` and `optimize` returned.
        title: The heading.
        overwrite: Whether to replace a file of that name.
    """
    from .._calibrate.result import Fit

    if not isinstance(path, str | os.PathLike) or not results:
        raise ValueError(
            'report needs a path and then results, as in report("a.html", fit).'
        )
    check_free(path := Path(path).expanduser(), overwrite=overwrite)
    subjects = [x for x in results if isinstance(x, Model | Fit)]
    # Decisions come first, since they are the finding.
    parts = list(map(_part, sorted(results, key=lambda x: isinstance(x, Model | Fit))))
    known = [
        x.attrs["scenario"] for x in results if "scenario" in getattr(x, "attrs", ())
    ]
    text = page(parts, subjects, title, next(iter(known), None))
    with atomic(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
