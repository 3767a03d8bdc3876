"""The quick methods of `draws` against NUTS, on fits/national-adults.toml.

Usage: python benchmarks/judge.py FOLDER [--location COUNTRY] [--draws N]

NUTS takes about 15 minutes, for eight chains of 30 draws. Distances are in standard
deviations of its draws. Widths are those of 90% intervals, as a share of its own. The
forecast is of each series in 2025.
"""

import argparse
import time
import warnings
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import logit

import jaxepi as je
from jaxepi._calibrate import density, nuts
from jaxepi._host.progress import progress_bar

STUDY = Path(__file__).resolve().parents[1] / "fits" / "national-adults.toml"
CHAINS = 8


def by_nuts(fit, count):
    """Its draws and its diagnostics. `Fit.sample` would also find R0 for each draw."""
    whitening, key = density.Whitening.of(fit), jax.random.key(0)
    steps = nuts.WARMUP_FOR_MANY, count
    with (
        progress_bar("NUTS", CHAINS * sum(steps), True) as advance,
        nuts.sampling(fit, whitening, key, CHAINS, steps, advance) as runs,
    ):
        states = next(runs)
    w = states["z"]
    values = density.values(fit, whitening, w.reshape(CHAINS * count, -1))
    return pd.DataFrame(values, columns=density.names(fit)), [
        CHAINS * count,
        np.median(effective_sample_size(w).clip(max=CHAINS * count)),
        split_gelman_rubin(w).max(),
        int(states["diverging"].sum()),
        states["n_steps"].mean(),
    ]


def quantities(fit, draws):
    """By draw, the logs of the parameters and spreads, and the forecast's logits."""
    grid = {name: draws[name].values for name in fit.estimates}
    shares = {str(i): measure for i, measure in enumerate(fit.data)}
    curves = je.sweep(fit.model, grid, shares, ts=[2025], start=fit.start, paired=True)
    forecast = np.column_stack([curves[name].values for name in shares])
    return np.log(draws.to_numpy()), logit(forecast)


def compared(ours, judge):
    """The mean and the largest distance of the means, and the range of the widths."""
    distances = (np.nanmean(ours, 0) - judge.mean(0)) / judge.std(0)
    widths = np.divide(
        *(np.ptp(np.nanquantile(x, [0.05, 0.95], 0), 0) for x in (ours, judge))
    )
    return [
        f"{distances.mean():+.2f}; {np.abs(distances).max():.2f}",
        f"{np.median(widths):.2f} ({widths.min():.2f} to {widths.max():.2f})",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--location", default="Mozambique")
    parser.add_argument("--draws", type=int, default=30, help="for each chain")
    given = parser.parse_args()
    harness.describe_machine()
    fit = je.load_scenario(STUDY, data=given.folder, location=given.location).fit()
    began = time.process_time()
    draws, diagnostics = by_nuts(fit, given.draws)
    harness.table(
        ["Draws", "Median worth", "R-hat", "Divergences", "Steps each", "CPU seconds"],
        [[*diagnostics, time.process_time() - began]],
    )
    warnings.filterwarnings("ignore", ".*cannot be trusted")
    rows, judge = [], quantities(fit, draws)
    for method in ("laplace", "importance"):
        began = time.process_time()
        draws = fit.draws(1, method=method)
        rows.append(
            [method, "warnings" not in draws.attrs, time.process_time() - began]
        )
        rows[-1] += [draws.attrs[x] for x in ("effective_size", "pareto_k")]
        for pair in zip(quantities(fit, draws.to_dataframe()), judge, strict=True):
            rows[-1] += compared(*pair)
    harness.table(
        [
            *("Method", "Passed its check", "CPU seconds", "Worth", "Pareto's k"),
            *("Parameters: mean and worst distance", "Widths"),
            *("Forecast: mean and worst distance", "Widths"),
        ],
        rows,
    )


if __name__ == "__main__":
    main()
