"""Figures by age: prevalence, who partners whom, and a fit to surveys."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.spelling import unknown
from .._ingredients.groups import Groups, band_labels, words
from .._ingredients.measures import Measure, Share
from .._ingredients.population.kinds import Encounters
from .._ingredients.population.population import Population
from .._models.base import baseline
from .._models.results import Solution
from .._programs.devices import on_host
from ._fit import Points
from ._style import COLOURS, axes, literal, look, scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._calibrate.result import Fit


def _groups_of(population: Any) -> Groups:
    if not isinstance(population, Population) or not population.ages:
        raise ValueError("This figure needs a Population with ages.")
    return population._strata().groups


@on_host()
def by_age(
    model: Any,
    solution: Solution,
    time: float | None = None,
    groups: Sequence[str] | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the prevalence in each age band, with a line for each sex.

    Args:
        model: A model whose population has ages.
        solution: What `solve` returned for it, with `states=True`.
        time: One of the solution's times; by default the last.
        groups: A selector for each line. By default `"women"` and `"men"` if those are
            words of the groups, and otherwise each group.
        ax: Where to draw.
    """
    strata, ts = _groups_of(getattr(model, "network", None)), np.asarray(solution.ts)
    if solution.states is None:
        raise ValueError("Solve with states=True, which gives the numbers by age.")
    if not (matches := np.isclose(ts, ts.max() if time is None else time, 1e-6)).any():
        raise ValueError(f"The solution has no time {time:g}. Solve with it in ts.")
    sizes = np.asarray(solution.states["sizes"])[matches.argmax()]
    infected = sizes[..., list(baseline(model)._graph.infected)].sum(axis=2)  # pyright: ignore[reportAttributeAccessIssue]
    sexes = {"women", "men"} <= words(" ".join(strata.names))
    ax, labels = axes(ax), band_labels(strata.ages)
    groups = [groups] if isinstance(groups, str) else groups
    for i, group in enumerate(groups or (("women", "men") if sexes else strata.names)):
        rows = Groups(strata.names).picked(group, "groups")
        share = infected[rows].sum(axis=0) / sizes[rows].sum(axis=(0, 2))
        ax.plot(labels, share, marker="os^vD"[i % 5], label=literal(group), **look(i))
    ax.set(
        xlabel="Age", ylabel=f"Prevalence at time {ts[matches.argmax()]:g} (%)", ylim=0
    )
    scaled(ax.yaxis, 100)
    ax.legend(frameon=False)
    return ax


