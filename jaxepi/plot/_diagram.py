"""A model as boxes and arrows."""

import textwrap
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._host.labels import number
from .._ingredients.chains import SI, Chained
from .._ingredients.disease import Disease, outcomes
from .._ingredients.population.kinds import Partnership
from .._ingredients.population.population import Population
from .._models.arguments import single
from .._models.base import baseline
from .._models.structured.graph import as_graph
from .._programs.devices import on_host
from ._style import COLOURS, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
_ROW = 0.8


def _arrows(disease: Disease) -> dict[tuple[str, str], list[str]]:
    """The names of the ways from each state to each other."""
    arrows = defaultdict(list)
    for row in disease._infections().values():
        for source, outcome in row.items():
            for target in outcomes(outcome):
                arrows[source, target] = ["infection"]
    for name, move in disease.transitions.items():
        for source in move.source:
            arrows[source, move.target].append(name.partition(".")[0])
    return arrows


def _places(states: tuple[str, ...], arrows: Any) -> dict[str, Point]:
    """Each state one column beyond the last earlier one that leads to it."""
    columns, places = dict.fromkeys(states, 0), {}
    for i, state in enumerate(states):
        columns[state] = max(
            (columns[x] + 1 for x in states[:i] if (x, state) in arrows), default=0
        )
    for state, column in columns.items():
        alike = [x for x in states if columns[x] == column]
        places[state] = 1.0 * column, (len(alike) - 1) / 2 - alike.index(state)
    return places


def _box(
    ax: "Axes", at: Point, text: str, colour: str = "white", width: int = 12
) -> Any:
    box = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": "0.2"}
    return ax.text(*at, textwrap.fill(text, width), bbox=box, size=9, zorder=3, **_TEXT)


def _fatal(disease: Disease) -> list[str]:
    rates = disease.mortality
    return [x for x in rates if any(map(np.any, jax.tree.leaves(rates[x])))]


def _disease(ax: "Axes", disease: Disease) -> np.ndarray:
    """Draw the states, and return their places."""
    places = _places(disease.states, arrows := _arrows(disease))
    boxes, fatal = {}, _fatal(disease)
    for state, at in places.items():
        shade = "#FBE3D2" if state in disease.infectiousness else "white"
        boxes[state] = _box(ax, at, f"{state} †" if state in fatal else state, shade)
    for (source, target), names in arrows.items():
        a, b = np.array(places[source]), np.array(places[target])
        # An arrow bends to clear the boxes between, or its twin.
        far = np.abs(b - a)[0] > 1 or np.abs(b - a)[1] > 1 and a[0] == b[0]
        bend = -(0.5 if far else 0.55 * ((target, source) in arrows)) * min(
            1, 2 / np.hypot(*(b - a))
        )
        colour = COLOURS[1] if names == ["infection"] else "0.3"
        ends = {
            "patchA": boxes[source].get_bbox_patch(),
            "patchB": boxes[target].get_bbox_patch(),
        }
        style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}"}
        ax.annotate("", b, a, arrowprops=style | ends | {"color": colour}, zorder=4)  # pyright: ignore[reportArgumentType]
        # Off the middle if it slants, where two that cross would share their place.
        s = 0.5 if a[1] == b[1] or a[0] == b[0] else 0.4
        middle = (
            a + s * (b - a) + 2 * s * (1 - s) * bend * np.array([1, -1]) * (b - a)[::-1]
        )
        middle[1] += 0.0 if bend or a[1] != b[1] else 0.17
        pad = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
        x, y = middle
        ax.text(x, y, "\n".join(names), size=7.5, bbox=pad, zorder=5, **_TEXT)
        ax.update_datalim([middle, a, b])
    return np.array(list(places.values()))


def _contacts(network: Any) -> list[tuple[str, str, str]]:
    """Each kind's two sides, and a description."""
    if not isinstance(network, Population):
        most = f", up to {network.n} at once" if hasattr(network, "n") else ""
        return [("anyone", "anyone", f"partnerships{most}")]
    contacts = []
    for name, kind in network.partnerships.items():
        words = f"{name}: one-off encounters"
        if isinstance(kind, Partnership):
            most = network._strata().capacity[:, network._strata().kinds.index(name)]
            words = f"{name}: mean duration {number(float(kind.duration))}"
            words += f", up to {most.max()} at once"
        if kind.age_gap is not None:
            words += f", age gap {number(float(kind.age_gap.mean))}"
        contacts.append((*(kind.between or ("anyone", "anyone")), words))
    return contacts


@on_host()
def diagram(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a model's states and their moves, and below them who partners whom.

    Infected states are shaded, and a dagger marks excess deaths.

    Args:
        model: Any model. One with no `Disease` or stages is drawn with two states.
        ax: Where to draw. A new figure has a size that suits the model.
    """
    model = baseline(single(model))
    disease = getattr(model, "disease", getattr(model, "infectivity", None))
    disease = as_graph(disease if isinstance(disease, Disease | Chained) else SI(1.0))
    fresh, ax = ax is None, axes(ax)
    places = _disease(ax, disease)
    network = getattr(model, "network", None)
    middle, y = places[:, 0].max() / 2, min(ax.dataLim.y0, places[:, 1].min()) - 0.1
    half = max(middle, 1.5)
    for first, second, words in _contacts(network):
        y -= _ROW * 0.7
        ax.plot([middle - half, middle + half], [y, y], color=COLOURS[0])
        ax.text(middle, y + 0.13, words, size=8, **_TEXT)
        for x, side in ((middle - half, first), (middle + half, second)):
            _box(ax, (x, y), side, "#DDEEF8")
    notes = ["Shaded states are infected"] + ["† excess deaths"] * bool(_fatal(disease))
    if isinstance(network, Population):
        notes.append(f"groups: {', '.join(network.groups)}")
        notes += (
            [f"ages from {network.ages[0]} to {network.ages[-1]}+"]
            if network.ages
            else []
        )
        if network._strata().debut:
            notes.append(f"no partners under {network.debut}")
        if network.fertility is not None:
            notes.append("births follow fertility")
        if mothers := [k for k, x in (disease.vertical or {}).items() if x]:
            notes.append(f"infection at birth, from: {', '.join(mothers)}")
        if network.migration is not None:
            notes.append("net migration")
        notes += (
            f"{k}: {x.source} to {x.target}" + (" and back" if x.balanced else "")
            for k, x in (network.moves or {}).items()
        )
    text = textwrap.fill("; ".join(notes) + ".", int(45 * half + 20))
    ax.text(middle, y - 0.3, text, size=8, color="0.3", **_TEXT).set(va="top")
    top = max(ax.dataLim.y1, places[:, 1].max()) + 0.35
    bottom = y - 0.5 - 0.13 * text.count("\n")
    ax.set(
        xlim=(middle - half - 0.45, middle + half + 0.45), ylim=(bottom, top), aspect=1
    )
    ax.set_axis_off()
    if fresh:
        fit_figure(ax)
    return ax


def fit_figure(ax: "Axes") -> None:
    """Size a diagram's figure so that its words fit between its boxes."""
    sizes = 1.5 * np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    ax.figure.set_size_inches(sizes)  # pyright: ignore[reportAttributeAccessIssue]
