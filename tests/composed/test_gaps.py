"""Which visits count as missed, what is known of them, and when skipping them warns."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from tests.composed.cases import PLAN, TanhMA, case, check_optimum, planned
from tests.helpers import line_model, pig_model, simulated
from validation import dense
from validation.law import cohorts


@pytest.fixture
def holed(pigs):
    return pigs.drop(index=[3, 15, 16, 24])  # three pigs miss four visits, one of them its first


def with_covariate(x, name="acd"):
    """A complete table in which the variance and the pairs depend on x; and which rows to miss."""
    rng, truth = np.random.default_rng(0), case(name).truth
    slopes = {("variance", "x"): 0.3, ("dependence", "x"): 0.1, ("dependence", "earlier(x)"): -0.15}
    truth, table = truth.at(truth.params | slopes), planned(600)
    missed = np.tile(rng.uniform(size=75) < 0.3, 40)
    return truth, truth.draw(table.assign(x=x(table)), rng), missed


def covariate_model(data, name="acd", **options):
    terms = {"variance": "x", "dependence": "x + earlier(x)", "gaps": "integrate"}
    return line_model(data, name, **(terms | options))


def by_visit(table):
    return np.sin(table["id"] % 15 + 3 * table["time"])


@pytest.mark.parametrize("name", [*dense.NAMES, TanhMA()], ids=str)
def test_without_gaps_integrating_is_skipping(pigs, name):
    """Three of the pigs drop out before the last week."""
    model = pig_model(pigs, decomposition=name, family="student_t")
    skipped, integrated = (model.update(gaps=gaps).fit() for gaps in ("skip", "integrate"))
    assert integrated.full_loglik == approx(skipped.full_loglik, abs=1e-7)
    assert_allclose(integrated.summary(), skipped.summary(), rtol=1e-5)


@pytest.mark.parametrize("name", ["ar1", "cs", "matern32", "ar1-visits", "toep", "ad"])
def test_a_baseline_has_one_meaning_and_does_not_warn(holed, name):
    model = pig_model(holed, decomposition=name, degrees=(3, 1, 0))
    found = [model.update(gaps=gaps).fit().full_loglik for gaps in ("skip", "integrate")]
    assert found == approx([model.fit().full_loglik] * 2, abs=1e-7)


def test_unset_is_skip_with_one_warning_that_counts_and_names_both_choices(holed):
    with pytest.warns(bj.JmcmWarning) as caught:
        fit = pig_model(holed).fit()
    (message,) = [str(each.message) for each in caught]
    assert all(word in message for word in ("4 ", "integrate", "skip"))
    assert fit.full_loglik == pig_model(holed, gaps="skip").fit().full_loglik


def test_dropout_irregular_data_jmcm_and_loading_do_not_warn(pigs, holed, tmp_path):
    with pytest.warns(bj.JmcmWarning):
        pig_model(holed).fit().save(tmp_path / "fit.nc")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bj.JmcmWarning)
        pig_model(pigs[pigs["week"] <= 4 + pigs["pig"] % 9]).fit()
        line_model(simulated("hpc", 60), "hpc").fit()
        bj.jmcm("weight | pig | week ~ 1 | 1", holed, (3, 2, 2))
        bj.load(tmp_path / "fit.nc")
    assert [each.message for each in caught if each.category is not ResourceWarning] == []


def test_a_plan_that_cannot_be_read_suggests_a_schedule_or_a_process():
    with pytest.raises(bj.JmcmError, match=r"(?s)schedule=.*ar1|ar1.*schedule="):
        line_model(simulated("hpc", 60), "hpc", gaps="integrate")


@pytest.mark.parametrize("gaps", ["integrated", True, ""])
def test_an_unknown_choice_lists_the_two(pigs, gaps):
    with pytest.raises(bj.JmcmError, match=r"gaps must be.*'integrate'"):
        pig_model(pigs, gaps=gaps)


def test_a_planned_visit_that_nobody_attended_is_integrated_out():
    study = case("mcd")
    data = study.data[study.data["time"] != 2]
    fit = line_model(data, "mcd", gaps="integrate", schedule=PLAN).fit()
    check_optimum(fit, study.truth, cohorts(data))


def test_a_visit_near_a_planned_one_takes_its_place():
    truth, rng = case("mcd").truth, np.random.default_rng(0)
    table = planned(600).assign(
        time=lambda t: t["time"] + np.tile(rng.uniform(-0.09, 0.09, 75), 40)
    )
    data = truth.draw(table[np.tile(rng.uniform(size=75) > 0.3, 40)], rng)
    fit = line_model(data, "mcd", gaps="integrate", schedule=PLAN).fit()
    check_optimum(fit, truth, cohorts(data))


def test_a_covariate_that_is_constant_in_a_subject_is_known_at_its_missed_visits():
    truth, data, missed = with_covariate(lambda table: table["id"] % 3 - 1.0)
    truth = truth.at({key: v for key, v in truth.params.items() if key[1] != "earlier(x)"})
    fit = covariate_model(data[~missed], dependence="x").fit()
    check_optimum(fit, truth, cohorts(data[~missed]))


@pytest.mark.parametrize("name", ["acd", "mcd"])
def test_a_covariate_that_is_a_function_of_time_is_known_at_missed_visits(name):
    truth, data, missed = with_covariate(lambda table: np.cos(2 * table["time"]), name)
    fit = covariate_model(data[~missed], name).fit()
    check_optimum(fit, truth, cohorts(data.assign(y=data["y"].mask(missed))))


def test_a_row_that_lacks_only_its_response_gives_its_own_covariates():
    truth, data, missed = with_covariate(by_visit)
    data = data.assign(y=data["y"].mask(missed))
    with pytest.warns(bj.JmcmWarning, match="Dropped"):
        model = covariate_model(data.sample(frac=1, random_state=0), missing="drop")
    check_optimum(model.fit(), truth, cohorts(data))


def test_those_covariates_last_through_updates_and_saving(tmp_path):
    _, data, missed = with_covariate(by_visit)
    with pytest.warns(bj.JmcmWarning, match="Dropped"):
        model = covariate_model(data.assign(y=data["y"].mask(missed)), missing="drop")
    fit = model.fit()
    again = model.update(gaps="skip", variance="1", dependence="1").update(
        gaps="integrate", variance="x", dependence="x + earlier(x)"
    )
    fit.save(tmp_path / "fit.nc")
    refitted = bj.load(tmp_path / "fit.nc").model.fit()
    assert [again.fit().full_loglik, refitted.full_loglik] == approx([fit.full_loglik] * 2)


@pytest.mark.parametrize("terms", [{"variance": "1"}, {"dependence": "1"}], ids=str)
def test_a_covariate_that_cannot_be_known_is_named(terms):
    _, data, missed = with_covariate(by_visit)
    with pytest.raises(bj.JmcmError, match=r"\bx\b.*missed|missed.*\bx\b"):
        covariate_model(data[~missed], **terms)


def test_the_mean_and_the_noise_need_no_covariates_at_missed_visits():
    _, data, missed = with_covariate(by_visit)
    truth = case("acd", noise="1").truth
    truth = truth.at(truth.params | {("mean", "x"): 1.0, ("noise", "x"): 0.5})
    data = truth.draw(data[~missed], np.random.default_rng(1))
    model = line_model(data, "acd", gaps="integrate", noise="x").update(formula="y ~ x")
    check_optimum(model.fit(), truth, cohorts(data))


def test_dates_and_labels_plan_visits_as_numbers_do(holed):
    expected = pig_model(holed, gaps="integrate").fit().full_loglik
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(7 * holed["week"], "D")
    for week in (dates, "Week " + holed["week"].astype(str), holed["week"] / 10 + 2000):
        fit = pig_model(holed.assign(week=week), gaps="integrate").fit()
        assert fit.full_loglik == approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(("stray", "missed"), [(0.0, 1), (2.9, 4)])
def test_a_missed_visit_takes_its_covariates_from_its_own_empty_row(pigs, stray, missed):
    """A baseline's empty row, or a stray one, lies within half a gap of the visit too."""
    data = pigs[pigs["week"].isin([1, 4, 12])]
    data = data.assign(x=np.random.default_rng(0).normal(size=len(data)))
    data.loc[(data["week"] == missed) & (data["pig"] % 3 == 0), "weight"] = np.nan
    extra = data.drop_duplicates("pig").assign(week=stray, weight=np.nan, x=5.0)
    options = {"variance": "x", "decomposition": "mcd", "gaps": "integrate", "missing": "drop"}
    with_extra, without = (
        pig_model(each, degrees=(1, 1, 0), **options).fit()
        for each in (pd.concat([extra, data]), data)
    )
    assert with_extra.loglik == approx(without.loglik, abs=1e-6)
