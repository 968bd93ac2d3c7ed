"""A new family or process is one class and one line that registers it."""

import numpy as np
from pytest import approx
from scipy import stats

from bayes_jmcm.decompositions import BUILT_IN
from bayes_jmcm.decompositions.correlation import twin_kernel
from bayes_jmcm.decompositions.process import Process
from bayes_jmcm.families import FAMILIES
from bayes_jmcm.families.student_t import StudentT
from bayes_jmcm.links import Link
from bayes_jmcm.parameters import ParameterBlock
from tests.helpers import line_model, simulated
from validation import dense


class AboveFour(StudentT):
    name = "t_with_kurtosis"

    def blocks(self):
        link = Link("log(df - 4)", lambda x: 4 + np.exp(x), lambda df: np.log(df - 4), np.exp)
        return [ParameterBlock("family", ["df"], np.zeros(1), 1.0, link=link, variable="df")]


@twin_kernel
def _rational(log_ranges, lags):
    rho = np.empty(len(log_ranges) * len(lags))
    for group in range(len(log_ranges)):
        for i in range(len(lags)):
            rho[group * len(lags) + i] = 1 / (1 + (lags[i] * np.exp(-log_ranges[group])) ** 2)
    return rho, (2 * rho * (1 - rho)).reshape(-1, 1)


class Rational(Process):
    name = "rational"
    twin = _rational

    def decay(self, distance):
        return 1 / (1 + distance**2)


def test_a_registered_family_is_fitted_with_its_own_parameter(monkeypatch):
    monkeypatch.setitem(FAMILIES, AboveFour.name, AboveFour())
    data = simulated("ma", 300, nu=7)
    fit = line_model(data, "ma", family=AboveFour.name).fit()
    by_scipy = dense.densities("ma", fit.params, data, fit.params["family", "df"])
    assert fit.full_loglik == approx(by_scipy.sum())
    assert fit.full_loglik == approx(line_model(data, "ma", family="student_t").fit().full_loglik)
    assert np.isfinite(fit.predict(data.head(2))).all(axis=None)


def test_a_registered_process_composes_with_noise(monkeypatch):
    monkeypatch.setitem(BUILT_IN, Rational.name, Rational())
    data = simulated("acd", 150)
    fit = line_model(data, "rational", degrees=(1, 0, 0), noise="1").fit()
    (intercept, slope, log_variance, reach, log_noise), by_scipy = fit.params, 0
    for _, rows in data.groupby("id"):
        times = rows["time"].to_numpy()
        covariance = np.exp(log_variance) / (1 + (np.subtract.outer(times, times) / reach) ** 2)
        covariance += np.exp(log_noise) * np.eye(len(times))
        by_scipy += stats.multivariate_normal(intercept + slope * times, covariance).logpdf(
            rows["y"]
        )
    assert fit.full_loglik == approx(by_scipy)
