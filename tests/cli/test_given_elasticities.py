"""Elasticities under the names that the scenario used."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxepi as je
from jaxepi._cli import main
from jaxepi._cli.terminal import table
from jaxepi._scenario.thresholds import as_given, by_statistics


def test_statistics_replace_the_rates_that_they_set():
    given = {"n": 2, "mean_duration": 2.0, "lifetime_partners": 12.0, "mu": 0.025}
    # The answer is beta / (sigma + 2 mu), which is beta times the duration.
    slopes = {"rho": 0.0, "sigma": -0.4, "mu": -0.8, "beta": 2.0}
    own = {"rho": 0.0, "sigma": -0.9, "mu": -0.1, "beta": 1.0}
    found = by_statistics({"r0": je.Sensitivity(0.2, slopes, own)}, given)["r0"]
    assert found.elasticity.items() >= own.items()
    assert as_given(found, list(own)).elasticity == pytest.approx(
        {"lifetime_partners": 0, "mean_duration": 1, "mu": 0, "beta": 1}
    )


def test_a_bar_of_nothing_has_no_sign():
    answer = je.Sensitivity(np.array(2.0), {}, {"a": -0.002, "b": -0.0, "c": -0.5})
    ax = je.plot.elasticities(answer, ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["0.00", "0.00", "-0.50"]


def test_a_row_fits_80_columns(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    header = ["elasticity to", "r0", "growth_rate", "endemic_prevalence"]
    table(header, [["infectiousness.0", *[-7.242e-05] * 3]])
    rows = [line.split() for line in capsys.readouterr().out.strip().splitlines()]
    assert rows[2:] == [["infectiousness.0", *["-7.242e-05"] * 3]]


@pytest.mark.release
def test_the_files_gain_the_statistics(tmp_path, capsys):
    assert main(["solve", "concurrency", "--output", str(tmp_path)]) == 0
    assert "  sigma " not in capsys.readouterr().out
    rows = pd.read_csv(tmp_path / "summary.csv", index_col=["question", "parameter"])
    found = rows["elasticity"]["r0"]
    assert {"rho", "sigma", "mu", "beta"} < set(found.index)
    given = {"mean_duration": 2.0, "lifetime_partners": 12.0, "mu": 0.025}

    def r0(name, step):
        point = given | {name: given[name] * np.exp(step)}
        return je.r0(je.PSystem(je.Network.from_statistics(2, **point), je.SI(0.1)))

    for name in given:
        slope = np.log(r0(name, 1e-4) / r0(name, -1e-4)) / 2e-4
        row = "mu_at_fixed_statistics" if name == "mu" else name
        assert found[row] == pytest.approx(slope, rel=1e-6)
