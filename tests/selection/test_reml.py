import numpy as np
import pytest
from pytest import approx

import bayes_jmcm as bj


@pytest.fixture(scope="module")
def un(trial_fit):
    return trial_fit


def refit(fit, method="reml", **changes):
    return fit.model.update(**changes).fit(method)


def test_reml_fits_with_one_mean_are_compared_by_their_covariances_parameters(un):
    cs = refit(un, decomposition="cs", formula="change ~ sex + baseline + C(week) * arm")
    table = bj.compare({"un": un, "cs": cs})
    expected = [-2 * un.full_loglik + 15 * np.log(120), -2 * cs.full_loglik + 2 * np.log(120)]
    assert table.loc[["un", "cs"], "total_bic"].tolist() == approx(expected)
    test = bj.lr_test(cs, un)
    assert (test.statistic, test.df) == approx((2 * (un.full_loglik - cs.full_loglik), 13))


@pytest.mark.parametrize(
    ("method", "mean", "message"),
    [
        ("ml", "baseline + sex + arm * C(week)", "Use one method"),
        ("reml", "baseline + arm * C(week)", "different means"),
        ("reml", "log(baseline) + sex + arm * C(week)", "different means"),
        ("reml", "I(baseline / 10) + sex + arm * C(week)", "code or scale"),
    ],
)
def test_other_comparisons_with_reml_are_refused(un, method, mean, message):
    other = refit(un, method, formula=f"change ~ {mean}", decomposition="cs")
    for compare in (lambda: bj.compare({"a": other, "b": un}), lambda: bj.lr_test(other, un)):
        with pytest.raises(bj.JmcmError, match=message):
            compare()


def test_searches_by_reml_keep_the_mean(model):
    fit = model.update(formula="weight ~ C(copper)", degrees=(3, 1, 1)).fit("reml")
    for found in (bj.select_degrees(fit, (3, 1, 1), "grid"), bj.select_terms(fit)):
        assert found.best.method == "reml" and len(found.table) <= 4
        assert found.best.params["mean"].index.equals(fit.params["mean"].index)
        assert found.table["loglik"].max() == approx(fit.loglik)
    with pytest.raises(bj.JmcmError, match="REML cannot compare means"):
        bj.select_degrees(model, (4, 1, 1), method="reml")


def test_cross_validation_and_the_bootstrap_refit_by_reml():
    """With complete pairs, REML's variances have the divisor n - 1, and ML's n."""
    y = np.random.default_rng(0).normal(size=(6, 2))
    data = {"id": np.repeat(range(6), 2), "t": [0, 1] * 6, "y": y.ravel()}
    fit = bj.Model("y ~ C(t)", data, subject="id", time="t", decomposition="un").fit("reml")
    r, sigma = y[0] - y[1:].mean(axis=0), np.cov(y[1:].T)
    held_out = bj.cross_validate(fit).table["covariance_error"][0]
    assert held_out == approx(np.linalg.norm(np.outer(r, r) - sigma), rel=1e-4)
    replicates = fit.bootstrap(300, random_seed=1, kind="parametric", progressbar=False).replicates
    ratios = np.exp(replicates["variance", "Intercept"]) / y[:, 0].var(ddof=1)
    assert ratios.mean() == approx(1, abs=3 * np.sqrt(2 / 5 / 300))  # ML's would be 5 / 6


def test_a_search_of_covariances_from_a_reml_fit_is_by_reml(un):
    found = bj.select_covariance(un, (0, 0), decompositions="cs", max_effects=0, noise=False)
    assert found.best.full_loglik == approx(refit(un, decomposition="cs").full_loglik)
