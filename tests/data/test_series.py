"""`read_series`, on invented files of a programme's figures."""

import openpyxl
import pytest

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("error")

RIGHT = {2010: 950, 2011: 1200}
NORTH = {"location": "north"}


def test_a_column_is_read_in_order_of_time(write):
    path = write('year,treated,share|2011,"1,200,500",45%|2010,950,40%')
    treated = je.read_series(path, columns={"time": "year", "value": "treated"})
    assert list(treated.items()) == [(2010, 950), (2011, 1_200_500)]
    assert (treated.name, treated.index.name) == ("treated", "time")
    share = je.read_series(path, columns={"value": "share"})
    assert list(share.items()) == [(2010, 0.4), (2011, 0.45)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,n_art|2010,950|2011,1200|2012,n/a", {}),
        ("On treatment||Year;People;Note|2010;950;1|2011;1200;", {}),
        (",year,on ART|0,2010,950|1,2011,1200", {}),
        ("id,year,age,people|1,2010,15-49,950|2,2011,15-49,1200", {}),
        ("year,people,lower,upper|2010,950,900,990|2011,1200,1100,1300", {}),
        ("year,Value,Denominator|2010,950,2000|2011,1200,2100", {}),
        ("round,people|2010,950|2011,1200", {"columns": {"time": "round"}}),
        ("country,year,people|North,2010,950|North,2011,1200|South,2010,7", NORTH),
        ("country,2010,2011,2012|North,950,1200,|South,7,8,9", NORTH),
        ("year,South,North|2010,7,950|2011,8,1200", NORTH),
        ("year,arm,people|2010,1,950|2011,1,1200|2010,2,7", {"where": {"arm": 1}}),
        ("year;people|2010;950|2011;1.200", {"decimal": ","}),
        ("year,people|2010,950|2011,1200|Total,2150", {}),
        ("Woreda,year,people|North,2010,950|North,2011,1200|South,2010,7", NORTH),
        ("date,people|01/01/2010,950|01/01/2011,1200", {"dayfirst": True}),
    ],
)
def test_the_figures_are_found(write, text, options):
    assert je.read_series(write(text), **options).to_dict() == RIGHT


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,women,men|2010,1,2", {}, "columns={'value': 'women'}"),
        ("year,cases,rate|2010,1,2", {}, "Several columns could be the value"),
        ("year,men,men high|2010,1,2", {}, "Several columns could be the value"),
        ("year,staff,people|2010,1,12 (est.)", {}, "Several columns could be"),
        ("year,people", {}, "no rows"),
        ("year,status|2010,begun", {}, "no column of figures"),
        ("year,sex,n|2010,F,1|2010,M,2", {}, r"where={'sex': 'F'}\.$"),
        ("country,year,n|A,2010,1|B,2010,2", {}, "location='A'"),
        ("year,n|2010,1|2010,2", {}, "Times repeat"),
        ("year,n|2010,1|2011,many", {}, "In row 3, value 'many' for 2011"),
        ("year,n|2010,1|2011,-2", {}, "zero or more"),
        ("year;n|2010;1.200", {}, "decimal="),
        ("country,cases 2010,cases 2011|A,1,2", {}, "its time alone"),
        ("year,n|2010,1", {"columns": {"count": "n"}}, "site, unit, value"),
        ("year,n|2010,1", {"columns": {"value": None}}, "must be a header"),
        ("year,n|2010,1", {"columns": {"value": "m"}}, "No columns are named 'm'"),
        ("year,n|2010,1", {"location": ["A", "B"]}, "one name or code"),
    ],
)
def test_what_is_unclear_is_refused(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        je.read_series(write(text), **options)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("year,treated (thousands)|2010,45", 45e3),
        ("year,treated ('000)|2010,45", 45e3),
        ("year,treated x1000|2010,45", 45e3),
        ("year,treated in millions|2010,1.2", 1.2e6),
        ("People on treatment (thousands)|year,value|2010,45", 45e3),
        ("On treatment|In thousands|year,people|2010,45", 45e3),
        ("Unit: thousands|year,n|2010,45", 45e3),
        ("Thousands of people on treatment|year,n|2010,45", 45e3),
        ("Number on treatment (000s)|year,n|2010,45", 45e3),
        ("year,n|2010,45||Note: figures in thousands.", 45e3),
        ("year,unit,value|2010,Thousands,45", 45e3),
        ("TIME_PERIOD,UNIT_MULT,OBS_VALUE|2010,3,45", 45e3),
        ("TIME_PERIOD,UNIT_MULT,OBS_VALUE|2010,0,45", 45),
        ("Country,Indicator Name,2010|A,On treatment (thousands),45", 45e3),
        ("Number in thousands on ART|year,value|2010,45", 45e3),
        ("year,Personas (miles)|2010,45", 45e3),
        ("year,treated|,thousands|2010,45", 45e3),
        ("year,treated|,(%)|2010,0.4", 0.004),
        ("year,Scale,treated|2010,Thousands,45", 45e3),
        ("On ART (thousands),2010,2011|A,45,50", 45e3),
        ("Item,2010,2011|Coverage (%),0.4,0.5", 0.004),
        ("year,Pourcentage traité|2010,0.4", 0.004),
        ("year,Coverage 15-49 %|2010,0.4", 0.004),
        ("Unit: %|year,people on PrEP|2010,0.4", 0.004),
        ("year,coverage (%)|2010,45", 0.45),
        ("year,coverage (%)|2010,0.4", 0.004),
        ("year,coverage (%)|2010,0.4%", 0.004),
        ("year,pct_on_prep|2010,0.4", 0.004),
        ("year,indicator,value|2010,Coverage (%),45", 0.45),
        ("year,unit,value|2010,%,0.4", 0.004),
        ("On PrEP, per cent of adults|year,value|2010,0.4", 0.004),
        ("year,tests per 1000|2010,45", 0.045),
        ("year,coverage|2010,45|2011,50%", 0.45),
        ("year,coverage|2010,0.45|2011,50%", 0.45),
        ("year,coverage (%)|2010,45 [40-52]", 0.45),
        # The nearest label decides, and prose and thresholds state no unit.
        ("In thousands|year,treated (people)|2010,45", 45),
        ("In thousands|year,coverage|2010,0.45", 0.45),
        ("Number and percentage treated|year,number|2010,45", 45),
        ("Coverage (%) and its numerator|year,numerator|2010,4500", 4500),
        ("Millions are still untreated|year,n|2010,45", 45),
        ("Towards 2 million|year,n|2010,45", 45),
        ("Towards the 90% target|year,value|2010,45", 45),
        ("Rounded to the nearest thousand|year,treated|2010,45000", 45e3),
        ("Treatment for millions|year,treated|2010,45", 45),
        ("Costs are in thousands of dollars|year,treated|2010,45", 45),
        ("Incidence per 1000 and treatment|year,treated|2010,4500", 4500),
        ("year,value|2010,0.45||* % of sites reporting was low", 0.45),
        ("year,Health unit,treated|2010,Thousand Oaks,45", 45),
        ("year,VL <1000|2010,45", 45),
        ("year,suppressed (1000 copies)|2010,45", 45),
        ("year,share (proportion)|2010,0.45", 0.45),
    ],
)
def test_figures_are_in_people_or_fractions(write, text, right):
    assert je.read_series(write(text))[2010] == right


