"""Priors, NUTS and PyMC see the same likelihood as a fit does."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayes_jmcm as bj
from tests.composed.cases import PLAN, case
from validation.law import cohorts

SLOPE, T = "1 + time", "student_t"
CASES = [
    case("mcd", subjects=300),
    case("gaussian", "1", "1", family=T, link="log", by=True),
]


@cache
def posterior_of(case):
    return case.model.sample(400, 2, random_seed=0, tune=200, progressbar=False)


def law_at_draw(case, posterior, draw):
    values = posterior.idata["posterior"].isel(chain=0, draw=draw)
    parts = case.fit.params.index.unique("part")
    found = np.hstack([values["nu" if part == "family" else f"{part}_coef"] for part in parts])
    return case.truth.at(dict(zip(case.fit.params.index, found, strict=True)))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_weak_priors_leave_the_mode_near_the_fit(case):
    mode = case.model.fit("map")
    assert ((mode.params - case.fit.params).abs() < 0.5 * case.fit.se).all()
    assert_allclose(mode.full_loglik, case.law.at(mode.params).densities(case.cohorts).sum())
    assert np.isfinite(case.model.prior_predictive(5, random_seed=0).responses).all(axis=None)


@pytest.mark.filterwarnings("ignore::bayes_jmcm.errors.ConvergenceWarning")  # short chains
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_posterior_has_the_dense_densities_and_the_fits_spread(case):
    posterior = posterior_of(case)
    densities = posterior.idata["log_likelihood"]["y"].to_numpy()
    assert_allclose(densities[0, 7], law_at_draw(case, posterior, 7).densities(case.cohorts))
    assert posterior.divergences == 0
    assert ((posterior.params - case.fit.params).abs() < 0.7 * case.fit.se).all()
    assert_allclose(posterior.se, case.fit.se, rtol=0.3)
    # With this many subjects, plain importance sampling is nearly exact.
    plain = np.log(densities[..., 0].size) - logsumexp(-densities, axis=(0, 1))
    assert_allclose(posterior.loo()["elpd"], plain, atol=0.02)


@pytest.mark.filterwarnings("ignore::bayes_jmcm.errors.ConvergenceWarning")
@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_posterior_is_saved_and_fills_in_visits(case, tmp_path):
    posterior, rows = posterior_of(case), case.subject([1.0, 3.5, 5.0])
    posterior.save(tmp_path / "posterior.nc")
    found = bj.load(tmp_path / "posterior.nc").predict(rows, rows, given="all")["estimate"]
    expected = [case.law.conditional(rows, np.arange(3) != j).mean() for j in range(3)]
    assert_allclose(found, expected, atol=0.05)


@pytest.mark.parametrize(
    "case",
    [
        case("hpc", SLOPE, "1", subjects=300),
        case("tanh-ma", "1", family=T, subjects=300),
    ],
    ids=str,
)
def test_the_pymc_model_has_the_dense_density_fused_or_not(case):
    start, slopes = case.model.initvals(pd.Series(case.truth.params)), []
    for fused in (True, False):
        built = case.model.to_pymc(fused)
        outputs = [*built.logp(built["y"], sum=False), built.dlogp()]
        logp, slope = built.compile_fn(outputs, mode="FAST_COMPILE")(start)
        assert_allclose(logp, case.truth.densities(case.cohorts))
        slopes.append(slope)
    assert_allclose(*slopes, atol=1e-6)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("name", ["mcd", "toep"])
def test_joint_normal_has_the_dense_density_with_all_parts(name, fused):
    study = case(name, SLOPE, "time", family=T, subjects=30)
    data, time = study.data, study.data["time"].to_numpy()
    partials = np.arctanh([0.6, -0.3, 0.2, 0.1])
    joint = bj.JointNormal.dist(
        2 + 0.1 * time,
        lambda times: 0.4 + 0.1 * times,
        partials if name == "toep" else lambda lag: 0.6 - 0.15 * lag,
        subject=data["id"],
        time=time,
        decomposition=name,
        nu=6.0,
        fused=fused,
        gaps="integrate",
        schedule=PLAN,
        random=study.truth.effects({"time": time}),
        noise=-1 + 0.2 * time,
    )
    logp = pm.logp(joint, data["y"].to_numpy()).eval(mode="FAST_COMPILE")
    assert_allclose(logp, study.truth.densities(cohorts(data)))


def test_joint_normal_draws_have_the_dense_covariance():
    law, time = case("mcd", SLOPE, "1").truth, np.array([5.0, 1.0, 3.5])
    options = {"decomposition": "mcd", "gaps": "integrate", "schedule": PLAN, "noise": -0.7}
    joint = bj.JointNormal.dist(
        0.0,
        lambda times: 0.4 + 0.1 * times,
        lambda lag: 0.6 - 0.15 * lag,
        subject=[1, 1, 1],
        time=time,
        random=law.effects({"time": time}),
        **options,
    )
    draws = pm.draw(joint, 2000, random_seed=0, mode="FAST_COMPILE")[:, np.argsort(time)]
    white = np.linalg.solve(np.linalg.cholesky(law.moments({"time": np.sort(time)})[1]), draws.T)
    assert_allclose(np.cov(white), np.eye(3), atol=0.12)  # 4 standard errors
