import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

import bayes_jmcm as bj
from bayes_jmcm.inference.named import Named
from tests.helpers import as_parts, line_model, pig_model, simulated
from validation import dense


def test_a_number_is_the_curves_standard_deviation_about_a_neutral_centre(pigs):
    model = pig_model(pigs, decomposition="ma", priors=bj.Priors(0.5, 1.5, 0.2))
    drawn, y = model.prior_predictive(3000, random_seed=0).coefficients, pigs["weight"]
    lags = np.concatenate(
        [
            (np.subtract.outer(*[t.to_numpy()] * 2))[np.tril_indices(len(t), -1)]
            for _, t in pigs.groupby("pig")["week"]
        ]
    )
    expected = {
        "mean": (pigs["week"], y.mean(), 0.5 * y.std()),
        "variance": (pigs["week"], np.log(y.var()), 1.5),
        "dependence": (lags, 0, 0.2),
    }
    for part, (x, centre, sd) in expected.items():
        curves = dense.polyval(np.asarray(x), drawn[part].to_numpy().T)
        assert np.sqrt(np.mean((curves - centre) ** 2)) == approx(sd, rel=0.03)
        assert curves.mean() == approx(centre, abs=0.05 * sd)


@pytest.mark.parametrize("priors", [bj.Priors(0.1, 0.3, 0.1), "smooth"])
def test_priors_do_not_depend_on_units(pigs, priors):
    changed = pigs.assign(
        week=2020 + pigs["week"] / 52,
        litter=1000 * pigs["litter"] - 7,
        weight=2.2 * pigs["weight"] + 9,
    )
    first, second = (
        pig_model(data, "weight ~ litter", variance="litter", priors=priors).fit("map")
        for data in (pigs, changed)
    )
    assert first.loglik < pig_model(pigs, "weight ~ litter", variance="litter").fit().loglik - 0.05
    assert_allclose(first.residuals(), second.residuals(), atol=1e-3)


def test_named_priors_give_the_mode_of_scipys_posterior():
    data = simulated("mcd", 15)
    priors = bj.Priors(
        mean={"Intercept": pm.Normal.dist(1, 0.3), "time": pm.Gamma.dist(3, 2)},
        variance="flat",
        dependence={
            "lag": pm.StudentT.dist(4, mu=0, sigma=0.05),
            "Intercept": pm.Uniform.dist(-1, 1),
        },
    )

    def loss(x):
        prior = (
            stats.norm(1, 0.3).logpdf(x[0])
            + stats.gamma(3, scale=0.5).logpdf(x[1])
            + stats.t(4, 0, 0.05).logpdf(x[5])
        )
        return -prior - dense.densities("mcd", as_parts(x), data).sum()

    expected = optimize.minimize(loss, [2, 0.8, 0, 0, 0.3, 0]).x
    assert_allclose(line_model(data, "mcd", priors=priors).fit("map").params, expected, atol=1e-4)


def test_a_named_coefficient_has_its_own_prior_and_the_rest_stay_proper(pigs):
    priors = bj.Priors(
        dependence={"lag^2": pm.Uniform.dist(-0.002, 0.001)}, nu=pm.Gamma.dist(4, 0.5)
    )
    model = pig_model(pigs, decomposition="ma", family="student_t", priors=priors)
    drawn = model.prior_predictive(1000, random_seed=0).coefficients
    gamma = stats.gamma(4, scale=2)
    assert (
        stats.kstest(drawn["dependence", "lag^2"], stats.uniform(-0.002, 0.003).cdf).pvalue > 0.001
    )
    assert (
        stats.kstest(drawn["family", "nu"], lambda x: 1 - gamma.sf(x) / gamma.sf(2)).pvalue > 0.001
    )


def test_a_mode_on_a_priors_bound_is_reported(pigs):
    model = pig_model(pigs, priors=bj.Priors(dependence={"lag^2": pm.HalfNormal.dist(0.01)}))
    with pytest.warns(bj.JmcmWarning, match=r"lag\^2 in the dependence is at the limit"):
        assert model.fit("map").params["dependence", "lag^2"] == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "terms", [{"degrees": (1, 9, 1)}, {"degrees": (1, 0, 1), "variance": "bs(time, df=9)"}]
)
def test_smooth_priors_stop_a_generous_curve_from_overfitting(terms):
    errors = []
    for seed in range(5):
        times, rng = [np.linspace(0, 5, 12)] * 30, np.random.default_rng(seed)
        data = dense.draw("acd", dense.TRUTH["acd"], times, rng)
        model = line_model(data, "acd", priors="smooth", **terms)
        fits = [model.fit(), model.fit("map"), line_model(data, "acd").fit()]
        curves = [fit.curves().query("part == 'variance'") for fit in fits]
        errors.append([np.mean((each["estimate"] - 0.2 - 0.1 * each["x"]) ** 2) for each in curves])
    free, smooth, true_degree = np.mean(errors, axis=0)
    assert smooth - true_degree < (free - true_degree) / 3


