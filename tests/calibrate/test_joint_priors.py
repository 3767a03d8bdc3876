"""Keys that name several parameters, against SciPy's densities and optimisers."""

import dataclasses
import json
import pickle

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import tiny
from helpers import close, differences
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from walking import NAMES, TIMES, TRUTH, WALK, curve, fit, model, survey, walked

import jaxepi as je
from jaxepi._calibrate.encoding import decode_prior, encode_prior
from jaxepi._calibrate.marginal import estimate_scales
from jaxepi._calibrate.priors import lenient
from jaxepi._calibrate.space import Space, members_of
from jaxepi._evaluate import Predictor
from jaxepi._ingredients.timing import later_knots

# That of the logarithms under WALK.
COVARIANCE = 0.3**2 + 0.25**2 * np.minimum.outer(range(6), range(6))


def log_normal(covariance=COVARIANCE):
    with lenient():
        normal = dist.MultivariateNormal(np.full(6, 0.3), covariance)
        return dist.TransformedDistribution(normal, dist.transforms.ExpTransform())


def sampling_loss(z):
    positive = np.round(2000 * survey().prevalence)
    return -stats.binom.logpmf(positive, 2000, curve(np.exp(z))).sum()


def test_a_walk_finds_the_mode_of_its_posterior():
    def loss(z):
        prior = stats.multivariate_normal(np.full(6, 0.3), COVARIANCE)
        return sampling_loss(z) - prior.logpdf(z)

    best = optimize.minimize(loss, np.log(TRUTH), options={"eps": 1e-5}, tol=1e-2)
    assert list(walked().estimates) == list(walked().intervals) == NAMES
    close(list(walked().estimates.values()), np.exp(best.x), 2e-3)
    close(walked().loss, best.fun, atol=1e-3)
    assert walked().converged and not walked().notes and not walked().steps


def test_knots_after_the_data_go_on_as_the_walk_would():
    variances = np.diag(walked()._covariance)
    close(np.diff(variances)[3:], [0.25**2] * 2, 1e-9)
    close(walked()._best[4:], [walked()._best[3]] * 2, 1e-3)


def test_a_multivariate_prior_with_the_walks_covariance_is_the_same_fit():
    joint = fit({tuple(NAMES): log_normal()})
    close(joint._best, walked()._best, 1e-3)
    close(joint._covariance, walked()._covariance, 1e-2, 1e-5)
    close(joint.loss, walked().loss, atol=1e-4)


def test_a_step_with_a_prior_maximises_the_marginal_posterior():
    prior = dist.HalfNormal(0.3)
    fitted = fit({"beta.values": je.RandomWalk(WALK.first, prior)})
    # With the logits linear and normal, the marginal likelihood has a closed form.
    z, p = np.log(fitted._best), survey().prevalence
    slopes = differences(lambda z: special.logit(curve(np.exp(z))), z, 1e-3)
    fitted_p = curve(fitted._best)
    variances = 1 / (2000 * fitted_p * (1 - fitted_p))
    offsets = (p - fitted_p) / (fitted_p * (1 - fitted_p)) + slopes @ (z - 0.3)

    def loss(log_step):
        walk = 0.3**2 + np.exp(2 * log_step) * np.minimum.outer(range(6), range(6))
        marginal = slopes @ walk @ slopes.T + np.diag(variances)
        of_step = stats.halfnorm.logpdf(np.exp(log_step), scale=0.3) + log_step
        return -stats.multivariate_normal.logpdf(offsets, cov=marginal) - of_step

    best = optimize.minimize_scalar(loss, (-3, 0)).x
    close(step := fitted.steps["beta.values"], np.exp(best), 0.03)
    fixed = fit({"beta.values": je.RandomWalk(WALK.first, step)})
    close(fitted._best, fixed._best, 2e-3)
    close(fitted._covariance, fixed._covariance, 1e-2, 1e-5)


