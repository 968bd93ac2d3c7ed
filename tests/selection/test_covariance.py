"""The search over covariances."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_jmcm as bj
from bayes_jmcm.selection.candidates import candidates
from tests.helpers import pig_model

SMALL = {"decompositions": ["ar1", "ma"], "max_degrees": (1, 1), "max_effects": 1}


def kinds(model):
    every = candidates(model, None, (0, 0), 0, False)
    return {(each.kind.decomposition.name, each.kind.gaps) for each in every}


# Recomputed by a dense program: the lowest BICs of the decompositions and the noisy processes.
def test_it_reaches_the_lowest_bic_on_cd4(published):
    found = bj.select_covariance(published("cd4", "hpc", (8, 1, 1)), decompositions=["ar1", "cs"])
    assert found.best.total_bic == approx(14209.22, abs=0.01)
    assert found.table["candidate"][0] == (
        "AR(1) process, quadratic log variance, random intercept and slope, noise"
    )


def test_it_reaches_the_lowest_bic_on_the_pigs_and_its_call_makes_the_winner(model, pigs):
    found = bj.select_covariance(model, decompositions=["ar1", "ad", "un", "ma"], max_effects=1)
    assert found.best.total_bic == approx(3921.28, abs=0.01)  # recomputed
    assert found.table["total_bic"][0] == approx(found.best.total_bic)
    alone = found.table.query("random.isna() and noise.isna() and decomposition == 'ma'")
    assert alone["total_bic"].min() == approx(3959.59, abs=0.01)  # recomputed
    again = eval(found.call, {"bj": bj, "data": pigs})
    assert again.fit().total_bic == approx(found.best.total_bic)
    assert found.call in repr(found)
    assert found.plot().axes[0].get_yticklabels()[0].get_text() == "AR(1) process"


@pytest.mark.parametrize("options", [{}, {"criterion": "aic", "method": "reml"}])
def test_the_bound_rules_out_only_candidates_that_are_behind(pigs, options):
    model = pig_model(pigs.query("week <= 6"), degrees=(2, 0, 0), by={"variance": "copper"})
    bounded = bj.select_covariance(model, **SMALL, **options)
    whole = bj.select_covariance(model, **SMALL, **options, exhaustive=True)
    assert len(bounded.left_out) > 0
    assert len(whole.table) == len(bounded.table) + len(bounded.left_out) == 8 + 16
    assert bounded.call == whole.call
    assert whole.table.set_index("candidate").loc[bounded.left_out["candidate"], "delta"].min() > 2
    assert bounded.best.method == options.get("method", "ml")


def test_the_family_the_link_the_groups_and_the_variances_covariates_are_kept(pigs):
    options = {"family": "student_t", "link": "log", "by": "copper", "variance": "C(vitamin_e)"}
    model = pig_model(pigs, degrees=(2, 1, 1), **options)
    best = bj.select_covariance(model, (1, 0), decompositions="ar1", max_effects=0).best.model
    assert (best.family, best.link, best.variance) == ("student_t", "log", "C(vitamin_e)")
    assert best.degrees[0] == 2
    assert set(best.by) == set(best.coefficients.terms) - {"family"}


def test_formulas_of_time_alone_give_way_to_the_degrees(pigs):
    model = pig_model(pigs, degrees=(3, 0, 0), variance="week", dependence="lag")
    table = bj.select_covariance(model, decompositions="ma", max_effects=0, noise=False).table
    assert (len(table), table["total_bic"][0]) == (12, approx(3959.59, abs=0.01))  # recomputed


def test_missed_visits_are_tried_both_ways_unless_gaps_is_set(pigs):
    data = pigs[np.arange(len(pigs)) % 7 != 3]
    unset = kinds(pig_model(data, decomposition="ar1", degrees=(3, 0, 0)))
    assert {("mcd", "skip"), ("mcd", "integrate"), ("ar1", None), ("un", None)} <= unset
    assert {gaps for _, gaps in kinds(pig_model(data, gaps="integrate"))} == {"integrate"}
    assert {gaps for _, gaps in kinds(pig_model(pigs))} == {None}


def test_only_the_serial_parts_that_suit_the_data_are_tried(pigs):
    jitter = np.random.default_rng(0).uniform(-0.4, 0.4, len(pigs))
    irregular = pig_model(pigs.assign(week=pigs["week"] + jitter))
    assert not {"un", "toep", "ad", "ar1-visits"} & {name for name, _ in kinds(irregular)}
    with pytest.raises(bj.JmcmError, match="do not share their times"):
        bj.select_covariance(irregular, decompositions=["toep"])

    twice = pd.concat([pigs, pigs.assign(weight=pigs["weight"] + jitter)], ignore_index=True)
    model = pig_model(twice, decomposition="independent", degrees=(3, 0, 0))
    assert {name for name, _ in kinds(model)} == {
        "independent",
        "ar1",
        "matern32",
        "matern52",
        "gaussian",
    }
    found = bj.select_covariance(model, (0, 0), decompositions="ar1", max_effects=0)
    assert found.table["candidate"].tolist() == ["AR(1) process, constant variance, noise"]


def test_a_time_column_with_a_space_gets_its_random_slope(pigs):
    data = pigs.rename(columns={"week": "the week"})
    found = bj.select_covariance(
        pig_model(data, time="the week"), (0, 0), decompositions="independent"
    )
    assert found.best.model.random == "1 + `the week`"


def test_labels_of_visits_get_their_random_slope_without_a_warning(pigs):
    data = pigs.assign(week="Week " + pigs["week"].astype(str))
    found = bj.select_covariance(pig_model(data), (0, 0), decompositions="independent")
    assert found.best.model.random == "1 + I(week)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_degrees": (3, 2, 2)}, "two whole numbers"),
        ({"max_degrees": (2, -1)}, "whole number"),
        ({"max_degrees": (200, 300)}, "raise max_fits"),
        ({"method": "map"}, "method must be"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(bj.JmcmError, match=message):
        bj.select_covariance(model, **options)


def test_a_winner_that_fits_a_few_subjects_almost_exactly_is_warned_of():
    """The truth is a random line with independent errors, whose eigenvalues are all over 0.2."""
    rng = np.random.default_rng(120)  # one of the small sets, about 1 in 6, that have such a spike
    time = np.arange(4.0) + rng.uniform(-0.4, 0.4, (10, 4))
    y = rng.normal(size=(10, 1)) + 0.3 * rng.normal(size=(10, 1)) * time + rng.normal(size=(10, 4))
    data = pd.DataFrame({"id": np.repeat(range(10), 4), "t": time.ravel(), "y": (y + time).ravel()})
    model = bj.Model("y ~ t", data, subject="id", time="t")
    with pytest.warns(bj.JmcmWarning, match="nearly singular"):
        found = bj.select_covariance(model, decompositions="ma", max_effects=1, noise=False)
    line = model.update(decomposition="independent", random="1 + t").fit()
    assert found.best.total_bic < line.total_bic - 10
