"""Likelihood-ratio tests of random effects, noise and serial parts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from bayes_jmcm.selection.nesting import boundaries
from tests.helpers import pig_model

SLOPE = "1 + week"
PIGS = bj.load_data("pigs")


def make(decomposition, data=PIGS, **options):
    return pig_model(data, **({"degrees": (2, 0, 0), "decomposition": decomposition} | options))


def quiet_fit(model, method="ml"):
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):  # of a boundary
        return model.fit(method)


def test_noise_is_tested_against_half_a_chi_squared():
    small, large = (quiet_fit(make("ar1", random="1", noise=noise)) for noise in (None, "1"))
    found, statistic = bj.lr_test(small, large), 2 * (2041.3518 - 2037.4048)  # nlme's lme
    assert (found.statistic, found.df) == (approx(statistic, abs=2e-3), 1)
    assert found.p_value == approx(stats.chi2.sf(statistic, 1) / 2, rel=2e-3)
    assert (found.mixture, found.conservative) == ((0, 1), False)


def test_a_slope_is_tested_against_stram_and_lees_mixture_under_reml():
    small, large = (make("independent", random=terms).fit("reml") for terms in ("1", SLOPE))
    found, statistic = bj.lr_test(small, large), 2 * (2362.7002 - 2131.234)  # nlme's lme
    assert found.statistic == approx(statistic, abs=2e-3)
    assert found.p_value / stats.chi2.sf(statistic, [1, 2]).mean() == approx(1, abs=2e-3)


def test_a_variance_that_is_estimated_at_zero_has_a_p_value_of_one():
    assert bj.lr_test(make("ar1").fit(), quiet_fit(make("ar1", random="1"))).p_value == 1


def test_a_random_intercepts_p_value_is_near_the_exact_f_tests():
    # In a balanced one-way layout the statistic is a function of F, whose law is known.
    rng, subjects, visits = np.random.default_rng(0), 400, 4
    y = rng.normal(size=(subjects, visits)) + 0.25 * rng.normal(size=(subjects, 1))
    data = pd.DataFrame({"weight": y.ravel()}).assign(
        pig=np.repeat(np.arange(subjects), visits), week=np.tile(np.arange(visits), subjects)
    )
    model = make("independent", data, degrees=(0, 0, 0))
    found = bj.lr_test(model.fit("reml"), model.update(random="1").fit("reml"))
    assert found.p_value == approx(stats.f_oneway(*y).pvalue, rel=0.1)


@pytest.mark.parametrize(
    ("small", "large", "at_zero"),
    [
        (("independent", {}), ("independent", {"random": SLOPE}), 2),
        (("hpc", {"random": "1"}), ("hpc", {"random": SLOPE, "noise": "1"}), 2),
        (("ar1", {"random": "0 + week"}), ("ar1", {"random": SLOPE}), 1),
        (("ar1", {"random": "1"}), ("ar1", {"random": "1", "by": "copper"}), 0),
        (("ar1", {}), ("ar1", {"noise": "1", "by": {"noise": "copper"}}), 3),
        (("ar1", {"noise": "1"}), ("ar1", {"noise": "week"}), 0),
        (("independent", {"random": "1"}), ("matern32", {"random": "1"}), 1),
        (("independent", {}), ("cs", {}), 0),
        (("independent", {}), ("hpc", {}), 0),
        (("independent", {}), ("ad", {"random": "1"}), 1),
        (("cs", {}), ("toep", {}), 0),
        (("ar1", {}), ("ad", {}), 0),
        (("ar1-visits", {}), ("toep", {}), 0),
        (("gaussian", {"random": "1", "noise": "1"}), ("toep", {}), 0),
        (("toep", {}), ("un", {}), 0),
        (("ar1", {"random": SLOPE, "noise": "week"}), ("un", {}), 0),
    ],
)
def test_nested_covariances_and_how_many_parameters_are_on_the_boundary(small, large, at_zero):
    small, large = make(small[0], **small[1]), make(large[0], **large[1])
    assert boundaries(small, large) == at_zero
    assert quiet_fit(large).loglik > quiet_fit(small).loglik - 1e-4


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        (("ar1", {"noise": "1"}), ("ar1", {"random": SLOPE}), "has noise="),
        (("ar1", {"random": "1"}), ("ar1", {"random": "0 + week + I(week**2)"}), "random effects"),
        (("ar1", {"random": "1", "by": {"random": "copper"}}), ("ar1", {"random": SLOPE}), "group"),
        (("cs", {}), ("ad", {}), "decompositions differ"),
        (("matern32", {}), ("ad", {}), "decompositions differ"),
        (("ar1", {"random": SLOPE}), ("toep", {}), "has random="),
        (("ar1", {"noise": "1", "variance": "week"}), ("toep", {"variance": "week"}), "noise="),
        (("cs", {"variance": "week"}), ("toep", {}), "terms of the variance"),
        (("independent", {}), ("hpc", {"dependence": "0 + lag"}), "decompositions differ"),
        (("independent", {}), ("ar1", {"noise": "1"}), "two steps"),
        (("ar1", {}), ("ar1", {"noise": "week"}), "two steps"),
    ],
)
def test_what_is_not_nested_or_has_no_known_law_is_refused(small, large, reason):
    with pytest.raises(bj.JmcmError, match=reason):
        boundaries(make(small[0], **small[1]), make(large[0], **large[1]))


def test_a_process_is_toeplitz_only_on_evenly_spaced_visits():
    uneven = PIGS[PIGS["week"].isin([1, 2, 4, 8])]
    assert boundaries(make("ar1", uneven), make("ad", uneven)) == 0
    with pytest.raises(bj.JmcmError, match="not nested"):
        boundaries(make("ar1", uneven), make("toep", uneven))


def test_a_process_on_irregular_times_is_tested_without_the_mixture():
    data = PIGS.assign(week=PIGS["week"] + np.random.default_rng(0).uniform(0, 0.9, len(PIGS)))
    assert boundaries(make("independent", data), make("ar1", data)) == 0


def test_groups_may_be_tested_for_their_own_random_effects():
    table = bj.homogeneity_test(make("independent", random="1"), "copper")
    assert table["df"].to_dict() == {"variance": 2, "random": 2, "both": 4, "all": 10}
    assert table["p_value"].to_numpy() == approx(stats.chi2.sf(table["statistic"], table["df"]))
