"""The ways of writing a visit. Each expected time is read off its label."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from bayes_jmcm.data.times import TimeAxis

NAMES = ["Start", "Early", "Late", "End"]


def study(visits, subjects=30):
    rng, times = np.random.default_rng(0), pd.Series(visits)
    y = rng.normal(size=(subjects, 1)) + rng.normal(size=(subjects, len(times)))
    ids = np.repeat(range(subjects), len(times))
    return pd.DataFrame({"id": ids, "t": pd.concat([times] * subjects).array, "y": y.ravel()})


def model_of(visits, formula="y ~ 1", **options):
    return bj.Model(formula, study(visits), subject="id", time="t", **options)


def times_of(visits):
    values = pd.Series(visits, name="t")
    return TimeAxis.infer(values, None, None).convert(values).tolist()


def ordered(names):
    return pd.Categorical(names, names, ordered=True)


@pytest.mark.parametrize(
    ("visits", "times"),
    [
        (["Baseline", "Week 2", "Week 10"], [0, 2, 10]),
        (["Day -7", "BASELINE", "Day 7"], [-7, 0, 7]),
        (["Pre-dose", "0.5 h", "2 h"], [0, 0.5, 2]),
        (["BL", "2", "4", "8"], [0, 2, 4, 8]),
        (["baseline_arm_1", "week_2_arm_1", "week_4_arm_2"], [0, 2, 4]),
        (["D-2", "D0", "D+7"], [-2, 0, 7]),
        (["Day - 7", "Day 1"], [-7, 1]),
        (["Day_-7", "Day_-3"], [-7, -3]),
        (["Day \N{EN DASH}7", "Day \N{MINUS SIGN}3"], [-7, -3]),
        (["Week-1", "Week-2"], [1, 2]),
        (["Week--1", "Week-0", "Week-1"], [-1, 0, 1]),
        (["Week 2.", "week_4", "Week: 6", "Week (8)"], [2, 4, 6, 8]),
        (["Hour .5", "Hour 1,5"], [0.5, 1.5]),
        (["Wk.5", "Wk.6"], [5, 6]),
        (["Cycle 1 Day 1", "Cycle 1 Day 8"], [1, 8]),
        (["May 2020", "May 2022"], [2020, 2022]),
        (["-0:30", "0:00", "6:00", "36:00"], [-1 / 48, 0, 0.25, 1.5]),
        (["-0:30:00", "36:00:00"], [-1 / 48, 1.5]),
        (["2024-01", "2024-03", "2025-01"], [0, 60, 366]),
        (["Jan 2024", "March-2024"], [0, 60]),
        (["01/2024", "3/2024"], [0, 60]),
        (["2023Q4", "2024 Q1"], [0, 92]),
        (["2024m1", "2024m3"], [0, 60]),
        (["01JAN2024:06:00:00", "08JAN2024:18:00:00"], [0, 7.5]),
        (["2024-01-01T06:00:00", "2024-01-08 18:00"], [0, 7.5]),
        (ordered(NAMES), [1, 2, 3, 4]),
        (ordered(["Screening", "Day 1", "Week 2"]), [1, 2, 3]),
        (ordered(["Screening", "1", "2"]), [1, 2, 3]),
        (ordered(["Baseline", "Week 2", "Week 10"]), [0, 2, 10]),
    ],
)
def test_a_visit_is_placed_where_its_label_says(visits, times):
    assert times_of(visits) == approx(times)


@pytest.mark.parametrize(
    "visits",
    [
        ["Baseline", "Week 0", "Week 2"],
        ["Baseline", "Predose", "Week 2"],
        ["Cycle 1 Day 8", "Cycle 2 Day 1"],
        ["Week 4", "Week 12", ">Week 12"],
        ["Week 1-2", "Week 1-4"],
        ["12:00 PM", "1:00 PM"],
        ["2009-10", "2010-11", "2011-12"],
        NAMES,
        pd.Categorical(NAMES),
    ],
)
def test_labels_that_leave_the_times_open_are_refused(visits):
    with pytest.raises(bj.JmcmError, match=r"cannot be placed in time.*ordered=True"):
        times_of(visits)


@pytest.mark.parametrize(
    ("visits", "said"),
    [
        (["Baseline", "Week 2"], "'Baseline' is at 0"),
        (["D-2", "D0"], "'D-2' is at -2"),
        (["Cycle 1 Day 3", "Cycle 1 Day 8"], "'Cycle 1 Day 3' is at 3"),
        (ordered(NAMES), "'Start' at 1, 'Early' at 2"),
        (ordered(["6 months before", "3 months before"]), "not the order of the categories"),
    ],
)
def test_a_placement_that_is_more_than_the_labels_number_is_stated(visits, said):
    with pytest.warns(bj.JmcmWarning, match=said):
        model_of(visits)


@pytest.mark.filterwarnings("ignore:The labels of")
@pytest.mark.parametrize(
    ("visits", "times"),
    [(["Baseline", "Week 2", "Week 4", "Week 12"], [0, 2, 4, 12]), (ordered(NAMES), [1, 2, 3, 4])],
)
def test_labels_name_times_everywhere_and_survive_saving(visits, times, tmp_path):
    labels, options = list(visits), {"degrees": (1, 1, 1)}
    expected = model_of(times, **options).fit()
    model_of(visits, schedule=labels, **options).fit().save(tmp_path / "fit.nc")
    fit = bj.load(tmp_path / "fit.nc")
    assert [fit.model.design.table.axis.label_of(time) for time in times] == labels
    assert fit.model.schedule.tolist() == times
    assert_allclose(fit.predict({"t": labels}), expected.predict({"t": times}))
    assert_allclose(
        fit.curves([labels[0].upper(), times[1]], at={"t": labels[3]})["estimate"],
        expected.curves(times[:2], at={"t": times[3]})["estimate"],
    )
    assert_allclose(fit.covariance(labels)["covariance"], expected.covariance(times)["covariance"])


@pytest.mark.parametrize(
    "axis",
    [
        TimeAxis("label", labels={"Baseline": 0, "Visit-1": 1, "Visit-2": 2}),
        TimeAxis("label", pattern="visit-#"),  # as format 1 saved it
    ],
)
def test_a_new_label_is_read_as_the_models_were(axis):
    assert axis.convert(pd.Series(["visit-7", "Visit-0", "3"])).tolist() == [7, 0, 3]
    for stranger in ("Week-3", "Visit 3"):
        with pytest.raises(bj.JmcmError, match=stranger):
            axis.convert(pd.Series([stranger]))


def test_a_new_name_has_no_place_in_an_order():
    axis = TimeAxis.infer(pd.Series(ordered(NAMES)), None, None)
    with pytest.raises(bj.JmcmError, match="'Later' in row 0.* Its visits are 'Start'"):
        axis.convert(pd.Series(["Later"]))


def test_one_named_month_is_a_date_for_a_model_of_dates():
    axis = TimeAxis.infer(pd.Series(["Jan 2024", "Mar 2024"]), None, None)
    assert axis.convert(pd.Series(["Feb 2024"])).tolist() == [31]
