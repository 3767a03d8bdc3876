"""What every model promises. To cover a new model, add a row to `ROWS`."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TS, close, differences, hiv, si, traces
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxepi as je
from jaxepi._models.answers import is_adaptive


def curve(model):
    # A mesh's default is looser, as its own error is the greater.
    return je.solve(model, TS, rtol=1e-9 if is_adaptive(model) else None).prevalence


def critical_beta(model):
    return je.critical_value(model, "beta")


@dataclasses.dataclass
class Row:
    """A model, the questions that it answers, and the parameters to vary (or all).

    `roam` names the rates that may move by decades, if not all can.
    """

    build: object
    questions: tuple
    vary: tuple = ()
    roam: tuple = ()

    @functools.cached_property
    def model(self):
        return self.build()

    @functools.cached_property
    def values(self):
        known = je.parameters(self.model)
        names = self.vary or [k for k, v in known.items() if not isinstance(v, int)]
        return {name: float(known[name]) for name in names}

    @property
    def x(self):
        return np.array(list(self.values.values()))

    def answers(self, x):
        model = je.replace(self.model, dict(zip(self.values, x, strict=True)))
        return jnp.concatenate([jnp.ravel(ask(model)) for ask in self.questions])

    @functools.cached_property
    def batched(self):
        return jax.jit(jax.vmap(self.answers))

    @functools.cached_property
    def slopes(self):
        return differences(self.answers, self.x, 1e-4 * self.x)


def two_sexes():
    kind = je.Partnership(
        between=("women", "men"), duration=0.5, degree=0.8, capacity=2
    )
    people = je.Population({"women": 0.55, "men": 0.45}, {"any": kind}, mu=0.025)
    return je.PairSystem(people, je.SI(0.3))


STATIC = je.StaticNetwork({1: 0.2, 3: 0.8})
SCALARS = (je.r0, je.growth_rate, je.endemic_prevalence)
ROWS = {
    "p_system_si": Row(si, (*SCALARS, critical_beta, curve)),
    "p_system_staged": Row(
        lambda: hiv(n=1, rho=4.0, sigma=1.0, beta=0.6),
        (je.r0, je.growth_rate, curve),
        ("beta", "rho", "progression.0", "mortality.1"),
    ),
    "p_system_static": Row(
        lambda: je.PSystem(STATIC, je.SIR(0.2, 0.15)),
        (je.r0, je.growth_rate, je.final_size, curve),
    ),
    "pair_system": Row(
        two_sexes, (*SCALARS, curve), ("beta", "any.degree"), roam=("beta", "mu")
    ),
    "x_system": Row(
        lambda: je.XSystem(je.Network(3, 2.0, 0.5), je.SIR(0.2, 0.15)),
        (je.r0, je.growth_rate, je.final_size, curve),
        ("beta", "sigma"),
    ),
    "static_renewal": Row(
        lambda: je.StaticRenewal(STATIC, je.GammaPeriod(0.2, 7.0, 2.5), steps=512),
        (je.r0, je.growth_rate, je.final_size, critical_beta, curve),
    ),
    "branching_pairs": Row(
        lambda: je.Branching(je.PartneredNetwork(1, 2.0, 0.5, 0.025), je.SI(0.15)),
        (je.r0, je.growth_rate, je.extinction_probability, critical_beta),
        ("beta", "sigma"),
    ),
    "branching_unbounded": Row(
        lambda: je.Branching(je.UnboundedNetwork(0.3, 0.5, 0.025), je.SI(0.15)),
        (je.extinction_probability,),
        ("beta", "mu"),
    ),
    "branching_static": Row(
        lambda: je.Branching(STATIC, je.SIR(0.6, 0.15)), (je.extinction_probability,)
    ),
    "edge_based": Row(
        lambda: je.EdgeBased({1: 0.5, 3: 0.5}, 0.1, 0.05, 0.03, cells=10),
        (*SCALARS, curve),
        ("tau", "mu"),
    ),
    "continuous_edge_based": Row(
        lambda: je.ContinuousEdgeBased(2, 0.05, 0.05, 0.02, cells=8),
        (je.r0, curve),
        ("eta",),
    ),
    "partner_age": Row(
        lambda: je.PartnerAgeSystem(je.Network(2, 0.5, 0.2, 0.05), je.SI(0.2), cells=8),
        (*SCALARS, curve),
        ("rho",),
    ),
    "renewal_system": Row(
        lambda: je.RenewalSystem(si().network, je.SI(0.15), cells=8),
        (*SCALARS, curve),
        ("beta", "mu"),
    ),
}


@pytest.fixture
def row(request):
    return ROWS[request.param]


def quick_for(*names):
    """Every row; but XLA is slow to compile, so the others wait for a release."""
    rows = [
        x if x in names else pytest.param(x, marks=pytest.mark.release) for x in ROWS
    ]
    return pytest.mark.parametrize("row", rows, indirect=True)


BATCHED = quick_for("p_system_si", "pair_system", "branching_pairs")


@BATCHED
@pytest.mark.usefixtures("each_back_end")
def test_jit_of_vmap_matches_a_loop(row):
    xs = np.outer([1.0, 0.9, 1.2], row.x)
    xs[1, 0] *= 0.5
    close(row.batched(xs), [row.answers(x) for x in xs], rtol=1e-8, atol=1e-12)


@BATCHED
@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
@pytest.mark.usefixtures("each_back_end")
def test_a_bad_traced_value_spoils_only_its_own_element(row, bad):
    xs = np.outer([1.0, 0.9, 1.2], row.x)
    good = np.asarray(row.batched(xs))
    for i in range(row.x.size):
        spoiled = xs.copy()
        spoiled[1, i] = bad
        found = np.asarray(row.batched(spoiled))
        assert np.isnan(found[1]).all()
        close(found[::2], good[::2], rtol=1e-12)


@quick_for(*ROWS)
def test_swept_curves_match_a_loop(row):
    if curve not in row.questions:
        with pytest.raises(ValueError, match="cannot answer solve"):
            curve(row.model)
        return
    name, value = next(iter(row.values.items()))
    found = je.sweep(row.model, {name: [0.8 * value, value]}, "prevalence", ts=TS)
    close(found.prevalence[1], curve(row.model), atol=1e-6)


@quick_for(*ROWS)
def test_new_values_cause_no_new_trace(row):
    row.answers(row.x)
    with traces() as seen:
        row.answers((1.1 * row.x).tolist())
    assert not seen
    with traces() as seen:
        jax.jit(lambda x: x).trace(1.0)
    assert seen


@quick_for("p_system_static")
@pytest.mark.usefixtures("each_back_end")
def test_forward_and_reverse_derivatives_match_finite_differences(row):
    @jax.jit
    def both(x):
        # As in jacfwd and grad, but from one linearisation, which halves the compiling.
        value, push = jax.linearize(row.answers, x)
        pull = jax.linear_transpose(push, x)
        forward = jax.vmap(push, out_axes=1)(jnp.eye(x.size))
        return forward, jax.vmap(pull)(jnp.eye(value.size))[0]

    for jacobian in both(row.x):
        close(np.asarray(jacobian) * row.x, row.slopes * row.x, rtol=1e-5, atol=1e-7)


@pytest.mark.release
def test_hessian_matches_finite_differences():
    row = ROWS["p_system_si"]
    slopes = functools.partial(differences, row.answers, step=1e-3 * row.x)
    scale = np.outer(row.x, row.x)
    found = np.asarray(jax.jit(jax.hessian(row.answers))(row.x))
    expected = differences(slopes, row.x, 1e-3 * row.x)
    close(found * scale, expected * scale, rtol=1e-4, atol=1e-5)


# Properties over wide ranges. They are here to share the rows' compiled questions.

DECADES = st.lists(st.floats(-1.5, 1.5), min_size=8, max_size=8)
TIMELESS = (
    *("shape", "infectiousness.0", "infectiousness.1", "groups.women", "groups.men"),
    *("any.degree", "any.assortativity", "any.acts", "any.activity"),
)


def rates_of(model):
    known = je.parameters(model)
    return {k: float(x) for k, x in known.items() if not isinstance(x, int)}


def varied(row, decades):
    """The row's model with every rate moved by up to 1.5 decades either way."""
    most = 0.45 if isinstance(row.model, je.EdgeBased) else np.inf
    rates = rates_of(row.model)
    pairs = zip(((k, rates[k]) for k in row.roam or rates), decades, strict=False)
    return je.replace(row.model, {k: min(x * 10**d, most) for (k, x), d in pairs})


