"""A fit as a JSON document, and the migration of older versions."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import __version__
from .._data.prevalence import PrevalenceData
from .._data.rates import RateData
from .._ingredients.domains import POSITIVE, REAL, as_count
from .._ingredients.measures import Measure
from .._ingredients.parameters import find_number
from .._ingredients.seeding import SEED, Seeding, as_seed, names_seed, plain_seed
from .._models.answers import admit
from .._models.arguments import single
from . import survey
from .draws import METHODS, UNRECORDED, Drawn
from .encoding import decode, decode_prior, encode, encode_checked, encode_prior
from .likelihood import SPREADS, SURVEY, choose
from .notes import Code, Note, code_of
from .priors import label_of
from .record import Drawing, Record, Search
from .space import Space
from .targets import measure_of
from .terms import spreads_of

FORMAT, VERSION = "jaxepi-fit", 5
_DATA = {kind.__name__: kind for kind in (PrevalenceData, RateData)}


def _free_rows(fit: Record) -> Iterator[dict[str, Any]]:
    """One for each key of `free`."""
    space = fit._space
    steps = dict(zip(space.walks, fit._steps, strict=True))
    for (key, names), prior in zip(space.members.items(), space.priors, strict=True):
        estimates = [(name, fit.estimates[name]) for name in names]
        row = {
            "name": key,
            "prior": encode_prior(fit.free[key], label_of(key)),
            "estimate": (
                encode(estimates[0][1])
                if names == (key,)
                else {"pairs": encode(estimates)}
            ),
            "scale": prior.scale,
        }
        yield row | {"step": encode(steps[key])} if key in steps else row


def _encode_spread(spread: Any) -> Any:
    return dict(spread) if isinstance(spread, Mapping) else encode(spread)


def as_text(fit: Record) -> str:
    """The contents of the file that holds `fit`."""
    remedy = "Use jaxepi's own classes, or store the fit's estimates yourself."
    spreads, seed = fit._by_measure(fit.spread), fit._seed
    document = {
        "format": FORMAT,
        "version": VERSION,
        "jaxepi": __version__,
        "model": encode_checked(fit._template, False, "The model", remedy),
        "series": [
            {
                "measure": encode(x.measure) if fit._joint else None,
                "class": type(x.data).__name__,
                "data": {k: encode(column) for k, column in x.data._columns().items()}
                | {"location": x.data.location},
                "likelihood": x.likelihood,
                "spread": _encode_spread(spreads[x.measure]),
                "weight": x.weight,
            }
            for x in fit._targets
        ],
        # A list, since the covariance depends on the order and JSON objects have none.
        "free": list(_free_rows(fit)),
        "start": fit.start,
        SEED: {"pairs": encode(list(seed.items()))} if isinstance(seed, dict) else seed,
        "converged": fit.converged,
        "loss": encode(fit.loss),
        "search": fit._search and fit._search._asdict(),
        "notes": [{"code": code_of(x), "text": x} for x in fit.notes],
        "covariance": encode(fit._covariance),
        "draws": [
            {"key": drawing.words, "asked": drawing.method}
            | {k: encode(x) for k, x in drawn._asdict().items()}
            for drawing, drawn in fit._drawn.items()
        ],
    }
    text = json.dumps(document, indent=1, allow_nan=False)
    # Each innermost list of numbers on one line.
    return re.sub(r"(?<=[\d\[,])\n +(?=[-\d])|(?<=\d)\n +(?=])", "", text) + "\n"


def _coded(text: str) -> dict[str, str]:
    """A note of version 3, which told its kind by these words."""
    _require("notes", isinstance(text, str))
    words = {
        "fits about as well. Check with profile or draws.": Code.RIVAL_OPTIMUM,
        "Successive residuals are correlated": Code.CORRELATED,
        "The data lie closer to the curve than surveys would": Code.SMOOTHED,
        "too narrow": Code.TOO_NARROW,
    }
    return {
        "code": next((words[x] for x in words if x in text), Code.OTHER),
        "text": text,
    }


def _current(document: dict[str, Any]) -> dict[str, Any]:
    """A document of any version, as one of the latest."""
    if document["version"] < 2:  # One series of prevalence, and no scales or draws.
        series = {key: document[key] for key in ("data", "likelihood", "spread")}
        series |= {"measure": None, "class": "PrevalenceData", "weight": 1.0}
        document = document | {"series": [series], "draws": []}
    # Version 3 only adds classes and arguments to the model.
    if document["version"] < 4:
        _require("notes", isinstance(document["notes"], list))
        document = document | {
            "search": None,
            "notes": list(map(_coded, document["notes"])),
            "draws": [x | {"pareto_k": np.nan} for x in document["draws"]],
        }
    if document["version"] < 5:
        unnamed = {"asked": None, "method": UNRECORDED}
        document = document | {"draws": [x | unnamed for x in document["draws"]]}
    return document


def _require(name: str, valid: Any) -> None:
    if not valid:
        raise ValueError(f"its entry {name!r} is not valid")


def _spread(likelihood: str, entry: Any, solved: bool) -> Any:
    """A series' part of a fit's `spread`."""
    if entry is None:
        _require("spread", not solved or likelihood not in (*SPREADS, SURVEY))
        return None
    if likelihood == SURVEY:
        spreads = {name: float(entry[name]) for name in survey.SPREADS}
        _require("spread", all(map(POSITIVE.contains, spreads.values())))
        return spreads
    spread = float(decode(entry))
    _require("spread", not solved or (spread > 0 and likelihood in SPREADS))
    return spread


def _free(rows: list[dict[str, Any]]) -> tuple[dict, dict[str, float], dict]:
    """A fit's `free`, `estimates` and `steps`."""
    free, estimates, steps = {}, {}, {}
    for row in rows:
        key = tuple(row["name"]) if isinstance(row["name"], list) else row["name"]
        free[key], values = decode_prior(row["prior"]), decode(row["estimate"])
        values = values if isinstance(values, dict) else {key: values}
        estimates |= {name: float(x) for name, x in values.items()}
        if "step" in row:
            steps[key] = float(decode(row["step"]))
    return free, estimates, steps


