"""Use the library while JAX's default device is a second CPU that poses as a GPU.

It fails if a concrete call compiles for that device or leaves an array there, or if a
program that needs XLA does not run there.
"""

import contextlib
import traceback
import warnings

import jax

jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)

import diffrax
import numpy as np
import structured
import tiny
from helpers import TS, si
from jax._src import compiler
from test_contract import ROWS

import jaxepi as je
from jaxepi._cli import main
from jaxepi._evaluate.xla import workers
from jaxepi._programs import devices

ACCELERATOR = jax.local_devices()[1]
devices.is_accelerator = lambda device: device == ACCELERATOR
jax.config.update("jax_default_device", ACCELERATOR)
warnings.simplefilter("ignore")
compiled, faults, compile_ = [], [], compiler.compile_or_get_cached


def watched(backend, computation, targets, *rest, **options):
    if ACCELERATOR in targets.flat:
        ours = [x for x in traceback.extract_stack() if "/jaxepi/" in x.filename]
        compiled.append(" > ".join(x.name for x in ours[:1] + ours[-1:]))
    return compile_(backend, computation, targets, *rest, **options)


compiler.compile_or_get_cached = watched


@contextlib.contextmanager
def expecting(what, there=False):
    def held():
        return {id(x) for x in jax.live_arrays() if ACCELERATOR in x.devices()}

    compiled.clear()
    before = held()
    yield
    if bool(compiled) != there or (not there and held() - before):
        faults.append(f"{what}: compiled {compiled}, and left {len(held() - before)}")


with expecting("building"):
    model, people, aged = si(n=1, beta=0.5), tiny.model(), structured.model("aged")
    timed = je.replace(model, {"beta": je.Linear([0, 10], [0.5, 0.3])})
    static = je.XSystem(je.StaticNetwork({1: 0.2, 3: 0.8}), je.SIR(0.4, 0.15))
    outbreak = je.Branching(je.PartneredNetwork(1, 2.0, 0.5, 0.025), je.SI(0.15))
    surveyed = je.Network.from_statistics(2, 10, 2, 0.025)
    others = [row.build() for row in ROWS.values()]
    others += je.FixedPeriod(1, 2), je.Intervention(5, set={"beta": 0.1})
    others += structured.model("programme"), je.parameters(people)
with expecting("curves"):
    curves = [je.solve(x, TS, states=True) for x in (model, people, timed, static)]
with expecting("questions"):
    asked = je.r0, je.growth_rate, je.endemic_prevalence, je.equilibrium
    answers = [ask(x) for ask in asked for x in (model, people)]
    answers += je.final_size(static), je.extinction_probability(outbreak)
    answers += je.sensitivity(je.r0, model), je.critical_value(model, "beta")
    answers += je.next_generation_matrix(model), je.r0_bounds(model)
with expecting("sweep"):
    grid = {"beta": [0.3, 0.6], "lifetime_partners": [10, 15]}
    swept = je.sweep(model, grid, ["r0", "prevalence"], ts=TS, gradients="beta")
with expecting("fit"):
    data = je.PrevalenceData([2, 8, 14], [0.02, 0.07, 0.17], tested=900)
    fit = je.fit(model, data, {"beta": (0.1, 2.0)}, start=0, initial_prevalence=0.01)
    parts = fit.draws(0, 50), fit.predict([5, 20]), fit.summary()
    fit.save("fit.json")
    again = je.load_fit("fit.json")
with expecting("decisions"):
    plans = {"condoms": je.Intervention(15, scale={"beta": 0.5})}
    compared = je.compare(fit, plans, [0, 20], draws=50)
    span = {"start": 0, "at": 5, "until": 20}
    best = je.optimize(
        model, {"beta": (0.2, 0.5)}, cost={je.Total(): 1}, budget=1, starts=1, **span
    )
with expecting("figures and files"):
    je.report("report.html", compared, fit, swept)
    je.plot.fit(fit), je.plot.solution(curves[0]), je.plot.diagram(people)
    je.plot.age_mixing(aged.network), je.plot.elasticities(answers[-4])
    je.save_model(people, "model.toml")
    loaded = je.load_model("model.toml")
with expecting("simulation"):
    runs = je.simulate(model, [0, 5], 0.1, size=200, key=0, replicates=2)
with expecting("the command"):
    assert main(["solve", "sir", "-o", "solved"]) == 0

with expecting("a solver of diffrax", there=True):
    je.solve(model, TS, solver=diffrax.Tsit5())
with expecting("jit", there=True):
    jax.jit(je.r0)(model)
with expecting("a user's function in a sweep", there=True):
    workers.local_devices = lambda: [ACCELERATOR]
    own = je.sweep(model, {"beta": np.arange(9.0)}, {"own": lambda x: x.disease.beta})
assert not faults, "\n".join(faults)