@pytest.mark.parametrize("name", ROWS)
@settings(max_examples=20)
@given(DECADES, st.floats(0.1, 10))
def test_thresholds_are_coherent(name, decades, speed):
    model = varied(ROWS[name], decades)
    r0, rate, rates = float(je.r0(model)), float(je.growth_rate(model)), rates_of(model)
    assert r0 > 0
    assert np.sign(r0 - 1) == np.sign(rate)
    beta = "tau" if "tau" in rates else "beta"
    assert je.r0(je.replace(model, {beta: 1.5 * rates[beta]})) >= r0 * (1 - 1e-12)
    if beta == "beta":
        powers = {"duration": -1, "any.duration": -1} | dict.fromkeys(TIMELESS, 0)
        faster = {k: x * speed ** powers.get(k, 1) for k, x in rates.items()}
        close(je.r0(je.replace(model, faster)), r0, rtol=1e-8)
        close(je.growth_rate(je.replace(model, faster)), speed * rate, 1e-7, 1e-10)


@pytest.mark.parametrize("name", ROWS)
@settings(max_examples=6)
@given(DECADES, st.floats(0, 1))
def test_answers_are_fractions(name, decades, seed):
    row = ROWS[name]
    model = varied(row, np.divide(decades, 1.5))
    for question in (je.endemic_prevalence, je.final_size, je.extinction_probability):
        if question in row.questions:
            assert 0 <= question(model) <= 1
    if curve in row.questions:
        found = je.solve(model, TS, seed)
        # The rows' grids are coarse, to compile quickly.
        assume("too coarse" not in found.reason)
        parts = np.array([found.susceptible, found.prevalence, found.recovered])
        assert ((parts >= 0) & (parts <= 1)).all()
        close(parts.sum(axis=0), 1, atol=1e-6)
