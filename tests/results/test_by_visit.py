import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_jmcm as bj
from tests.helpers import line_model, simulated
from validation import dense

pytestmark = pytest.mark.filterwarnings("ignore::bayes_jmcm.errors.ConvergenceWarning")


def law(mean, scale, nu):
    return stats.multivariate_t(mean, scale, nu) if nu else stats.multivariate_normal(mean, scale)


@pytest.mark.parametrize(("name", "family"), [("mcd", "normal"), ("hpc", "student_t")])
def test_a_visits_density_is_its_subjects_over_that_of_the_other_visits(name, family):
    data = simulated(name, 20).sort_values(["id", "time"])
    visits = line_model(data, name, family=family).sample(20, 2, 0, tune=50).by_visit()
    draw = visits["posterior"].isel(chain=1, draw=7)
    params = {part: draw[f"{part}_coef"].to_numpy() for part in dense.PARTS}
    nu, expected = float(draw["nu"]) if "nu" in draw else None, []
    for _, rows in data.groupby("id"):
        y, (mean, scale) = rows["y"].to_numpy(), dense.moments(name, params, rows["time"])
        for rest in ~np.eye(len(y), dtype=bool):
            others = law(mean[rest], scale[rest][:, rest], nu).logpdf(y[rest]) if rest.any() else 0
            expected.append(law(mean, scale, nu).logpdf(y) - others)
    assert_allclose(visits["log_likelihood"]["y"][1, 7], expected)


@pytest.mark.parametrize("nu", [None, 4.0])
def test_replicates_have_the_density_that_is_reported(nu):
    """Under the right model, the probability of a replicate under the response is uniform."""
    rng = np.random.default_rng(0)
    data = dense.draw("hpc", dense.TRUTH["hpc"], [np.arange(4.0)] * 300, rng, nu)
    model = line_model(data, "hpc", family="student_t" if nu else "normal")
    visits = model.sample(150, 2, 0, tune=50).by_visit()
    replicates = visits["posterior_predictive"]["y"]
    below = (replicates < visits["observed_data"]["y"]).mean(["chain", "draw"])
    assert stats.kstest(below[1::4], "uniform").pvalue > 0.001
    assert (replicates - visits["observed_data"]["y"]).std() < 1.1 * data["y"].std()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::FutureWarning")
def test_arviz_leaves_out_single_visits(pigs):
    model = bj.Model("weight ~ week", pigs[pigs["week"] < 4], subject="pig", time="week")
    posterior = model.sample(200, 2, 0, tune=50)
    visits = posterior.by_visit()
    assert az.loo(visits).n_data_points == az.loo_pit(visits)["y"].size == model.n_obs
    expected = az.loo_expectations(visits)[0]
    assert np.corrcoef(expected, visits["observed_data"]["y"])[0, 1] > 0.9
    az.plot_loo_pit(visits)
    assert_array_equal(*(v["posterior_predictive"]["y"] for v in (visits, posterior.by_visit())))
    assert posterior.idata["log_likelihood"]["y"].dims[-1] == "subject"


def test_too_many_values_are_refused(posterior):
    with pytest.raises(bj.JmcmError, match="max_values"):
        posterior.by_visit(max_values=1000)
