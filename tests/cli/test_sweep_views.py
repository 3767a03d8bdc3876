"""The table and the figure of a sweep, from made-up results."""

import json
import re
import tomllib

import numpy as np
import pytest
import xarray as xr

import jaxepi as je
from jaxepi._cli import main
from jaxepi._cli.terminal import show
from jaxepi._report import sweeps
from jaxepi._scenario import file as scenario
from jaxepi._scenario.examples import built_in
from jaxepi._scenario.format import sections
from jaxepi._scenario.sweeping import plan
from jaxepi._sweep.view import View


def axis(name, values):
    return xr.DataArray(values, {name: values})


def view(outputs, baseline, at=None, against=None, mapped=""):
    data = xr.Dataset(outputs)
    grid = {k: data[k].values for k in baseline}
    data["ok"] = tuple(grid), np.ones([len(x) for x in grid.values()], bool)
    shown = {"baseline": baseline, "at": at or {}, "against": against or {}}
    return data.assign_attrs(show=json.dumps(shown | {"map": mapped}))


def print_tables(data):
    show(sweeps.part(data, "year").lines)


def three_axes(**show):
    n, rho = axis("n", [1, 2, 3]), axis("rho", [1.0, 2, 3, 4])
    r0 = n * rho * axis("beta", [0.1, 0.2, 0.3, 0.4])
    outputs = {"r0": r0, "growth_rate": r0 - 1}
    return view(outputs, {"n": 2, "rho": 2.0, "beta": 0.2}, **show)


def crossed(name="c", **baseline):
    c, d = axis(name, [0, 0.1, 0.2]), axis("d", [0, 0.5])
    curve = (0.1 + c * (1 - d)) * axis("time", [0.0, 1.0])
    return view({"prevalence": curve}, {name: 0.1, "d": 0} | baseline, None, {name: 0})


def legend(figure):
    (only,) = figure.legends
    assert not any(ax.get_legend() for ax in figure.axes)
    return [text.get_text() for text in only.get_texts()]


def test_ratios_and_differences_are_drawn_under_one_legend():
    shown = three_axes(against={"n": 1}, mapped="r0")
    figure = je.plot.overview(shown)
    lines = ["At most 1 partner", "At most 2 partners", "At most 3 partners"]
    assert legend(figure) == ["R₀ = 1", *lines]
    first, _, third = (ax.collections[0].get_array() for ax in figure.axes[:3])
    np.testing.assert_allclose(first, shown["r0"].sel(n=1))
    np.testing.assert_allclose(third, 3)
    charts = {ax.get_title(): ax for ax in figure.axes}
    np.testing.assert_allclose(charts["Ratio to n = 1"].lines[1].get_ydata(), 2)
    gap = charts["Difference from n = 1"].lines[2].get_ydata()
    np.testing.assert_allclose(gap, [0.4, 0.8, 1.2, 1.6])


def test_the_scenario_is_the_slice_and_the_reference_unless_told(capsys):
    assert View(three_axes()).reference_value == 2
    print_tables(three_axes())
    assert "Values at rho = 2, beta = 0.2." in capsys.readouterr().out
    print_tables(three_axes(at={"beta": 0.39}))
    out = capsys.readouterr().out
    assert "Values at rho = 2, beta = 0.4." in out and re.search(r"3 +2.4 +1.4 ", out)


def test_the_table_says_how_one_axis_changes_the_effect_of_another(capsys):
    print_tables(crossed())
    out = capsys.readouterr().out
    assert "prevalence at 1, as c goes from 0 to 0.1:" in out
    assert re.search(r"0.5 +0.1 +0.15 +1.5 +0.05 +-50%", out)
    print_tables(crossed(c=0))
    assert "from 0 to 0.2:" in capsys.readouterr().out


def test_the_difference_runs_along_the_compared_axis_and_its_name_stays_text():
    figure = je.plot.overview(crossed(r"$\bad{$").assign_attrs(title=r"$\bad{$"))
    figure.draw_without_rendering()
    assert legend(figure) == ["d = 0", "d = 0.5", r"\$\bad{\$ = 0"]
    np.testing.assert_allclose(figure.axes[1].lines[1].get_ydata(), [0, 0.05, 0.1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ n = 1 }", "{ m = 1 }", "unknown axis 'm'"),
        ("{ n = 1 }", "{ n = 1, beta = 1 }", "one axis"),
        ("{ n = 1 }", '"n"', "must be a table"),
        ("{ beta = 0.05 }", '{ beta = "low" }', "finite number"),
        ("map =", "maps =", "Did you mean 'map'"),
        ('map = "endemic_prevalence"', 'map = "prevalence"', "not a curve"),
        ("[sweep]\n", "[sweep]\npaired = true\n", "no slices"),
    ],
)
def test_mistakes_in_what_to_show(old, new, message):
    text = built_in()["concurrency"].replace(old, new)
    with pytest.raises(ValueError, match=message):
        plan(scenario.parse("", text))


def test_a_dotted_axis_to_show_needs_no_quotes():
    text = built_in()["overlap"].replace(
        '{ "partners.concurrent"', "{ partners.concurrent"
    )
    shown = sections.sweep(tomllib.loads(text))["show"]
    assert shown.against == {"partners.concurrent": 0}


@pytest.mark.release
def test_overlap_gives_the_documented_answer(tmp_path):
    assert main(["sweep", "overlap", "--output", str(tmp_path)]) == 0
    found = xr.load_dataset(tmp_path / "sweep.nc")["prevalence"].sel(time=40)
    model = scenario.load("overlap").model()
    points = [(0, 0, 0.056), (0.1, 0, 0.234), (0.1, 0.5, 0.106), (0.1, 1, 0.05)]
    for concurrent, dilution, documented in points:
        point = {"partners.concurrent": concurrent, "partners.dilution": dilution}
        swept = found.sel(point, method="nearest").item()
        solved = je.solve(je.replace(model, point), [0, 40], 0.01).prevalence[-1]
        assert swept == pytest.approx(float(solved), rel=1e-4)
        assert round(swept, 3) == documented
