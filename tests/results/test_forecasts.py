import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model, simulated
from validation import dense, real_data


def certain(fit):
    """The fit without uncertainty in its coefficients."""
    return replace(fit, _root=1e-9 * fit._root)


@pytest.mark.parametrize("family", ["normal", "student_t"])
@pytest.mark.parametrize("name", dense.NAMES)
def test_forecasts_are_the_dense_conditional_distribution(pigs, name, family):
    fit, pig = certain(pig_model(pigs, decomposition=name, family=family).fit()), pigs.head(12)
    mean, scale = dense.moments(name, fit.params, pig["week"])
    r, gain = pig["weight"][:5] - mean[:5], np.linalg.solve(scale[:5, :5], scale[:5, 5:]).T
    centre, variance = mean[5:] + gain @ r, np.diag(scale[5:, 5:] - gain @ scale[:5, 5:])
    law, alone = stats.norm(centre, np.sqrt(variance)), stats.norm(mean, np.sqrt(np.diag(scale)))
    if family == "student_t":
        nu, distance = fit.params["family", "nu"], r @ np.linalg.solve(scale[:5, :5], r)
        law = stats.t(nu + 5, centre, np.sqrt(variance * (nu + distance) / (nu + 5)))
        alone = stats.t(nu, mean, np.sqrt(np.diag(scale)))
    for found, expected in (
        (fit.predict(pig[5:], history=pig[:5]), law),
        (fit.predict(pig[["week"]]), alone),
    ):
        assert_allclose(
            found[["lower", "estimate", "upper"]].T,
            expected.ppf([[0.025], [0.5], [0.975]]),
            rtol=1e-6,
        )


@pytest.mark.parametrize(("name", "nu"), [*((name, None) for name in dense.NAMES), ("hpc", 4)])
def test_intervals_cover_held_out_last_visits(name, nu):
    family = "student_t" if nu else "normal"
    fit = line_model(simulated(name, 1500, 1, nu), name, family=family).fit()
    new = simulated(name, 6400, 2, nu)
    last = (
        new[new.groupby("id").cumcount() > 0]
        .groupby("id")
        .tail(1)
        .head(5000 if nu is None else 2000)
    )
    with pytest.warns(bj.JmcmWarning, match="outside the fitted range"):
        forecast = fit.predict(last, history=new.drop(last.index))
    assert 0.93 < last["y"].between(forecast["lower"], forecast["upper"]).mean() < 0.97


def test_history_improves_the_cd4_forecasts(cd4):
    errors = real_data.forecast_errors(cd4, "hpc", (3, 1, 1))
    assert errors["with history"] < errors["population"]


def test_intervals_include_the_coefficients_uncertainty(result, fit, pigs):
    rows = pigs.head(12)
    population, own = result.predict(rows), result.predict(rows[6:], history=rows[:6])
    assert_allclose(
        population[["mean_lower", "mean_upper"]],
        result.curves(rows["week"])[["lower", "upper"]][:12],
    )
    width = population["upper"] - population["lower"]
    assert (width > certain(fit).predict(rows).eval("upper - lower")).all()
    assert (own["upper"] - own["lower"] < width[6:]).all()


@pytest.mark.filterwarnings("ignore:A lag of")
def test_a_row_gets_the_same_answer_alone_as_in_a_grid(pigs):
    for fit, (low, high) in (
        (pig_model(pigs, decomposition="mcd").fit(), (1, 12)),
        (line_model(simulated("mcd", 100), "mcd").fit(), (0.5, 3)),
    ):
        grid = pd.DataFrame(
            {fit.model.time: np.linspace(high, low, 100)}, index=[f"r{i}" for i in range(100)]
        )
        together = fit.predict(grid)
        assert together.index.equals(grid.index)
        assert_allclose(fit.predict(grid.iloc[[37]]), together.iloc[[37]], rtol=1e-9)


def test_a_schedule_sets_the_visits_that_come_before(pigs):
    fit = certain(pig_model(pigs, decomposition="ma").fit())
    found = fit.predict(pd.DataFrame({"week": [9]}), schedule=[1, 5, 11]).iloc[0]
    assert (found["upper"] - found["estimate"]) / stats.norm.ppf(0.975) == approx(
        dense.moments("ma", fit.params, [1, 5, 9])[1][2, 2] ** 0.5
    )


def test_only_strictly_earlier_visits_of_the_same_subject_count(fit, pigs):
    row = pigs.iloc[[4]]
    assert_allclose(
        fit.predict(row, history=pigs.sample(frac=1, random_state=0)),
        fit.predict(row, history=pigs[:4]),
    )
    assert_allclose(
        fit.predict(row.astype({"pig": str}), history=pigs), fit.predict(row, history=pigs)
    )
    with pytest.warns(bj.JmcmWarning, match="no rows for subjects 4601"):
        assert_allclose(fit.predict(row, history=pigs[12:]), fit.predict(row))