@pytest.mark.parametrize(
    ("text", "message", "settled", "right"),
    [
        ("In thousands, and percent|year,value|2010,45", "several units", "(%)", 0.45),
        (
            "Coverage (%) and numbers|year,value|2010,45",
            "other figures",
            "(people)",
            45,
        ),
        ("year,metric,value|2010,Percent,0.4", "fractions", "(fraction)", 0.4),
    ],
)
def test_a_doubtful_unit_is_settled_in_the_header(write, text, message, settled, right):
    with pytest.raises(ValueError, match=f"{message}.*header"):
        je.read_series(write(text))
    mended = write(text.replace("value", f"value {settled}"))
    assert je.read_series(mended)[2010] == right


@pytest.mark.parametrize(
    ("text", "shift"),
    [
        ("year,on treatment at end of year|2010,45", "1"),
        ("Year-end head count|year,n|2010,45", "1"),
        ("Al 31 de diciembre|year,n|2010,45", "1"),
        ("As of 31 December|year,n|2010,45", "1"),
        ("year,indicator,value|2010,On ART at the end of the reporting period,45", "1"),
        ("quarter end,n|2010 Q1,45", "0.25"),
        ("year,quarter,on ART at end of quarter|2010,1,45", "0.25"),
    ],
)
def test_a_figure_at_the_end_of_its_period_is_noted(write, text, shift):
    with pytest.warns(UserWarning, match=f"at its start, 2010. Add {shift} to"):
        assert je.read_series(write(text)).to_dict() == {2010: 45}


