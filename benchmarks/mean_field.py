"""Map the error of mean field against the partner-age model; give the figure's path."""

import sys

import harness
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import jaxepi as je

CAPACITIES, TURNOVERS = [2, 3, 5, 10, 30], [0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
OUTPUTS = {"growth_rate": "growth rate r", "endemic_prevalence": "endemic prevalence"}


def errors(n, mu):
    """In percent, with sigma = 1, sites occupied half the time, and R0 = 1.5."""
    network = je.Network(n, 2 * (1 + 2 * mu), 1.0, mu)
    beta = brentq(lambda x: je.r0(je.RenewalSystem(network, je.SI(x))) - 1.5, 1e-6, 1e3)
    models = [
        kind(network, je.SI(beta)) for kind in (je.RenewalSystem, je.PartnerAgeSystem)
    ]
    pairs = ([getattr(je, name)(model) for model in models] for name in OUTPUTS)
    return [100 * float(mean_field / aged - 1) for mean_field, aged in pairs]


if __name__ == "__main__":
    found = np.array([[errors(n, mu) for mu in TURNOVERS] for n in CAPACITIES])
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for i, (ax, words) in enumerate(
        zip(figure.subplots(1, 2), OUTPUTS.values(), strict=True)
    ):
        values, most = found[..., i], np.abs(found[..., i]).max()
        image = ax.imshow(
            values, cmap="PuOr_r", vmin=-most, vmax=most, origin="lower", aspect="auto"
        )
        for (row, column), x in np.ndenumerate(values):
            colour = "white" if abs(x) > 0.6 * most else "black"
            ax.text(
                column, row, f"{x:z.2f}", ha="center", va="center", color=colour, size=9
            )
        ax.set_xticks(range(len(TURNOVERS)), [f"{x:g}" for x in TURNOVERS])
        ax.set_yticks(range(len(CAPACITIES)), CAPACITIES)
        ax.set(
            xlabel="Turnover relative to separation, μ/σ",
            ylabel="Most partners at once, n",
        )
        figure.colorbar(image, label=f"Error in {words} (%)")
        harness.table(
            ["n", *TURNOVERS],
            [[n, *x] for n, x in zip(CAPACITIES, values, strict=True)],
        )
    figure.savefig(sys.argv[1], dpi=120)
