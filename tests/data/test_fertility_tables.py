"""Fertility, migration and the years of AIDS, in the UN's layouts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("error")
PLACE = {"country_code": 901, "name": "Ruritania"}
STARTS, YEARS = np.arange(0, 101, 5), range(1970, 2021, 5)
BANDS = [*(f"{x}-{x + 4}" for x in STARTS[:-1]), "100+"]
PERIODS = [f"{x}-{x + 5}" for x in range(1970, 2030, 5)]
TOTAL = dict(zip(PERIODS, np.linspace(7, 4.8, 12), strict=True))
PERCENT = np.array([10, 25, 25, 20, 10, 7, 3])
WOMEN, MEN = 100.125, 104.251  # Thousands in each band.
EVERYONE = 21 * (WOMEN + MEN)


@pytest.fixture
def save(tmp_path):
    def save(name, columns, title=None, place=PLACE):
        rows = pd.DataFrame({k: np.atleast_1d(x) for k, x in columns.items()})
        table = pd.concat([pd.DataFrame(place, rows.index), rows], axis=1)
        above = f"{title}\n" if title else ""
        (tmp_path / name).write_text(above + table.to_csv(sep="\t", index=False))
        return tmp_path / name

    return save


@pytest.fixture
def read(save):
    people = {
        sex: save(f"{sex}.txt", {"age": BANDS} | {t: [x] * 21 for t in YEARS})
        for sex, x in (("women", WOMEN), ("men", MEN))
    }

    def read(mortality=None, **changes):
        given = {"location": "Ruritania", "ages": range(0, 55, 5), "start": 1980}
        return je.read_demography(
            changes.pop("population", people), mortality, **given | changes
        )

    return read


def by_age(values):
    return {"age": BANDS[3:10]} | {x: values(x) for x in PERIODS}


def long(**columns):
    times = np.repeat(np.arange(1972.5, 2030, 5), 7)
    return {"Time": times, "AgeGrp": BANDS[3:10] * 12} | columns


RATES = np.outer(list(TOTAL.values()), PERCENT / 500).ravel()


def total_and_shares(save):
    earlier, later = (dict(list(TOTAL.items())[x]) for x in (slice(10), slice(10, 12)))
    totals = [
        save("tfr.txt", earlier | {"last.observed": 2018}),
        save("proj.txt", later),
    ]
    return {"total": totals, "by_age": save("asfr.txt", by_age(lambda _: PERCENT))}


FERTILITY = {
    "total and shares": total_and_shares,
    "for each woman": lambda save: save(
        "f.txt", by_age(lambda t: TOTAL[t] * PERCENT / 500)
    ),
    "the UN's CSV": lambda save: save(
        "f.txt", long(ASFR=1000 * RATES, PASFR=[*PERCENT] * 12, Births=RATES)
    ),
    "a stated unit": lambda save: save(
        "f.txt", long(Value=100 * RATES), "Births per 100 women"
    ),
    "two of the UN's CSV files": lambda save: {
        "total": save(
            "t.txt",
            {
                "Time": np.arange(1972.5, 2030, 5),
                "CBR": [40] * 12,
                "TFR": list(TOTAL.values()),
            },
        ),
        "by_age": save("f.txt", long(ASFR=RATES, PASFR=[*PERCENT] * 12)),
    },
}


@pytest.mark.parametrize("layout", FERTILITY)
def test_each_layout_gives_the_same_fertility(read, save, layout):
    found = read(fertility=FERTILITY[layout](save))
    assert list(found["fertility"]) == [f"women {x}" for x in BANDS[3:10]]
    rates = found["fertility"]["women 20-24"](np.array([1980, 1982.5, 2027.5, 2100]))
    assert_allclose(rates, np.array([6.7, 6.6, 4.8, 4.8]) * 0.25 / 5)
    assert "entrants" not in found
    assert_allclose(found["groups"]["men"], MEN / (WOMEN + MEN))
    assert_allclose(found["size"], 1000 * EVERYONE)


@pytest.mark.parametrize("ages", [range(0, 60, 10), range(0, 45, 5)])
def test_wider_and_open_bands_have_the_same_births(read, save, ages):
    found = read(fertility=total_and_shares(save), ages=ages)
    bands = np.diff([*ages, 105]) / 5
    women = dict(zip(ages, bands * WOMEN, strict=True))
    births = sum(
        women[int(name[6:8])] * rate(1982.5)
        for name, rate in found["fertility"].items()
    )
    assert_allclose(births, 6.6 / 5 * WOMEN)


NET = np.array([0, -20, 50, 0, -100, 30, 0, 0, 0, 10, 20, 999])
MIGRATION = {
    "thousands in five years": lambda save: save(
        "m.txt", dict(zip(PERIODS, NET, strict=True))
    ),
    "people in a year": lambda save: save(
        "m.txt", {"Period": PERIODS, "Net migrants": 200 * NET}, "Annual, in people", {}
    ),
    "the UN's CSV": lambda save: save(
        "m.txt",
        {"Time": np.arange(1972.5, 2030, 5), "NetMigrations": NET / 5, "CNMR": NET},
    ),
    "a rate": lambda save: save(
        "m.txt",
        {
            "Period": PERIODS,
            "Net migration rate (per 1,000 population)": 200 * NET / EVERYONE,
        },
    ),
    "by sex": lambda save: {
        x: save(f"{x}.csv", dict(zip(PERIODS, NET / 2, strict=True)))
        for x in ("women", "men")
    },
}


@pytest.mark.parametrize("layout", MIGRATION)
def test_each_layout_gives_the_same_migration(read, save, layout):
    found = read(migration=MIGRATION[layout](save))
    rates = found["migration"](np.array([1982.5, 1992.5, 1995, 2022.5, 2050]))
    assert_allclose(rates, np.array([50, -100, -35, 20, 20]) / 5 / EVERYONE)
    # The people were as many in 1970, though some left, so more were born than died.
    assert_allclose(found["growth"], 20 / 10 / EVERYONE)


@pytest.mark.parametrize(
    ("columns", "title"),
    [
        ({"Period": ["1980-1984", "1985-1989"], "Net migrants": 5000}, "in people"),
        ({"Period": PERIODS, "Net migrants": 5000}, "Annual report, in people"),
        ({"Year": [1980, 1981], "Solde migratoire": 1}, "en milliers"),
        ({"Year": [1980, 1981], "Net migration": 1e6 / EVERYONE}, "Rates per million"),
        ({"Year": [1980, 1985, 1990], "Net migration": 1000}, "annual, in people"),
    ],
)
def test_each_table_has_a_thousand_migrants_a_year(read, tmp_path, columns, title):
    path = tmp_path / "m.csv"
    path.write_text(f"{title}\n{pd.DataFrame(columns).to_csv(index=False)}")
    assert_allclose(read(migration=path)["migration"].values[0], 1 / EVERYONE, 1e-6)


def test_doubtful_migrants_are_warned_of(read, save):
    bank = {"Country Name": "Ruritania", "Country Code": "RUR"}
    with pytest.warns(UserWarning, match="500 was taken as people"):
        read(migration=save("m.txt", {1980: 500, 1981: 500}, place=bank))
    with pytest.warns(UserWarning, match="every fifth year.*'annual'"):
        read(migration=save("m.txt", dict.fromkeys(YEARS, 500), "in people"))


def test_other_figures_of_births_and_migrants_are_refused(read, save):
    def refused(words, **changes):
        with pytest.raises(ValueError, match=words):
            read(**changes)

    years = {"Year": [1980, 1981]}
    inflow = save("m.txt", years | {"Migration inflow": [5, 5]})
    refused("must hold net numbers", migration=inflow)
    adults = save("m.txt", years | {"Age": ["15-49"] * 2, "Net migration": [5, 5]})
    refused("of the ages '15-49'", migration=adults)
    title = "Fertility\nProportion of births by age"
    refused("Proportion", fertility=save("f.txt", long(Value=RATES), title))
    daughters = save("t.txt", TOTAL, "Net reproduction rate")
    refused("reproduction", fertility=total_and_shares(save) | {"total": daughters})


def test_death_rates_are_joined_on_the_logarithm(read, save):
    times = np.arange(1972.5, 2030, 5)
    background = 0.02 * np.exp(-0.03 * (times - 1977.5))
    rates = background + 0.03 * ((times > 1980) & (times < 2015))
    table = {"age": STARTS} | {k: [x] * 21 for k, x in zip(PERIODS, rates, strict=True)}
    path = save("mx.txt", table)
    for start in 1975, 1990:
        found = read(path, mortality_until=1977.5, mortality_from=2017.5, start=start)
        assert_allclose(found["mu"]["men 30-34"](times[1:]), background[1:])
    with pytest.raises(ValueError, match="give mortality_until"):
        read(path, mortality_from=2015)
    for year in 1970, 2100:
        with pytest.raises(ValueError, match=f"mortality_from is {year}"):
            read(path, mortality_until=1980, mortality_from=year)


def test_mistakes_are_named(read, save):
    def refused(words, **changes):
        with pytest.raises(ValueError, match=words):
            read(**changes)

    both = total_and_shares(save)
    everyone = save("all.txt", {"age": BANDS} | {t: [WOMEN] * 21 for t in YEARS})
    refused("begin at 0", fertility=both, ages=range(15, 55, 5))
    refused("by sex", fertility=both, population=everyone)
    refused('add up to 100.*"total"', fertility=both["by_age"])
    refused("both ages and years", fertility=both["total"])
    refused('"total" and "by_age", but has \'women\'', fertility={"women": everyone})
    refused("a woman has 70 children", fertility=save("f.txt", long(Value=10 * RATES)))
    refused("list of files of migration is empty", migration=[])
    rate = {"Period": PERIODS, "Net migration rate": NET / 10}
    refused("per 1000", migration=save("m.txt", rate))
    assert read(migration=save("m.txt", rate, "per 1000"))["migration"](1982.5) == 0.005
    people = dict(zip(PERIODS, 1000 * NET, strict=True))
    refused("times the population.*in people", migration=save("m.txt", people))
    settled = read(migration=save("m.txt", people, "in people"))["migration"]
    assert_allclose(settled(1982.5), 10 / EVERYONE)
