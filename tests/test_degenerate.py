"""Data that leave something undetermined get a message that names it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import pig_model


@pytest.fixture
def early(pigs):
    rows = pigs.query("week <= 4")
    return rows.assign(start=rows.groupby("pig")["weight"].transform("first"))


def test_a_response_that_is_constant_at_a_visit_is_named_by_the_model_and_the_fit(early):
    named = "is 100 in all 72 rows with week = Week 1, .* leave out those rows"
    data = early.assign(week=early["week"].map("Week {}".format))
    with pytest.warns(bj.JmcmWarning, match=named):
        model = pig_model(data, "100 * weight / start ~ C(week)", degrees=None, decomposition="un")
    with pytest.warns(bj.JmcmWarning, match=f"did not converge: .*{named}"):
        assert not model.fit().converged


def test_so_is_one_that_is_constant_in_a_group_or_on_each_subjects_own_first_day(early):
    capped = early["weight"].mask((early["copper"] == 2) & (early["week"] == 4), 40.0)
    with pytest.warns(bj.JmcmWarning, match="rows with week = 4 and copper = 2"):
        pig_model(early.assign(weight=capped), by="copper")
    with pytest.warns(bj.JmcmWarning, match="0 at every subject's first week"):
        pig_model(early.assign(week=early["week"] + early["pig"] / 1e4), "weight - start ~ 1")


def test_a_coarse_score_that_agrees_by_chance_is_not(early):
    rows = early[(early["week"] < 4) | (early["pig"].rank(method="dense") <= 4)]
    score = np.where(rows["week"] == 4, 3, np.random.default_rng(0).integers(1, 5, len(rows)))
    assert pig_model(rows.assign(weight=score), degrees=None).n_obs == len(rows)


def test_bic_says_when_there_are_too_few_subjects_for_it():
    y = np.random.default_rng(0).normal(size=60)
    data = pd.DataFrame({"id": np.repeat([1, 2], 30), "t": np.tile(range(30), 2), "y": y})
    model = bj.Model("y ~ 1", data, subject="id", time="t", decomposition="mcd")
    with pytest.warns(bj.JmcmWarning, match="With only 2, that is 0.69"):
        bj.compare({"flat": model.fit(), "line": model.update(degrees=(1, 0, 0)).fit()})
    with pytest.warns(bj.JmcmWarning, match="criterion='aic'"):
        bj.select_degrees(model, (1, 0, 0))
    assert bj.select_degrees(model, (1, 0, 0), criterion="aic").criterion == "aic"


@pytest.mark.parametrize("decomposition", ["mcd", "hpc"])
def test_dropout_leaves_a_decomposition_within_un_but_a_skipped_visit_does_not(pigs, decomposition):
    def tested(rows):
        model = pig_model(rows, degrees=(1, 1, 1), decomposition=decomposition, gaps="skip")
        return bj.lr_test(model.fit(), model.update(decomposition="un", degrees=(1, 0, 0)).fit())

    late = pigs.query("week >= 9")
    assert late.groupby("pig").size().nunique() > 1
    assert tested(late).df == 10 - 4  # a 4 by 4 covariance, against two straight lines
    with pytest.raises(bj.JmcmError, match="not nested"):
        tested(late.drop(late.index[1]))


def test_a_group_that_lacks_a_visit_under_un_is_fitted_as_if_alone(early):
    data = early.query("copper < 3 and not (copper == 2 and week == 4)")
    options = {"degrees": (1, 0, 0), "decomposition": "un"}
    apart = {group: pig_model(rows, **options).fit() for group, rows in data.groupby("copper")}
    with pytest.warns(bj.JmcmWarning):
        fit = pig_model(data, by="copper", **options).fit()
    assert fit.loglik == approx(sum(each.loglik for each in apart.values()))
    with pytest.warns(bj.JmcmWarning):
        found = fit.covariance([1, 2, 3, 4], at={"copper": 2})["covariance"][0].to_numpy()
    assert found[:3, :3] == approx(apart[2].covariance()["covariance"][0].to_numpy(), rel=1e-4)
    assert np.isnan([found[3], found[:, 3]]).all()


def test_a_correlation_that_no_subject_shows_is_nan_and_what_uses_it_warns(early):
    data = early[early["week"] != 3 + early["pig"] % 2]
    with pytest.warns(bj.JmcmWarning, match=r"partial\[3, 4\]"):
        fit = pig_model(data, degrees=(1, 0, 0), decomposition="un").fit()
    unseen = "No subject was seen at both 3 and 4 of week"
    with pytest.warns(bj.JmcmWarning, match=unseen):
        found = fit.covariance([4, 1, 3])["correlation"][0].to_numpy()
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 2], [2, 0]]
    with pytest.warns(bj.JmcmWarning, match=unseen):
        fit.simulate({"week": [3, 4]})
    odd = data[data["pig"] == 4601]
    with pytest.warns(bj.JmcmWarning, match=unseen):
        fit.predict(odd.tail(1).assign(week=4), history=odd)
    assert fit.simulate({"week": [1, 4]}).notna().all(axis=None)


@pytest.mark.parametrize("zone", ["dateutil/Europe/Berlin", "Asia/Tokyo", "dateutil/UTC", "-03:30"])
def test_an_index_in_any_time_zone_is_saved_and_loaded(early, zone, tmp_path):
    index = pd.date_range("2020-03-01", periods=len(early), tz=zone)
    pig_model(early.set_axis(index), degrees=(1, 1, 1)).fit().save(tmp_path / "fit.nc")
    loaded = bj.load(tmp_path / "fit.nc").residuals().index
    assert [*map(str, loaded)] == [*map(str, index)]
