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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("first", "columns"), [("Week 0", None), ("Week 1", ["Week 1", "Week 2"])])
def test_a_baseline_is_a_covariate_beside_a_visit_at_0_or_visits_that_are_named(first, columns):
    wide = pd.DataFrame({"id": [1], "baseline": [24.0], first: [2.0], "Week 2": [3.0]})
    assert bj.wide_to_long(wide, subject="id", columns=columns)["baseline"].tolist() == [24, 24]


def one_subject(names):
    return pd.DataFrame([range(len(names) + 1)], columns=["id", *names])


@pytest.mark.parametrize(
    ("names", "odd"),
    [
        (["Week 1", "Wk 2", "Week 3"], "Wk 2"),
        (["Wk 1", "Week 2", "Week 3"], "Wk 1"),
        (["t1", "t1_5", "t2"], "t1_5"),
    ],
)
def test_a_visit_that_is_spelled_differently_is_not_lost_silently(names, odd):
    with pytest.warns(bj.JmcmWarning, match=f"'{odd}' did not match"):
        bj.wide_to_long(one_subject(names), subject="id")


def test_plurals_match_and_an_unclear_comma_is_refused():
    long = bj.wide_to_long(one_subject(["1 week", "2 weeks", "3 weeks"]), subject="id")
    assert long["time"].tolist() == [1, 2, 3]
    with pytest.raises(bj.JmcmError, match="Write 1000 or 1.000"):
        bj.wide_to_long(one_subject(["Day 900", "Day 1,000"]), subject="id")


def test_the_response_is_not_guessed_among_several_sets_of_columns():
    items = ["Q1", "Q2", "Q3", "Q4"]
    with pytest.raises(bj.JmcmError, match="wt1 to wt8, Q1 to Q4"):
        bj.wide_to_long(one_subject(["wt1", "wt5", "wt8", *items]), subject="id", value="weight")
    for stem, value in [("wt", "wt"), ("Week ", "weight")]:
        wide = one_subject([f"{stem}1", f"{stem}5", f"{stem}8", *items])
        assert bj.wide_to_long(wide, subject="id", value=value)[value].tolist() == [1, 2, 3]


def test_a_long_table_is_refused(pigs):
    with pytest.raises(bj.JmcmError, match="Cannot tell which columns"):
        bj.wide_to_long(pigs, subject="pig")


def times_of(headers):
    wide = pd.DataFrame([["a", *range(len(headers))]], columns=["id", *headers])
    return bj.wide_to_long(wide, subject="id", value="y").sort_values("y")["time"].tolist()


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        ("Day-7,Day1,Day14", [-7, 1, 14]),
        ("Day-7,Day-1,Day0,Day7", [-7, -1, 0, 7]),
        ("y_D1,y_D14,y_D-7", [1, 14, -7]),
        ("Day -7,Day 0,Day +7", [-7, 0, 7]),
        ("Day−7,Day−1", [-7, -1]),
        ("Day–7,Day+1", [-7, 1]),
        ("t-0.5,t0,t0.5", [-0.5, 0, 0.5]),
        ("-7,-1", [-7, -1]),
        ("y(-7),y(1)", [-7, 1]),
        ("Week-1,Week-2,Week-10", [1, 2, 10]),
        ("Week–1,Week–2", [1, 2]),
        ("Week - 1,Week - 2", [1, 2]),
        ("Week--1,Week-0,Week-1", [-1, 0, 1]),
    ],
)
def test_a_hyphen_is_a_sign_unless_every_header_has_it(headers, times):
    assert times_of(headers.split(",")) == times


def test_a_hyphen_that_could_be_either_is_refused():
    with pytest.raises(bj.JmcmError, match="minus sign or a separator"):
        times_of(["Week 0", "Week-1", "Week-2"])


def test_separators_that_make_time_fall_are_stated():
    with pytest.warns(bj.JmcmWarning, match="read as separators"):
        assert times_of(["Day-14", "Day-7", "Day-1"]) == [14, 7, 1]


@pytest.mark.parametrize("headers", ["0:00 0:30 1:00 2:00", "2023-11 2023-12 2024-01"])
def test_a_time_in_two_parts_is_not_taken_for_its_last(headers):
    with pytest.raises(bj.JmcmError, match="not single numbers"):
        times_of(headers.split())
