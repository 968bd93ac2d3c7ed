import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from bayes_jmcm.errors import DataWarning, ExtrapolationWarning
from bayes_jmcm.results.marginal.comparison import Comparison, Question
from bayes_jmcm.results.report import _for_each_level

TRIAL = bj.load_data("trial")
NUMBERS = ["estimate", "se", "df", "lower", "upper"]
pytestmark = pytest.mark.filterwarnings("ignore:The covariance model looks too simple")


def model_of(mean, data=TRIAL, response="change", **options):
    options = {"subject": "patient", "time": "week", "decomposition": "un"} | options
    return bj.Model(f"{response} ~ {mean}", data, **options)


def mean_at(fit, times, **at):
    return fit.curves(times=times, at=at).query("part == 'mean'")["estimate"].to_numpy()


def assert_same(one, other, rtol=1e-4):
    np.testing.assert_allclose(one.select_dtypes(float), other.select_dtypes(float), rtol, 1e-7)


@pytest.mark.parametrize(
    ("mean", "options"),
    [
        ("baseline + sex * arm + arm * C(week)", {}),
        ("baseline + sex + arm * bs(week, df=3)", {}),
        ("baseline + sex", {"degrees": (2, 0, 0), "by": {"mean": "arm"}}),
        ("baseline + sex + arm * visit", {}),
    ],
)
def test_a_mean_is_the_average_of_the_curves_over_the_other_factors(mean, options):
    fit, weeks = model_of(mean, **options).fit(), [1, 2, 4, 8, 12]
    female, male = (mean_at(fit, weeks, arm="low", sex=sex) for sex in ("female", "male"))
    for weights, share in [("equal", 0.5), ("proportional", (TRIAL["sex"] == "male").mean())]:
        table = fit.means(["arm", "week"], weights=weights).query("arm == 'low'")
        assert table["week"].tolist() == weeks
        assert table["estimate"].tolist() == approx((1 - share) * female + share * male)
    one = fit.means("arm", at={"week": 4, "sex": "male", "baseline": [20, 30]}).iloc[1]
    assert one["estimate"] == approx(mean_at(fit, [4], arm="low", sex="male", baseline=25)[0])


def test_time_is_averaged_over_as_a_factor_and_held_at_its_mean_as_a_number(trial_fit):
    by_week = trial_fit.means(["arm", "week"]).groupby("arm", sort=False)["estimate"].mean()
    assert trial_fit.means("arm")["estimate"].tolist() == approx(by_week.tolist())
    fit = model_of("arm", degrees=(2, 0, 0), decomposition="cs").fit()
    assert fit.means("arm")["estimate"][0] == approx(mean_at(fit, [TRIAL["week"].mean()])[0])


@pytest.mark.parametrize(
    ("mean", "options"),
    [
        ("0 + sex + baseline + C(arm, Sum) * C(week, Treatment(8))", {}),
        ("baseline + male + arm * visit", {}),
        ("baseline + sex + arm * C(visit)", {"time": "visit"}),
    ],
)
def test_nothing_depends_on_the_coding(trial_fit, mean, options):
    data = TRIAL.assign(arm=TRIAL["arm"].astype(str), male=TRIAL["sex"] == "male")
    fit = model_of(mean, data, **options).fit("reml", se="kenward-roger")
    by = "visit" if "visit" in mean else "week"
    found = fit.contrasts("arm", by, "placebo").query("contrast == 'low - placebo'")
    expected = trial_fit.contrasts("arm", "week", "placebo").query("contrast == 'low - placebo'")
    assert_same(found, expected)
    assert by == "week" or found[by].tolist() == [f"Week {week}" for week in (1, 2, 4, 8, 12)]
    assert_same(fit.means(by), trial_fit.means("week"))
    assert_same(fit.anova().sort_values("F"), trial_fit.anova().sort_values("F"))