@pytest.mark.parametrize(("low", "high"), [(0.2, 1.1), (1.7, 3.0)])
def test_a_walk_keeps_its_first_value_within_that_priors_support(low, high, tmp_path):
    """The data push against one end, and the model's own value may lie outside."""

    def loss(z):
        share = special.expit(z[0])
        logs = np.append(np.log(low + (high - low) * share), z[1:])
        steps = stats.norm.logpdf(np.diff(logs), scale=0.25).sum()
        return sampling_loss(logs) - steps - np.log(share * (1 - share))

    fitted = fit({"beta.values": je.RandomWalk(dist.Uniform(low, high), 0.25)})
    best = optimize.minimize(loss, np.zeros(6), options={"eps": 1e-5}, tol=1e-2)
    assert fitted.converged
    close(fitted.loss, best.fun, atol=1e-3)
    close(fitted._best[1:], np.exp(best.x[1:]), 5e-3)
    assert low < min(ends := fitted.intervals[NAMES[0]]) < max(ends) < high
    drawn = fitted._space.apply("value", fitted._space.draw(jax.random.key(0), 4000))
    assert stats.kstest(drawn[:, 0], stats.uniform(low, high - low).cdf).pvalue > 1e-3
    close(np.diff(np.log(drawn)).std(axis=0), [0.25] * 5, 0.05)
    fitted.save(tmp_path / "fit.json")
    assert je.load_fit(tmp_path / "fit.json").intervals == fitted.intervals


def test_a_step_leaves_the_edge_of_its_priors_support():
    fitted = fit({"beta.values": je.RandomWalk(WALK.first, dist.Uniform(0.0, 1.0))})
    objective, step = fitted._objective, fitted.steps["beta.values"]
    objective.log_scales[0, 0] = np.log(0.99)
    estimate_scales(objective, *fitted._optimum, np.zeros(1, int))
    assert step < 0.8
    close(np.exp(objective.log_scales[0, 0]), step, 0.1)


def test_a_fit_can_be_pickled_after_it_has_been_used():
    walked().profile(NAMES[1], 4)
    assert pickle.loads(pickle.dumps(walked())).intervals == walked().intervals


def test_a_start_that_takes_in_a_schedules_times_draws_a_warning():
    early = je.PrevalenceData([-1.0], [0.1], 100)  # So that there is no search.
    with pytest.warns(UserWarning, match=r"beta.times.0, .* such as beta.values\.$"):
        fit({"beta": WALK}, [early])


def test_separate_fits_each_have_their_own_step():
    free = {"beta.values": je.RandomWalk(WALK.first, dist.HalfNormal(0.3))}
    flat = je.PrevalenceData(TIMES, curve([1.4] * 6), 10**6)
    both = fit(free, [survey(), flat])
    close(both[0].steps["beta.values"], fit(free).steps["beta.values"], 0.03)
    assert both[1].steps["beta.values"] < both[0].steps["beta.values"] / 3


def test_a_walk_does_not_shrink_a_fitted_scale_to_nothing():
    errors = np.random.default_rng(3).normal(0, 0.2, 4)
    shares = special.expit(special.logit(curve()[::2]) + errors)
    fitted = fit({"beta.values": WALK}, je.PrevalenceData(TIMES[::2], shares))
    assert fitted.converged and fitted.spread > 0.5 * errors.std()


SHARES = np.array([0.2, 0.5, 0.3])


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (lambda: dist.Gamma(2.0, 3.0), stats.gamma(2, scale=1 / 3).logpdf),
        (
            lambda: dist.LogNormal(np.arange(3.0), 0.5),
            stats.lognorm(0.5, scale=np.exp(np.arange(3))).logpdf,
        ),
        (
            lambda: dist.Beta(2.0, 3.0).expand([3]).to_event(),
            stats.beta(2, 3).logpdf,
        ),
        (
            lambda: dist.MultivariateNormal(np.ones(3), COVARIANCE[:3, :3]),
            stats.multivariate_normal(np.ones(3), COVARIANCE[:3, :3]).logpdf,
        ),
        (
            lambda: dist.GaussianRandomWalk(0.4, 3),
            lambda x: stats.norm.logpdf(np.diff(x, prepend=0), scale=0.4),
        ),
    ],
    ids=["for each", "batch", "independent", "multivariate", "NumPyro's walk"],
)
def test_a_prior_has_scipys_density_and_is_saved(prior, density, tmp_path):
    with lenient():
        free = {tuple(NAMES[:3]): prior()}
    space = Space.of(model(), free)
    z = np.asarray(space.apply("working", SHARES))
    volume = np.linalg.slogdet(space.jacobian(z))[1]
    close(-space.penalty(z) - volume, np.sum(density(SHARES)), 1e-10)
    estimates = dict(zip(NAMES, SHARES.tolist(), strict=False))
    changes = {"free": free, "estimates": estimates, "_covariance": np.eye(3)}
    dataclasses.replace(walked(), **changes, _drawn={}).save(tmp_path / "fit.json")
    loaded = je.load_fit(tmp_path / "fit.json")
    assert loaded.estimates == estimates
    close(loaded._space.penalty(z), space.penalty(z), 1e-12)


