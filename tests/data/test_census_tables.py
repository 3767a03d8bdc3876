"""Tables of people and deaths: what is read alike, and what is refused with advice."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxepi as je
from jaxepi._data import grid, people, places

pytestmark = pytest.mark.filterwarnings("error")
STARTS, YEARS = np.arange(0, 85, 5), (1980, 1990)
BANDS = [*(f"{x}-{x + 4}" for x in STARTS[:-1]), "80+"]
# Both sexes together. No figure is a multiple of ten, so thousands keep three decimals.
PEOPLE = pd.DataFrame(
    [
        (year, band, (400_017 - 4500 * age) + 2000 * (year - 1980))
        for year in YEARS
        for age, band in zip(STARTS, BANDS, strict=True)
    ],
    columns=["Year", "Age", "Value"],
)
SIZE = PEOPLE.query("Year == 1990").Value[3:].sum()
RATES = PEOPLE.assign(Value=0.002)
THOUSANDS = PEOPLE.assign(Value=PEOPLE.Value / 1000)
SHARES = PEOPLE.assign(
    Value=PEOPLE.Value / PEOPLE.groupby("Year").Value.transform("sum")
)
PERCENT = SHARES.assign(Value=(100 * SHARES.Value).round(3))
BY_SEX = pd.concat(
    [PEOPLE.assign(Sex="Female"), PEOPLE.assign(Sex="Male", Value=2 * PEOPLE.Value)]
)


def text(frame, title="in people", **options):
    return f"{title}\n{frame.to_csv(index=False, lineterminator=chr(10), **options)}"


def across(frame, *columns):
    index = [x for x in frame if x not in (*columns, "Value")]
    return frame.pivot_table(
        "Value", index, list(columns), "sum", sort=False
    ).reset_index()


def merged(frame, labels_below=False):
    """With a header of two rows, whose upper cells are merged."""
    upper, lower = (list(map(str, x)) for x in zip(*frame.columns, strict=True))
    if labels_below:
        upper[0], lower[0] = "", upper[0]
    upper = [x if i == 0 or x != upper[i - 1] else "" for i, x in enumerate(upper)]
    return text(frame, f"in people\n{','.join(upper)}\n{','.join(lower)}", header=False)


def joined(frame, pattern):
    names = [pattern.format(*x) if x[1] else x[0] for x in frame.columns]
    return text(frame.set_axis(names, axis=1))


def among_others(frame, column, ours="Veland", other="Osmark"):
    parts = frame.assign(Value=frame.Value * 3, **{column: other})
    return pd.concat([parts, frame.assign(**{column: ours})])


def renamed(frame, **names):
    return frame.rename(columns=names)


@pytest.fixture
def read(tmp_path):
    def saved(content, name):
        if isinstance(content, str):
            (tmp_path / name).write_text(content, encoding="utf-8")
            return tmp_path / name
        return content

    def read(population=None, mortality=None, **changes):
        given = {"location": "Veland", "ages": range(15, 45, 5), "start": 1990}
        files = saved(population or text(PEOPLE), "a.csv"), saved(mortality, "b.csv")
        return je.read_demography(*files, **given | changes)

    return read


SAME_PEOPLE = {
    "unit in the header": text(renamed(THOUSANDS, Value="Population (thousands)"), ""),
    "short unit": text(renamed(THOUSANDS, Value="Pop ('000)"), ""),
    "unit in a column": text(THOUSANDS.assign(Unit="Thousands"), ""),
    "unit in a note": text(THOUSANDS, "") + "\nNote: in thousands\n",
    "unit in the indicator": text(THOUSANDS.assign(Indicator="People (thousands)"), ""),
    "grouped by commas": text(PEOPLE.assign(Value=PEOPLE.Value.map("{:,}".format))),
    "grouped by points": text(THOUSANDS, sep=";"),
    "grouped by spaces": text(
        PEOPLE.assign(Value=PEOPLE.Value.map("{:_}".format))
    ).replace("_", " "),
    "quarters": text(
        renamed(PEOPLE, Year="calendar_quarter").replace(
            {1980: "CY1980Q1", 1990: "CY1990Q1"}
        )
    ),
    "dates": text(
        renamed(PEOPLE, Year="Date").replace(
            {1980: "1980-01-01", 1990: "1 January 1990"}
        )
    ),
    "merged years": text(
        PEOPLE.assign(Year=PEOPLE.Year.astype(str).where(PEOPLE.Age == "0-4", ""))
    ),
    "first ages": text(
        renamed(PEOPLE, Age="age_start").assign(age_start=[*STARTS] * 2)
    ),
    "shared ends": text(
        PEOPLE.assign(Age=[*(f"{x}-{x + 5}" for x in STARTS[:-1]), "80+"] * 2)
    ),
    "a category before the band": text(
        PEOPLE.assign(Age="Age (5-year groups) : " + PEOPLE.Age)
    ),
    "a row of totals": text(PEOPLE) + "1990,Total,9999999\n",
    "a column of totals": text(across(PEOPLE, "Age").assign(Total=9_999_999)),
    "years with a point": text(across(PEOPLE.astype({"Year": float}), "Year")),
    "years after an X": text(
        across(PEOPLE, "Year").rename(columns={1980: "X1980", 1990: "X1990"})
    ),
    "years with a word": text(
        across(PEOPLE, "Year").rename(columns={1980: "Pop 1980", 1990: "1990 census"})
    ),
    "a district": text(among_others(PEOPLE, "District")),
    "an unknown heading": text(among_others(PEOPLE, "Woreda")),
    "an organisation's unit": text(among_others(PEOPLE, "Organisation unit")),
    "a label of places": text(among_others(PEOPLE, "geo_label")),
    "an unknown heading, wide": text(across(among_others(PEOPLE, "admin1"), "Year")),
    "a part of a country": text(among_others(PEOPLE, "Woreda").assign(Country="Big")),
    "a total among districts": text(
        among_others(PEOPLE, "District", "Total").assign(Country="Veland")
    ),
    "the region that it lies in": text(PEOPLE.assign(Country="Veland", Region="East")),
    "places across": text(across(among_others(PEOPLE, "x"), "x")),
    "a source": text(PEOPLE.assign(Source="Statistics office")),
    "two indicators": text(
        among_others(PEOPLE, "IndicatorName", "Population by age", "Deaths by age")
    ),
    "counts and percentages": text(
        among_others(PEOPLE, "Measure", "Number", "Percent")
    ),
    "a column of percentages": text(
        renamed(PEOPLE, Value="Population").assign(Percent=5)
    ),
    "variants": text(
        among_others(PEOPLE, "Variant", "UN_Medium variant", "UN_High variant")
    ),
    "a unit within a title": text(THOUSANDS, "Population in thousands by age"),
    "a row of units": text(THOUSANDS, "Year,Age,Value\n,,thousands", header=False),
    "a unit in French": text(THOUSANDS, "Population en milliers"),
    "a unit's code": text(THOUSANDS.assign(unit="THS"), ""),
    "a unit under any heading": text(THOUSANDS.assign(SCALAR_FACTOR="thousands"), ""),
    "a unit for each row": text(
        pd.concat(
            [
                PEOPLE[:17].assign(Unit="Persons"),
                THOUSANDS[17:].assign(Unit="Thousands"),
            ]
        ),
        "",
    ),
    "a note on rounding": text(PEOPLE) + "\nNote: rounded to the nearest thousand.\n",
    "Spanish headers": text(
        PEOPLE.set_axis(["Año", "Grupo de edad", "Población"], axis=1)
    ),
    "no header over the ages": text(renamed(across(PEOPLE, "Year"), Age="")),
    "columns that name no place": text(PEOPLE.assign(Model="Spectrum", Race="All")),
    "urban people and the total": text(
        among_others(PEOPLE, "Area", "Total", "Urban").assign(Country="Veland")
    ),
    "its own name in a title": text(PEOPLE, "Country: Veland\nin people"),
    "a median and its bound": text(
        among_others(PEOPLE, "Variant", "Median PI", "Upper 95 PI")
    ),
}
SAME_SEXES = {
    "years over sexes": merged(
        across(BY_SEX.sort_values("Year", kind="stable"), "Year", "Sex")
    ),
    "the same, labels below": merged(
        across(BY_SEX.sort_values("Year", kind="stable"), "Year", "Sex"), True
    ),
    "sexes over years": merged(across(BY_SEX, "Sex", "Year")),
    "sexes over years, labels below": merged(across(BY_SEX, "Sex", "Year"), True),
    "sexes over ages": merged(across(BY_SEX, "Sex", "Age")),
    "sexes over ages, labels below": merged(across(BY_SEX, "Sex", "Age"), True),
    "sex and year": joined(across(BY_SEX, "Sex", "Year"), "{}_{}"),
    "year and sex": joined(across(BY_SEX, "Year", "Sex"), "{} {}"),
    "sex and age": joined(across(BY_SEX, "Sex", "Age"), "{} {}"),
    "sexes in the indicator": text(
        renamed(BY_SEX, Sex="Series").replace(
            {"Male": "Population, male", "Female": "Population, female"}
        )
    ),
}


@pytest.mark.parametrize("layout", SAME_PEOPLE)
def test_each_spelling_gives_the_same_people(read, layout):
    assert_allclose(read(SAME_PEOPLE[layout])["size"], SIZE)


@pytest.mark.parametrize("layout", SAME_SEXES)
def test_each_header_gives_the_same_sexes(read, layout):
    found = read(SAME_SEXES[layout])
    assert_allclose([found["size"], found["groups"]["men"]], [3 * SIZE, 2 / 3])


@pytest.mark.parametrize("location", ["Veland", "VL", "vel", 4, "004"])
def test_any_name_or_code_finds_the_place(read, location):
    codes = {"LocationId": "004", "Location": "Veland", "Iso2": "VL", "Iso3": "VEL"}
    others = {"LocationId": "005", "Location": "Osmark", "Iso2": "OS", "Iso3": "OSM"}
    both = pd.concat([PEOPLE.assign(Value=1, **others), PEOPLE.assign(**codes)])
    assert_allclose(read(text(both), location=location)["size"], SIZE)


@pytest.mark.parametrize(
    "table",
    [
        text(renamed(RATES, Value="nMx").assign(nqx=0.00995), ""),
        text(renamed(RATES, Value="Central death rate m(x,n)"), "Probability of dying"),
        text(renamed(RATES.assign(Value=2), Value="Deaths per 1,000 population"), ""),
        text(RATES.assign(Value=200), "Death rates per 100,000"),
        text(renamed(RATES, Value="Rate").assign(Deaths=800, Population=400_000), ""),
        text(
            among_others(
                RATES,
                "Indicator",
                "Mortality rate m(x,n)",
                "Probability of dying q(x,n)",
            ),
            "",
        ),
        text(RATES, "", sep=";", decimal=","),
        text(RATES, "World Population Prospects 2019"),
        text(RATES, "Life table and life expectancy"),
        text(RATES, "Death rates (under-five mortality is 80 per 1000)"),
        text(renamed(RATES.assign(Value=2), Value="Tasa de mortalidad"), "por mil"),
        text(among_others(RATES, "Function", "nMx", "nqx").assign(Name="Veland"), ""),
    ],
)
def test_each_spelling_gives_the_same_death_rates(read, table):
    assert_allclose(read(None, table, mortality_until=1985)["mu"]["15-19"], 0.002)


@pytest.mark.parametrize(
    "table",
    [
        text(RATES.assign(IndicatorName="Probability of dying q(x,n)"), ""),
        text(RATES.assign(measure="nqx"), ""),
        text(RATES.assign(Country="Veland", Statistic="nqx"), ""),
        text(RATES, "Quotient de mortalité"),
        text(RATES, "Probabilidad de morir"),
        text(RATES, "Mortality rates and life tables\nProb. of death"),
        text(RATES, "") + "\nNote: the values are probabilities of dying\n",
        text(renamed(RATES, Value="qx"), ""),
        text(renamed(RATES, Value="5qx"), ""),
        text(across(RATES, "Year"), "Chance of dying within five years"),
        text(RATES.assign(Value=np.where(RATES.Age == "80+", 1, 0.01)), ""),
    ],
)
def test_probabilities_of_dying_are_refused(read, table):
    with pytest.raises(ValueError, match="b.csv.*probabilities of dying"):
        read(None, table)


def test_the_advice_on_probabilities_gives_the_rates(read):
    chances = RATES.assign(Value=1 - np.exp(-5 * 0.002))
    with pytest.raises(ValueError, match=r"-ln\(1 - q\) / n"):
        read(None, text(renamed(chances, Value="qx"), ""))
    rates = text(chances.assign(Value=-np.log(1 - chances.Value) / 5), "")
    assert_allclose(read(None, rates, mortality_until=1985)["mu"]["15-19"], 0.002)


@pytest.mark.parametrize(
    "table",
    [
        text(PERCENT.assign(LocID=4), ""),
        text(PERCENT, "in thousands"),
        text(SHARES, ""),
        text(
            PERCENT.drop(columns="Value").assign(
                PopMale=PERCENT.Value, PopFemale=PERCENT.Value
            ),
            "",
        ),
        text(
            PERCENT.drop(columns="Value").assign(
                Male=PERCENT.Value / 2, Female=PERCENT.Value / 2
            ),
            "",
        ),
        text(PERCENT.query("Age != '0-4'"), "Population by age (%)"),
        text(renamed(PERCENT.query("Age != '0-4'"), Value="Percent"), ""),
        text(
            PERCENT.assign(Value=PERCENT.Value.astype(str) + "%").query("Age != '0-4'"),
            "",
        ),
    ],
)
def test_percentages_are_refused(read, table):
    with pytest.raises(ValueError, match="percentages"):
        read(table, location=None)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (text(PEOPLE.assign(District="Osmark")), "Unknown location.*Osmark"),
        (text(PEOPLE.assign(Woreda="Osmark")), "'Woreda' has 'Osmark'"),
        (text(across(PEOPLE.assign(admin1="Osmark"), "Year")), "'admin1' has 'Osmark'"),
        (
            text(PEOPLE.assign(Country="Veland", District="Osmark")),
            "'Osmark', and none is a total",
        ),
        (text(PEOPLE.assign(Indicator="Deaths by age")), "indicator 'Deaths by age'"),
        (text(PEOPLE, "Deaths by age"), "indicator 'Deaths by age'"),
        (
            text(among_others(PEOPLE, "Type", "Urban", "Rural")),
            "'Type' is 'Rural' for one",
        ),
        (text(PEOPLE, "Country: Osmark\nin people"), "a title names 'Osmark'"),
        (text(PEOPLE, "District,Osmark\n\nin people"), "a title names 'Osmark'"),
        (
            text(across(PEOPLE.replace("80+", "80 on"), "Age")),
            "whom the column '80 on'",
        ),
        (
            text(renamed(PEOPLE, Value="M").assign(H=PEOPLE.Value)),
            "whom the column 'H'",
        ),
        (text(PEOPLE.assign(Sex=1)), "sex '1'.*is not a sex"),
        (text(PEOPLE.replace("80+", "elderly")), "age 'elderly'.*not a band"),
        (text(PEOPLE.assign(Value=-PEOPLE.Value)), "below zero"),
        (text(renamed(PEOPLE, Value="Stuff")), "no column of population.*'Stuff'"),
        (text(renamed(PEOPLE, Age="Thing")), "both ages and years"),
    ],
)
def test_other_figures_are_refused(read, table, words):
    with pytest.raises(ValueError, match=words):
        read(table)


def test_the_advice_on_an_unknown_column_works(read):
    assert read(text(PEOPLE.assign(Woreda="Osmark")), location="Osmark")["size"] == SIZE
    assert read(text(PEOPLE.assign(notes="Osmark")))["size"] == SIZE


@pytest.mark.parametrize("separator", [";", ",", "\t"])
def test_a_comma_among_thousands_needs_decimal(read, separator):
    table = text(THOUSANDS, "In thousands", sep=separator, decimal=",")
    with pytest.raises(ValueError, match="'400,017'.*decimal=','"):
        read(table)
    # A table that shows its own mark is read by that.
    found = read(table, text(RATES, ""), decimal=",", mortality_until=1985)
    assert_allclose([found["size"], found["mu"]["15-19"]], [SIZE, 0.002])
    assert_allclose(read(table, decimal=".")["size"], 1000 * SIZE)


@pytest.mark.parametrize("mark", ",.")
def test_neighbours_show_a_mark_to_part_thousands(read, mark):
    whole = (PEOPLE.Value / 200).round().astype(int)
    cells = whole.map("{:,}".format).str.replace(",", mark)
    found = read(text(PEOPLE.assign(Value=cells), "In thousands", sep=";"))
    assert_allclose(found["size"], 1000 * whole[20:].sum())


def test_the_options_for_dates_and_encodings(read, tmp_path):
    dates = PEOPLE.replace({1980: "01/07/1980", 1990: "01/07/1990"})
    path = tmp_path / "a.txt"
    path.write_bytes(text(dates.assign(Country="Веланд")).encode("koi8-r"))
    options = {"location": "Веланд", "encoding": "koi8-r", "start": 1990 + 181 / 365}
    with pytest.raises(ValueError, match="dayfirst=True"):
        read(path, **options)
    assert_allclose(read(path, dayfirst=True, **options)["size"], SIZE)


def test_single_years_that_stop_short_are_warned_of_unless_the_last_is_open(read):
    ages = pd.DataFrame({"Age": range(65), "1980": 9000, "1990": 10_000})
    with pytest.warns(UserWarning, match=r"nobody of 65 or over.*label it 64\+"):
        read(text(ages))
    assert read(text(ages.astype(str).replace("64", "64+")))["size"] == 500_000
    ages.loc[64, ["1980", "1990"]] = 110_000
    assert read(text(ages))["size"] == 600_000


def test_a_count_at_the_end_of_the_year_is_noted(read):
    with pytest.warns(UserWarning, match="shift = 1"):
        read(text(PEOPLE, "Population on 31 December (people)"))
    with pytest.warns(UserWarning, match="shift = 1"):
        read(text(renamed(PEOPLE, Value="Year-end population")))


def test_sheets_may_be_of_sexes_or_of_places(read, tmp_path):
    def book(**sheets):
        book = openpyxl.Workbook()
        for name, frame in sheets.items():
            sheet = book.create_sheet(name)
            for row in [["in people"], list(frame), *frame.to_numpy().tolist()]:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    double = PEOPLE.assign(Value=2 * PEOPLE.Value)
    assert_allclose(read(book(Females=PEOPLE, Males=double))["groups"]["men"], 2 / 3)
    assert read(book(Osmark=double, Veland=PEOPLE))["size"] == SIZE


def test_a_sheets_name_is_a_title_and_other_sheets_are_passed_over(read, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        THOUSANDS.to_excel(book, sheet_name="In thousands", index=False)
        renamed(RATES, Value="mx").to_excel(book, sheet_name="Deaths", index=False)
    with pytest.warns(UserWarning, match="sheet 'Deaths' was left out"):
        assert_allclose(read(path)["size"], SIZE)


def test_the_isle_of_man_has_both_sexes(read):
    assert list(read(text(PEOPLE, "Isle of Man\nin people"))["groups"]) == ["all"]


def test_rows_that_may_be_a_part_of_the_place_are_warned_of(read):
    with pytest.warns(UserWarning, match="'Urban' in the column 'Area'"):
        read(text(PEOPLE.assign(Country="Veland", Area="Urban")))
    assert read(text(PEOPLE.assign(Country="Veland", notes="Urban")))["size"] == SIZE


@pytest.mark.parametrize("title", ["Population of Osmark", "Osmark District"])
def test_another_place_in_a_title_is_warned_of(read, title):
    table = text(PEOPLE, f"{title}\nin people")
    with pytest.warns(UserWarning, match="a title names 'Osmark'"):
        read(table)
    assert read(table, location="Osmark")["size"] == SIZE


def test_a_code_for_missing_is_warned_of(read):
    with pytest.warns(UserWarning, match="'9999999'.*code for missing"):
        read(text(PEOPLE.replace(PEOPLE.Value[25], 9_999_999)))


def test_places_with_codes_and_no_names_are_not_all_kept(read, monkeypatch):
    monkeypatch.setattr(places, "MOST_ROWS", 100)
    table = text(many_places().assign(Location=""), "")
    assert_allclose(read(table, location=910)["size"], 11 * SIZE)


@pytest.mark.parametrize(
    ("labels", "right"),
    [
        ("Less than 5 years|From 5 to 9 years|10 & over", "0-4 5-9 10+"),
        ("Moins de 5 ans|De 5 à 9 ans|10 ans et plus", "0-4 5-9 10+"),
        ("0 a 4 anos|5-9 años|10 y más", "0-4 5-9 10+"),
        ("[0.0, 5.0)|(4,9]|[10,Inf]", "0-4 5-9 10+"),
        ("YEARS00-04|5 to under 10|>9", "0-4 5-9 10+"),
        ("15-20|20-30|30-50", "15-19 20-29 30-49"),
        ("15-20|20-25|15-49", "15-19 20-24 15-49"),
        ("16-20|21-25|26-50", "16-20 21-25 26-50"),
    ],
)
def test_bands_are_read_as_a_set(labels, right):
    bands = people.bands(labels.split("|"))
    assert " ".join(map(people.label, bands.values())) == right


def many_places(count=40):
    """In the layout of the UN's CSV files. The last place is Veland."""
    return pd.concat(
        pd.DataFrame(
            {
                "SortOrder": i,
                "LocID": 900 + i,
                "Notes": "",
                "ISO3_code": f"C{i}X" * (i % 2),
            }
            | {"LocTypeName": "Country/Area", "ParentID": 900 + count}
            | {"Location": f"Côte {i}" if i < count else "Veland", "Variant": "Medium"}
            | {
                "Time": PEOPLE.Year,
                "AgeGrp": PEOPLE.Age,
                "PopMale": i * THOUSANDS.Value,
            }
            | {"PopFemale": THOUSANDS.Value, "PopTotal": (i + 1) * THOUSANDS.Value}
        ).round(3)
        for i in range(1, count + 1)
    )


