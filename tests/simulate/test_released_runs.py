"""The papers' models run as they did in release 0.1.0, event for event.

The counts depend on NumPy's random streams, so a new NumPy may change them all.
"""

import pytest

import jaxepi as je

FALLING = je.Network(2, je.Logistic(2.0, 0.5, 1, 0.3), 0.5, 0.1)
FATAL = je.Staged(0.5, [5, 1], [2], mortality=[0, 0.3])
STATIC, UNBOUNDED = je.StaticNetwork({1: 0.2, 3: 0.8}), je.UnboundedNetwork(1, 0.5, 0.1)


@pytest.mark.parametrize(
    ("model", "events", "outbreak_events"),
    [
        (je.PSystem(je.Network(3, 2.0, 0.5, 0.1), je.SI(0.5)), [1849, 1981], 26165),
        (je.PSystem(FALLING, FATAL), [1156, 1117], 27183),
        (je.XSystem(STATIC, je.SIR(0.8, 0.2)), [245, 239], 192),
        (je.Branching(UNBOUNDED, je.SI(0.5)), [1885, 1960], 19489),
        (je.EdgeBased(2, 0.3, 0.2, 0.05), [893, 826], 20003),
    ],
)
def test_a_key_gives_the_released_runs(model, events, outbreak_events):
    runs = je.simulate(model, [0, 1, 3], 0.05, size=500, key=0, replicates=2)
    assert runs.events[:, -1].values.tolist() == events
    found = je.simulate_outbreaks(
        model, size=200, key=0, replicates=20, cutoff=10, at=0
    )
    assert found.events.sum() == outbreak_events