def test_where_time_is_the_actual_day_the_visits_are_the_means_factor():
    days = 7 * TRIAL["week"] + np.random.default_rng(0).uniform(-2, 2, len(TRIAL))
    fit, planned = (
        model_of("arm * visit", TRIAL.assign(day=days), time=time, decomposition="cs").fit("reml")
        for time in ("day", "week")
    )
    assert_same(fit.contrasts("arm", "visit"), planned.contrasts("arm", "week"))
    assert_same(fit.means("arm", at={"day": 55}), planned.means("arm", at={"visit": "Week 8"}))
    ticks = fit.plot_means("arm").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == [f"Week {week}" for week in (1, 2, 4, 8, 12)]


def test_groups_with_their_own_coefficients_are_an_interaction():
    grouped = model_of("sex", degrees=(2, 0, 0), by={"mean": "arm"}).fit("reml").anova()
    written = model_of("arm * (sex + week + I(week**2))").fit("reml").anova()
    assert sorted(grouped.index) == sorted(
        ["week", "week^2", "sex", "arm", "arm:week", "arm:week^2", "arm:sex"]
    )
    assert_same(grouped.sort_values("F"), written.sort_values("F"))


def test_type_three_tests_are_walds_under_sum_coding():
    mean = "{arm} * bs(week, df=3) + {arm} * C(baseline > 24{sum})"
    found = model_of(mean.format(arm="arm", sum="")).fit().anova()
    wald = model_of(mean.format(arm="C(arm, Sum)", sum=", Sum")).fit().wald_test("mean").iloc[1:]
    assert found["num_df"].tolist() == wald["df"].tolist()
    assert (found["F"] * found["num_df"]).tolist() == approx(wald["statistic"].tolist(), rel=1e-4)


def test_under_the_log_link_means_are_geometric_and_contrasts_use_the_delta_method():
    fit = model_of("sex + arm", response="change + 30", link="log").fit()
    beta, cov = fit.params["mean"].to_numpy(), fit.cov_params().loc["mean", "mean"].to_numpy()
    placebo, high = np.array([[1, 0.5, 0, 0], [1, 0.5, 0, 1]])
    a, b = np.exp(placebo @ beta), np.exp(high @ beta)
    assert fit.means("arm")["estimate"][[0, 2]].tolist() == approx([a, b])
    slope, row = b * high - a * placebo, fit.contrasts("arm", reference="placebo").iloc[1]
    assert [row["estimate"], row["se"]] == approx([b - a, np.sqrt(slope @ cov @ slope)])
    row = fit.contrasts("arm", reference="placebo", ratio=True).iloc[1]
    upper = np.exp(beta[3] + stats.t.isf(0.025, row["df"]) * np.sqrt(cov[3, 3]))
    assert [row["contrast"], row["estimate"], row["upper"]] == approx(
        ["high / placebo", b / a, upper]
    )


def test_an_empty_cell_is_nan_with_a_note_and_the_rest_goes_on():
    data = TRIAL[(TRIAL["arm"] != "low") | (TRIAL["week"] != 8)]
    with pytest.warns(DataWarning, match="no row has arm = low and week = 8"):
        fit = model_of("arm * C(week)", data).fit("reml", se="kenward-roger")
    with pytest.warns(ExtrapolationWarning, match=r"cannot estimate \(arm = low, week = 8\)"):
        means = fit.means(["arm", "week"]).set_index(["arm", "week"])
    assert means.loc["low", 8].isna().all() and means.drop(("low", 8)).notna().all(axis=None)
    cells = data.assign(cell=data["arm"].astype(str) + data["week"].astype(str))
    same = model_of("cell", cells).fit("reml", se="kenward-roger").means("cell").set_index("cell")
    assert means.loc["low", 12].tolist() == approx(same.loc["low12"].tolist(), rel=1e-4)
    with pytest.warns(ExtrapolationWarning):
        overall = fit.contrasts("arm", reference="placebo", adjust="dunnett")
    assert overall["p"].isna().tolist() == [True, False] and overall.attrs["notes"]
    with pytest.warns(ExtrapolationWarning, match="only what the data can estimate"):
        assert fit.anova()["num_df"].tolist() == [1, 3, 7]


