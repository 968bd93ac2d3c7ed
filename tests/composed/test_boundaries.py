"""Fits that end on a boundary, and parts that the data cannot tell apart."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from tests.composed.cases import case, planned
from tests.helpers import line_model, pig_model


def quietly(model, *arguments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*boundary", bj.JmcmWarning)
        return model.fit(*arguments)


def mixed(data, random, name="independent", **options):
    return line_model(data, name, degrees=(1, 0, 0), random=random, **options)


def assert_on_boundary(fit, part, term):
    table = fit.summary()
    assert fit.converged
    assert "boundary" in repr(fit)
    assert table.loc[(part, term), ["se", "lower", "upper"]].isna().all()
    assert table.loc[["mean", "variance"]].notna().all(axis=None)


@pytest.fixture(scope="module")
def errors():
    return np.random.default_rng(0).normal(size=(200, 5))


def test_a_variance_at_zero_is_the_fit_without_it(errors):
    """Subjects' means vary less than chance would have them, so the maximum is at 0."""
    data = planned(200).assign(y=(errors - 0.5 * errors.mean(axis=1, keepdims=True)).ravel())
    fit, without = quietly(mixed(data, "1")), mixed(data, None).fit()
    assert_on_boundary(fit, "random", "sd[Intercept]")
    assert fit.params["random", "sd[Intercept]"] == approx(0, abs=1e-3)
    assert fit.full_loglik == approx(without.full_loglik, abs=1e-5)
    assert_allclose(fit.summary().drop("random", level=0), without.summary(), atol=1e-4)
    new = {"time": [1.0, 4.0]}
    assert_allclose(fit.predict(new), without.predict(new), atol=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_correlation_at_one_is_the_fit_with_one_effect(errors, sign):
    """One effect loads on a line, and the errors hold nothing along any line."""
    table, rng = planned(200), np.random.default_rng(1)
    lines = np.vander(table["time"][:5], 2)
    flat = errors - errors @ lines @ np.linalg.pinv(lines)
    load = 3 + sign * 0.5 * table["time"]
    data = table.assign(load=load, y=flat.ravel() + load * np.repeat(rng.normal(size=200), 5))
    fit, single = quietly(mixed(data, "1 + time")), mixed(data, "0 + load").fit()
    assert_on_boundary(fit, "random", "cor[Intercept, time]")
    assert fit.params["random", "cor[Intercept, time]"] == approx(sign, abs=1e-4)
    assert fit.full_loglik == approx(single.full_loglik, abs=1e-3)
    assert fit.se["random"][["sd[Intercept]", "sd[time]"]].notna().all()


def test_noise_at_zero_is_the_fit_without_it():
    """The data are smoother than AR(1), which noise could only make rougher."""
    data = case("gaussian").data
    fit, without = quietly(mixed(data, None, "ar1", noise="1")), mixed(data, None, "ar1").fit()
    assert_on_boundary(fit, "noise", "Intercept")
    assert fit.full_loglik == approx(without.full_loglik, abs=1e-3)
    assert_allclose(fit.se.drop("noise", level=0), without.se, rtol=1e-3)


def test_a_boundary_on_a_nearly_flat_ridge_is_the_dense_maximum():
    """HPC can mimic noise, so these data have some, and yet the likelihood is highest with none."""
    study = case("hpc", noise="1", gaps="skip")
    fit, without = quietly(study.model), study.model.update(noise=None).fit()
    assert_on_boundary(fit, "noise", "Intercept")
    law = study.truth.at(without.params)
    noisy = law.at(law.params | {("noise", "Intercept"): np.log(1e-4)})
    assert fit.full_loglik == approx(law.densities(study.cohorts).sum(), abs=1e-4)
    assert noisy.densities(study.cohorts).sum() < law.densities(study.cohorts).sum()


def test_intervals_of_sds_and_correlations_stay_in_their_range():
    table = case("independent", "1 + time", subjects=12).fit.summary(0.9999).loc["random"]
    assert (table["lower"] > [0, 0, -1]).all()
    assert table.loc["cor[Intercept, time]", "upper"] < 1


def test_the_model_of_the_pigs_on_which_nlme_fails_converges(pigs):
    options = {"decomposition": "ar1", "random": "1 + week", "noise": "1", "degrees": (2, 0, 0)}
    fit = quietly(pig_model(pigs, **options))
    assert fit.converged
    assert fit.full_loglik > -2037.4048  # nlme's maximum without the slope


def test_a_variance_tested_at_zero_has_half_the_tail():
    """Self and Liang (1987, JASA 82:605), cases 5 and 6."""
    truth = case("independent", "1 + time").truth
    small = {("random", "sd[Intercept]"): 0.5, ("random", "sd[time]"): 0.15}
    data = truth.at(truth.params | small).draw(planned(150), np.random.default_rng(0))
    fits = [
        quietly(line_model(data, "independent", degrees=(1, 1, 0), random=random))
        for random in (None, "1", "1 + time")
    ]
    first, second = 2 * np.diff([fit.full_loglik for fit in fits])
    assert bj.lr_test(*fits[:2]).p_value == approx(stats.chi2.sf(first, 1) / 2)
    assert bj.lr_test(*fits[1:]).p_value == approx(stats.chi2.sf(second, [1, 2]).mean())


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("un", {"noise": "1"}),
        ("un", {"random": "1"}),
        ("independent", {"noise": "1"}),
        ("cs", {"noise": "1"}),
        ("cs", {"random": "1"}),
        ("toep", {"noise": "1"}),
        ("toep", {"random": "1"}),
        ("independent", {"random": "0 + C(week)"}),
    ],
    ids=str,
)
def test_parts_that_cannot_be_told_apart_are_refused(pigs, name, parts):
    with pytest.raises(bj.JmcmError, match=f"(?s)(?=.*{next(iter(parts))}).*apart"):
        pig_model(pigs[pigs["week"] <= 4], decomposition=name, degrees=(1, 0, 0), **parts).fit()