def test_one_search_sets_out_elsewhere_if_the_prior_rules_out_the_models_values():
    knots, transforms = np.linspace(0, 14, 13), dist.transforms
    falling = je.replace(model(), {"beta": je.Linear(knots, np.linspace(2, 1, 13))})
    with lenient():
        gaps = dist.Normal(np.append(0.0, np.full(12, -3.0)), 0.5).to_event()
        rising = [transforms.OrderedTransform(), transforms.ExpTransform()]
        free = {"beta.values": dist.TransformedDistribution(gaps, rising)}
    options = {"start": 0, "initial_prevalence": 0.02, "starts": 1, "max_steps": 1}
    assert np.all(np.diff(je.fit(falling, survey(), free, **options)._best) > 0)


def test_an_ordered_prior_is_stored():
    with lenient():
        gaps = dist.Normal(np.zeros(3), 0.5).to_event()
        prior = dist.TransformedDistribution(gaps, dist.transforms.OrderedTransform())
        again, x = decode_prior(encode_prior(prior)), np.sort(SHARES)
        close(again.log_prob(x), prior.log_prob(x), 1e-12)
    assert again.support is dist.constraints.ordered_vector


def test_shares_that_no_data_see_keep_their_dirichlet_prior():
    alpha, key = np.array([40.0, 60.0]), ("beta.values.4", "beta.values.5")
    fitted = fit({key: dist.Dirichlet(alpha)})
    close(fitted._best, [0.4, 0.6], 1e-3)
    close(fitted.intervals[key[0]], stats.beta(*alpha).interval(0.95), atol=0.005)
    draws = fitted.draws(0)
    close(draws[key[0]] + draws[key[1]], 1, 1e-12)
    assert stats.kstest(draws[key[0]], stats.beta(*alpha).cdf).statistic < 0.052
    with pytest.raises(ValueError, match="cannot be held"):
        fitted.profile(key[0])


def test_bounds_apply_to_each_member():
    shared = fit({tuple(NAMES[:2]): (0.1, 5.0)})
    apart = fit(dict.fromkeys(NAMES[:2], (0.1, 5.0)))
    close(shared._best, apart._best, 1e-9)


def test_a_parameter_that_rests_on_its_prior_draws_no_warning():
    free = {NAMES[0]: (0.1, 5.0), NAMES[5]: dist.LogNormal(0.0, 1.0)}
    data = je.PrevalenceData(TIMES, curve([1.4, 1, 1, 1, 1, 1]), 2000)
    with np.testing.assert_no_warnings():
        assert not fit(free, data).notes
    with pytest.warns(UserWarning, match="No series depends on beta.values.5"):
        fit(free | {NAMES[5]: (0.1, 5.0)}, data)


def test_a_key_may_be_the_start_of_names():
    seed = {"women": 0.1, "men": 0.2}
    free = dict.fromkeys([("starting care.rate.young", "mu"), "initial_prevalence"])
    assert [list(x) for x in members_of(tiny.model(), free, seed).values()] == [
        ["starting care.rate.young men", "mu"],
        ["initial_prevalence.women", "initial_prevalence.men"],
    ]


