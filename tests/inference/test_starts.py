"""A sum of parts is fitted at its highest maximum, not at the nearest."""

import numpy as np
import pandas as pd
import pytest

import bayes_jmcm as bj
from tests.helpers import pig_model


@pytest.mark.filterwarnings("ignore::bayes_jmcm.errors.ConvergenceWarning")
def test_no_other_start_beats_the_default_fit(published):
    model = published("cattle_a", "mcd", (8, 1, 2), random="1")
    rng, others = np.random.default_rng(0), []
    for _ in range(10):
        start = {
            "variance": [rng.uniform(1, 6), 0],
            "dependence": [rng.uniform(-0.1, 0.3), 0, 0],
            "random": [np.exp(rng.uniform(0, 3))],
        }
        others.append(model.fit(start=start).loglik)
    assert np.ptp(others) > 5  # there is more than one maximum
    assert model.fit().loglik > max(others) - 1e-4


def test_the_limit_on_steps_holds_for_a_sum(pigs):
    model = pig_model(pigs, degrees=(3, 1, 1), noise="1")
    with pytest.warns(bj.JmcmWarning, match="limit of 3 iterations"):
        assert model.fit(max_iterations=3).iterations == 3


@pytest.mark.parametrize("random", [None, "1"])
def test_a_smooth_process_starts_on_visits_that_are_dense_for_its_usual_range(random):
    rng, t = np.random.default_rng(0), np.arange(40.0)
    sigma = np.exp(-(((t - t[:, None]) / 1.5) ** 2)) + (random is not None)
    y = rng.multivariate_normal(0 * t, sigma, 30)
    data = pd.DataFrame({"weight": y.ravel(), "pig": np.repeat(range(30), 40)})
    data["week"] = np.tile(t, 30)
    fit = pig_model(data, degrees=(0, 0, 0), decomposition="gaussian", random=random).fit()
    assert abs(fit.params["dependence", "range"] - 1.5) < 3 * fit.se["dependence", "range"]