@pytest.mark.filterwarnings("ignore::bayes_jmcm.JmcmWarning")
def test_an_arm_without_a_visit_has_the_answers_that_it_has_alone():
    data = TRIAL[(TRIAL["arm"] != "low") | (TRIAL["week"] != 4)]
    both = model_of("C(week)", data, by="arm").fit("reml", se="kenward-roger")
    alone = model_of("C(week)", data[data["arm"] == "low"]).fit("reml", se="kenward-roger")
    assert_same(both.means("week", at={"arm": "low"}).dropna(), alone.means("week"))


@pytest.mark.filterwarnings("ignore:In the mean model, no row")
def test_a_difference_can_be_estimable_where_its_means_are_not():
    data = TRIAL[(TRIAL["sex"] != "male") | (TRIAL["week"] != 8)]
    fit = model_of("arm + sex * C(week)", data).fit()
    with pytest.warns(ExtrapolationWarning):
        assert fit.means("arm")["estimate"].isna().all()
    assert fit.contrasts("arm")["estimate"][0] == approx(fit.params["mean", "arm[T.low]"])


def test_every_kind_of_result_answers_from_its_own_draws(result):
    table = result.contrasts("week", reference=1, at={"week": [1, 2]}, margin=4.6)
    weights = {"week": 1, "week^2": 3, "week^3": 7}
    assert_same(table, result.hypothesis(weights, margin=4.6))
    if isinstance(result, bj.Fit):
        row = table.iloc[0]
        assert row["p"] == approx(2 * stats.t.sf(abs(row["estimate"] - 4.6) / row["se"], row["df"]))
        return
    if isinstance(result, bj.Posterior):
        draws = result.idata["posterior"]["mean_coef"].to_numpy().reshape(-1, 4) @ [0, 1, 3, 7]
        assert "df" not in table and "p" not in table
        found = table[["estimate", "prob_positive", "prob_above", "prob_below"]].iloc[0]
        assert found.tolist() == approx(
            [draws.mean(), 1, np.mean(draws > 4.6), np.mean(draws < 4.6)]
        )
        with pytest.raises(bj.JmcmError, match="no joint test"):
            result.anova()
    else:
        draws = result.replicates["mean"].to_numpy() @ [0, 1, 3, 7]
        assert table["p"][0] == approx(
            2 * min(np.mean(draws > 4.6), np.mean(draws < 4.6)), abs=0.01
        )
        wald = result.params["mean", "week"] ** 2 / result.se["mean", "week"] ** 2
        assert result.anova().loc["week", "F"] == approx(wald)
    expected = [draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])]
    assert table[["se", "lower", "upper"]].iloc[0].tolist() == approx(expected)


def test_adjusted_limits_are_wider_for_every_kind_of_result(result):
    options = {"reference": 1, "at": {"week": [1, 4, 8, 12]}}
    raw, mvt = (result.contrasts("week", adjust=how, **options) for how in (None, "mvt"))
    assert (mvt["lower"] <= raw["lower"]).all() and (mvt["upper"] > raw["upper"]).all()


def test_a_hypothesis_can_take_any_part_and_any_spelling(fit):
    row = fit.hypothesis({("variance", "week"): 1}).iloc[0]
    assert row[NUMBERS].drop("df").tolist() == approx(
        fit.summary().loc["variance", "week"].tolist()
    )
    assert row["df"] == np.inf
    joint = fit.hypothesis([{("dependence", "lag"): 1}, {("dependence", "lag^2"): 1}], joint=True)
    assert 2 * joint["F"][0] == approx(fit.wald_test("dependence", ["lag", "lag^2"]).iloc[0, 0])
    assert_same(fit.hypothesis(np.eye(10)[1:3]), fit.hypothesis(["week", "week^2"]))


