import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_jmcm as bj
from bayes_jmcm.errors import ExtrapolationWarning, ModelError

pytestmark = pytest.mark.filterwarnings("ignore:In the .* model.*no row has", "ignore:A time of 1")


def without(arm, week):
    trial = bj.load_data("trial")
    return trial[(trial["arm"] != arm) | (trial["week"] != week)]


def model_of(formula, data, **options):
    return bj.Model(formula, data, subject="patient", time="week", decomposition="cs", **options)


@pytest.mark.parametrize(("arm", "week"), [("high", 8), ("placebo", 8), ("placebo", 1)])
@pytest.mark.parametrize(
    ("formula", "by"),
    [("arm * C(week)", None), ("0 + arm:C(week)", None), ("C(week)", {"mean": "arm"})],
)
def test_an_empty_cell_costs_only_its_own_mean(arm, week, formula, by):
    data = without(arm, week)
    model = model_of(f"change ~ {formula}", data, by=by)
    assert f"week = {week}" in model.design.parts["mean"].notes[0]
    # The same model, with a factor for the cells that there are.
    cells = data.assign(cell=data["arm"].astype(str) + data["week"].astype(str))
    fit, expected = model.fit(), model_of("change ~ 0 + cell", cells).fit()
    assert (fit.loglik, fit.n_params) == approx((expected.loglik, expected.n_params))
    with pytest.warns(ExtrapolationWarning, match=f"no row has arm = {arm} and week = {week}"):
        curves = fit.curves(times=[1, 2, 4, 8, 12], at={"arm": arm})
    means = curves[curves["part"] == "mean"].set_index("x")
    assert means.loc[week, ["estimate", "lower", "upper"]].isna().all()
    for other, estimate in means["estimate"].drop(week).items():
        assert estimate == approx(expected.params["mean", f"cell[{arm}{other:g}]"], abs=1e-4)


def test_a_group_without_a_visit_has_no_variance_there():
    model = model_of("change ~ week", without("low", 4), variance="C(week)", by={"variance": "arm"})
    with pytest.warns(ExtrapolationWarning, match="cannot estimate the variance"):
        curves = model.fit().curves(times=[1, 2, 4, 8, 12])
    unknown = curves[curves["estimate"].isna()]
    assert unknown[["part", "x", "arm"]].to_numpy().tolist() == [["variance", 4, "low"]]


@pytest.mark.filterwarnings("ignore:The data cannot estimate")
def test_nothing_is_predicted_or_simulated_in_an_empty_cell():
    fit = model_of("change ~ arm * C(week)", without("low", 4)).fit()
    rows = pd.DataFrame({"arm": "low", "week": [2, 4, 8]})
    assert fit.predict(rows).isna().all(axis=1).tolist() == [False, True, False]
    with pytest.raises(ModelError, match="no row has arm = low and week = 4"):
        fit.simulate(rows)


def test_slopes_in_an_empty_cell_are_lost_with_it():
    model = model_of("change ~ baseline * arm * C(week)", without("low", 2))
    mean = model.design.parts["mean"]
    assert len(mean.names) == 2 * 14
    row = pd.DataFrame({"baseline": [20.0], "arm": model.data["arm"].iloc[[0]].array, "week": 4.0})
    assert np.isfinite(mean.columns(row)).all() and np.isfinite(mean.raw().columns(row)).all()


@pytest.mark.parametrize(
    "formula",
    [
        "arm * C(week) + week",
        "arm * C(week) + twin",
        "arm * twin",
        "C(week) * arm + one:arm:C(week)",
    ],
)
def test_true_collinearity_stays_an_error_beside_an_empty_cell(formula):
    data = without("low", 2)
    with pytest.raises(ModelError, match="collinear"):
        model_of(f"change ~ {formula}", data.assign(twin=data["arm"], one=1.0))


def test_by_meeting_its_column_in_the_mean_names_the_spelling_that_was_meant():
    spelling = 'by={"variance": "arm", "dependence": "arm"} .--by variance=arm --by dependence=arm'
    with pytest.raises(ModelError, match=spelling):
        model_of("change ~ arm * C(week)", bj.load_data("trial"), by="arm")
