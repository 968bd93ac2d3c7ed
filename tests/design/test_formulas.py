import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from bayes_jmcm.design.schedule import Schedule
from tests.helpers import pig_model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "weight ~ litter^2"}, r"I\(x\*\*2\)"),
        ({"formula": "weight ~ litter**2"}, r"I\(x\*\*2\)"),
        ({"formula": "weight ~ log(litter)^2"}, r"I\(x\*\*2\)"),
        ({"dependence": "I(lag^2)"}, r"I\(x\*\*2\)"),
        ({"formula": "weight ~ I(litter - np.mean(litter))"}, r"center\(x\)"),
        ({"variance": "I(litter / litter.max())"}, "depends on the other rows"),
        ({"formula": "weight ~ I(litter > np.median(litter))"}, "depends on the other rows"),
        ({"formula": "weight ~ lag(litter)"}, "across subjects"),
        ({"formula": "weight ~ lag"}, "dependence formula only"),
        ({"variance": "earlier(litter)"}, "dependence formula only"),
        ({"formula": "weight ~ litter + (1 | pig)"}, "cannot hold"),
        ({"formula": "weight ~ mine(litter)"}, "context="),
        ({"formula": "weight ~ litter +"}, "Cannot read"),
        ({"formula": "weight ~ poly(litter, 2"}, "Cannot read"),
        ({"formula": "weight ~ np.nothing(litter)"}, "Cannot evaluate"),
        ({"formula": "weight"}, "response ~ terms"),
        ({"dependence": "0", "degrees": None}, "no terms"),
    ],
)
def test_spellings_that_would_mislead_are_refused(pigs, options, message):
    with pytest.raises(bj.JmcmError, match=message):
        pig_model(pigs, **options)


def test_a_column_named_lag_is_refused_only_where_it_is_ambiguous(pigs, fit):
    data = pigs.assign(lag=pigs["litter"])
    assert pig_model(data).fit().loglik == fit.loglik
    assert "lag" in pig_model(data, "weight ~ lag").fit().params["mean"]
    with pytest.raises(bj.JmcmError, match="Rename the column"):
        pig_model(data, dependence="lag", degrees=None)


@pytest.mark.parametrize(
    "name",
    ["body mass", "body.mass", "größe", "µg", "class", "C", "`a-b (%)`", "`<b>x</b>`", "`2nd`"],
)
def test_any_column_name_works_in_every_part(pigs, name):
    def build(data, x):
        return pig_model(
            data, f"weight ~ {x} + center(log({x}))", variance=x, dependence=f"earlier({x})"
        ).fit()

    plain = name.strip("`")
    renamed = pigs.rename(columns={"litter": plain})
    fit, expected = build(renamed, name), build(pigs, "litter")
    assert fit.params["mean"].index[-2:].tolist() == [plain, f"center(log({plain}))"]
    assert_allclose(fit.predict(renamed.tail(1)), expected.predict(pigs.tail(1)))
    assert bj.select_terms(fit.model.update(degrees=None)).table["converged"].all()


def test_case_is_forgiven_only_where_it_is_unambiguous(pigs, fit):
    assert pig_model(pigs, "WEIGHT ~ 1", subject="Pig", time="Week").fit().loglik == fit.loglik
    with pytest.raises(bj.JmcmError, match="more than one column"):
        pig_model(pigs.assign(Weight=1), "WEIGHT ~ 1")


def test_pair_terms_read_the_later_and_the_earlier_visit(pigs):
    data = pigs.assign(x=np.sin(np.arange(len(pigs))))
    fit = pig_model(
        data, dependence="x + earlier(x) + earlier(visit)", decomposition="mcd", degrees=(3, 2, 1)
    ).fit()
    row = fit.matrices(4601)["dependence_design"].loc[(5, 2)]
    assert row.to_dict() == approx(
        {"Intercept": 1, "lag": 3, "x": np.sin(4), "earlier(x)": np.sin(1), "earlier(visit)": 2}
    )


@pytest.mark.parametrize(
    "formula", ["weight ~ C(copper)", "weight ~ 0 + C(copper)", "weight ~ 0 + litter"]
)
@pytest.mark.parametrize("powers", [3, (1, 3), (2,)])
def test_reported_coefficients_are_those_of_raw_powers(pigs, formula, powers):
    fit = pig_model(pigs, formula, degrees=(powers, 1, 1), decomposition="mcd").fit()
    columns = {"Intercept": 1, "litter": pigs["litter"], "week": pigs["week"]}
    columns |= {f"week^{k}": pigs["week"] ** k for k in (2, 3)}
    columns |= {
        f"C(copper)[{mark}{k}]": pigs["copper"] == k for k in (1, 2, 3) for mark in ("", "T.")
    }
    mean = sum(value * columns[term] for term, value in fit.params["mean"].items())
    assert_allclose(pigs["weight"] - fit.residuals("raw"), mean)


def test_poly_spans_what_degrees_do_and_integers_do_not_overflow(pigs, fit):
    same = pig_model(
        pigs.assign(week=pigs["week"] * 10**7),
        "weight ~ week + I(week**2) + I(week**3)",
        variance="poly(week, 2)",
        dependence="poly(lag, 2)",
        degrees=None,
    )
    assert same.fit().loglik == approx(fit.loglik)


def test_a_natural_spline_is_not_collinear_with_the_intercept(pigs):
    with_one, without = (
        pig_model(pigs, f"weight ~ {x}", degrees=(0, 2, 2)).fit()
        for x in ("cr(week, df=3)", "0 + cr(week, df=4)")
    )
    assert with_one.loglik == approx(without.loglik)


def test_subjects_share_a_factor_only_if_their_covariates_agree(pigs):
    def patterns(**options):
        return len(pig_model(pigs, **options).design.data.chunk().layout.lengths)

    visits = pigs.groupby("pig").agg(count=("week", "size"), copper=("copper", "first"))
    assert patterns(formula="weight ~ litter") == visits["count"].nunique()
    assert patterns(dependence="copper") == len(visits.drop_duplicates())


def test_the_schedule_is_the_commonest_extended_past_dropouts():
    series = [[0, 1, 3]] * 5 + [[0, 1, 3, 6]] * 2 + [[0, 2]] * 3 + [[0]] * 9
    schedule = Schedule.infer(
        np.concatenate(series).astype(float), np.array([len(each) for each in series])
    )
    assert schedule.times.tolist() == [0, 1, 3, 6]
    counts, times = schedule.before(np.array([0, 3, 4.5]))
    assert (counts.tolist(), times.tolist()) == ([0, 2, 3], [0, 1, 0, 1, 3])


def test_an_irregular_schedule_reaches_back_one_follow_up_at_the_median_gap():
    times = pd.Series(np.arange(21) / 100).to_numpy()[:, None] + [0, 2, 4, 6]
    schedule = Schedule.infer(times.ravel(), np.full(21, 4))
    assert_allclose(schedule.before(np.array([3.0, 50.0]))[1], [1, 44, 46, 48])
