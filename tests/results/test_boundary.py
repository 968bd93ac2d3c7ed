"""Fits that end on a boundary: what they say, and that what they keep is sound."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import bayes_jmcm as bj
from tests.helpers import pig_model


def test_a_variance_of_zero_leaves_the_fit_of_the_model_without_it(pigs):
    without = pig_model(pigs, degrees=(2, 0, 0), decomposition="ar1")
    with pytest.warns(bj.JmcmWarning, match=r"boundary: sd\[Intercept\] is 0, and so"):
        fit = without.update(random="1").fit()
    expected, pig = without.fit(), pigs[pigs["pig"] == 4601]
    assert fit.converged
    assert fit.summary().loc["random"].drop(columns="estimate").isna().all(axis=None)
    assert fit.summary().drop("random").to_numpy() == approx(expected.summary().to_numpy(), 1e-3)
    one, other = (each.predict(pig[-1:], history=pig[:-1]).to_numpy() for each in (fit, expected))
    assert one == approx(other, abs=0.05)


def test_a_correlation_of_one_keeps_the_other_intervals_in_range(pigs):
    # nlme's lme does not converge on this model.
    model = pig_model(pigs, degrees=(2, 0, 0), decomposition="ar1", random="1 + week", noise="1")
    with pytest.warns(bj.JmcmWarning, match=r"boundary: cor\[Intercept, week\] is 1, and so"):
        fit = model.fit()
    assert fit.converged
    assert fit.se.isna().sum() == 1
    assert (fit.summary().loc["random", "lower"][:2] > 0).all()
    band = fit.implied().query("part == 'correlation'")
    assert band[["lower", "upper"]].stack().between(0, 1).all()


def test_white_noise_cannot_be_split_between_a_process_and_noise():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(60, 6))
    y = noise[:, 1:] - 0.2 * noise[:, :-1]  # successive visits are negatively correlated
    data = pd.DataFrame({"weight": y.ravel(), "pig": np.repeat(range(60), 5)})
    data["week"] = np.tile(range(5), 60)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = pig_model(data, degrees=(0, 0, 0), decomposition="ar1", noise="1").fit()
    assert any("do not determine Intercept in the noise" in str(w.message) for w in caught)
    with pytest.warns(bj.JmcmWarning, match="arbitrary split"):
        total = fit.variance_parts([2]).set_index("part").loc["total", "estimate"]
    assert total == approx(y.var(), rel=1e-4)


def test_hpc_with_noise_converges_to_the_constrained_maximum_on_its_wall():
    # The paths are smoother than any angle above 0 allows at lag 1.
    rng, t = np.random.default_rng(0), np.arange(6.0)
    angles = np.cumsum(np.r_[0, 0, 0.05, 0.3, 0.4, 0.4])
    y = 3 * rng.normal(size=(80, 2)) @ [np.cos(angles), np.sin(angles)] + rng.normal(size=(80, 6))
    data = pd.DataFrame({"weight": y.ravel(), "pig": np.repeat(range(80), 6)})
    data["week"] = np.tile(t, 80)
    with pytest.warns(bj.JmcmWarning, match="boundary: the angle .* reaches the limit"):
        fit = pig_model(data, degrees=(0, 0, 1), noise="1").fit()

    def loss(p):
        """The dense deviance, with the angles at lags 1 and 5 as parameters."""
        phi = np.tril(p[2] + (p[3] - p[2]) * (t[:, None] - t - 1) / 4, -1)
        sines = np.cumprod(np.column_stack([np.ones(6), np.sin(phi[:, :-1])]), axis=1)
        root = np.tril(np.cos(phi) * sines)
        sigma = np.exp(p[1]) * root @ root.T + np.exp(p[4]) * np.eye(6)
        squares = np.sum((y - p[0]) @ np.linalg.inv(sigma) * (y - p[0]))
        return (squares + 80 * np.linalg.slogdet(2 * np.pi * sigma)[1]) / 2

    free, angle = (None, None), (0, np.pi)
    best = optimize.minimize(loss, [0, 2, 0.3, 1, 0], bounds=[free, free, angle, angle, free])
    assert best.x[2] == 0
    assert fit.converged
    assert fit.full_loglik == approx(-best.fun, abs=1e-3)
    assert fit.se.drop("dependence").notna().all()


@pytest.mark.filterwarnings("ignore:The fit is on the boundary")
def test_the_report_shows_a_boundary_as_a_warning_and_no_nan(pigs, tmp_path):
    model = pig_model(pigs, degrees=(2, 0, 0), decomposition="ar1", random="1")
    model.fit().report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert '"box">The fit converged' in page and '"box warning">The fit is on the boundary' in page
    assert "<td>nan" not in page
