import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model, simulated
from validation import dense


class GraphOnly(bj.HPC):
    def factor(self, visits):
        return super().factor(visits)


class Doubled(bj.HPC):
    def factor(self, visits):
        return 2 * super().factor(visits)


class Upper(bj.Decomposition):
    def factor(self, visits):
        return (visits.identity + visits.below.T) * visits.sd[:, None, :]


def test_a_graph_alone_gives_what_the_kernel_gives():
    data = simulated("hpc", 60)
    kernel, graph = (line_model(data, each).fit(se="sandwich") for each in ("hpc", GraphOnly()))
    assert_allclose(graph.summary(), kernel.summary(), atol=1e-6)
    assert_allclose(graph.model.fit().se, kernel.model.fit().se, rtol=1e-6)
    assert_allclose(graph.residuals(), kernel.residuals(), atol=1e-5)
    assert_allclose(graph.covariance()["covariance"], kernel.covariance()["covariance"], rtol=1e-2)


def test_a_subclass_with_a_new_graph_does_not_use_its_parents_kernel(pigs, fit):
    doubled = pig_model(pigs, decomposition=Doubled()).fit()
    assert doubled.params["variance", "Intercept"] == approx(
        fit.params["variance", "Intercept"] - np.log(4), abs=1e-4
    )


def test_a_factor_that_is_not_lower_triangular_is_refused(pigs):
    with pytest.raises(bj.JmcmError, match="lower-triangular"):
        pig_model(pigs, decomposition=Upper()).fit()


@pytest.mark.parametrize("name", ["ar1", "cs"])
def test_baselines_report_the_correlation_of_their_definition(name):
    data = simulated("acd", 80)
    fit = line_model(data, name, degrees=(1, 0, 0)).fit()
    (intercept, slope, log_variance, rho), total = fit.params, 0
    for _, rows in data.groupby("id"):
        lag = np.abs(np.subtract.outer(*[rows["time"].to_numpy()] * 2))
        correlation = rho ** (lag if name == "ar1" else lag > 0)
        total += stats.multivariate_normal(
            intercept + slope * rows["time"], np.exp(log_variance) * correlation
        ).logpdf(rows["y"])
    assert fit.full_loglik == approx(total)
    assert fit.implied(lags=[2.0])["estimate"].iloc[-1] == approx(
        rho ** (2 if name == "ar1" else 1)
    )
    assert set(fit.curves()["part"]) == {"mean", "variance"}


def test_ar1_does_not_depend_on_the_unit_of_time(pigs):
    fits = [
        pig_model(
            pigs.assign(week=pigs["week"] * unit), decomposition="ar1", degrees=(3, 1, 0)
        ).fit("map")
        for unit in (1, 1e-4, 604800)
    ]
    assert [each.loglik for each in fits] == approx([fits[0].loglik] * 3, abs=1e-4)


def test_unstructured_is_the_sample_covariance_on_complete_data(pigs):
    rows = pigs[pigs["week"] <= 4]
    fit = pig_model(rows, "weight ~ C(week)", decomposition="un", degrees=None).fit()
    sample = rows.pivot(index="pig", columns="week", values="weight").cov(ddof=0)
    assert_allclose(fit.covariance()["covariance"].sel(statistic="estimate"), sample, rtol=1e-5)
    with pytest.raises(bj.JmcmError, match=r"2\.5"):
        fit.covariance([1, 2.5])


def test_unstructured_needs_shared_times():
    with pytest.raises(bj.JmcmError, match="needs shared times"):
        line_model(simulated("mcd", 40), "un", degrees=None)


def test_a_baseline_samples_with_groups(pigs):
    model = pig_model(pigs, decomposition="cs", degrees=(3, 1, 0), by={"dependence": "copper"})
    mode = pytensor.config.mode
    fit, posterior = model.fit(), model.sample(random_seed=0)
    assert pytensor.config.mode == mode  # each chain's thread compiles a graph to find its start
    assert ((posterior.params - fit.params).abs() < 0.5 * fit.se).all()
    assert posterior.params["dependence"].index[0] == "copper[1]:rho"


def test_ar1_says_when_it_cannot_fit_negative_correlation():
    truth = dense.TRUTH["ma"] | {"dependence": [-1.2, 0.6]}
    data = dense.draw("ma", truth, [np.arange(3.0)] * 100, np.random.default_rng(0))
    with pytest.warns(bj.JmcmWarning, match="rho ran to 0"):
        line_model(data, "ar1", degrees=(1, 0, 0)).fit()
