"""The working columns that a design holds."""

import numpy as np
import pandas as pd
import pytest

import bayes_jmcm as bj
from bayes_jmcm.design import pairs

NAMES = {"subject": "patient", "time": "week"}


@pytest.fixture
def trial():
    return bj.load_data("trial")


@pytest.mark.parametrize("mean", ["sex", "0 + sex", "0 + baseline"])
@pytest.mark.parametrize("by", [None, "arm"])
def test_the_constant_is_the_least_squares_fit_of_a_curve_of_1(trial, mean, by):
    design = bj.Model(
        f"change ~ {mean}", trial, **NAMES, degrees=(2, 0, 0), by=by, gaps="skip"
    ).design
    expected = np.linalg.lstsq(design.data.columns["mean"].T, np.ones(len(trial)))[0]
    np.testing.assert_allclose(design.constants["mean"], expected, atol=1e-12)


@pytest.mark.parametrize("batch", [50, 10_000])
def test_pairs_are_the_same_in_batches_of_any_size(trial, monkeypatch, batch):
    monkeypatch.setattr(pairs, "_BATCH", batch)
    options = {"dependence": "earlier(week) + baseline", "degrees": (0, 0, 1), "gaps": "skip"}
    design = bj.Model("change ~ 1", trial, **NAMES, **options).design
    both = pd.merge(trial, trial, on=["patient", "baseline"]).query("week_y < week_x")
    both = both.sort_values(["patient", "week_x", "week_y"])
    expected = [np.ones(len(both)), both.week_x - both.week_y, both.week_y, both.baseline]
    found = np.linalg.solve(
        design.parts["dependence"].to_reported.T, design.data.columns["dependence"]
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_covariate_whose_square_overflows_is_not_called_collinear(trial):
    with pytest.raises(bj.JmcmError, match="baseline is too large"):
        bj.Model("change ~ baseline", trial.assign(baseline=trial["baseline"] * 1e200), **NAMES)


def test_the_response_is_not_a_view_of_the_users_array():
    values = np.array([[1, 0, 3], [1, 1, 4], [2, 0, 5], [2, 1, 7]], float)
    data = pd.DataFrame(values, columns=["patient", "week", "y"], copy=False)
    model = bj.Model("y ~ 1", data, **NAMES)
    values[:, 2] = 0
    assert model.design.data.y.tolist() == [3, 4, 5, 7]
