"""Other ways to solve the SI P-system, each as fast as we could write it.

None shares code with jaxepi. They follow Leung, Kretzschmar and Diekmann (2015).
"""

import functools
import math

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import odeint

MU, SEED = 1 / 35, 1e-3


def free_fraction(rho, sigma):
    ending = sigma + 2 * MU
    return ((ending * (4 * rho + ending)) ** 0.5 - ending) / (2 * rho)


class FullSystem:
    """Equation (18) as a stack of constant matrices, for NumPy or JAX."""

    def __init__(self, n):
        states = [
            (d, i, j) for d in (0, 1) for i in range(n + 1) for j in range(n + 1 - i)
        ]
        index = {state: row for row, state in enumerate(states)}
        flows = np.zeros((6, len(states), len(states)))
        for (d, i, j), column in index.items():
            for term, target, ways in [
                (0, (d, i + 1, j), n - i - j),
                (1, (d, i, j + 1), n - i - j),
                (2, (d, i - 1, j), i),
                (2, (d, i, j - 1), j),
                (3 + d, (d, i - 1, j + 1), i),
                (5, (1, i, j), j * (1 - d)),
            ]:
                if ways:
                    flows[term, index[target], column] += ways
                    flows[term, column, column] -= ways
        d, i, j = np.array(states, dtype=float).T
        s, free = 1 - d, (n - i - j) / n
        moments = [s * free, d * free, s * i * j, s * i, s * j * j, s * j]
        self.stacked = np.concatenate([moments, *flows])
        self.infected, self.births = d, MU * (d + i + j == 0)
        self.partners = (i + j).astype(int)
        ways = [math.comb(int(a + b), int(b)) for a, b in zip(i, j, strict=True)]
        self.seeding = ways * SEED ** (j + d) * (1 - SEED) ** (i + s)
        k = np.arange(n + 1.0)
        self.up = np.diag(n - k[:-1], -1) - np.diag(n - k)
        self.down = np.diag(k[1:], 1) - np.diag(k)

    def degrees(self, xp, rho, sigma):
        identity = np.eye(len(self.up))
        moves = rho * free_fraction(rho, sigma) * self.up + (sigma + MU) * self.down
        return xp.linalg.solve(MU * identity - moves, MU * identity[0])

    def initial(self, xp, rho, sigma):
        return self.degrees(xp, rho, sigma)[self.partners] * self.seeding

    def field(self, p, t, xp, beta, rho, sigma):
        z = self.stacked @ p
        rates = [rho * z[0], rho * z[1], sigma + MU]
        rates += [beta * z[2] / z[3], beta * z[4] / z[5], beta]
        return xp.array(rates) @ z[6:].reshape(6, -1) + self.births - MU * p


def scipy_loop(system, points, ts, rtol):
    return np.array(
        [
            odeint(
                system.field,
                system.initial(np, rho, sigma),
                ts,
                (np, beta, rho, sigma),
                rtol=rtol,
                atol=rtol * SEED,
            )
            @ system.infected
            for beta, rho, sigma in zip(*points, strict=True)
        ]
    )


@functools.partial(jax.jit, static_argnums=0)
def vmapped_diffrax(system, points, ts, rtol):
    def one(beta, rho, sigma):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, p, _: system.field(p, t, jnp, beta, rho, sigma)),
            diffrax.Tsit5(),
            ts[0],
            ts[-1],
            0.05,
            system.initial(jnp, rho, sigma),
            saveat=diffrax.SaveAt(ts=ts, fn=lambda t, p, _: system.infected @ p),
            stepsize_controller=diffrax.PIDController(rtol, rtol * SEED),
            adjoint=diffrax.ForwardMode(),
        ).ys

    return jax.vmap(one)(*points)


def _tsit5():
    """Tsit5's stages, error weights and interpolating polynomials, from diffrax."""
    tableau = diffrax.Tsit5.tableau
    stages = np.array([np.pad(row, (0, 6 - len(row))) for row in tableau.a_lower])
    with jax.enable_x64(True):
        zero, fractions = jnp.zeros(7), np.linspace(0, 1, 5)
        dense = diffrax.Tsit5.interpolation_cls(
            t0=0.0, t1=1.0, y0=zero, y1=zero, k=jnp.eye(7)
        )
        weights = np.array([dense.evaluate(x) for x in fractions])
    return stages, np.array(tableau.b_error), np.polyfit(fractions, weights, 4)


_A, _ERROR, _DENSE = _tsit5()
_compiled = functools.partial(numba.njit, fastmath=True, error_model="numpy")


