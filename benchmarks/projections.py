"""How near a population with births and no disease stays to the UN's, over 40 years.

Usage: python benchmarks/projections.py FOLDER

The folder is laid out as fits/README.md says. The model starts in 1980, with the UN's
own fertility, migration and death rates. Errors are the model less the UN's count.
"""

import argparse
from pathlib import Path

import harness
import numpy as np
import pandas as pd

import jaxepi as je

START, END, AGES = 1980, 2020, range(0, 55, 5)
SPANS = {"All ages": (0, 200), "0-14": (0, 15), "15-49": (15, 50), "50+": (50, 200)}


def projected(tables, country):
    """The model's people by year and band."""
    arguments = je.read_demography(
        {"women": tables / "popF.txt", "men": tables / "popM.txt"},
        {"women": tables / "mxF.txt", "men": tables / "mxM.txt"},
        fertility={"total": tables / "tfr.txt", "by_age": tables / "percentASFR.txt"},
        migration=tables / "migration.txt",
        location=country,
        ages=AGES,
        start=START,
    )
    nobody = {"none": je.Encounters(rate=0)}
    model = je.PairSystem(je.Population(partnerships=nobody, **arguments), je.SI(0))
    sizes = je.solve(model, [START, END], 0, states=True).to_xarray()["sizes"]
    return pd.DataFrame(sizes.sum(["group", "state"]), [START, END], AGES)


def counted(tables, country):
    """The UN's, read without the package."""
    rows = pd.concat(pd.read_table(tables / x) for x in ("popF.txt", "popM.txt"))
    rows = rows[rows.name == country]
    ages = rows.age.str.extract(r"(\d+)")[0].astype(int)
    people = 1000 * rows[[str(START), str(END)]].groupby(ages).sum().T
    return people.set_axis([START, END])


def errors(model, un, year):
    def total(people, low, high):
        return people.loc[year, (people.columns >= low) & (people.columns < high)].sum()

    return np.array([total(model, *x) / total(un, *x) - 1 for x in SPANS.values()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    tables = parser.parse_args().folder / "wpp2019"
    rows = []
    for country in sorted(pd.read_table(tables / "tfr.txt").name):
        model, un = projected(tables, country), counted(tables, country)
        found = *errors(model, un, END), *errors(model, un, START)[1:]
        rows.append([country, *(f"{x:+.1%}" for x in found)])
    at_start = [f"{name} in {START}" for name in list(SPANS)[1:]]
    harness.table(["Country", *SPANS, *at_start], rows)


if __name__ == "__main__":
    main()
