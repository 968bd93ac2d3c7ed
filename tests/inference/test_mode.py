import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model, simulated
from validation import dense


def test_a_fit_that_runs_out_of_iterations_says_so(model):
    with pytest.warns(bj.JmcmWarning, match="did not converge.*limit of 2 iterations"):
        fit = model.fit(max_iterations=2)
    assert (fit.converged, fit.iterations) == (False, 2)
    assert "did not converge" in repr(fit)


def test_starts_and_tolerances_are_honoured(model, fit):
    assert model.fit(start=fit).iterations == 0
    assert model.fit(tolerance=0.5).iterations < fit.iterations
    assert_allclose(
        model.fit(start={"dependence": {"Intercept": 1.0}}).params, fit.params, atol=1e-4
    )
    with pytest.raises(bj.JmcmError, match="no valid covariance"):
        model.fit(start={"dependence": [4, 0, 0]})


def test_an_unbounded_likelihood_is_not_called_converged(pigs):
    with pytest.warns(bj.JmcmWarning, match="did not converge"):
        fit = pig_model(pigs.head(24), degrees=(11, 6, 8), decomposition="mcd").fit()
    assert not fit.converged


def test_an_angle_at_its_wall_is_named_and_can_still_be_sampled():
    # One pair has the long lag, so its own coefficients can fit it exactly.
    rng = np.random.default_rng(0)
    data = dense.draw(
        "hpc", dense.TRUTH["hpc"], [*[np.array([0.0, 1.0])] * 30, np.array([0.0, 3.0])], rng
    )
    model = line_model(data, "hpc", degrees=(2, 0, 1), gaps="skip")
    with pytest.warns(bj.JmcmWarning, match="saddle point"):
        model.fit()  # at π/2 that pair's density is at its lowest
    with pytest.warns(bj.JmcmWarning, match="an angle ran to 0 or π"):
        model.fit(start={"dependence": [1.0, 0.0]})
    with pytest.warns(bj.JmcmWarning):
        posterior = model.sample(300, 2, random_seed=0)
    assert posterior.curves(lags=[1])["estimate"].iloc[-1] == approx(1.0, abs=0.4)


def test_light_tails_take_nu_to_its_limit_and_the_fit_to_the_normal():
    data = simulated("ma", 100)
    data["y"] = np.random.default_rng(0).uniform(size=len(data))
    with pytest.warns(bj.JmcmWarning, match="no heavier than the normal"):
        fit = line_model(data, "ma", family="student_t").fit()
    normal = line_model(data, "ma").fit()
    assert fit.converged
    assert np.isnan(fit.se["family", "nu"])
    assert fit.loglik == approx(normal.loglik, abs=1e-3)
    assert_allclose(fit.predict(data.head(2)), normal.predict(data.head(2)), rtol=0.01, atol=0.002)


def test_tails_too_heavy_for_a_variance_are_reported():
    with pytest.warns(bj.JmcmWarning, match="very heavy"):
        fit = line_model(simulated("ma", 200, nu=1), "ma", family="student_t").fit()
    assert 2 < fit.params["family", "nu"] < 2.01


def test_bootstrap_errors_match_the_asymptotic_ones_under_a_true_model():
    fit = line_model(simulated("acd", 400), "acd").fit()
    for kind in ("subjects", "parametric"):
        bootstrap = fit.bootstrap(300, random_seed=0, kind=kind)
        pd.testing.assert_series_equal(bootstrap.params, fit.params)
        assert_allclose(bootstrap.se, fit.se, rtol=0.2)
        assert_allclose(
            bootstrap.summary()["upper"], np.quantile(bootstrap.replicates, 0.975, axis=0)
        )


def test_failed_replicates_are_counted_and_reported(pigs):
    # A resample misses the one pig that has this covariate about 37% of the time.
    fit = pig_model(pigs, "weight ~ I(pig == 4601)").fit()
    with pytest.warns(bj.JmcmWarning, match="of 100 bootstrap replicates failed"):
        bootstrap = fit.bootstrap(100, random_seed=0)
    assert 22 < bootstrap.n_failed < 52
    assert len(bootstrap.replicates) == 100 - bootstrap.n_failed