@_compiled(inline="always")
def _reduced(y, out, beta, rho, parting):
    """The reduced system for n = 3. pij has i susceptible and j infected partners."""
    p00, p10, p20, p30, p01, p11 = y[0], y[1], y[2], y[3], y[4], y[5]
    p21, p02, p12, p03, infected, free = y[6], y[7], y[8], y[9], y[10], y[11]
    a = rho / 3 * (3 * p00 + 2 * (p10 + p01) + p20 + p11 + p02)
    b, s = rho / 3 * free, parting
    spared = p10 + p11 + p12 + 2 * (p20 + p21) + 3 * p30
    c = beta * (p11 + 2 * (p21 + p12)) / spared
    u, v, w = a + b, s + c, s + beta
    out[0] = MU - (3 * u + MU) * p00 + s * (p10 + p01)
    out[1] = 3 * a * p00 - (2 * u + v + MU) * p10 + s * (2 * p20 + p11)
    out[2] = 2 * a * p10 - (u + 2 * v + MU) * p20 + s * (3 * p30 + p21)
    out[3] = a * p20 - (3 * v + MU) * p30
    out[4] = 3 * b * p00 + c * p10 - (2 * u + w + MU) * p01 + s * (p11 + 2 * p02)
    out[5] = 2 * (a * p01 + b * p10 + c * p20 + s * (p21 + p12))
    out[5] -= (u + v + w + MU) * p11
    out[6] = a * p11 + b * p20 + 3 * c * p30 - (2 * v + w + MU) * p21
    out[7] = 2 * b * p01 + c * p11 - (u + 2 * w + MU) * p02 + s * (p12 + 3 * p03)
    out[8] = a * p02 + b * p11 + 2 * c * p21 - (v + 2 * w + MU) * p12
    out[9] = b * p02 + c * p12 - (3 * w + MU) * p03
    out[10] = beta * (p01 + p11 + p21 + 2 * (p02 + p12) + 3 * p03) - MU * infected
    out[11] = beta * (2 * (p01 + p02) + p11) + 3 * s * infected - (u + s + MU) * free


@_compiled
def _curve(beta, rho, sigma, ts, rtol, out):
    ending, parting = sigma + 2 * MU, sigma + MU
    f = (math.sqrt(ending * (4 * rho + ending)) - ending) / (2 * rho)
    a, e, u = rho * f, SEED, 1 - SEED
    d2 = (3 * parting + MU) / a
    d1 = (2 * parting * d2 + MU * (1 + d2)) / (2 * a)
    d0 = (parting * d1 + MU * (1 + d2 + d1)) / (3 * a)
    d3 = u / (1 + d2 + d1 + d0)
    d0, d1, d2 = d0 * d3, d1 * d3, d2 * d3
    y = np.array(
        (d0, d1 * u, d2 * u**2, d3 * u**3, d1 * e, 2 * d2 * u * e, 3 * d3 * u**2 * e)
        + (d2 * e**2, 3 * d3 * u * e**2, d3 * e**3, e, 3 * f * e)
    )
    k, new = np.empty((7, 12)), np.empty(12)
    _reduced(y, k[0], beta, rho, parting)
    t, h, saved = 0.0, 0.05, 0
    longest = 3.5 / (3 * (a + parting) + MU)
    while saved < len(ts):
        for stage in range(6):
            for i in range(12):
                new[i] = y[i]
            for j in range(stage + 1):
                for i in range(12):
                    new[i] += h * _A[stage, j] * k[j, i]
            _reduced(new, k[stage + 1], beta, rho, parting)
        worst = 0.0
        for i in range(12):
            error = 0.0
            for j in range(7):
                error += _ERROR[j] * k[j, i]
            worst += (h * error / (rtol * (SEED + abs(new[i])))) ** 2 / 12
        if worst <= 1:
            while saved < len(ts) and ts[saved] <= t + h:
                x, value = (ts[saved] - t) / h, y[10]
                for j in range(7):
                    weight = (_DENSE[0, j] * x + _DENSE[1, j]) * x + _DENSE[2, j]
                    value += h * (weight * x + _DENSE[3, j]) * x * k[j, 10]
                out[saved] = value
                saved += 1
            t += h
            for i in range(12):
                y[i], k[0, i] = new[i], k[6, i]
        h = min(h * min(max(0.9 * (worst + 1e-30) ** -0.1, 0.2), 2.0), longest)


@_compiled(parallel=True)
def numba_solver(beta, rho, sigma, ts, rtol):
    curves = np.empty((len(beta), len(ts)))
    for i in numba.prange(len(beta)):
        _curve(beta[i], rho[i], sigma[i], ts, rtol, curves[i])
    return curves


def numpy_thresholds(n, beta, rho, sigma):
    """R0 and r as eigenvalues of the binding-site matrices (31) and (32)."""
    beta, rho, sigma = (x[:, None] for x in (beta, rho, sigma))
    degrees = FullSystem(n).degrees(np, rho[..., None], sigma[..., None])
    free, parting = free_fraction(rho, sigma), sigma + MU
    j, joining = np.arange(1, n + 1), rho * free
    moves = np.zeros((len(beta), n + 2, n + 2))
    moves[:, 0, :1], moves[:, 0, 1:] = -(joining + MU), parting
    moves[:, j, 0] = rho * (n - j + 1) * degrees[:, :-1] / n
    moves[:, j, j] = -(beta + joining * (n - j) + parting * j + MU)
    moves[:, j[:-1], j[1:]] = parting * j[:-1]
    moves[:, j[1:], j[:-1]] = joining * (n - j[:-1])
    moves[:, -1, j], moves[:, -1, -1:] = beta, -(parting + MU)
    births = np.zeros_like(moves)
    births[:, 0, j], births[:, -1, j] = beta * (n - j), beta
    partner = j * degrees[:, 1:] / (n * (1 - free))
    births[:, 1:-1, 1:-1] = (beta * partner)[:, :, None] * (j - 1)
    r0 = np.linalg.eigvals(np.linalg.solve(-moves, births)).real.max(axis=1)
    return r0, np.linalg.eigvals(births + moves).real.max(axis=1)