@pytest.mark.parametrize("se", ["expected", "kenward-roger", "sandwich", "cr2", "cr3"])
def test_a_saved_fit_gives_the_same_answers(se, tmp_path):
    fit = model_of("arm * C(visit)", time="visit").fit("reml", se=se)
    fit.save(tmp_path / "fit.nc")
    loaded = bj.load(tmp_path / "fit.nc")
    assert_same(pickle.loads(pickle.dumps(fit)).anova(), fit.anova())
    for ask in (lambda f: f.contrasts("arm", "visit"), bj.Fit.anova, bj.Fit.summary):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), rtol=1e-5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.means("arms"), "Did you mean 'arm'"),
        (lambda fit: fit.means(["arm", "arm"]), "each column once"),
        (lambda fit: fit.means("arm", weights="cells"), "weights must be one of"),
        (lambda fit: fit.means("arm", at={"week": 3}), "exists only where week is 1, 2, 4, 8, 12"),
        (lambda fit: fit.contrasts("arm", reference="none"), "'placebo', 'low', 'high'"),
        (lambda fit: fit.contrasts("arm", at={"arm": "low"}), "nothing to compare"),
        (lambda fit: fit.contrasts("arm", adjust="sidak"), "adjust must be one of"),
        (lambda fit: fit.contrasts("arm", ratio=True), "needs link='log'"),
        (lambda fit: fit.contrasts("arm", margin="2"), "margin must be a number"),
        (lambda fit: fit.hypothesis({"age": 1}), "not among the coefficients"),
        (lambda fit: fit.hypothesis([1, -1], "arm"), "or 3 numbers"),
        (lambda fit: fit.hypothesis([0, 0, 0], "arm"), "at least one is not 0"),
        (lambda fit: fit.model.fit(se="kenward-roger"), "method='reml'"),
        (lambda fit: fit.model.fit("map", se="cr2"), "Use se='sandwich'"),
        (lambda fit: fit.model.update(family="student_t").fit("reml"), "normal family"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused_with_a_way_out(trial_fit, ask, message):
    with pytest.raises(bj.JmcmError, match=message):
        ask(trial_fit)


def test_the_figures_show_the_tables(trial_fit):
    for figure, table in [
        (trial_fit.plot_means("arm"), trial_fit.means(["week", "arm"])),
        (trial_fit.plot_contrasts("arm", "placebo"), trial_fit.contrasts("arm", "week", "placebo")),
    ]:
        last = table.iloc[-1, 1]
        (line,) = (line for line in figure.axes[0].lines if line.get_label() == last)
        assert line.get_ydata().tolist() == table[table.iloc[:, 1] == last]["estimate"].tolist()


def test_long_names_of_arms_stay_inside_the_figure():
    trial = bj.load_data("trial")
    trial["arm"] = trial["arm"].cat.rename_categories({"low": "Drug 10 mg", "high": "Drug 20 mg"})
    fit = bj.Model("change ~ arm", trial, subject="patient", time="week", decomposition="un").fit()
    figure = Comparison.of(fit, Question("arm", "placebo")).figure()
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert axes.get_legend().get_window_extent().x1 <= axes.get_window_extent().x1 + 10


def test_a_report_draws_each_arm_and_their_one_covariance_once(trial_fit):
    figures = _for_each_level(trial_fit, Comparison.of(trial_fit, Question("arm")))
    arms = ["arm = placebo", "arm = low", "arm = high"]
    drawn = {name: draw() for name, (draw, *_) in figures.items()}
    for name in ("trajectories", "curves"):
        assert [text.get_text() for text in drawn[name].axes[0].get_legend().texts] == arms
    assert [len(axes.lines) for axes in drawn["curves"].axes] == [3, 1, 1]
