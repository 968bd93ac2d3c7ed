import pandas as pd
import pytest

import bayes_jmcm as bj


@pytest.mark.parametrize(
    "spelling", ["{name}_{week}", "{name}.{week}", "{name} week {week}", "{name}{week}"]
)
def test_a_wide_table_comes_back_as_the_long_one(pigs, spelling):
    wide = pigs.pivot(index=["pig", "copper"], columns="week", values=["weight", "feed"]).dropna(
        axis=1, how="all"
    )
    wide.columns = [spelling.format(name=name, week=week) for name, week in wide.columns]
    with pytest.warns(bj.JmcmWarning, match="3 empty cells"):
        long = bj.wide_to_long(wide.reset_index(), subject="pig", time="week", value="weight")
    expected = pigs.sort_values(["pig", "week"], ignore_index=True)[
        ["pig", "copper", "week", "weight", "feed"]
    ]
    pd.testing.assert_frame_equal(long, expected, check_dtype=False)


def test_numbered_covariates_stay_and_dates_are_times():
    wide = pd.DataFrame(
        {
            "id": [1],
            "cd4": [500],
            "cd8": [900],
            "2024-01-08": [2.0],
            "2024-01-01": [1.0],
            "2024-02-01": [3.0],
        }
    )
    long = bj.wide_to_long(wide, subject="id")
    assert long.columns.tolist() == ["id", "cd4", "cd8", "time", "value"]
    assert long["value"].tolist() == [1, 2, 3]


def test_a_visit_without_a_number_is_not_lost_silently():
    wide = pd.DataFrame({"id": [1], "Baseline": [1.0], "Week 2": [2.0], "Week 10": [3.0]})
    with pytest.warns(bj.JmcmWarning, match="'Baseline' did not match"):
        bj.wide_to_long(wide, subject="id")
    long = bj.wide_to_long(wide, subject="id", columns={"Baseline": 0, "Week 2": 2, "Week 10": 10})
    assert long["time"].tolist() == [0, 2, 10]


def test_a_long_table_is_refused(pigs):
    with pytest.raises(bj.JmcmError, match="Cannot tell which columns"):
        bj.wide_to_long(pigs, subject="pig")
