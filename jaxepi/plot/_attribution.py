"""A source's direct share of infections, and the share that stopping it would avert."""

import xarray as xr
from matplotlib.figure import Figure

from .._host.labels import own_label
from ._indicators import ends_of
from ._style import literal, look, panels, scaled, time_axis

HEADINGS = {"direct": "Direct share", "fraction": "Transmission PAF"}


def source_words(due: xr.Dataset) -> str:
    """To follow "infections", as in "from men through casual"."""
    links = {"source_group": "from", "via": "through"}
    given = {link: due.attrs[key] for key, link in links.items() if key in due.attrs}
    words = (f"{link} {own_label(name) or name}" for link, name in given.items())
    return " ".join(words) or "from any source"


def attribution_figure(due: xr.Dataset, time_unit: str) -> Figure:
    figure = panels(1, 1, 3.4)
    (ax,), ts = figure.axes, due["time"].values
    for i, name in enumerate(("fraction", "direct")):
        ax.plot(ts, due[name], label=HEADINGS[name], **look(i))
        if ends := ends_of(due, name):
            style = {"color": look(i)["color"], "alpha": 0.25, "linewidth": 0}
            ax.fill_between(ts, ends[0], ends[1], **style)
    ax.update_datalim([(ts[0], 0)])
    ax.autoscale_view()
    if not (due.to_dataarray() < 0).any():
        ax.set_ylim(bottom=0)
    ax.set_ylabel(f"Share of all infections since {due.attrs['since']:g} (%)")
    ax.set_title(literal(f"Infections {source_words(due)}"), fontsize="medium")
    ax.margins(x=0)
    ax.legend(frameon=False)
    scaled(ax.yaxis, 100)
    time_axis(ax, time_unit)
    return figure
