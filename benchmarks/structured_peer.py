"""The pair equations of one HIV model in Numba, as fast as we could write them.

Nothing here is shared with jaxepi. The groups are women low, women high, men low and
men high; the states are susceptible, acute, chronic, late and treated. The state vector
holds the 20 types of people, and then 8 blocks of 5 x 5 pairs: one for each kind of
partnership, group of women and group of men.
"""

import functools
import math

import numba
import numpy as np
from peers import _A, _DENSE, _ERROR

MU, SEED = 1 / 35, 0.01
SIZE = 220
SHARES = np.array([0.45, 0.05, 0.4, 0.1])
CAPACITY = np.array([[1.0, 1.0, 1.0, 1.0], [1.0, 3.0, 1.0, 3.0]])
ACTS, ENCOUNTER_ACTS = (1.0, 0.6), 0.02
TREATMENT = (0.05, 0.03)
BETA_MEN = 0.2

_compiled = functools.partial(numba.njit, fastmath=True, error_model="numpy")
_inlined = _compiled(inline="always")


@_inlined
def _five(y, first, step):
    a, b, c = y[first], y[first + step], y[first + 2 * step]
    return a, b, c, y[first + 3 * step], y[first + 4 * step]


@_inlined
def _infectious(x):
    return 10 * x[1] + x[2] + 3 * x[3] + 0.04 * x[4]


@_inlined
def _course(x, force, treatment):
    """The change in five states by infection, transitions and excess deaths."""
    susceptible, acute, chronic, late, treated = x
    return (
        -force * susceptible,
        force * susceptible - 4 * acute,
        4 * acute - (0.12 + treatment) * chronic + 0.05 * treated,
        0.12 * chronic - (0.6 + treatment) * late,
        treatment * (chronic + late) - 0.06 * treated,
    )


@_compiled
def _field(y, out, rates, work):
    beta, ending, pairing, meeting, others = rates
    free, caught, outside, met = work
    living = 0.0
    for i in range(20):
        living += y[i]
    per_living = 1 / living
    for k in range(2):
        for g in range(4):
            caught[k, g] = 0.0
            for i in range(5):
                free[k, g, i] = CAPACITY[k, g] * y[5 * g + i]
    for block in range(8):
        k, g, h, first = block // 4, block // 2 % 2, 2 + block % 2, 20 + 25 * block
        caught[k, g] += _infectious(_five(y, first, 1))
        caught[k, h] += _infectious(_five(y, first, 5))
        for i in range(5):
            hers, his = _five(y, first + 5 * i, 1), _five(y, first + i, 5)
            free[k, g, i] -= hers[0] + hers[1] + hers[2] + hers[3] + hers[4]
            free[k, h, i] -= his[0] + his[1] + his[2] + his[3] + his[4]
    for g in range(4):
        met[g] = _infectious(_five(y, 5 * g, 1)) * per_living
    for g in range(4):
        sex, h = g // 2, 2 - g // 2 * 2
        each = beta[sex] / y[5 * g]
        steady, casual = each * ACTS[0] * caught[0, g], each * ACTS[1] * caught[1, g]
        once = beta[sex] * (meeting[g, h] * met[h] + meeting[g, h + 1] * met[h + 1])
        for k in range(2):
            outside[k, g] = once + others[k, 0, g] * steady + others[k, 1, g] * casual
        change = _course(_five(y, 5 * g, 1), once + steady + casual, TREATMENT[sex])
        for i in range(5):
            out[5 * g + i] = change[i] - MU * y[5 * g + i]
        out[5 * g] += MU * SHARES[g]
    multiples = (0.0, 10.0, 1.0, 3.0, 0.04)
    for block in range(8):
        k, g, h, first = block // 4, block // 2 % 2, 2 + block % 2, 20 + 25 * block
        forming, parting = pairing[k, g, h] * per_living, ending[k]
        hers, his = beta[0] * ACTS[k], beta[1] * ACTS[k]
        for i in range(5):
            row, offer = _five(y, first + 5 * i, 1), forming * free[k, g, i]
            change = _course(row, outside[k, h] + his * multiples[i], TREATMENT[1])
            for j in range(5):
                formed = offer * free[k, h, j]
                out[first + 5 * i + j] = change[j] + formed - parting * row[j]
        for j in range(5):
            force = outside[k, g] + hers * multiples[j]
            change = _course(_five(y, first + j, 5), force, TREATMENT[0])
            for i in range(5):
                out[first + 5 * i + j] += change[i]


@_compiled
def _ends(figures, assortativity):
    """Ends of partnerships from group to group, once the two sexes are balanced."""
    a = SHARES * figures
    women, men = a[0] + a[1], a[2] + a[3]
    total = math.sqrt(women * men)
    a[:2] *= total / women
    a[2:] *= total / men
    alike = np.minimum(a[:2], a[2:])
    left, ends = total - alike.sum(), np.zeros((4, 4))
    for g in range(2):
        for h in range(2):
            rest = (a[g] - alike[g]) * (a[2 + h] - alike[h]) / left
            ends[g, 2 + h] = ends[2 + h, g] = (
                assortativity * (rest + (g == h) * alike[g])
                + (1 - assortativity) * a[g] * a[2 + h] / total
            )
    return ends