def test_a_title_over_some_columns_is_not_that_of_the_others(write):
    path = write(
        ",Adults (thousands),,Children,|year,men,women,boys,girls|2010,1,2,3,4"
    )
    women, boys = (
        je.read_series(path, columns={"value": x}) for x in ("women", "boys")
    )
    assert (women[2010], boys[2010]) == (2000, 3)


def beta_of(folder, **keys):
    lines = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    (folder / "s.toml").write_text(
        'version = 1\n[model]\nkind = "PSystem"\n'
        'network = { kind = "Network", n = 1, rho = 1, sigma = 1 }\n'
        'disease.kind = "SI"\n[model.disease.beta]\nkind = "Linear"\n'
        f'file = "a.csv"\n{lines}'
    )
    beta = je.load_model(folder / "s.toml").disease.beta
    return dict(zip(map(float, beta.times), map(float, beta.values), strict=True))


def test_a_date_or_a_scenarios_shift_needs_no_note(write, tmp_path):
    dated = je.read_series(write("date,at end of year|2010-12-31,45"))
    assert dated.index[0] == pytest.approx(2010 + 364 / 365)
    write("year,at end of year|2010,45")
    assert beta_of(tmp_path, shift=1) == {2011: 45}


@pytest.mark.parametrize("keys", [{}, {"times": "year", "values": "value"}])
def test_a_scenario_reads_years_across(write, tmp_path, keys):
    write("Country,2010,2010_lower,2011,2011_lower|A,950 ,...,1200 ,9|B,1,1,2,1")
    assert beta_of(tmp_path, location="A", **keys) == RIGHT


def test_a_scenario_reads_the_same_figures(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["year", "beta"])
    book.active.append([2000, 9])
    sheet = book.create_sheet("rates")
    for row in (
        "country|year|sex|beta",
        *("A|2011|F|0,25", "A|2010|F|40%", "A|2010|M|1", "B|2010|F|2"),
    ):
        sheet.append(row.split("|"))
    book.save(tmp_path / "b.xlsx")
    (tmp_path / "s.toml").write_text(
        'version = 1\n[model]\nkind = "PSystem"\n'
        'network = { kind = "Network", n = 1, rho = 1, sigma = 1 }\n'
        'disease.kind = "SI"\n[model.disease.beta]\nkind = "Linear"\nfile = "b.xlsx"\n'
        'times = "year"\nvalues = "beta"\nlocation = "A"\nwhere = { sex = "F" }\n'
        'sheet = "rates"\ndecimal = ","\nshift = 0.5\n'
    )
    series = je.read_series(
        tmp_path / "b.xlsx", location="A", where={"sex": "F"}, sheet="rates"
    )
    assert series.to_dict() == {2010: 0.4, 2011: 0.25}
    series.index += 0.5
    assert je.load_model(tmp_path / "s.toml").disease == je.SI(series)
