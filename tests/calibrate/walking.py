"""A small model whose transmission follows a schedule, which several files fit."""

import functools

import numpy as np
import numpyro.distributions as dist

import jaxepi as je

KNOTS, TIMES = [0.0, 5.0, 10.0, 15.0, 20.0, 25.0], np.arange(2.0, 16.0, 2.0)
NAMES = [f"beta.values.{i}" for i in range(len(KNOTS))]
TRUTH = np.array([1.4, 1.6, 1.1, 0.8, 0.8, 0.8])
WALK = je.RandomWalk(dist.LogNormal(0.3, 0.3), step=0.25)


def model(values=(1.0,) * 6):
    return je.PSystem(je.Network(1, 2.0, 0.5, 1 / 35), je.SI(je.Linear(KNOTS, values)))


def curve(values=TRUTH, ts=TIMES):
    return np.asarray(je.solve(model(values), ts, 0.02, start=0).prevalence)


@functools.cache
def survey(tested=2000):
    positive = np.random.default_rng(0).binomial(tested, curve())
    return je.PrevalenceData(TIMES, positive / tested, tested)


def fit(free, data=None, **options):
    data = survey() if data is None else data
    return je.fit(model(), data, free, start=0, initial_prevalence=0.02, **options)


@functools.cache
def walked():
    return fit({"beta.values": WALK})