@_compiled
def _prepare(beta, degree, duration):
    """The initial state, and all that does not depend on time."""
    ends = (
        _ends(np.array([0.65, 0.4, 0.65, 0.4]), 0.3),
        _ends(np.array([0.12, degree, 0.12, degree]), 0.3),
    )
    encounters = _ends(np.array([0.1, 8.0, 0.1, 4.0]), 0.0)
    ending, chance = (1 / 8, 1 / duration), (1 - SEED, SEED)
    y, meeting, relaxing = np.zeros(SIZE), np.empty((4, 4)), np.empty((2, 4))
    pairing, others = np.empty((2, 4, 4)), np.empty((2, 2, 4))
    for k in range(2):
        taken = ends[k].sum(axis=1)
        free = CAPACITY[k] * SHARES - taken
        for g in range(4):
            relaxing[k, g] = ending[k] * (taken[g] / free[g] + 1) - MU
            for h in range(4):
                pairing[k, g, h] = ending[k] * ends[k][g, h] / (free[g] * free[h])
    for g in range(4):
        y[5 * g], y[5 * g + 1] = SHARES[g] * chance[0], SHARES[g] * chance[1]
        for h in range(4):
            meeting[g, h] = ENCOUNTER_ACTS * encounters[g, h] / (SHARES[g] * SHARES[h])
        for k in range(2):
            for m in range(2):
                older = 1 + MU / (relaxing[k, g] + relaxing[m, g] + MU)
                others[k, m, g] = older * (1 - (k == m) / CAPACITY[m, g])
    for block in range(8):
        pairs = ends[block // 4][block // 2 % 2, 2 + block % 2]
        for i in range(2):
            for j in range(2):
                y[20 + 25 * block + 5 * i + j] = pairs * chance[i] * chance[j]
    return y, ((beta, BETA_MEN), ending, pairing, meeting, others)


@_inlined
def _stage(y, k, h, stage, new):
    """With `stage` a constant, this is one vectorised pass over the state."""
    for i in range(SIZE):
        slope = 0.0
        for j in range(stage + 1):
            slope += _A[stage, j] * k[j, i]
        new[i] = y[i] + h * slope


@_compiled
def _prevalence(y, k, h, x):
    """At the fraction `x` of a step."""
    living = susceptible = 0.0
    for j in range(8):
        row, weight = y, 1.0
        if j < 7:
            weight = (_DENSE[0, j] * x + _DENSE[1, j]) * x + _DENSE[2, j]
            row, weight = k[j], h * (weight * x + _DENSE[3, j]) * x
        susceptible += weight * (row[0] + row[5] + row[10] + row[15])
        for i in range(20):
            living += weight * row[i]
    return 1 - susceptible / living


@_compiled
def _curve(beta, degree, duration, ts, rtol, out):
    y, rates = _prepare(beta, degree, duration)
    work = np.empty((2, 4, 5)), np.empty((2, 4)), np.empty((2, 4)), np.empty(4)
    k, new = np.empty((7, SIZE)), np.empty(SIZE)
    _field(y, k[0], rates, work)
    # Pairs of two acute cases decay fastest; longer steps would only be rejected.
    t, h, saved, longest = 0.0, 0.05, 0, 3.5 / (8 + 1 / duration)
    while saved < len(ts):
        _stage(y, k, h, 0, new)
        _field(new, k[1], rates, work)
        _stage(y, k, h, 1, new)
        _field(new, k[2], rates, work)
        _stage(y, k, h, 2, new)
        _field(new, k[3], rates, work)
        _stage(y, k, h, 3, new)
        _field(new, k[4], rates, work)
        _stage(y, k, h, 4, new)
        _field(new, k[5], rates, work)
        _stage(y, k, h, 5, new)
        _field(new, k[6], rates, work)
        worst = 0.0
        for i in range(SIZE):
            error = 0.0
            for j in range(7):
                error += _ERROR[j] * k[j, i]
            worst += (error / (SEED + abs(new[i]))) ** 2
        worst *= (h / rtol) ** 2 / SIZE
        if worst <= 1:
            while saved < len(ts) and ts[saved] <= t + h:
                out[saved] = _prevalence(y, k, h, (ts[saved] - t) / h)
                saved += 1
            t += h
            for i in range(SIZE):
                y[i], k[0, i] = new[i], k[6, i]
        h = min(h * min(max(0.9 * (worst + 1e-30) ** -0.1, 0.2), 2.0), longest)


@_compiled(parallel=True)
def numba_solver(beta, degree, duration, ts, rtol):
    """Prevalence by beta for women, casual degree at high risk, and its duration."""
    curves = np.empty((len(beta), len(ts)))
    for i in numba.prange(len(beta)):
        _curve(beta[i], degree[i], duration[i], ts, rtol, curves[i])
    return curves
