"""Reading scenarios: spoiled ones raise only clear errors, and old ones open."""

import contextlib
import tomllib
from pathlib import Path

import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxepi._scenario import file as scenario
from jaxepi._scenario import sweeping as sweep_plan
from jaxepi._scenario.examples import built_in

ATOMS = st.sampled_from([-1, 0, 2, 2.5, float("nan"), True, "", "SI", "beta"])
JUNK = ATOMS | st.lists(ATOMS, max_size=2) | st.dictionaries(st.just("kind"), ATOMS)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


@settings(max_examples=250)
@given(st.sampled_from(["concurrency", "hiv", "saturation"]), JUNK, st.data())
def test_only_value_errors_escape(name, junk, data):
    tables = tomllib.loads(built_in()[name])
    found = list(places(tables))
    holder, key = found[data.draw(st.integers(0, len(found) - 1))]
    holder[key] = junk
    plan = None
    with contextlib.suppress(ValueError):
        plan = sweep_plan.plan(scenario.parse(name, tomli_w.dumps(tables)))
    assert plan is None or all(len(axis) for axis in plan.grid.values())


def test_version_1_stays_readable():
    saved = Path(__file__).parents[1] / "fixtures" / "scenario-v1.toml"
    plan = sweep_plan.plan(scenario.load(str(saved)))
    assert plan.grid["n"].tolist() == [1, 2, 3, 4]
    assert plan.baseline["lifetime_partners"] == 12
