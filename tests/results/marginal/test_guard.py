"""The check of the model's errors against robust ones."""

import numpy as np
import pandas as pd
import pytest

import bayes_jmcm as bj


def test_with_many_subjects_the_shortfall_is_that_from_the_sample_means_error():
    count = 5000
    y = np.random.default_rng(0).standard_normal((count, 2)) * [1, 3]
    data = pd.DataFrame({"id": np.repeat(range(count), 2), "t": [0, 1] * count, "y": y.ravel()})
    fit = bj.Model("y ~ C(t)", data, subject="id", time="t", decomposition="independent").fit()
    shortfall = 1 - np.sqrt(y.var(axis=0).mean()) / y[:, 1].std(ddof=1)
    with pytest.warns(bj.JmcmWarning, match=rf"\(t = 1\) is {shortfall:.0%} smaller"):
        fit.means("t")
