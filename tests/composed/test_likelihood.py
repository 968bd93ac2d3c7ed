"""Each part, and each sum of parts, against the dense density and the textbook information."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import bayes_jmcm as bj
from tests.composed.cases import DEPENDENCE, PLAN, case, check_optimum, planned
from validation import dense
from validation.law import Law, cohorts

SLOPE, T = "1 + time", "student_t"
CASES = [
    *(case(name) for name in DEPENDENCE),
    case("independent", SLOPE),
    case("independent", "1", family=T, link="log"),
    case("ar1", noise="time"),
    case("ar1", SLOPE, "1"),
    case("matern32", "1", "1", family=T),
    case("matern52", noise="1", by=True),
    case("gaussian", SLOPE, "1", link="log"),
    case("ar1-visits", SLOPE),
    case("ad", "1"),
    case("mcd", SLOPE, gaps="skip"),
    case("mcd", noise="1", family=T),
    case("acd", "1", link="log", by=True),
    case("hpc", SLOPE, "1"),
    case("ma", family=T, link="log", by=True),
    case("tanh-ma", SLOPE, family=T),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_fit_is_the_dense_maximum_with_the_textbook_information(case):
    assert set(case.fit.params.index) == set(case.truth.params)
    check_optimum(case.fit, case.truth, case.cohorts)
    errors = (case.fit.params - pd.Series(case.truth.params)) / case.fit.se
    assert errors.abs().max() < 4.5


def test_sandwich_errors_are_whites():
    """White (1982, Econometrica 50:1), from the dense scores and their observed slopes."""
    study = case("hpc", "1", family=T)
    fit, some = study.model.fit(se="sandwich"), study.cohorts
    law, steps = study.truth.at(fit.params), (1e-3 * fit.se).to_dict()
    hessian = [
        (up.scores(some, steps) - down.scores(some, steps)).sum(axis=0) / width
        for up, down, width in law.moved(steps)
    ]
    expected = np.linalg.norm(law.scores(some, steps) @ np.linalg.inv(hessian), axis=0)
    assert_allclose(fit.se, expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["ar1", *dense.PROCESSES])
def test_a_process_takes_any_times_and_with_noise_repeated_ones(name):
    rng, truth = np.random.default_rng(0), case(name, "1", "1", gaps="skip").truth
    series = np.sort(rng.uniform(0, 6, (8, 6)), axis=1)
    series[:, 3] = series[:, 2]
    data = truth.draw(planned(800, range(6)).assign(time=np.tile(series.ravel(), 100)), rng)
    options = {"subject": "id", "time": "time", "degrees": (1, 1, 0), "decomposition": name}
    fit = bj.Model("y ~ 1", data, random="1", noise="1", **options).fit()
    check_optimum(fit, truth, cohorts(data))
    with pytest.raises(bj.JmcmError, match="time"):
        bj.Model("y ~ 1", data, random="1", **options)


def test_three_random_effects_and_noise_follow_a_covariate():
    rng = np.random.default_rng(0)
    table = planned(1200).assign(x=np.tile(rng.normal(size=30), 200))
    random = {"sd[Intercept]": 1.5, "sd[time]": 0.6, "sd[x]": 0.8, "cor[Intercept, time]": -0.3}
    random |= {"cor[Intercept, x]": 0.5, "cor[time, x]": 0.2}
    params = {
        ("mean", "Intercept"): 1.0,
        ("variance", "Intercept"): 0.0,
        ("dependence", "rho"): 0.5,
    }
    params |= {("noise", "Intercept"): -0.5, ("noise", "x"): 0.5}
    truth = Law("ar1", params | {("random", term): value for term, value in random.items()})
    data = truth.draw(table, rng)
    options = {"decomposition": "ar1", "random": "1 + time + x", "noise": "x"}
    fit = bj.Model("y ~ 1", data, subject="id", time="time", **options).fit()
    assert set(fit.params.index) == set(truth.params)
    check_optimum(fit, truth, cohorts(data))


@pytest.mark.parametrize("name", ["un", "us"])
def test_unstructured_partials_are_those_of_the_definition(name):
    study = case("toep")
    fit = study.model.update(decomposition=name, degrees=(1, 0, 0)).fit()
    found = fit.covariance()["correlation"].sel(statistic="estimate")
    assert_allclose(found, dense.correlation("un", fit.params["dependence"], PLAN, PLAN), atol=1e-8)


def test_the_dense_structures_are_the_familiar_matrices():
    def matrix(name, values):
        return dense.correlation(name, values, PLAN, PLAN)

    assert_allclose(matrix("ar1-visits", [-0.5]), linalg.toeplitz((-0.5) ** np.arange(5)))
    assert_allclose(matrix("ad", [0.7, -0.3, 0.5, 0.6])[1], [0.7, 1, -0.3, -0.15, -0.09])
    # An AR(2) with coefficients 0.5 and 0.3, by the Yule-Walker equations.
    acf = [1, 0.5 / 0.7]
    for _ in range(3):
        acf.append(0.5 * acf[-1] + 0.3 * acf[-2])
    assert_allclose(matrix("toep", [acf[1], 0.3, 0, 0]), linalg.toeplitz(acf))
