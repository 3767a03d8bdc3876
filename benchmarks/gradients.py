"""A user's own `jit`, `vmap` and `grad`, beside sweeps and diffrax.

Usage: python benchmarks/gradients.py [CHECKOUT_OF_AN_EARLIER_RELEASE]

The loss is a sum of squares of a yearly curve. Units are those of waits.py.
"""

import functools
import os
import sys
import tempfile
from pathlib import Path

import cases
import diffrax
import harness
import jax
import numpy as np
import waits

import jaxepi as je
from jaxepi._numerics.lanes import RTOL

HERE = Path(__file__).resolve().parent
FIRST = """
import sys
sys.path.insert(0, sys.argv[1])
import jax, jaxepi as je, cases
jax.config.update("jax_enable_x64", True)
model = cases.model("hiv")
def loss(model):
    return (je.solve(model, list(range(51)), 0.01).prevalence ** 2).sum()
jax.block_until_ready(jax.jit(jax.grad(loss))(model))
"""


class Case:
    """A model, and its curve and its loss as functions of all its parameters."""

    def __init__(self, model, years, swept):
        known = (x for x in je.parameters(model).items() if ".times." not in x[0])
        self.values = {k: float(x) for k, x in known if not isinstance(x, int)}
        self.model, self.ts, self.swept = model, np.arange(years + 1.0), swept
        self.x = np.array(list(self.values.values()))

    def curve(self, x, **options):
        model = je.replace(self.model, dict(zip(self.values, x, strict=True)))
        return je.solve(model, self.ts, 0.01, **options).prevalence

    def gradient(self, x, **options):
        return jax.grad(lambda x: (self.curve(x, **options) ** 2).sum())(x)

    def batch(self, count):
        """Points that differ in one parameter, and their sweep."""
        xs, column = np.tile(self.x, (count, 1)), list(self.values).index(self.swept)
        xs[:, column] *= np.linspace(0.7, 1.3, count)
        options = {"ts": self.ts, "initial_prevalence": 0.01, "progress": False}
        grid = {self.swept: xs[:, column]}
        return xs, functools.partial(
            je.sweep, self.model, grid, "prevalence", **options
        )


def aged():
    """With a trend in casual partnerships, whose values bring its parameters to 100."""
    trend = je.Linear(np.linspace(0, 40, 18), np.linspace(1.1, 0.9, 18))
    model = je.replace(cases.model("aged"), {"casual.activity": trend})
    return Case(model, 40, "beta.women")


def batches(name, case, count):
    """At the sweep's default tolerance, and at the tighter one of `solve`."""
    xs, sweep = case.batch(count)
    runs = {"sweep": sweep}
    for function in (case.curve, case.gradient):
        for rtol in (RTOL, None):
            batched = jax.jit(jax.vmap(functools.partial(function, rtol=rtol)))
            runs[function, rtol] = functools.partial(batched, xs)
    swept, *others = harness.race(runs, rounds=3).values()
    return [name, case.x.size, count, 1e3 * swept / count, *(x / swept for x in others)]


def one_gradient(case):
    """At the default tolerance, and then at the loosest whose error is within 1e-6."""

    def compiled(force=lambda f: f, **options):
        function = jax.jit(lambda x, rtol: case.gradient(x, rtol=rtol, **options))
        return force(lambda rtol: function(case.x, rtol) * case.x)

    contenders = {
        "Native": compiled(),
        "`JAXEPI_BACKEND=jax`": compiled(harness.on_jax),
        "diffrax's adjoint": compiled(adjoint=diffrax.RecursiveCheckpointAdjoint()),
    }
    truth = np.asarray(contenders["Native"](1e-13))
    bound = 1e-6 * np.abs(truth).max()
    tolerances = {
        "Default": dict.fromkeys(contenders, 1e-9),
        "For an error of 1e-6": {
            name: harness.loosest_tolerance(run, truth, bound)[0]
            for name, run in contenders.items()
        },
    }
    rows = []
    for label, rtols in tolerances.items():
        runs = {k: functools.partial(x, rtols[k]) for k, x in contenders.items()}
        ours, *others = harness.race(runs, rounds=20).values()
        rows.append([label, 1e3 * ours, *(x / ours for x in others)])
    gains = (f"Gain on {name}" for name in list(contenders)[1:])
    harness.table(["One `hiv` gradient; tolerance", "ms", *gains], rows)


def nuts(earlier):
    """The whole command, from an empty cache."""
    seconds, scenario = [], HERE.parent / "fits" / "survey.toml"
    for checkout in [HERE.parent, *map(os.path.abspath, earlier)]:
        os.environ["PYTHONPATH"] = str(checkout)
        with tempfile.TemporaryDirectory() as folder:
            seconds.append(waits.timed(["-m", "jaxepi", "fit", scenario], folder)[0])
    gain = seconds[1] / seconds[0] if earlier else ""
    harness.table(["`jaxepi fit survey.toml`, s", "Gain"], [[seconds[0], gain]])


def main(*earlier):
    harness.describe_machine()
    waits.show(
        [waits.rows("First `jit(grad)` of `hiv`", ["-c", FIRST, HERE], again=True)]
    )
    hiv = Case(cases.model("hiv"), 50, "beta.women")
    si = Case(je.PSystem(je.Network(3, 2.0, 0.5, 0.025), je.SI(0.15)), 50, "beta")
    header = ["Case", "Parameters", "Points", "ms for a swept curve"]
    header += [
        f"`jit(vmap({x}))`{y}" for x in ("solve", "grad") for y in ("", ", 1e-9")
    ]
    chosen = ("SI", si, 16384), ("`hiv`", hiv, 512), ("`aged`", aged(), 64)
    harness.table(header, (batches(*x) for x in chosen))
    one_gradient(hiv)
    nuts(earlier)


if __name__ == "__main__":
    main(*sys.argv[1:])
