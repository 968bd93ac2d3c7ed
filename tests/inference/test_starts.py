"""A sum of parts is fitted at its highest maximum, not at the nearest."""

import numpy as np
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
