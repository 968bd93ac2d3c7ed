import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_jmcm as bj
from bayes_jmcm.inference.compiled import log_density
from bayes_jmcm.inference.nuts import dispersed
from bayes_jmcm.results.loo import smoothed_weights
from tests.helpers import as_parts, line_model, simulated
from validation import calibration, dense, real_data

TIMES = np.array([0.0, 1.0, 2.0])


@pytest.mark.parametrize("bounded", [False, True])
def test_the_posterior_is_that_of_importance_sampling_on_scipys_density(bounded):
    rng = np.random.default_rng(0)
    data = dense.draw("hpc", dense.TRUTH["hpc"], [TIMES] * 25, rng)
    mean = {"Intercept": pm.Flat.dist(), "time": pm.HalfNormal.dist(0.1)} if bounded else "flat"
    model, y = (
        line_model(data, "hpc", priors=bj.Priors(mean, "flat", "flat")),
        data["y"].to_numpy().reshape(-1, 3),
    )
    posterior, fit = model.sample(3000, random_seed=0), model.fit("map")

    proposal = stats.multivariate_t(fit.params, 1.5 * fit.cov_params(), df=5)
    points = proposal.rvs(30_000, random_state=rng)
    angles = points[:, 4:] @ [[1, 1], [1, 2]]
    points = points[((angles > 0.01) & (angles < np.pi - 0.01)).all(axis=1)]
    logp = np.array(
        [
            stats.multivariate_normal(*dense.moments("hpc", as_parts(x), TIMES)).logpdf(y).sum()
            for x in points
        ]
    )
    logp += stats.halfnorm(scale=0.1).logpdf(points[:, 1]) if bounded else 0
    weights = np.exp((logp := logp - proposal.logpdf(points)) - logp.max())

    table = posterior.summary()
    effective = 1 / (np.sum((weights / weights.sum()) ** 2))
    error = table["se"] * np.sqrt(1 / effective + 1 / table["ess_tail"])
    assert (np.abs(table["estimate"] - np.average(points, 0, weights)) < 4 * error).all()
    for limit, share in (("lower", 0.025), ("upper", 0.975)):
        expected = np.quantile(points, share, axis=0, weights=weights, method="inverted_cdf")
        assert (np.abs(table[limit] - expected) < 4 * 2.7 * error).all()  # 2.7: a normal's, at 2.5%


@pytest.mark.parametrize(("case", "passes"), [("hpc", True), ("wrong: likelihood squared", False)])
def test_calibration_in_small(case, passes):
    tests = calibration.p_values(calibration.calibrate(case, 60)[0], bins=5)
    assert (tests[["uniform", "covers"]].min().min() > 0.05 / 12) == passes


def test_a_seed_repeats_the_draws_on_any_number_of_cores(model, posterior):
    again, other = model.sample(random_seed=1, cores=1), model.sample(random_seed=2)
    assert_array_equal(
        again.idata["posterior"]["mean_coef"], posterior.idata["posterior"]["mean_coef"]
    )
    assert (other.params != posterior.params).all()


def test_compiled_code_is_reused_without_its_data(model, posterior):
    doubled = model.update(formula="I(2 * weight) ~ 1").sample(random_seed=1)
    assert_allclose(doubled.params["mean"], 2 * posterior.params["mean"], rtol=0.02)


def test_chains_start_apart_and_inside_the_support():
    target = line_model(simulated("hpc", 12), "hpc")._target(None)
    starts = np.array(
        [dispersed(log_density(target), len(target.mode.theta), seed) for seed in range(200)]
    )
    assert np.isfinite(target.problem.likelihood.pointwise(target.theta(starts))).all()
    assert starts.std(axis=0).min() > 0.8


def test_a_short_run_warns_with_advice(model):
    with pytest.warns(bj.JmcmWarning) as caught:
        posterior = model.sample(20, 2, random_seed=0)
    assert any(
        "effective sample size" in str(each.message) and "more draws" in str(each.message)
        for each in caught
    )
    assert not posterior.converged