@pytest.mark.parametrize("suffix", [".csv.gz", ".zip", ".csv"])
@pytest.mark.parametrize("location", ["Veland", 940])
def test_packed_files_and_lists_keep_one_place(
    read, tmp_path, suffix, location, monkeypatch
):
    monkeypatch.setattr(places, "MOST_ROWS", 100)
    paths = [tmp_path / f"{year}{suffix}" for year in YEARS]
    for path, (_, part) in zip(paths, many_places().groupby("Time"), strict=True):
        packing = {"method": "zip", "archive_name": "table.csv"}
        part.to_csv(
            path,
            index=False,
            encoding="utf-8-sig",
            compression=packing if suffix == ".zip" else "infer",
        )
    assert_allclose(read(paths, location=location)["size"], 41 * SIZE)
    with pytest.raises(ValueError, match="Did you mean 'Veland'"):
        read(paths, location="Velnd")
    with pytest.raises(ValueError, match="Over 100 rows"):
        read(paths, location=None)


def test_an_error_far_down_names_its_own_row(read):
    table = text(
        many_places().drop(columns="PopTotal").astype(str).replace("1600.68", "oops"),
        "",
    )
    row = next(
        n for n, x in enumerate(table.splitlines(), 1) if "Veland" in x and "oops" in x
    )
    with pytest.raises(ValueError, match=f"In row {row}, value 'oops'"):
        read(table)


