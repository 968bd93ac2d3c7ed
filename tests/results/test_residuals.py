import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model
from validation import dense


@pytest.mark.parametrize("name", dense.NAMES)
def test_residuals_and_distances_are_the_dense_ones(pigs, name):
    fit = pig_model(pigs, decomposition=name).fit()
    mean, covariance = dense.moments(name, fit.params, np.arange(1, 13))
    r = pigs["weight"][:12] - mean
    white = np.linalg.solve(np.linalg.cholesky(covariance), r)
    for kind, expected in {
        "raw": r,
        "pearson": r / np.sqrt(np.diag(covariance)),
        "normalized": white,
    }.items():
        assert_allclose(fit.residuals(kind)[:12], expected)
    assert fit.distances().loc[4601].tolist() == approx(
        [12, np.linalg.norm(white), stats.chi2.sf(white @ white, 12)]
    )


@pytest.mark.parametrize("nu", [None, 4])
def test_under_a_true_model_they_are_independent_normals(nu):
    data = dense.draw(
        "hpc", dense.TRUTH["hpc"], [np.arange(4.0)] * 3000, np.random.default_rng(0), nu
    )
    fit = line_model(data, "hpc", family="student_t" if nu else "normal").fit()
    values = fit.residuals().to_numpy().reshape(-1, 4)
    assert_allclose(np.cov(values.T), np.eye(4), atol=0.08)
    assert_allclose(np.corrcoef(values.T**2), np.eye(4), atol=0.08)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(fit.distances()["p_value"], "uniform").pvalue > 0.001


def test_they_align_with_the_input_after_sorting_and_dropping(pigs):
    shuffled = pigs.sample(frac=1, random_state=0)
    with pytest.warns(bj.JmcmWarning, match="Dropped"):
        fit = pig_model(shuffled.set_axis(shuffled["pig"]), "weight ~ feed", missing="drop").fit()
    expected = pig_model(pigs.dropna(), "weight ~ feed").fit().residuals().reindex(shuffled.index)
    assert fit.residuals().index.tolist() == shuffled["pig"].tolist()
    assert_allclose(fit.residuals(), expected)
    assert fit.simulate(random_seed=0)[0].isna().tolist() == expected.isna().tolist()