@on_host()
def age_mixing(
    population: Population, kind: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw who partners whom by age: each band's partners, as shares by their band.

    Args:
        population: One with ages.
        kind: The name of a kind of contact; by default the first.
        ax: Where to draw.
    """
    return age_mixing_at(population, None, kind, ax)


def age_mixing_at(
    population: Population, at: float | None, kind: str | None, ax: "Axes | None"
) -> "Axes":
    """`age_mixing`, with any schedules read at a time."""
    groups, kinds = _groups_of(population), population.partnerships
    if (kind := kinds.names[0] if kind is None else kind) not in kinds:
        raise unknown("kind", kind, kinds)
    statistics, sides = population.statistics(at).sel(kind=kind), kinds[kind].between
    rows = Groups(groups.names).picked(sides[0], "") if sides else slice(None)
    # Encounters have no degree.
    partners = "new_partners" if isinstance(kinds[kind], Encounters) else "degree"
    adults = slice(population._strata().debut, None)
    ends = statistics["share"] * statistics[partners] * statistics["mixing"]
    ends = ends.isel(group=rows, age=adults, partner_age=adults)
    ends = ends.sum(["group", "partner_group"]).transpose("partner_age", "age")
    shares, labels = (
        (100 * ends / ends.sum("partner_age")).values,
        band_labels(groups.ages)[adults],
    )
    mesh = (ax := axes(ax)).pcolormesh(labels, labels, shares, cmap="Blues", vmin=0)
    for (j, i), share in np.ndenumerate(shares):
        if share >= 0.5 and len(labels) <= 12:
            colour = "white" if share > 0.6 * np.nanmax(shares) else "black"
            ax.text(i, j, f"{share:.0f}", ha="center", va="center", color=colour)
    first, second = (literal(f"Age of {x}") for x in sides or ("people", "partners"))
    ax.set(xlabel=first, ylabel=second, title=literal(f"Partners by age: {kind}"))
    ax.figure.colorbar(mesh, ax=ax, label="Share of each column's partners (%)")
    return ax


def surveys_by_age(
    fit: "Fit", measures: Iterable[Measure]
) -> dict[Measure, tuple[str, int, str]]:
    """Each measure's other words, first age and span, if all are prevalences by age."""
    network, places = getattr(fit._template, "network", None), {}
    for measure in measures if getattr(network, "ages", None) else ():
        group = getattr(measure, "group", None) or ""
        span = _groups_of(network).span(group, "")
        if span is None or measure != Share(group=group):
            return {}
        places[measure] = group.replace(span[0], "").strip(), span[1], span[0]
    return places


def surveys(
    fit: "Fit",
    bands: Mapping[Measure, Any],
    held_out: Mapping[Measure, Any],
    predicted: Any,
    time_unit: str,
) -> "Figure":
    """A panel for each survey and sex. `predicted` has the rows of `held_out`."""
    from ._parameter_curves import above_parameter_curves

    places, panels = surveys_by_age(fit, [*fit.data, *held_out]), {}
    for later, series in enumerate((fit.data, held_out)):
        for measure, data in series.items():
            (who, age, _), points = places[measure], Points.of(data)
            for i, t in enumerate(data.time.tolist()):
                if later:
                    row = predicted[
                        (predicted["measure"] == measure) & (predicted["time"] == t)
                    ]
                    ends = row[["predicted", "lower", "upper"]].values[0]
                else:
                    band = bands[measure]
                    ends = [
                        np.interp(t, band["time"], band[x]) if x in band else np.nan
                        for x in ("value", "lower", "upper")
                    ]
                row = age, points.value[i], *points.errors[:, i], *ends, later
                panels.setdefault((who, t), []).append(row)
    whos, times = (
        list(dict.fromkeys(x for x, _ in panels)),
        sorted({t for _, t in panels}),
    )
    size = 1 + 3 * len(times), 1.2 + 2.6 * len(whos)
    (figure, area), keys = above_parameter_curves({"": fit}, *size, time_unit), {}
    grid = area.subplots(len(whos), len(times), sharex=True, sharey=True, squeeze=False)
    for (who, t), rows in panels.items():
        age, value, down, up, middle, low, high, later = np.array(sorted(rows)).T
        ax, colour = grid[whos.index(who), times.index(t)], COLOURS[int(later[0])]
        kind, range_ = (
            ("Prediction", "predictive interval") if later[0] else ("Fit", "band")
        )
        keys[kind] = ax.plot(age, middle, color=colour, ls="--" if later[0] else "-")[0]
        if np.isfinite(high).any():
            keys[f"95% {range_}"] = ax.fill_between(
                age, low, high, color=colour, alpha=0.25, lw=0
            )
        dots = {"fmt": "o", "color": "black", "markersize": 3, "elinewidth": 0.8}
        keys["Survey, with 95% interval"] = ax.errorbar(age, value, (down, up), **dots)
        title = f"{who or 'everyone'}, {t:g}" + (" (held out)" if later[0] else "")
        ax.set_title(title.capitalize(), fontsize="medium", parse_math=False)
    ticks = {age: span for _, age, span in places.values()}
    for ax in grid.flat:
        ax.set_xticks(list(ticks), ticks.values(), rotation=60, fontsize="small")
        ax.set(xlabel="Age", ylabel="Prevalence (%)", ylim=0)
        ax.label_outer()
        ax.spines[["top", "right"]].set_visible(False)
        scaled(ax.yaxis, 100)
    area.legend(keys.values(), keys, loc="outside lower center", ncols=5, frameon=False)
    return figure
