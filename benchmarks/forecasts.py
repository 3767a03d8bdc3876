"""How well fits/national.toml predicts each country's last survey from the others.

Usage: python benchmarks/forecasts.py FOLDER [COUNTRY...] [--study FILE] [--output TO]

The folder is laid out as fits/README.md says. Errors are in percentage points, over
women and men in five-year bands from 15 to 49.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd

STUDY = Path(__file__).resolve().parents[1] / "fits" / "national.toml"
BANDS = {f"{age}-{age + 4}": age for age in range(15, 50, 5)}
HEADER = [
    *("Country", "Survey", "RMS error", "Bias", "CRPS"),
    *("80% intervals hold", "95% intervals hold"),
    *("RMS: repeating", "RMS: shifting", "RMS: sampling"),
]


def forecast(study, folder, country, results):
    """The command's scores for the last survey. It may hold out one just before too."""
    output = results / country
    command = [sys.executable, "-m", "jaxepi", "fit", study, "--overwrite"]
    command += ["--data", folder, "--location", country, "--output", output]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{country}: {done.stderr}")
    rows = pd.read_csv(output / "forecast.csv")
    return rows[rows.time == rows.time.max()]


def baselines(surveys):
    """The errors of simple forecasts of one country's last survey, and its own error.

    Shifting gives each band the prevalence that its cohort had in the survey before.
    Cohorts that were then too young to be surveyed get that of the youngest band.
    """
    year = surveys.year.max()
    for _, rows in surveys.assign(age=surveys.age.map(BANDS)).groupby("sex"):
        last, earlier = rows[rows.year == year], rows[rows.year < year - 1]
        before = earlier[earlier.year == earlier.year.max()].sort_values("age")
        p, known = last.prevalence, (before.age, before.prevalence)
        elapsed = year - earlier.year.max()
        yield pd.DataFrame(
            {
                "repeating": np.interp(last.age, *known) - p,
                "shifting": np.interp(last.age - elapsed, *known) - p,
                "sampling": np.sqrt(p * (1 - p) / last.effective_n),
            }
        )


def scores(rows, simple):
    def rms(errors):
        return f"{100 * np.sqrt(np.mean(errors**2)):.2f}"

    errors = rows.predicted - rows.observed
    return [
        rms(errors),
        f"{100 * errors.mean():+.2f}",
        f"{100 * rows.crps.mean():.2f}",
        f"{rows['quantile'].between(0.1, 0.9).mean():.0%}",
        f"{rows.observed.between(rows.lower, rows.upper).mean():.0%}",
        *(rms(simple[name]) for name in simple),
    ]


def table_rows(study, folder, countries, results):
    surveys = pd.read_csv(folder / "prevalence.csv")
    surveys = surveys[surveys.age.isin(BANDS) & surveys.sex.isin(["women", "men"])]
    forecasts, simple = [], []
    for country in countries or sorted(set(surveys.country)):
        forecasts.append(forecast(study, folder, country, results))
        rows = surveys[surveys.country == country]
        simple.append(pd.concat(baselines(rows)))
        yield [country, rows.year.max(), *scores(forecasts[-1], simple[-1])]
    yield ["**All**", "", *scores(pd.concat(forecasts), pd.concat(simple))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("countries", nargs="*", help="as spelt in prevalence.csv")
    parser.add_argument("--study", type=Path, default=STUDY, help="the scenario")
    parser.add_argument("--output", type=Path, help="where to keep the fits")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        # Each country reuses the programs that were compiled for the first.
        os.environ.update(harness.caches_in(temporary))
        results = given.output or Path(temporary)
        harness.table(
            HEADER, table_rows(given.study, given.folder, given.countries, results)
        )


if __name__ == "__main__":
    main()
