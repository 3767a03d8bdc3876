"""A store knows its sweep by digests, which hold class names and the order of fields.

If one changes, users' stores can no longer be resumed.
"""

import pytest
import structured
from helpers import si

import jaxepi as je
from jaxepi._sweep import driver


class Stop(Exception):
    pass


def digests(monkeypatch, model, outputs):
    def store(path, schema, block, fingerprint, traced):
        raise Stop(fingerprint)

    monkeypatch.setattr(driver, "Store", store)
    with pytest.raises(Stop) as stop:
        options = {"ts": [0, 10], "at": 0, "rtol": 1e-7, "gradients": "mu"}
        je.sweep(model, {"mu": [0.02, 0.03]}, outputs, store="unused", **options)
    return {kind: digest[:10] for kind, digest in stop.value.args[0].items()}


PLAN = je.Intervention(at=5, over=2, scale={"beta": 0.5})
OUTPUTS = {"r": je.r0, "curve": "prevalence", "total": je.Total(), "g": "growth_rate"}


@pytest.mark.parametrize(
    ("build", "digest"),
    [
        (si, "34549c7e8d"),
        (lambda: PLAN(structured.model("hiv")), "645b64768a"),
        (lambda: structured.model("aged"), "20b0ffdaad"),
    ],
)
def test_the_digests_are_those_of_the_last_release(monkeypatch, build, digest):
    assert digests(monkeypatch, build(), OUTPUTS) == {
        "precision": "float64",
        "model or seeding": digest,
        "grid": "37c33239e6",
        "outputs": "2b6ebb8965",
        "gradients": "61797d29f2",
        "times": "f26b6c2d5f",
        "tolerances": "430c8c5416",
    }


def test_a_function_has_one_digest_on_either_back_end(monkeypatch, force):
    outputs = {"own": lambda model: je.r0(model) + je.growth_rate(model)}
    usual = digests(monkeypatch, si(n=1), outputs)
    force("jax")
    assert digests(monkeypatch, si(n=1), outputs) == usual
