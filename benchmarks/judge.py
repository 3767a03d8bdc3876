"""The quick methods of `draws` against NUTS, on one country of fits/national.toml.

Usage: python benchmarks/judge.py FOLDER [--location COUNTRY] [--keep FIT.json]

NUTS takes most of an hour. With --keep the fit is saved with its draws, and a second
run reads them. Distances are in standard deviations of the draws of NUTS. Widths are of
95% intervals, as a share of its own. The forecast is of each series in 2025.
"""

import argparse
import time
import warnings
from pathlib import Path

import harness
import numpy as np
from scipy.special import logit

import jaxepi as je

STUDY = Path(__file__).resolve().parents[1] / "fits" / "national.toml"
# NUTS goes on until its draws are worth half of their count.
COUNTS = {"nuts": 400, "laplace": 1000, "importance": 1000}


def quantities(fit, draws):
    """By draw, the logs of the parameters and spreads, and the forecast's logits."""
    grid = {name: draws[name].values for name in fit.estimates}
    shares = {str(i): measure for i, measure in enumerate(fit.data)}
    curves = je.sweep(fit.model, grid, shares, ts=[2025], start=fit.start, paired=True)
    forecast = np.column_stack([curves[name].values for name in shares])
    return np.log(draws.to_dataframe().to_numpy()), logit(forecast)


def compared(ours, judge):
    """The mean and the largest distance of the means, and the range of the widths."""
    distances = (np.nanmean(ours, 0) - judge.mean(0)) / judge.std(0)
    widths = np.divide(
        *(np.ptp(np.nanquantile(x, [0.025, 0.975], 0), 0) for x in (ours, judge))
    )
    return [
        f"{distances.mean():+.2f}; {np.abs(distances).max():.2f}",
        f"{np.median(widths):.2f} ({widths.min():.2f} to {widths.max():.2f})",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--location", default="Mozambique")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    harness.describe_machine()
    if given.keep and given.keep.exists():
        fit = je.load_fit(given.keep)
    else:
        fit = je.load_scenario(STUDY, data=given.folder, location=given.location).fit()
    warnings.filterwarnings("ignore", ".*cannot be trusted")
    rows, judge = [], None
    for method, count in COUNTS.items():
        began = time.process_time()
        draws = fit.draws(1, count, method=method)
        seconds = time.process_time() - began
        if given.keep:
            fit.save(given.keep, overwrite=True)
        ours = quantities(fit, draws)
        judge = judge or ours
        rows.append([method, "warnings" not in draws.attrs, seconds])
        rows[-1] += [draws.attrs[x] for x in ("effective_size", "pareto_k")]
        rows[-1] += [
            x for pair in zip(ours, judge, strict=True) for x in compared(*pair)
        ]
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