def test_letters_far_down_choose_the_encoding(read, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_BLOCK", 512)
    both = among_others(PEOPLE, "Country", "São Tomé")
    for encoding in "cp1252", "utf-8", "utf-16":
        (tmp_path / "a.txt").write_bytes(text(both).encode(encoding))
        assert read(tmp_path / "a.txt", location="Sao Tome")["size"] == SIZE


def test_what_unpacks_past_the_limit_or_is_damaged_is_refused(
    read, tmp_path, monkeypatch
):
    path, packed = tmp_path / "a.csv.gz", gzip.compress(text(PEOPLE).encode())
    path.write_bytes(packed[:-30])
    with pytest.raises(ValueError, match="a.csv.gz: Cannot unpack"):
        read(path)
    monkeypatch.setattr(grid, "MAX_NARROWED_BYTES", 5_000_000)
    path.write_bytes(gzip.compress(b"1980,0-4,1\n" * 500_000))
    with pytest.raises(
        ValueError, match="Unpacked, the file is over the limit of 5 MB"
    ):
        read(path)
    path.write_bytes(gzip.compress(b"0" * 4_000_000))
    with pytest.raises(ValueError, match="millions of characters"):
        read(path)


def test_an_archive_of_several_tables_needs_one_with_its_name(tmp_path):
    for name in "download.zip", "treated.zip":
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("notes.csv", "a,b")
            archive.writestr("treated.csv", "year,n\n2010,45")
            archive.writestr("__MACOSX/._treated.csv", "")
    assert je.read_series(tmp_path / "treated.zip").to_dict() == {2010: 45}
    with pytest.raises(ValueError, match="holds 2 tables.*Unpack it"):
        je.read_series(tmp_path / "download.zip")


@given(st.integers(0, 8), st.sampled_from([5, 10]), st.integers(2, 8))
def test_three_ways_to_write_bands_are_one(first, width, count):
    starts = range(5 * first, 5 * first + width * count, width)
    for label in "{0}", "{0}-{1}", "{0}-{2}":
        labels = [label.format(x, x + width, x + width - 1) for x in starts]
        assert list(people.bands(labels).values()) == [(x, x + width) for x in starts]


def test_a_scenario_passes_on_how_its_files_are_written(tmp_path):
    dates = {1980: "01/07/1980", 1990: "01/07/1990"}
    people = THOUSANDS.replace({"Year": dates}).assign(Country="Веланд")
    files = {
        "a.csv": text(people, "In thousands", sep=";", decimal=","),
        "b.csv": "Country;date;beta\nВеланд;01/07/1990;1,250\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content.encode("koi8-r"))
    keys = 'location = "Веланд"\nencoding = "koi8-r"\ndecimal = ","\ndayfirst = true\n'
    start = 1990 + 181 / 365
    (tmp_path / "s.toml").write_text(
        f'version = 1\nepidemic.start = {start}\n[model]\nkind = "PairSystem"\n'
        '[model.network]\nkind = "Population"\nages = [15, 20]\nmu = 0.02\n'
        'partnerships.any = { kind = "Encounters", rate = 1, acts = 0.1 }\n'
        f'[model.network.demography]\npopulation = "a.csv"\n{keys}'
        '[model.disease]\nkind = "SI"\n'
        f'[model.disease.beta]\nkind = "Linear"\nfile = "b.csv"\n{keys}',
        encoding="utf-8",
    )
    found = je.parameters(je.load_scenario(tmp_path / "s.toml").model)
    values = [found[x] for x in ("size", "beta.times.0", "beta.values.0")]
    assert_allclose(values, [SIZE, start, 1.25], 1e-12)
