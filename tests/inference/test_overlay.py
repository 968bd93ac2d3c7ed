import numpy as np
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

from bayes_jmcm.inference.nuts import Sampler
from bayes_jmcm.inference.overlay import Overlay
from bayes_jmcm.inference.peaks import first_peak, more_peaks
from tests.helpers import slopes

SHARES, CENTRES, SDS = np.array([0.8, 0.2]), np.array([[0.0, 0], [12, -9]]), np.array([[1], [0.3]])


def mixture(z):
    """Two normals, with a valley between them that no chain crosses."""
    terms = np.log(SHARES) + (-(((z - CENTRES) / SDS) ** 2) / 2 - np.log(SDS)).sum(axis=1)
    total = np.logaddexp(*terms)
    return total, np.exp(terms - total) @ ((CENTRES - z) / SDS**2)


def test_each_mode_is_found_once_with_its_mass():
    starts = CENTRES[[0, 1, 1, 0]] + np.random.default_rng(0).normal(size=(4, 2))
    peaks = more_peaks(mixture, [first_peak(mixture, 2)], starts)
    assert_allclose([peak.centre for peak in peaks], CENTRES, atol=0.02)
    assert_allclose(special.softmax([peak.log_mass for peak in peaks]), SHARES, atol=1e-3)


def test_the_gradient_is_that_of_the_value():
    rng = np.random.default_rng(0)
    overlay = Overlay(mixture, rng.normal(size=(3, 2)), np.eye(2) + rng.normal(0, 0.3, (3, 2, 2)))
    for u in rng.normal(size=(3, 2)):
        assert_allclose(overlay(u)[1], np.ravel(slopes(lambda x: overlay(x)[0], u)), atol=1e-5)


def test_draws_have_the_right_law_though_the_approximations_are_wrong():
    overlay = Overlay(mixture, CENTRES + 0.3, np.array([1.3, 0.25])[:, None, None] * np.eye(2))
    chains = Sampler(1500, 2, 100).run(overlay, overlay.size, 0, cores=1)
    z = overlay.separate(chains.draws, np.random.default_rng(0))[0][:, ::4, 0].ravel()

    def cdf(x):
        return stats.norm.cdf(x[:, None], CENTRES[:, 0], SDS[:, 0]) @ SHARES

    assert stats.kstest(z, cdf).pvalue > 0.001
    assert (z > 6).mean() == approx(0.2, abs=4 * np.sqrt(0.16 / len(z)))


def test_a_point_beyond_a_wall_does_not_spoil_the_other_modes():
    def walled(z):
        return mixture(z) if z[0] < 12.3 else (np.nan, np.full(2, np.nan))

    overlay = Overlay(walled, CENTRES, SDS[:, :, None] * np.eye(2))
    assert_allclose(overlay(np.array([2.0, 0]))[1], [-2, 0], atol=1e-4)


def test_the_fitted_metric_whitens_a_normal():
    covariance = np.array([[9, 2.4], [2.4, 1]])
    precision = np.linalg.inv(covariance)
    overlay = Overlay(lambda z: (0, -precision @ z), np.zeros((1, 2)), np.eye(2)[None])
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 2000)
    (root,) = overlay.fitted_to(draws).roots
    assert_allclose(root @ root.T, covariance, rtol=0.03)
