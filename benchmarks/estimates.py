"""The indicators of fits/national.toml beside UNAIDS's, the UN's people and surveys.

Usage: python benchmarks/estimates.py FOLDER RESULTS

The folder is laid out as fits/README.md says. RESULTS is the --output of forecasts.py.
"""

import argparse
from pathlib import Path

import harness
import pandas as pd
from projections import END, counted

YEARS = 2005, 2018
# Each is a group and a column of indicators.csv, and a pattern for UNAIDS's columns.
ESTIMATES = {
    "People with HIV": ("all", "infected", "adults and children living"),
    "Children with HIV": ("0-14", "infected", r"children \(0-14\) living"),
    "New infections": ("all", "infections", "Adults and children newly"),
    "Of those, in children": ("0-14", "infections", r"Children \(0-14\) +newly"),
    "Deaths": ("all", "deaths", "deaths in adults and children"),
}


def thousands(x):
    return f"{float(f'{x / 1000:.2g}'):,g}"


def beside(ours, theirs):
    """The cells of one country and year. Bold ones have intervals that do not meet."""
    for group, name, pattern in ESTIMATES.values():
        estimate, low, high = theirs.filter(regex=pattern).astype(float)
        row = ours.loc[group]
        cell = f"{thousands(row[name])}; {thousands(estimate)}"
        apart = row[f"{name}_upper"] < low or row[f"{name}_lower"] > high
        yield f"**{cell}**" if apart else cell


def people(folder, country, ours):
    """How far ours are from the UN's in its last year."""
    un = counted(folder / "wpp2019", country).loc[END]
    theirs = [un.sum(), un.loc[:10].sum(), un.loc[15:45].sum()]
    errors = ours.loc[END].population[["all", "0-14", "15-49"]] / theirs - 1
    return [f"{x:+.1%}" for x in errors]


def children(folder, country, ours):
    """Their prevalence, and the mean of their bands in their last survey."""
    surveys = pd.read_csv(folder / "prevalence.csv").query("country == @country")
    bands = surveys[surveys.age.isin(["0-4", "5-9", "10-14"])]
    if bands.empty:
        return ["", "", ""]
    year = bands.year.max()
    found = bands[bands.year == year].prevalence.mean()
    return [year, f"{ours.prevalence[year, '0-14']:.1%}", f"{found:.1%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("results", type=Path)
    given = parser.parse_args()
    unaids = pd.read_csv(given.folder / "unaids-2019-estimates.csv")
    unaids = unaids.set_index(["country", "year"])
    fitted = {
        path.parent.name: pd.read_csv(path).set_index(["year", "group"])
        for path in sorted(given.results.glob("*/indicators.csv"))
    }
    for year in YEARS:
        rows = (
            [country, *beside(ours.loc[year], unaids.loc[country, year])]
            for country, ours in fitted.items()
        )
        harness.table([f"{year}, thousands: ours; UNAIDS's", *ESTIMATES], rows)
    header = ["Country", "All ages", "0-14", "15-49", "Year", "0-14: ours", "Survey"]
    rows = (
        [
            country,
            *people(given.folder, country, x),
            *children(given.folder, country, x),
        ]
        for country, x in fitted.items()
    )
    harness.table(header, rows)


if __name__ == "__main__":
    main()
