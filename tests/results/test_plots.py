import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model, simulated
from validation import dense

PLOTS = [
    "curves",
    "implied",
    "regressogram",
    "correlation",
    "fitted_correlations",
    "trajectories",
    "residuals",
    "predictive_check",
]


def words(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def test_every_result_draws_every_figure_without_showing_it(result, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    for name in PLOTS:
        assert all(panel.has_data() for panel in getattr(result, f"plot_{name}")().axes)
    assert "held out" in words(result.plot_forecast(4601))


@pytest.mark.parametrize(
    "options",
    [
        {"decomposition": "un", "degrees": (3, 0, 0)},
        {"decomposition": "ar1", "degrees": (3, 1, 0), "by": "copper", "family": "student_t"},
        {
            "formula": "weight ~ C(copper) * visit",
            "degrees": (0, 1, 1),
            "link": "log",
            "decomposition": "mcd",
        },
    ],
    ids=["un", "ar1", "log"],
)
def test_other_kinds_of_model_draw_too(pigs, options):
    fit = pig_model(pigs[pigs["week"] < 7], **options).fit()
    for name in set(PLOTS) - {"regressogram"}:
        assert getattr(fit, f"plot_{name}")().axes[0].has_data()
    assert fit.plot_forecast(4601, [5, 6]).axes[0].has_data()


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("mcd", ["log innovation variance", "autoregressive coefficient"]),
        ("hpc", ["log variance", "angle (radians)"]),
    ],
)
def test_axes_are_named_for_the_decomposition_and_the_data_lie_behind_the_mean(pigs, name, labels):
    axes = pig_model(pigs, decomposition=name).fit().plot_curves().axes
    assert [panel.get_ylabel() for panel in axes] == ["weight", *labels]
    assert max(len(each.get_offsets()) for each in axes[0].collections) == 861


@pytest.mark.parametrize("name", dense.NAMES)
def test_the_regressograms_points_rebuild_the_sample_covariance(pigs, name):
    rows = pigs[pigs["week"] <= 5]
    left, right = pig_model(rows, decomposition=name).fit().plot_regressogram().axes
    phi = np.zeros((5, 5))
    phi[np.tril_indices(5, -1)] = right.collections[0].get_offsets()[:, 1]
    c = dense.factor(name, np.asarray(left.collections[0].get_offsets()[:, 1]), phi)
    assert_allclose(c @ c.T, rows.pivot(index="pig", columns="week", values="weight").cov())


def test_irregular_times_are_binned_and_the_figure_says_so():
    fit = line_model(simulated("hpc", 400), "hpc").fit()
    figure = fit.plot_regressogram(others={"flat": fit.model.update(degrees=(1, 0, 0)).fit()})
    assert "binned" in words(figure)
    assert "flat" in words(figure)
    lag, angle = np.asarray(figure.axes[1].collections[0].get_offsets()).T
    assert np.median(np.abs(angle - 0.9 - 0.1 * lag)) < 0.15
    assert "forecast" in words(fit.plot_forecast(0))
    with pytest.raises(bj.JmcmError, match="plot_implied"):
        fit.plot_curves(others={"mcd": fit.model.update(decomposition="mcd").fit()})


def test_the_prior_is_drawn_alone_and_behind_the_posterior(model, posterior):
    assert "15 of its draws" in words(model.prior_predictive(50, random_seed=0).plot())
    assert "prior posterior" in words(posterior.plot_prior_posterior(draws=50))


def test_users_text_is_drawn_as_typed(pigs):
    levels = {1: r"$\notacommand$", 2: "<b>x</b>", 3: "$a$"}
    data = pigs.assign(_g=pigs["copper"].map(levels)).rename(
        columns={"week": "$t_$", "weight": r"$\w$"}
    )
    fit = pig_model(data, r"`$\w$` ~ 1", time="$t_$", by="_g").fit()
    for name in PLOTS:
        assert "$" in words(getattr(fit, f"plot_{name}")())  # as TeX, these would not even draw
    assert "_g = $a$" in words(fit.plot_curves())
    assert r"$a$ less $\notacommand$" in words(fit.plot_difference("_g", "$a$", levels[1]))


def test_fitted_correlations_are_those_of_the_process(pigs):
    rows = pigs[pigs["week"] <= 5].drop(index=[1, 14])
    fit = pig_model(rows, degrees=(2, 1, 0), decomposition="ar1", family="student_t").fit()
    lags, fitted = fit.plot_fitted_correlations().axes[1].collections[1].get_offsets().T
    assert_allclose(fitted, fit.params["dependence", "rho"] ** lags)


def test_the_predictive_checks_variogram_counts_every_pair_of_large_data():
    y = np.random.default_rng(0).standard_normal((4000, 6)).cumsum(axis=1)
    data = pd.DataFrame({"id": np.repeat(range(4000), 6), "t": [*range(6)] * 4000, "y": y.ravel()})
    fit = bj.Model("y ~ 1", data, subject="id", time="t").fit()
    observed = fit.plot_predictive_check(n=2).axes[1].lines[1]
    y -= y.mean(axis=0)
    expected = [np.mean((y[:, lag:] - y[:, :-lag]) ** 2) / 2 for lag in range(1, 6)]
    assert_allclose(observed.get_xydata(), np.column_stack([range(1, 6), expected]))
