"""An ordinary slip is refused before it takes time or memory, and a keyword lets it through."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayes_jmcm as bj
from tests.helpers import pig_model


@pytest.fixture(scope="module")
def cohort():
    rng, subjects = np.random.default_rng(0), 3000
    ids = np.repeat([f"S{number}" for number in range(subjects)], 4)
    columns = {name: rng.normal(size=len(ids)) for name in ("x", "y")}
    numbers = {
        "age": np.repeat(rng.uniform(20, 60, subjects), 4),
        "site": np.arange(len(ids)) // 40,
    }
    return pd.DataFrame({"id": ids, "week": np.tile(range(4), subjects)} | columns | numbers)


def refused(message, call):
    """Without taking more memory than a few copies of the data would."""
    tracemalloc.start()
    try:
        with pytest.raises(bj.JmcmError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"formula": "y ~ id"}, "id alone makes 2,999. Is an id.*max_coefficients"),
        ({"formula": "y ~ I(id)"}, "Is an id"),
        ({"formula": "y ~ C(x)"}, "continuous column"),
        ({"formula": "y ~ C(np.round(age, 1)):C(site)"}, "max_coefficients"),
        ({"formula": "y ~ bs(x, df=10**5)"}, "max_coefficients"),
        ({"formula": "y ~ poly(x, 5000)"}, "max_coefficients"),
        ({"formula": "C(y) ~ 1"}, "not a factor"),
        ({"variance": "C(age)"}, "The variance formula"),
        ({"noise": "id"}, "The noise formula"),
        ({"random": "id"}, "The random formula"),
        ({"time": "x", "dependence": "C(lag)"}, "The dependence formula"),
        ({"by": "id"}, "3,000 groups.*Is it an id.*max_groups"),
        ({"by": {"variance": "age"}}, "max_groups"),
        ({"by": "site", "max_groups": 300, "degrees": (3, 0, 0)}, "in each of 300 groups"),
        ({"subject": "week", "time": "id"}, "swapped.*max_visits"),
        ({"schedule": range(10**9), "max_visits": 50}, "planned times of one subject"),
    ],
)
def test_a_slip_in_a_model(cohort, slip, message):
    arguments = {"formula": "y ~ 1", "subject": "id", "time": "week"} | slip
    refused(message, lambda: bj.Model(data=cohort, **arguments))


HUGE = range(10**9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.simulate(n=10**7), "seed.*max_values"),
        (lambda fit: fit.model.simulate(fit.params, n=10**7), "max_values"),
        (lambda fit: fit.plot_predictive_check(n=10**7), "simulated data sets"),
        (lambda fit: fit.simulate({"week": range(5000)}), "5,000 visits"),
        (lambda fit: fit.bootstrap(10**7), "max_replicates"),
        (lambda fit: fit.model.sample(10**7), "max_draws"),
        (lambda fit: fit.model.sample(tune=10**7), "max_draws"),
        (lambda fit: fit.model.sample(1000, 2024), "2,024 chains.*seed"),
        (lambda fit: fit.model.prior_predictive(10**7), "max_draws"),
        (lambda fit: fit.curves(HUGE), "step too small.*max_times"),
        (lambda fit: fit.implied(lags=HUGE), "max_times"),
        (lambda fit: fit.curves(at={"week": range(1000)}), "whole column"),
        (lambda fit: fit.plot_curves(HUGE), r"model's time\?$"),
        (lambda fit: fit.plot_forecast(4601, HUGE), "step too small"),
        (lambda fit: fit.covariance(range(5000)), "max_times"),
        (lambda fit: fit.predict({"week": [3]}, schedule=range(5000)), "max_visits"),
        (lambda fit: bj.select_degrees(fit.model, (30, 30, 30), "grid"), "29,791 fits.*max_fits"),
    ],
)
def test_a_slip_in_a_call(fit, call, message):
    import bayes_jmcm.results.plots.checks  # noqa: F401 (so that importing is not counted)

    refused(message, lambda: call(fit))


@pytest.mark.parametrize(
    ("keyword", "size", "call"),
    [
        ("max_visits", 12, lambda fit, **limit: fit.model.update(**limit)),
        ("max_coefficients", 4, lambda fit, **limit: pig_model(fit.model.data, **limit)),
        ("max_groups", 3, lambda fit, **limit: fit.model.update(by="copper", **limit)),
        ("max_values", 2 * 861, lambda fit, **limit: fit.simulate(n=2, **limit)),
        (
            "max_values",
            2 * 861,
            lambda fit, **limit: fit.model.prior_predictive(2, **limit).responses,
        ),
        ("max_draws", 2, lambda fit, **limit: fit.model.prior_predictive(2, **limit)),
        ("max_replicates", 2, lambda fit, **limit: fit.bootstrap(2, progressbar=False, **limit)),
        ("max_times", 2, lambda fit, **limit: fit.curves([1, 2], **limit)),
        ("max_times", 2, lambda fit, **limit: fit.covariance([1, 2], **limit)),
        (
            "max_fits",
            2,
            lambda fit, **limit: bj.select_degrees(fit.model, (1, 0, 0), "grid", **limit),
        ),
    ],
)
def test_each_limit_is_where_its_keyword_puts_it(fit, keyword, size, call):
    assert call(fit, **{keyword: size}) is not None
    with pytest.raises(bj.JmcmError, match=f"limit of {size - 1:,}.*raise {keyword}"):
        call(fit, **{keyword: size - 1})


def test_a_schedule_may_be_a_whole_column(pigs):
    assert len(pig_model(pigs, schedule=pigs["week"], max_visits=12).schedule) == 12


def test_a_saved_model_that_is_over_a_limit_loads(cohort, tmp_path):
    data = cohort[: 40 * 101]
    options = {"by": {"mean": "site"}, "max_groups": 101, "decomposition": "mcd"}
    fit = bj.Model("y ~ 1", data, subject="id", time="week", **options).fit()
    fit.save(tmp_path / "fit.nc")
    assert bj.load(tmp_path / "fit.nc").loglik == fit.loglik
