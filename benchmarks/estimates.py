"""The indicators of fits/national.toml beside UNAIDS's estimates of 2019.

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
    rows = []
    for country, ours in fitted.items():
        un = counted(given.folder / "wpp2019", country).loc[END]
        people = ours.loc[END].population[["all", "0-14", "15-49"]]
        errors = people / [un.sum(), un.loc[:10].sum(), un.loc[15:45].sum()] - 1
        rows.append([country, *(f"{x:+.1%}" for x in errors)])
    harness.table([f"People in {END}, against the UN", "All", "0-14", "15-49"], rows)


if __name__ == "__main__":
    main()
