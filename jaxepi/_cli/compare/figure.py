"""The figures of `jaxepi compare`."""

import xarray as xr
from matplotlib.figure import Figure

from ... import plot
from ...plot._comparison import BANDS
from ...plot._frontier import BUDGET
from ...plot._style import COLOURS, literal
from ..scenario import Scenario


def _finished(figure: Figure, scenario: Scenario) -> Figure:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    if scenario.title:
        figure.suptitle(scenario.title, parse_math=False)
    return figure


def comparison(scenario: Scenario, found: xr.Dataset, since: float) -> Figure:
    """The curves of each scenario, over what it averts."""
    # A long past would flatten the differences.
    recent = found.sel(time=slice(since - (float(found["time"][-1]) - since) / 3, None))
    found = recent if recent.sizes["time"] > 2 else found
    names = ["prevalence", "incidence", "infections_averted"]
    names += ["deaths_averted"] * bool(found["deaths"].max() > 0)
    rows, columns = (2, 2) if len(names) == 4 else (1, 3)
    figure = Figure(figsize=(4.6 * columns, 1 + 3 * rows), layout="constrained")
    for i, name in enumerate(names, 1):
        ax = figure.add_subplot(rows, columns, i)
        plot.comparison(found, name, ax=ax, time_unit=scenario.time_unit)
        ax.legend().remove()
        if not name.endswith("_averted"):
            ax.set_ylim(bottom=0)
        elif (size := found.attrs["size"]) != 1:
            ax.set_title(f"For {size:,.0f} people", fontsize="medium")
        ax.axvline(since, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        title=BANDS if "draw" in found.dims else None,
        loc="outside lower center",
        ncols=5,
        frameon=False,
    )
    return _finished(figure, scenario)


def frontier(scenario: Scenario, found: xr.Dataset, controls: list[str]) -> Figure:
    """What each budget averts, beside the settings that do it."""
    figure = Figure(figsize=(10.5, 4.2), layout="constrained")
    plot.frontier(found, ax=figure.add_subplot(1, 2, 1))
    found, ax = found.sortby("budget"), figure.add_subplot(1, 2, 2)
    for i, name in enumerate(controls):
        colour, marker = COLOURS[i % len(COLOURS)], "os^vD"[i % 5]
        ax.plot(
            found["budget"],
            found[name],
            color=colour,
            marker=marker,
            label=literal(name),
        )
    ax.set(xlabel=BUDGET, ylabel="Best value")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return _finished(figure, scenario)
