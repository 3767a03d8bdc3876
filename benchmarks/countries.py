"""Fit the 44 sub-Saharan HIV series: accuracy, forecasts, and time against SciPy.

Usage: python benchmarks/countries.py FILE, where FILE is the World Bank's download of
the indicator SH.DYN.AIDS.ZS.
"""

import argparse
import itertools
import math
import time

import harness
import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from scipy.special import logit

import jaxepi as je
from jaxepi._calibrate.likelihood import choose
from jaxepi._calibrate.objective import Objective
from jaxepi._calibrate.setup import Setup
from jaxepi._calibrate.space import Space
from jaxepi._calibrate.targets import Target

CODES = """
AGO BDI BEN BFA BWA CAF CIV CMR COD COG COM CPV ERI ETH GAB GHA GIN GMB GNB KEN LBR LSO
MDG MLI MOZ MRT MWI NAM NER NGA RWA SDN SEN SLE SOM SSD SWZ TCD TGO TZA UGA ZAF ZMB ZWE
""".split()  # noqa: SIM905

# All fixed values are illustrative.
N, RHO, SIGMA, MU = 3, 1.0, 0.5, 1 / 35
ACUTE, PROGRESSION, MORTALITY = 10.0, 4.0, 0.1
START, LAST, AHEAD, STARTS = 1980.0, 2005, 5, 4
MODEL = je.PSystem(
    je.Network(N, RHO, SIGMA, MU),
    je.Staged(
        je.Logistic(0.35, 0.07, 1994.0, 2.0), [ACUTE, 1], [PROGRESSION], [0, MORTALITY]
    ),
)
FREE = {
    "beta.initial": (0.01, 5.0),
    "beta.final": (0.001, 2.0),
    "beta.midpoint": (1980.0, 2010.0),
    "beta.width": (0.5, 15.0),
    "initial_prevalence": (1e-8, 0.1),
}
LOGARITHMIC = np.array([name != "beta.midpoint" for name in FREE])


class Peer:
    """The staged P-system as a stack of constant NumPy matrices.

    It shares no code with jaxepi. A state is one's own class (susceptible, acute,
    chronic) and the number of partners of each class.
    """

    def __init__(self):
        counts = [k for k in itertools.product(range(N + 1), repeat=3) if sum(k) <= N]
        states = [(c, *k) for c in range(3) for k in counts]
        index = {state: row for row, state in enumerate(states)}
        # Terms: constant; pairing with each class; a partner's infection by one's own
        # class; and one's own infection, per unit of beta.
        flows = np.zeros((8, len(states), len(states)))
        unit = np.eye(4, dtype=int)
        for state, column in index.items():
            c, *k = state
            moves = [
                (0, unit[0], PROGRESSION * (c == 1)),
                (0, unit[3] - unit[2], PROGRESSION * k[1]),
                (4 + c, unit[2] - unit[1], k[0]),
                (7, unit[0], (ACUTE * k[1] + k[2]) * (c == 0)),
            ]
            for d in range(3):
                moves.append((1 + d, unit[1 + d], RHO * (N - sum(k))))
                parting = SIGMA + MU + MORTALITY * (d == 2)
                moves.append((0, -unit[1 + d], parting * k[d]))
            for term, change, rate in moves:
                if rate:
                    flows[term, index[tuple(state + change)], column] += rate
                    flows[term, column, column] -= rate
            flows[0, column, column] -= MU + MORTALITY * (c == 2)
        own, *k = np.array(states).T
        self.own, self.k, self.degree = own, k, sum(k)
        links = [(own == 0) * x for x in k]
        moments = [1 + 0 * own, *((own == c) * (N - self.degree) / N for c in range(3))]
        moments += links + [x * (ACUTE * k[1] + k[2]) for x in links]
        self.moments = np.array(moments, float)
        self.stacked = flows.reshape(-1, len(states))
        self.births = MU * (own + self.degree == 0)

        ending = SIGMA + 2 * MU
        free = (math.sqrt(ending * (4 * RHO + ending)) - ending) / (2 * RHO)
        j = np.arange(N + 1.0)
        moves = RHO * free * (np.diag(N - j[:-1], -1) - np.diag(N - j))
        moves += (SIGMA + MU) * (np.diag(j[1:], 1) - np.diag(j))
        degrees = np.linalg.solve(MU * np.eye(N + 1) - moves, MU * (j == 0))
        ways = [math.comb(a + b, b) * (c < 2) * (d == 0) for c, a, b, d in states]
        self.seeding = degrees[self.degree] * ways

    def field(self, p, t, initial, final, midpoint, width):
        beta = initial + (final - initial) / (1 + math.exp((midpoint - t) / width))
        living, f0, f1, f2, s0, s1, s2, e0, e1, e2 = (self.moments @ p).tolist()
        rates = [1.0, f0 / living, f1 / living, f2 / living]
        rates += [
            beta * e / s if s > 0 else 0.0 for e, s in ((e0, s0), (e1, s1), (e2, s2))
        ]
        rates.append(beta)
        return np.dot(rates, (self.stacked @ p).reshape(8, -1)) + self.births

    def prevalence(self, x, ts):
        *schedule, seed = map(float, x)
        infected, susceptible = self.k[1] + (self.own == 1), self.k[0] + (self.own == 0)
        first = self.seeding * seed**infected * (1 - seed) ** susceptible
        options = {"rtol": 1e-8, "atol": 1e-8 * seed, "mxstep": 50_000}
        p = odeint(self.field, first, [START, *ts], tuple(schedule), **options)[1:]
        return p @ (self.own > 0) / p.sum(axis=1)

    def fit(self, data, starts):
        """The least loss from the given starts, in jaxepi's coordinates and units."""
        bounds = np.array(list(FREE.values())).T
        bounds = np.where(LOGARITHMIC, np.log(bounds), bounds)

        def residuals(z):
            x = z.copy()
            x[LOGARITHMIC] = np.exp(z[LOGARITHMIC])
            p = np.clip(self.prevalence(x, data.time), 1e-15, 1 - 1e-15)
            return logit(p) - logit(data.prevalence)

        scale = bounds[1] - bounds[0]
        runs = [
            least_squares(residuals, z, bounds=bounds, x_scale=scale) for z in starts
        ]
        variance = max(2 * min(run.cost for run in runs) / len(data), 1e-10)
        return len(data) / 2 * (1 + math.log(2 * math.pi * variance))