def test_divergences_warn(model):
    with pytest.warns(bj.JmcmWarning) as caught:
        posterior = model.sample(100, 2, random_seed=0, target_accept=0.001)
    assert any(f"{posterior.divergences} divergences" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::FutureWarning")
def test_arviz_works_on_the_trace_unaided(model, posterior, pigs):
    idata = posterior.idata
    assert "dependence_coef[lag^2]" in az.summary(idata).index
    assert idata["log_likelihood"]["subject"].values.tolist() == sorted(pigs["pig"].unique())
    assert az.psense_summary(idata, var_names="mean_coef")["prior"].max() < 0.05
    az.plot_trace(idata, var_names="variance_coef")
    other = model.update(degrees=(1, 2, 2)).sample(random_seed=0)
    theirs = az.compare({"cubic": idata, "line": other.idata}, round_to="none")
    with pytest.warns(bj.JmcmWarning, match="Pareto k"):
        ours = bj.compare({"line": other, "cubic": posterior})
    assert ours.index.tolist() == theirs.index.tolist() == ["cubic", "line"]
    assert_allclose(ours[["elpd", "se", "dse"]], theirs[["elpd", "se", "dse"]], atol=1)


def test_predictive_draws_are_added_on_request(model):
    idata = model.sample(random_seed=0).add_predictive(random_seed=0)
    replicates, observed = idata["posterior_predictive"]["y"], idata["observed_data"]["y"]
    assert replicates.shape == (4, 1000, 861)
    assert np.corrcoef(replicates.mean(["chain", "draw"]), observed)[0, 1] > 0.9


def test_student_t_resists_outliers_and_loo_prefers_it():
    rng = np.random.default_rng(0)
    data = dense.draw("hpc", dense.TRUTH["hpc"], [np.arange(5.0)] * 200, rng)
    data["y"] += (data["id"] < 10) * rng.normal(0, 10, len(data))
    posteriors = {
        family: line_model(data, "hpc", family=family).sample(random_seed=0)
        for family in ("normal", "student_t")
    }
    curves = {
        name: each.curves().query("part == 'dependence'") for name, each in posteriors.items()
    }
    errors = {
        name: np.abs(each["estimate"] - 0.9 - 0.1 * each["x"]).mean()
        for name, each in curves.items()
    }
    assert errors["student_t"] < errors["normal"] / 2
    with pytest.warns(bj.JmcmWarning, match="Pareto k"):
        table = bj.compare(posteriors)
    assert table.index[0] == "student_t"
    assert table["elpd_diff"].iloc[1] > 2 * table["dse"].iloc[1]


def test_psis_agrees_with_exact_refits_on_the_cattle(published):
    model = published("cattle_a", "hpc", (8, 2, 2))
    table = real_data.loo_against_refits(
        model.sample(random_seed=0), model.data["id"].unique()[::3]
    )
    assert len(table) >= 8
    assert table["z"].abs().max() < 4


def test_subjects_with_a_high_k_are_refitted_if_asked(posterior):
    with pytest.warns(bj.JmcmWarning, match=r"\(4858\).*refit=True"):
        rough = posterior.loo()
    exact = posterior.loo(refit=True)
    assert exact.index[exact["refitted"]].tolist() == [4858]
    pd.testing.assert_frame_equal(exact.drop(4858), rough.drop(4858))
    assert exact["elpd"][4858] != rough["elpd"][4858]


def test_power_scaling_foresees_what_sampling_again_finds(model):
    tight, tighter = bj.Priors(dependence=0.2), bj.Priors(5 / 2**0.5, 5 / 2**0.5, 0.2 / 2**0.5)
    sampled = bj.prior_sensitivity(
        model, {"tight": tight, "tighter": tighter}, draws=2000, random_seed=0
    )
    scaled = sampled.posteriors["tight"].power_scale([2])
    assert sampled.table["tighter"]["dependence", "(curve)"] > 0.4
    assert_allclose(scaled.table["prior ^ 2"], sampled.table["tighter"], atol=0.1)
    first, second = sampled.posteriors.values()
    moves = (second.params - first.params) / first.se
    assert_allclose(sampled.table["tighter"][moves.index], moves, atol=1e-3)
    assert len(sampled.plot().axes) == 3


def test_flat_priors_cannot_be_power_scaled(model):
    with pytest.raises(bj.JmcmError, match="flat prior"):
        model.sample(random_seed=0, priors="flat").power_scale()


def test_smoothed_weights_rise_with_the_ratios():
    """ArviZ's psislw negates its input without saying so. This fails if that changes."""
    ratios = np.random.default_rng(0).normal(0, 0.3, (1, 4000))
    weights = np.exp(smoothed_weights(ratios)[0])
    assert_allclose(weights, np.exp(ratios) / np.exp(ratios).sum(), rtol=0.2)
