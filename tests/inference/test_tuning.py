import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_jmcm as bj
from bayes_jmcm.inference import tuning
from bayes_jmcm.inference.nuts import Sampler
from bayes_jmcm.results import verdicts
from tests.helpers import line_model
from validation import dense, hard_posteriors


def walled(u):
    """A standard normal cut at 1, where every trajectory that arrives diverges."""
    return (-u @ u / 2, -u) if u[0] < 1 else (-np.inf, -u)


@pytest.fixture(scope="module")
def five_pigs():
    pigs = bj.load_data("pigs").rename(columns={"pig": "id", "week": "time", "weight": "y"})
    data = pigs[pigs["id"].isin(pigs["id"].unique()[:5])].assign(group=1)
    return data, hard_posteriors.model_of(data, "hpc").sample(random_seed=0, cores=1)


def test_a_nearly_normal_posterior_gets_one_short_run(posterior):
    assert posterior.runs[["purpose", "tune", "draws"]].values.tolist() == [["short", 100, 1000]]
    assert "close to normal" in str(posterior)


def test_a_small_study_gets_a_pilot_and_smaller_steps_and_says_so(five_pigs, tmp_path):
    _, posterior = five_pigs
    assert posterior.converged
    assert posterior.runs["purpose"].tolist()[:2] == ["pilot", "careful"]
    assert posterior.idata["posterior"]["mean_coef"].shape[:2] == (4, 1000)
    assert "after a pilot run" in str(posterior)
    posterior.save(tmp_path / "small.nc")
    pd.testing.assert_frame_equal(bj.load(tmp_path / "small.nc").runs, posterior.runs)


def test_a_small_studys_posterior_is_that_of_importance_sampling(five_pigs):
    data, posterior = five_pigs
    scores, _ = hard_posteriors.disagreement(data, "hpc", [posterior], 6000)
    assert np.abs(scores).max() < 4


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((None, 4, None, None), Sampler(automatic=True)),
        ((2000, 2, "auto", None), Sampler(2000, 2, automatic=True)),
        ((1000, 4, None, None), Sampler(1000, 4, 500, 0.9)),
        ((None, 4, 50, None), Sampler(1000, 4, 50, 0.9)),
        ((None, 4, None, 0.95), Sampler(1000, 4, 500, 0.95)),
    ],
)
def test_any_setting_that_is_given_turns_the_rule_off(given, expected):
    assert Sampler.asked(*given) == expected


@pytest.mark.parametrize("options", [{"tune": "long"}, {"tune": "auto", "target_accept": 0.9}])
def test_settings_that_make_no_sense_are_refused(model, options):
    with pytest.raises(bj.JmcmError, match="auto"):
        model.sample(**options)


def test_thinning_keeps_every_divergence():
    def run(draws, thin):
        return Sampler(draws, 2, 50, thin=thin).run(walled, 2, 0, cores=1)

    whole, thinned = run(300, 1), run(100, 3)
    assert_array_equal(thinned.draws, whole.draws[:, 2::3])
    assert len(thinned.breakdowns) == thinned.stats["n_divergent"].sum()
    assert len(thinned.breakdowns) == whole.stats["diverging"].sum() > 20


def test_a_chain_whose_divergences_hold_as_many_numbers_as_it_has_draws_is_read():
    def run(draws):
        return Sampler(draws, 1, 50).run(walled, size, 0, cores=1)

    coincidences = 0
    for size in range(2, 7):
        long = run(100)
        numbers = size * long.stats["diverging"].to_numpy()[0].cumsum()
        for draws in 1 + np.flatnonzero(numbers == 1 + np.arange(100)):
            assert_array_equal(run(int(draws)).breakdowns, long.breakdowns[: draws // size])
            coincidences += 1
    assert coincidences > 0


def test_failing_runs_get_smaller_steps_and_the_last_is_returned_as_it_is(model, monkeypatch):
    monkeypatch.setattr(tuning, "log_density", lambda _: walled)
    monkeypatch.setattr(tuning, "PILOT", Sampler(40, 2, 40, max_depth=5))
    found = tuning.sample(model._target(None), Sampler(30, 1, automatic=True), 0, cores=1)
    runs = pd.DataFrame(found.history.runs)
    assert len(runs) <= 1 + tuning.MOST_RUNS
    assert not runs.duplicated(["target_accept", "thin"]).any()
    assert runs["target_accept"].is_monotonic_increasing
    assert found.stats["n_divergent"].sum() == runs["divergences"].iloc[-1] > 0


def test_divergences_at_the_wall_are_blamed_on_it():
    """One pair decides the angle at the longest lag, so the posterior reaches 0 there."""
    series = [np.array([0.0, 1.0])] * 12 + [np.array([0.0, 6.0])]
    truth = dense.TRUTH["hpc"] | {"dependence": [1.2, -0.19]}
    data = dense.draw("hpc", truth, series, np.random.default_rng(0))
    model = line_model(data, "hpc", gaps="skip")
    with pytest.warns(bj.JmcmWarning) as caught:
        model.sample(500, 2, random_seed=0, tune=200)
    assert any("wall" in str(each.message) and "arctan" in str(each.message) for each in caught)
    assert not any("more draws" in str(each.message) for each in caught)


def test_chains_that_are_stuck_in_two_modes_are_told_so(model, monkeypatch):
    def two_modes(z):
        centres = np.outer([-1, 1], np.eye(len(z))[0])
        terms = -50 * ((z - centres) ** 2).sum(axis=1)
        total = np.logaddexp(*terms)
        return total, 100 * np.exp(terms - total) @ (centres - z)

    monkeypatch.setattr(tuning, "log_density", lambda _: two_modes)
    with pytest.warns(bj.JmcmWarning, match="2 modes, with about 50% and 50%"):
        posterior = model.sample(100, 8, random_seed=0, tune=50, cores=1)
    assert "more draws" not in str(posterior)


def test_the_rule_samples_modes_together(model, monkeypatch):
    shares, centres = np.array([0.7, 0.3]), np.outer([0, 3], np.eye(10)[0])

    def two_modes(z):
        terms = np.log(shares) - 12.5 * ((z - centres) ** 2).sum(axis=1)
        total = np.logaddexp(*terms)
        return total, 25 * np.exp(terms - total) @ (centres - z)

    monkeypatch.setattr(tuning, "log_density", lambda _: two_modes)
    monkeypatch.setattr(tuning, "NEARLY_NORMAL", 0)
    monkeypatch.setattr(tuning, "PILOT", Sampler(50, 2, 50))
    found = tuning.sample(model._target(None), Sampler(600, 1, automatic=True), 0, cores=1)
    assert_allclose((found.z[..., 0] > 1.5).mean(), 0.3, atol=4 * np.sqrt(0.21 / 600))
    assert "2 modes" in verdicts.modes(found.history)


def test_a_fit_with_few_subjects_points_to_the_posterior(five_pigs, fit):
    few = hard_posteriors.model_of(five_pigs[0], "mcd").fit()
    assert "With 5 subjects for 6 coefficients of the covariance" in str(few)
    assert "too short" not in str(fit)
