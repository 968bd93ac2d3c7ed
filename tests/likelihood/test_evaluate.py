import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, optimize, stats

from bayes_jmcm.families import FAMILIES
from bayes_jmcm.families.mixture import mixture_quantile
from tests.helpers import as_parts, line_model, simulated, slopes
from validation import dense


@pytest.mark.parametrize("name", [*dense.NAMES, "hpc-arctan"])
def test_errors_are_those_of_the_textbook_expected_information(name):
    data = simulated(name[:3], 80)
    fit, information = line_model(data, name).fit(), 0
    theta = fit.params.to_numpy()
    for _, rows in data.groupby("id"):
        d_mean, d_cov = (
            slopes(lambda x, i=i, t=rows["time"]: dense.moments(name, as_parts(x), t)[i], theta)
            for i in (0, 1)
        )
        inverse = np.linalg.inv(dense.moments(name, fit.params, rows["time"])[1])
        information += (
            d_mean @ inverse @ d_mean.T
            + np.einsum("ajk,bkj->ab", inverse @ d_cov, inverse @ d_cov) / 2
        )
    assert fit.full_loglik == approx(dense.densities(name, fit.params, data).sum())
    assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", ["mcd", "hpc"])
def test_student_information_is_the_variance_of_scipys_score(name):
    rng, times = np.random.default_rng(0), np.array([0.0, 1.0, 2.5])
    data = dense.draw(name, dense.TRUTH[name], [times] * 200, rng, nu=5)
    fit = line_model(data, name, family="student_t").fit()
    theta = fit.params.to_numpy()

    def law(x):
        return stats.multivariate_t(*dense.moments(name, as_parts(x), times), df=x[6])

    y = law(theta).rvs(300_000, random_state=rng)
    expected = np.linalg.inv(200 * np.cov(slopes(lambda x: law(x).logpdf(y), theta)))
    sd = np.sqrt(np.diag(expected))
    assert_allclose(fit.cov_params() / np.outer(sd, sd), expected / np.outer(sd, sd), atol=0.03)
    assert fit.full_loglik == approx(dense.densities(name, fit.params, data, theta[6]).sum())
    covariance = fit.covariance(times)["covariance"].sel(statistic="estimate")
    assert_allclose(covariance, law(theta).shape * theta[6] / (theta[6] - 2))


@pytest.mark.parametrize("nu", [3.0, 30.0, 300.0])
def test_the_information_in_nu_for_one_visit(nu):
    def integrand(y):
        score = (stats.t.logpdf(y, nu * 1.001) - stats.t.logpdf(y, nu * 0.999)) / (0.002 * nu)
        return (score * nu**2) ** 2 * stats.t.pdf(y, nu)

    expected = integrate.quad(integrand, -np.inf, np.inf)[0] / nu**4
    assert FAMILIES["student_t"].information(np.array([1]), nu)[3][0] == approx(expected, rel=1e-4)


def test_the_information_in_nu_is_continuous_where_its_formula_changes():
    below, above = (
        FAMILIES["student_t"].information(np.array([1, 8]), nu)[3] for nu in (9999.99, 10000.01)
    )
    assert_allclose(below, above, rtol=0.01)


def test_the_sandwich_is_whites():
    data = simulated("hpc", 40, nu=5)
    fit = line_model(data, "hpc").fit(se="sandwich")

    def scores(x):
        return slopes(lambda at: dense.densities("hpc", as_parts(at), data), x, 1e-4)

    theta = fit.params.to_numpy()
    half = np.linalg.solve(slopes(lambda x: scores(x).sum(axis=1), theta, 1e-4), scores(theta))
    assert_allclose(fit.se, np.linalg.norm(half, axis=1), rtol=1e-3)


def test_the_log_link_maximises_scipys_density():
    times, rng = np.arange(4.0), np.random.default_rng(0)
    data = dense.draw("acd", dense.TRUTH["acd"] | {"mean": [0, 0]}, [times] * 100, rng)
    data["y"] += np.exp(1 + 0.5 * data["time"])

    def loss(x):
        predictor, covariance = dense.moments("acd", as_parts(x), times)
        return (
            -stats.multivariate_normal(np.exp(predictor), covariance)
            .logpdf(data["y"].to_numpy().reshape(-1, 4))
            .sum()
        )

    fit = line_model(data, "acd", link="log").fit()
    assert_allclose(fit.params, optimize.minimize(loss, [1, 0.5, 0, 0, 0, 0]).x, atol=1e-4)
    predictor, covariance = dense.moments("acd", fit.params, times)
    design = np.exp(predictor)[:, None] * np.vander(times, 2, increasing=True)
    information = 100 * design.T @ np.linalg.solve(covariance, design)
    assert_allclose(fit.se["mean"], np.sqrt(np.diag(np.linalg.inv(information))))
    assert fit.curves(times=[2])["estimate"][0] == approx(np.exp(predictor[2]))


@pytest.mark.parametrize("nu", [[np.inf] * 3, [2.5, 8, 300]])
def test_mixture_quantiles_solve_the_mixtures_distribution_function(nu):
    nu, centre, scale = (
        np.array(nu)[:, None],
        np.array([[0.0], [30], [1]]),
        np.array([[1.0], [0.01], [5]]),
    )
    for probability in (0.025, 0.5, 0.8, 0.975):
        family = FAMILIES["normal" if np.isinf(nu).all() else "student_t"]
        x = mixture_quantile(family, probability, centre, scale, nu)
        assert stats.t.cdf(x, nu, centre, scale).mean() == approx(probability, abs=1e-6)
