import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxepi as je
from jaxepi import plot


@pytest.fixture
def ax():
    before = dict(mpl.rcParams.copy())
    yield Figure().subplots()
    assert dict(mpl.rcParams.copy()) == before


def product(x="beta"):
    xs, ys = np.geomspace(0.1, 10, 41), np.linspace(4, 0.5, 30)
    return xr.Dataset({"r0": ((x, "rho"), np.outer(xs, ys))}, {x: xs, "rho": ys})


def curves(status=0):
    ts = np.array([2.0, 0.0, 1.0])
    return je.Solution(
        ts, 1 - ts / 4, ts / 4, 0 * ts, ts, ts, ts, None, np.array(status)
    )


def test_solution_is_drawn_in_time_order(ax):
    assert plot.solution(curves(), ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["Susceptible", "Prevalence"]
    assert ax.lines[1].get_xydata().tolist() == [[0, 0], [1, 0.25], [2, 0.5]]


@pytest.mark.parametrize("x", ["beta", "rho"])
def test_the_contour_is_where_r0_is_one(ax, x):
    assert plot.heatmap(product(), x=x, ax=ax) is ax
    scales = ("log", "linear") if x == "beta" else ("linear", "log")
    assert (ax.get_xscale(), ax.get_yscale()) == scales
    vertices = ax.collections[1].get_paths()[0].vertices
    assert len(vertices) > 20
    np.testing.assert_allclose(vertices.prod(axis=1), 1, rtol=1e-12)


def test_names_are_not_mathtext(ax):
    plot.heatmap(product(r"$\bad{$"), ax=ax).figure.draw_without_rendering()
    assert ax.get_xlabel() == r"\$\bad{\$"


def test_the_largest_elasticity_is_on_top(ax):
    answer = je.Sensitivity(np.array(2.0), {}, {"a": 0.5, "b": -2.0, "c": 0.1})
    assert plot.elasticities(answer, ax=ax) is ax
    assert [text.get_text() for text in ax.get_yticklabels()] == ["c", "a", "b"]
    assert [bar.get_width() for bar in ax.patches] == [0.1, 0.5, -2.0]


@pytest.mark.parametrize(
    ("draw", "arguments", "message"),
    [
        (plot.solution, (curves(), "prevalance"), "Did you mean 'prevalence'"),
        (plot.solution, (curves(status=1),), "nothing to draw"),
        (plot.heatmap, (product(), "R0"), "Did you mean 'r0'"),
        (plot.heatmap, (product().expand_dims(n=[1, 2]),), "Choose a slice"),
        (plot.elasticities, (je.Sensitivity(0.0, {}, {"a": np.nan}),), "has no"),
    ],
)
def test_mistakes(ax, draw, arguments, message):
    with pytest.raises(ValueError, match=message):
        draw(*arguments, ax=ax)