def test_transforms_and_levels_are_replayed_not_recomputed(pigs):
    data = pigs.assign(diet=pigs["copper"].map({1: "a", 2: "b", 3: "c"}))
    formula = "weight ~ bs(week, df=4) + poly(litter, 2) + diet + C(vitamin_e) + scale(pig)"
    fit = pig_model(data, formula, variance="center(litter) + diet", degrees=(0, 2, 2)).fit()
    assert fit.predict(data.iloc[[700]].drop(columns="weight"))["estimate"][700] == approx(
        data["weight"][700] - fit.residuals("raw")[700]
    )
    for change, message in [
        ({"diet": "z"}, "'z'"),
        ({"vitamin_e": 9}, "'9'"),
        ({"litter": np.nan}, "missing"),
    ]:
        with pytest.raises(bj.JmcmError, match=message):
            fit.predict(data.head(1).assign(**change))
    with pytest.raises(bj.JmcmError, match=r"no column 'diet' \(in new_data\)"):
        fit.predict(pigs)
    with pytest.warns(bj.JmcmWarning, match="time of 13"):
        fit.predict(data.head(1).assign(week=13))


@pytest.mark.parametrize(
    ("response", "back"), [("log(weight)", np.exp), ("I(np.sqrt(weight))", np.square)]
)
def test_a_transformed_response_names_its_scale_and_can_be_undone(pigs, response, back):
    fit, rows = pig_model(pigs, f"{response} ~ 1").fit(), pigs.head(12)
    on_model, original = (
        fit.predict(rows[6:], rows[:6], scale=scale) for scale in ("model", "original")
    )
    assert (on_model.attrs["scale"], original.attrs["scale"]) == (response, "weight")
    assert_allclose(original, back(on_model))
    with pytest.raises(bj.JmcmError, match="Transform the predictions yourself"):
        pig_model(pigs, "log(weight + 1) ~ 1").fit().predict(rows, scale="original")


def test_many_draws_on_many_rows_take_little_memory(posterior):
    rows = pd.DataFrame({"week": np.linspace(1, 12, 10_000)})
    tracemalloc.start()
    posterior.predict(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 10_000 / 2  # half of even one array of draws by rows


def test_each_group_has_its_own_schedule_and_range(pigs):
    data = pigs.query("copper == 1 or week in [1, 4, 7, 10]")
    fit = pig_model(data, by="copper", decomposition="mcd", degrees=(2, 1, 1)).fit()
    alone = pig_model(data.query("copper == 2"), decomposition="mcd", degrees=(2, 1, 1)).fit()
    row = pd.DataFrame({"week": [10], "copper": 2})
    assert_allclose(certain(fit).predict(row), certain(alone).predict(row), rtol=1e-4)
    assert_allclose(
        fit.implied(at={"copper": 2})["estimate"], alone.implied()["estimate"], rtol=1e-4
    )
    assert fit.curves().query("copper == 2")["x"].max() == 10
    with pytest.warns(bj.JmcmWarning) as caught:
        fit.predict(row.assign(week=12))
    assert "time of 12 is outside the fitted range, 1 to 10" in str(caught[0].message)


def test_a_dense_schedule_warns(model, fit, pigs):
    with pytest.warns(bj.JmcmWarning, match="much denser"):
        fit.predict(pigs.head(1), schedule=np.arange(1, 12, 0.5))
    with pytest.warns(bj.JmcmWarning, match="much denser"):
        model.update(schedule=np.arange(1, 12, 0.5))


def test_a_distant_forecast_on_irregular_data_warns_and_a_schedule_widens_it():
    data = simulated("ma", 300, most=6)
    fit, first = line_model(data, "ma").fit(), data.head(1)
    later = first.assign(time=first["time"] + 2.8)
    with pytest.warns(bj.JmcmWarning, match="taken as its next visit"):
        next_visit = fit.predict(later, first).eval("upper - lower").item()
    plan = first["time"].item() + 0.7 * np.arange(5)
    assert fit.predict(later, first, plan).eval("upper - lower").item() > 1.1 * next_visit


@pytest.mark.filterwarnings("ignore:A lag of")
def test_a_visit_close_to_a_planned_one_takes_its_place(pigs):
    fit, pig = pig_model(pigs, decomposition="mcd").fit(), pigs.head(12).astype({"week": float})
    early = pig.assign(week=pig["week"].replace({5: 4.99, 7: 7.01}))
    assert_allclose(fit.predict(early[6:7], early[:5]), fit.predict(pig[6:7], pig[:5]), rtol=0.005)


def test_history_may_be_incomplete_if_the_model_drops_rows(pigs):
    fit, pig = (
        pig_model(pigs.set_index(["pig", "week"], drop=False), missing="drop").fit(),
        pigs.head(12),
    )
    with pytest.warns(bj.JmcmWarning, match="In history: Dropped 6"):
        found = fit.predict(pig[6:], pig.assign(weight=pig["weight"][:6]))
    assert_allclose(found, fit.predict(pig[6:], pig[:6]))


def test_a_visit_column_that_is_not_used_warns(pigs):
    with pytest.warns(bj.JmcmWarning, match="'visit' is not used"):
        pig_model(pigs, variance="I(visit == 1)").fit().predict(pigs.head(1).assign(visit=9))