def test_smooth_priors_keep_curvature_that_is_there(model, fit):
    assert model.fit("map", priors="smooth").loglik > fit.loglik - 1


def test_the_plain_links_prior_is_cut_to_valid_angles_and_arctan_needs_no_cut(pigs):
    lags = np.arange(1, 12)
    plain = pig_model(pigs, priors=bj.Priors(dependence=2)).prior_predictive(100, random_seed=0)
    angles = dense.polyval(lags, plain.coefficients["dependence"].to_numpy().T)
    assert 0 < angles.min() < angles.max() < np.pi
    assert plain.responses.notna().all().all()
    linked = pig_model(pigs, decomposition=bj.HPC("arctan"), priors=bj.Priors(dependence=20))
    band = linked.prior_predictive(100, random_seed=0).curves().query("part == 'dependence'")
    assert 0 < band["lower"].min() < 0.2 < np.pi - 0.2 < band["upper"].max() < np.pi


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda m: bj.Priors(mean=-1), "positive number"),
        (lambda m: bj.Priors(variance="wide"), "'smooth'"),
        (lambda m: bj.Priors(mean={"week": 3}), "PyMC distribution"),
        (lambda m: m.update(priors=bj.Priors(mean={"weak": pm.Normal.dist()})), "no such term"),
        (lambda m: m.update(priors=bj.Priors(nu=pm.Gamma.dist(2, 0.1))), "student_t"),
        (
            lambda m: m.fit("map", priors={"mean": {"week": pm.Normal.dist(pm.Normal.dist())}}),
            "random parameter",
        ),
        (lambda m: m.prior_predictive(priors="flat"), "flat prior"),
        (lambda m: m.fit(priors="smooth"), "method='map'"),
    ],
)
def test_mistaken_priors_are_refused(model, act, message):
    with pytest.raises(bj.JmcmError, match=message):
        act(model)


@pytest.mark.parametrize(
    "prior",
    [
        pm.HalfNormal.dist(1),
        pm.Exponential.dist(0.1),
        pm.LogNormal.dist(0, 2),
        pm.Gamma.dist(2, 1),
        pm.Uniform.dist(0.001, 50),
        pm.HalfFlat.dist(),
    ],
    ids=lambda prior: type(prior.owner.op).__name__,
)
def test_a_weak_positive_prior_whose_middle_is_past_the_wall_finds_the_mode(pigs, prior):
    model = pig_model(pigs, degrees=(2, 1, 1))
    mode = model.fit("map", priors=bj.Priors(dependence={"lag": prior}))
    fit = model.fit()
    assert abs(mode.params - fit.params)["dependence", "lag"] < 0.5 * fit.se["dependence", "lag"]


def test_a_prior_with_impossible_parameters_is_refused_by_name(model):
    with pytest.raises(bj.JmcmError, match="The prior on lag"):
        model.fit("map", priors=bj.Priors(dependence={"lag": pm.Normal.dist(0, np.nan)}))


@pytest.mark.parametrize(
    ("saved", "other"),
    [
        (pm.Exponential.dist(3), pm.Exponential.dist(4)),
        (pm.Normal.dist(0, 0.10001), pm.Normal.dist(0, 0.10004)),
    ],
    ids=["computed", "rounded"],
)
def test_priors_that_pymc_prints_alike_are_told_apart(model, tmp_path, saved, other):
    priors, path = bj.Priors(dependence={"lag": saved}), tmp_path / "fit.nc"
    model.fit("map", priors=priors).save(path)
    assert bj.load(path, priors=priors).priors is priors
    with pytest.raises(bj.JmcmError, match="same parameters"):
        bj.load(path, priors=bj.Priors(dependence={"lag": other}))


def test_computed_parameters_are_printed():
    assert repr(bj.Priors(nu=pm.Gamma.dist(2, 0.1))) == "Priors(nu=Gamma(shape=2, scale=10))"


def test_threads_can_share_a_named_prior():
    named, points = Named("lag", pm.Normal.dist(1, 2)), np.linspace(-3, 3, 2000)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = [each[0] for each in pool.map(named.derivatives, points)]
    finally:
        sys.setswitchinterval(interval)
    assert_allclose(found, stats.norm(1, 2).logpdf(points))


def test_the_prior_that_is_power_scaled_leaves_out_the_bends_given_their_scale(pigs):
    target = pig_model(pigs, degrees=(3, 6, 2), priors=bj.Priors(variance="smooth"))._target(None)
    z = np.zeros((2, 15))
    z[1, -1] = 3  # τ alone moves, and with it the bends' density
    a = target.whitening.unwhiten(z, target.problem.prior)[0][:, 4:11]
    straight = target.problem.prior.roughness[0, 4:11] == 0
    assert straight.sum() == 2
    assert_allclose(target.log_prior(z)["variance_coef"], stats.norm.logpdf(a[:, straight]).sum(1))