def _series(entries: list[dict[str, Any]], solved: bool) -> tuple[Any, ...]:
    """A fit's `data`, `likelihood` and `spread`, and the weights."""
    rows, joint = {}, entries[0]["measure"] is not None
    for entry in entries:
        _require("class", entry["class"] in _DATA)
        data = _DATA[entry["class"]](**{k: decode(x) for k, x in entry["data"].items()})
        measure: Measure = decode(entry["measure"]) if joint else measure_of(data)
        _require(
            "measure", type(measure) is type(measure_of(data)) and measure not in rows
        )
        name = entry["likelihood"]
        _require("likelihood", isinstance(name, str) and choose(data, name))
        spread = _spread(name, entry["spread"], solved)
        _require("weight", 0 < entry["weight"] <= 1)
        rows[measure] = data, name, spread, float(entry["weight"])
    _require("series", joint or len(rows) == 1)
    shared = [spread for _, name, spread, _ in rows.values() if name == SURVEY]
    _require("spread", all(x == shared[0] for x in shared))
    *fields, weights = zip(*rows.values(), strict=True)
    fields = [dict(zip(rows, x, strict=True)) if joint else x[0] for x in fields]
    return *fields, weights


def _within(space: Space, values: np.ndarray) -> bool:
    z, (low, high) = np.asarray(space.apply("working", values)), space.limits
    return bool(np.all((low - 1e-9 <= z) & (z <= high + 1e-9)))


def _draws(
    entries: list[dict[str, Any]], space: Space, spreads: int
) -> dict[Drawing, Drawn]:
    kept, size = {}, len(space.names)
    for entry in entries:
        values, inflation = np.array(entry["values"], float), decode(entry["inflation"])
        _require("draws", values.shape[1:] == (size + spreads,))
        _require("draws", np.isfinite(values).all() and (values[:, size:] > 0).all())
        _require("draws", _within(space, values[:, :size]))
        _require("draws", inflation >= 1 and isinstance(entry["arrived"], bool))
        counts = int(entry["evaluations"]), int(entry["failures"])
        tail, method = float(decode(entry["pareto_k"])), entry["method"]
        _require("draws", method in (*METHODS, UNRECORDED))
        _require("draws", entry["asked"] in (None, method))
        drawing = Drawing(tuple(map(int, entry["key"])), len(values), entry["asked"])
        kept[drawing] = Drawn(
            values, float(inflation), entry["arrived"], *counts, tail, method
        )
    return kept


def _search(entry: dict[str, Any] | None) -> Search | None:
    if entry is None:
        return None
    _require("search", entry["optimizer"] in ("least_squares", "optax"))
    counts = (as_count(name, entry[name]) for name in ("starts", "max_steps"))
    return Search(entry["optimizer"], *counts)


def _check_agreement(fit: Record) -> None:
    """Raise unless the series, the seeding and the model suit each other."""
    for target in fit._targets:
        _require("start", fit.start <= target.data.time[0])
        target.seen()
    for name in filter(names_seed, fit.estimates):
        find_number(Seeding(fit._seed), name)
    admit(fit._template, as_seed(fit._seed), tuple(x.measure for x in fit._targets))


def as_fields(document: dict[str, Any]) -> tuple[Any, ...]:
    """A fit's fields, in order, from a parsed file. Damage raises one of `FAULTS`."""
    document = _current(document)
    model, rows = single(decode(document["model"])), document["free"]
    seed, notes = plain_seed(decode(document[SEED])), document["notes"]
    free, estimates, steps = _free(rows)
    space = Space.of(model, free, seed)
    start, loss = (float(decode(document[k])) for k in ("start", "loss"))
    covariance = np.array(decode(document["covariance"]), float)
    _require("start", REAL.contains(start))
    _require("loss", loss > -np.inf)
    _require("converged", isinstance(document["converged"], bool))
    _require("notes", isinstance(notes, list))
    _require("notes", all(isinstance(x["text"], str) for x in notes))
    _require("notes", all(x["code"] in list(Code) for x in notes))
    notes = [Note(x["text"], Code(x["code"])) for x in notes]
    _require("free", len(free) == len(rows) and tuple(estimates) == space.names)
    _require("step", list(steps) == list(space.walks))
    _require("covariance", covariance.shape == (len(estimates),) * 2)
    for row, prior in zip(rows, space.priors, strict=True):
        _require("scale", row.get("scale", prior.scale) == prior.scale)
    if np.isfinite(loss):
        best = np.array(list(estimates.values()))
        _require("estimate", np.isfinite(space.apply("working", best)).all())
        _require("estimate", _within(space, best))
        _require("step", all(map(POSITIVE.contains, steps.values())))
        _require("covariance", np.isfinite(covariance).all())
        _require("covariance", (np.diag(covariance) > 0).all())
    data, likelihood, spread, weights = _series(document["series"], np.isfinite(loss))
    fields = (
        *(data, free, start, likelihood, estimates, document["converged"], loss),
        *(spread, tuple(notes), model, seed, covariance, weights),
    )
    fields += (
        _draws(document["draws"], space, len(spreads_of(Record(*fields)._targets))),
        _search(document["search"]),
        tuple(steps.values()),
    )
    if np.isfinite(loss):
        _check_agreement(Record(*fields))
    return fields
