"""What is made from a fit uses the whole covariance, at the attended visits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

import bayes_jmcm as bj
from tests.composed.cases import PLAN, case
from validation.law import cohorts

SLOPE, T = "1 + time", "student_t"
CASES = [
    case("mcd"),
    case("hpc", SLOPE, "1"),
    case("matern32", "1", "1", family=T),
    case("acd", "1", link="log", by=True),
    case("toep"),
    case("tanh-ma", SLOPE, family=T),
]
pytestmark = pytest.mark.parametrize("case", CASES, ids=str)
HOLED = [1.0, 3.5, 5.0]  # the first and third visits are missed


def inflation(law):
    return 1 if law.nu is None else law.nu / (law.nu - 2)


def test_a_subjects_matrices_residuals_and_distance_are_the_dense_ones(case):
    rows, fit, nu = case.subject(HOLED), case.fit, case.law.nu
    (mean, scale), subject = case.law.moments(rows), rows["id"].iloc[0]
    r = rows["y"].to_numpy() - mean
    root = fit.matrices(subject)["cholesky"]
    assert_allclose(root, np.linalg.cholesky(scale), atol=1e-9)
    pearson = r / np.sqrt(np.diag(scale) * inflation(case.law))
    assert_allclose(fit.residuals("pearson")[rows.index], pearson)
    forecasts = [case.law.conditional(rows[: j + 1], np.arange(j + 1) < j) for j in range(3)]
    normalized = special.ndtri([law.cdf(y) for law, y in zip(forecasts, rows["y"], strict=True)])
    assert_allclose(fit.residuals()[rows.index], normalized, atol=1e-8)
    squared = r @ np.linalg.solve(scale, r)
    tail = stats.chi2.sf(squared, 3) if nu is None else stats.f.sf(squared / 3, 3, nu)
    assert fit.distances().loc[subject].tolist() == approx(
        [3, np.sqrt(squared / inflation(case.law)), tail]
    )


def test_covariance_and_implied_curves_are_of_the_whole_sum(case):
    at = {"arm": "B"} if case.by else None
    sigma = case.law.moments({"time": PLAN, "arm": ["B"] * 5})[1] * inflation(case.law)
    found = case.fit.covariance(at=at)["covariance"].sel(statistic="estimate")
    assert_allclose(found, sigma, rtol=1e-8)
    sd = np.sqrt(np.diag(sigma))
    implied = case.fit.implied(PLAN[[1, 3]], PLAN[[2, 4]], at=at)["estimate"]
    assert_allclose(implied, [*sd[[1, 3]], *(sigma[0] / sd / sd[0])[[2, 4]]], rtol=1e-8)


def test_the_band_of_the_whole_standard_deviation_is_the_delta_methods(case):
    """The parts' own errors may be large, and must not widen that of their sum."""

    def log_sd(law):
        return (
            np.log(np.diag(law.moments({"time": PLAN, "arm": ["B"] * 5})[1]) * inflation(law)) / 2
        )

    moved = case.law.moved((1e-3 * case.fit.se).to_dict())
    slopes = np.array([(log_sd(up) - log_sd(down)) / width for up, down, width in moved])
    se = np.sqrt(np.diag(slopes.T @ case.fit.cov_params().to_numpy() @ slopes))
    found = case.fit.implied(PLAN, [1.0], at={"arm": "B"} if case.by else None)[:5]
    for limit, z in {"lower": -1.96, "upper": 1.96}.items():
        assert_allclose(np.log(found[limit] / found["estimate"]) / se, z, atol=0.25)


@pytest.mark.parametrize("given", ["earlier", "all"])
def test_predictions_are_the_dense_conditionals(case, given):
    """With 2,000 subjects, the coefficients' own uncertainty moves a limit very little."""
    history = case.subject(HOLED)
    new = history[:2].assign(time=[0.0, 2.0], y=np.nan).set_axis(["first", "third"])
    found = case.fit.predict(new.drop(columns="y"), history, given=given)
    for label, time in new["time"].items():
        rows = pd.concat([history, new.loc[[label]]]).sort_values("time")
        rows = rows if given == "all" else rows[rows["time"] <= time]
        law = case.law.conditional(rows.fillna(0), rows["y"].notna().to_numpy())
        assert found.loc[label, "estimate"] == approx(law.mean(), abs=1e-7)
        limits = found.loc[label, ["lower", "upper"]].tolist()
        assert limits == approx(law.ppf([0.025, 0.975]), abs=0.03 * law.std())


def test_a_visit_in_the_history_is_predicted_from_the_others(case):
    rows = case.subject(HOLED)
    expected = [case.law.conditional(rows, np.arange(3) != j).mean() for j in range(3)]
    assert_allclose(case.fit.predict(rows, rows, given="all")["estimate"], expected)


def test_random_effects_are_the_dense_conditional_means(case):
    if case.random is None:
        with pytest.raises(bj.JmcmError, match="random"):
            case.fit.random_effects()
        return
    rows = case.subject(HOLED)
    (mean, scale), (u, g) = (
        case.law.moments(rows),
        case.law.effects({k: v.to_numpy() for k, v in rows.items()}),
    )
    found = case.fit.random_effects().loc[rows["id"].iloc[0], ["Intercept", "time"][: len(g)]]
    assert_allclose(found, g @ u.T @ np.linalg.solve(scale, rows["y"] - mean))


@pytest.mark.parametrize("rows", ["fitted", "new"])
def test_simulated_subjects_have_the_dense_distribution(case, rows):
    new = None if rows == "fitted" else case.data.drop(columns="y")
    data = case.data.assign(y=case.fit.simulate(new, random_seed=0)[0])
    white = []
    for cohort in cohorts(data):
        mean, scale = case.law.moments(cohort.rows)
        if len(mean) > 1:
            errors = np.linalg.solve(np.linalg.cholesky(scale), (cohort.y - mean).T)
            white.append(errors[-2:] / np.sqrt(inflation(case.law)))
    # About 2,000 pairs: the standard error of a variance is 0.03, or 0.05 under the t.
    assert_allclose(np.cov(np.hstack(white)), np.eye(2), atol=0.2 if case.law.nu else 0.12)


def test_a_bootstrap_replicate_stays_near_the_fit(case):
    for kind in ("subjects", "parametric"):
        found = case.fit.bootstrap(3, random_seed=0, kind=kind, progressbar=False)
        assert found.n_failed == 0
        # Twice the loss is chi-squared, with a degree of freedom for each coefficient.
        losses = [
            case.fit.full_loglik - case.law.at(params).densities(case.cohorts).sum()
            for _, params in found.replicates.iterrows()
        ]
        assert 0.001 < stats.chi2.cdf(2 * sum(losses), found.replicates.size) < 0.999


def test_a_saved_fit_is_the_same_model(case, tmp_path):
    case.fit.save(tmp_path / "fit.nc")
    own = case.model.decomposition if case.name == "tanh-ma" else None
    loaded, rows = bj.load(tmp_path / "fit.nc", decomposition=own), case.subject(HOLED)
    assert_allclose(loaded.summary(), case.fit.summary(), rtol=1e-8)
    assert_allclose(loaded.predict(rows, rows), case.fit.predict(rows, rows), rtol=1e-3)
    assert loaded.model.fit().full_loglik == approx(case.law.densities(case.cohorts).sum())
