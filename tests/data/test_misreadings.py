"""Tables that invite a wrong reading. In the samples, | ends a row."""

import pytest

from jaxepi import read_prevalence


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_prevalence(tmp_path / "a.csv", **options)

    return read


@pytest.mark.parametrize(
    "text, name, expected",
    [
        ("year,HIV+,tested|2000,12,200", "prevalence", [0.06]),
        ("year,HIV+ (%),tested|2000,12,200", "prevalence", [0.12]),
        ("year,Prevalence 15-49 (%)|2000,0.5", "prevalence", [0.005]),
        ("year,proportion,lower_95_percent|2000,0.5,0.4", "lower", [0.4]),
        ("year,prevalence,age_min,age_max|2000,20,15,49", "lower", None),
        ("year,prevalence,relative standard error|2000,20,8", "standard_error", None),
        ("year,prevalence,logit_se|2000,20,0.2", "standard_error", None),
        ("year,prevalence,ci_l,ci_u|2000,12,10,14", "upper", [0.14]),
        ("year,prevalence,2.5 %,97.5 %|2000,12,10,14", "lower", [0.1]),
        ('year,prevalence|2000,"12.5 (10.1,14.2)"', "upper", [0.142]),
        (
            "year,quarter,prevalence|2000,1,2|2000,Q3,3",
            "time",
            [2000, 2000 + 182 / 366],
        ),
        ("period,prevalence|200007,2", "time", [2000 + 182 / 366]),
        ("year,prevalence|2000-01,2|2000-07,3", "time", [2000, 2000 + 182 / 366]),
        ("year of publication,survey_yr,prevalence|2010,2005,2", "time", [2005]),
        ("year,prevalence|0,2|5,3", "time", [0, 5]),
        ("year,prevalence|2000,2|year,prevalence,|2000,3", "time", [2000, 2000]),
        ("year,prevalence|Early,|2000,2|Late,|2001,3", "time", [2000, 2001]),
        ("year,prevalence_per1000|2000,12", "prevalence", [0.012]),
        ("year,prevalence (/100 000)|2000,12", "prevalence", [0.00012]),
        ("year,prevalence (per 10^5)|2000,12", "prevalence", [0.00012]),
        ("year,prevalence|2003-05,12|2010-11,13", "time", [2004, 2010.5]),
        ("site,2000,2000.10|A,2,3", "time", [2000, 2000.1]),
    ],
)
def test_read_rightly(read, text, name, expected):
    found = getattr(read(text), name)
    assert (None if found is None else found.tolist()) == expected


@pytest.mark.parametrize(
    "text, options, expected",
    [
        ("year,metric,val|2000,Percent,0.12", {"unit": "fraction"}, 0.12),
        ("year,percent|2000,0.12|2001,13%", {"unit": "fraction"}, 0.12),
        ("year,pos,n,prev %|2000,24,200,0.12", {"unit": "fraction"}, 0.12),
        ("year,pos,n,total|2000,24,100,200", {"columns": {"tested": "total"}}, 0.12),
        ("year,sign,percent|2000,<,2", {"columns": {"censored": "sign"}}, 0.02),
        ("year,sex,percent|2000,1,2|2001,2,3", {"where": {"sex": 1}}, 0.02),
        ("year,female,percent|2000,0,2|2000,1,3", {"where": {"female": 1}}, 0.03),
        (
            "year,agegrp,prev|2000,15-19,2|2001,20+,3",
            {"where": {"agegrp": "20+"}},
            0.03,
        ),
        ("year,week,prev|2000,1,2|2000,30,3", {"where": {"week": 30}}, 0.03),
        ("t,population,prev|1,FSW,9|2,ANC,3", {"where": {"population": "ANC"}}, 0.03),
        ("site,year,prev|A,2000,2|Total,2000,3", {"location": "Total"}, 0.03),
        ("site,year,prev|A,2000,2|Total,2000,3", {"where": {"site": ["A"]}}, 0.02),
        ("year,Upper East,Volta|2000,2,3", {"location": "Upper East"}, 0.02),
    ],
)
def test_refused_until_an_option_settles_it(read, text, options, expected):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read(text)
    assert read(text, **options).prevalence[0] == expected


@pytest.mark.parametrize(
    "text, message",
    [
        ("year,prevalent cases|2000,12", "counts or rates"),
        ("year,metric,val|2000,Rate,12", "counts or rates"),
        ("year,logit_prev|2000,1.2", "Found no prevalence"),
        ("time,prevalence|36600,12", "not a year"),
        ("year,prevalence|99,12|00,13", "row 3.*four-digit"),
        ("year,prevalence|2000,12|201,13", "row 3.*four-digit"),
        ("date,prevalence|2005-06,12|2010-11,13", "span of years"),
        ("Men|year,prev|2000,2|Women|year,prev|2000,3", "'Women' in row 4"),
        ("year,2000,2001|positive,2,3|tested,40,50", "Transpose"),
        ("country,2000,,2001|A,2,3,4", "column 3"),
        ("country,2000,2001,Jan-02|A,2,3,4", "'Jan-02'"),
        ("country,2000,2000.1|A,2,3", "pandas"),
    ],
)
def test_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text, message",
    [
        ("country,2000,2001|A,2,3||country,2002,2003|A,4,5", "Row 4 is the header"),
        ("site,year,prev|A,2000,2|site,year,incidence|A,2001,1", "Row 3 is the header"),
        ("site,year,prev|A,2000,2|,2000,3|B,2000,4", "Row 3 has a value but no site"),
        ("year,A,Population|2000,0.2,5000", "unit="),
    ],
)
def test_other_rows_do_not_corrupt_the_chosen_place(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, location="A")


def test_bounds_at_another_level_draw_a_warning(read):
    with pytest.warns(UserWarning, match="at 90%"):
        read("year,prevalence,lower 90% CI,upper 90% CI|2000,12,10,14")


@pytest.mark.parametrize("site", ["Самара".encode("cp1251"), "Sé".encode() + b" \xe9"])
def test_a_doubtful_encoding_draws_a_warning(tmp_path, site):
    (tmp_path / "a.csv").write_bytes(b"site,year,percent\n" + site + b",2000,3\n")
    with pytest.warns(UserWarning, match="encoding="):
        assert read_prevalence(tmp_path / "a.csv").prevalence == [0.03]
