import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_jmcm as bj

WEEKS = np.array([2, 4, 8, 12])


def trial(late=3, subjects=80):
    """Visits up to `late` days from the planned ones. The drug's effect grows at each."""
    rng, drug = np.random.default_rng(0), np.arange(subjects) % 2
    y = rng.normal(size=(subjects, 1)) + rng.normal(size=(subjects, 4)) + np.outer(drug, range(4))
    days = np.sort(7 * WEEKS + rng.uniform(-late, late, (subjects, 4)))
    data = pd.DataFrame(
        {
            "id": np.repeat(range(subjects), 4),
            "arm": np.repeat(np.where(drug, "drug", "placebo"), 4),
            "week": np.tile(WEEKS, subjects),
            "day": days.ravel(),
            "y": y.ravel(),
        }
    )
    return data.assign(visit="Week " + data["week"].astype(str))


def model_of(data, terms):
    return bj.Model(f"y ~ {terms}", data, subject="id", time="day", decomposition="cs")


@pytest.mark.parametrize("visit", ["visit", "C(week)"])
@pytest.mark.parametrize("late", [3, 12])
def test_the_visit_moves_with_the_actual_day(visit, late):
    """With complete data and compound symmetry, the estimates are the cells' means."""
    data = trial(late)
    means = data.pivot_table("y", "week", "arm")
    fit = model_of(data, f"arm * {visit}").fit()
    found = fit.difference("arm", "drug", "placebo", times=7 * WEEKS).query("part == 'mean'")
    assert_allclose(found["estimate"], means["drug"] - means["placebo"], atol=1e-6)


def test_a_visit_that_the_user_sets_stays():
    data = trial()
    fit = model_of(data, "visit").fit()
    found = fit.curves(7 * WEEKS, at={"visit": "Week 4"}).query("part == 'mean'")
    assert_allclose(found["estimate"], data.query("week == 4")["y"].mean(), atol=1e-6)


def test_the_planned_week_as_a_number_and_a_phase_move_too():
    data = trial().assign(phase=lambda d: np.where(d["week"] > 2, "treated", "run-in"))
    rows = model_of(data, "week + phase").profiles.frame({}, 7.0 * WEEKS)
    assert_allclose(rows["week"], WEEKS, atol=0.2)
    assert rows["phase"].tolist() == ["run-in", "treated", "treated", "treated"]


@pytest.mark.parametrize(
    "column",
    [
        lambda d: (d["week"] > 4) ^ (d["id"] % 2 == 0),  # a crossover
        lambda d: (d["week"] == 12) & (d["id"] % 5 == 0),  # rescue treatment
        lambda d: 20 + d["id"] % 25 + d["week"],  # an age
        lambda d: d["id"] % 3,
    ],
)
def test_a_column_that_time_does_not_determine_is_held(column):
    assert "x" in model_of(trial().assign(x=column), "x").profiles.typical


def test_tables_and_figures_show_what_they_hold_fixed():
    data = trial().assign(
        age=lambda d: 20.0 + d["id"], sex=lambda d: np.where(d["id"] < 30, "f", "m")
    )
    fit = model_of(data, "arm + age + sex + visit").fit()
    table = fit.curves(at={"sex": "m"})
    assert table.iloc[:, 5:].drop_duplicates().to_dict("records") == [
        {"age": 59.5, "arm": "drug", "sex": "m"}
    ]
    assert list(fit.difference("ARM", "drug", "placebo").columns[5:]) == ["age", "sex"]
    assert fit.covariance([14, 28], at={"sex": "m"}).to_dataframe()["age"].eq(59.5).all()
    figure = fit.plot_curves(at={"sex": "m", "arm": ["drug", "placebo"]})
    texts = " ".join(text.get_text() for text in figure.texts)
    assert "At age = 59.5, sex = m." in " ".join(texts.split())


def test_a_curve_over_lag_says_where_its_pairs_begin(model):
    fit = model.update(dependence="earlier(week)").fit()
    table = fit.curves([3], [2])
    assert table.set_index("part")["earlier(week)"].dropna().to_dict() == {"dependence": 1}
    assert_allclose(table["estimate"], fit.curves([3], [2], {"earlier(week)": 1})["estimate"])