def first_guesses(series):
    """The starts that `fit` chooses, in working coordinates, for the peer to share."""
    space, name = Space.of(MODEL, FREE), choose(series[0], None)
    objective = Objective(
        MODEL, space, 1e-3, START, [[Target(je.Share(), x, name)] for x in series]
    )
    u = Setup(MODEL, FREE, space, 1e-3, None).first_guesses(
        objective, len(series), STARTS
    )
    return np.asarray(space.apply("searched", u)).reshape(len(series), STARTS, -1)


def fit_all(series):
    return je.fit(MODEL, series, FREE, start=START, starts=STARTS)


def accuracy(fits, whole):
    """A row of errors, in percentage points."""
    errors, forecast, carried, held = {}, [], [], []
    for code, fit in fits.items():
        data, later = fit.data, whole[code].between(LAST + AHEAD, LAST + AHEAD)
        band = fit.band([*data.time, LAST + AHEAD])
        p, end = band.prevalence.values, band.isel(time=-1)
        held.append(bool(end.lower <= later.prevalence[0] <= end.upper))
        errors[code] = 100 * np.sqrt(np.mean((p[:-1] - data.prevalence) ** 2))
        forecast.append(100 * abs(p[-1] - later.prevalence[0]))
        carried.append(100 * abs(data.prevalence[-1] - later.prevalence[0]))
    worst = max(errors, key=errors.get)
    return [
        f"{sum(fit.converged for fit in fits.values())} of {len(fits)}",
        np.median(list(errors.values())),
        f"{errors[worst]:.3f} ({worst})",
        *(np.mean(forecast), np.mean(carried)),
        f"{np.less(forecast, carried).sum()} of {len(fits)}",
        f"{sum(held)} of {len(fits)}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the World Bank's file")
    parser.add_argument("--countries", type=int, default=len(CODES), metavar="N")
    parser.add_argument("--no-timing", action="store_true", help="skip the race")
    arguments = parser.parse_args()
    if not 1 <= arguments.countries <= len(CODES):
        parser.error(f"--countries must be from 1 to {len(CODES)}")
    codes = CODES[: arguments.countries]
    whole = je.read_prevalence(arguments.file, location=codes, unit="percent")
    series = {code: whole[code].between(1990, LAST) for code in codes}
    harness.describe_machine()

    cold = harness.seconds(lambda: fit_all(series[codes[0]]))
    warm = harness.seconds(lambda: fit_all(series[codes[0]]))
    began = time.perf_counter()
    fits = fit_all(series)
    first = time.perf_counter() - began
    header = ["Converged", "Median RMS", "Worst RMS", "Forecast error"]
    header += ["Carried forward", "Forecast wins", "Band holds"]
    harness.table(header, [accuracy(fits, whole)])
    if arguments.no_timing:
        return

    peer, one = Peer(), fits[codes[0]]
    ours = np.asarray(one.predict(one.data.time).prevalence)
    gap = np.abs(peer.prevalence(one.estimates.values(), one.data.time) - ours).max()
    print(f"One fit: {cold:.1f} s cold, of which {cold - warm:.1f} s is compiling.")
    print(f"The peer's curve is within {gap:.1e} of ours; it has the same starts.\n")
    pairs = list(
        zip(series.values(), first_guesses(list(series.values())), strict=True)
    )
    began = time.perf_counter()
    losses = np.array([peer.fit(data, starts) for data, starts in pairs])
    theirs = time.perf_counter() - began
    seconds = harness.seconds(lambda: fit_all(series))
    excess = np.array([fit.loss for fit in fits.values()]) - losses
    tally = f"{(excess > 0.01).sum()} / {(excess < -0.01).sum()}"
    rows = [
        ["SciPy", theirs, theirs, 1.0, "", ""],
        ["jaxepi", first, seconds, theirs / seconds, excess.max(), tally],
    ]
    header = ["Method", "First call (s)", "Warm (s)", "Speed-up"]
    harness.table([*header, "Most excess loss", "Higher / lower than SciPy"], rows)


if __name__ == "__main__":
    main()