@pytest.mark.parametrize(
    ("free", "message"),
    [
        ({"beta.values": WALK, NAMES[1]: (0.1, 1)}, "beta.values.1 twice"),
        ({(NAMES[0], NAMES[0]): (0.1, 1)}, "twice"),
        ({(): (0.1, 1)}, "A key of free"),
        ({(NAMES[0], 1): (0.1, 1)}, "A key of free"),
        ({(NAMES[0], "beta.value.1"): (0.1, 1)}, "Unknown parameter"),
        ({"beta.val": (0.1, 1)}, "Unknown parameter"),
        ({NAMES[0]: WALK}, "needs several"),
        ({"beta.values": je.RandomWalk(WALK.first, [0.1, 0.2])}, "5 steps"),
        ({"beta.values": dist.Normal(np.ones(3), np.ones(3))}, "or for 6 of them"),
        ({"beta.values": dist.Poisson(1.0)}, "continuous"),
        ({"beta.values": (-1, 1)}, "A bound of beta.values.0"),
        ({"beta.values": "walk"}, "or a RandomWalk"),
    ],
)
def test_a_bad_key_or_prior_is_refused(free, message):
    with pytest.raises(ValueError, match=message):
        fit(free)


@pytest.mark.parametrize(
    ("first", "step", "message"),
    [
        (0.2, 0.1, "first must be a NumPyro prior"),
        (dist.Normal(0.0, 1.0), 0.1, "first must be .* positive"),
        (WALK.first, dist.Normal(0.0, 1.0), "step must be .* positive"),
        (WALK.first, 0, "above 0"),
        (WALK.first, [0.1, np.nan], "above 0"),
        (WALK.first, "0.1", "must be a number"),
        (WALK.first, [[0.1]], "shape"),
    ],
)
def test_a_bad_walk_is_refused(first, step, message):
    with pytest.raises(ValueError, match=message):
        je.RandomWalk(first, step)


def test_a_walks_draws_and_precision_are_those_of_its_covariance():
    space = walked()._space
    close(np.linalg.inv(space.precision(np.zeros(6))), COVARIANCE, 1e-10)
    close(np.cov(space.draw(jax.random.key(0), 20_000).T), COVARIANCE, 0.06)


def test_later_knots_are_not_solved_for_and_their_slopes_are_0():
    predict = Predictor(model(), tuple(NAMES), 0.02, ["prevalence"], 0.0, TIMES)
    assert predict._some(TRUTH[None], lambda _: None).shape[1] == 1 + 4
    close(predict(TRUTH[None])[0, 1:].T, differences(curve, TRUTH, 1e-2), 1e-3, 1e-6)


@given(st.sampled_from([je.Linear, je.Piecewise]), st.integers(-1, 8))
def test_the_later_knots_are_those_that_change_no_rate(kind, last):
    values, ts = np.ones(4 if kind is je.Linear else 5), np.linspace(-2, last, 41)
    disease = je.SI(kind([0, 2, 4, 6], values))
    later = later_knots(disease, (), ts)
    for i, changed in enumerate(values + np.eye(len(values))):
        same = np.array_equal(kind([0, 2, 4, 6], changed)(ts), disease.beta(ts))
        assert (f"beta.values.{i}" in later) == same
    assert not later_knots(disease, ["beta.times.3"], ts)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: je.RandomWalk(WALK.first, dist.HalfNormal(0.3)),
        lambda: je.RandomWalk(WALK.first, [0.1, 0.2, 0.3, 0.2, 0.1]),
        log_normal,
    ],
    ids=["estimated step", "list of steps", "log-normal"],
)
def test_a_saved_fit_comes_back_whole(prior, tmp_path):
    free = {"beta.values": prior()}
    steps = (0.17,) * len(Space.of(model(), free).walks)
    fitted = dataclasses.replace(walked(), free=free, _steps=steps, _drawn={})
    fitted.save(path := tmp_path / "fit.json")
    loaded = je.load_fit(path)
    assert (loaded.steps, loaded.intervals) == (fitted.steps, fitted.intervals)
    close(*(x._space.penalty(np.log(TRUTH)) for x in (loaded, fitted)), 1e-12)
    document = json.loads(path.read_text())
    for damage in ({"step": -1.0}, {"estimate": 1.0}, {"name": NAMES[:2]}):
        path.write_text(json.dumps(document | {"free": [document["free"][0] | damage]}))
        with pytest.raises(ValueError, match="is damaged"):
            je.load_fit(path)
