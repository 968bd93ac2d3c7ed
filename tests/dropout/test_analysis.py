import html
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import bayes_jmcm as bj
from bayes_jmcm.errors import ConvergenceWarning, DataWarning
from tests.dropout import dense
from tests.dropout.dense import FORMULA, mmrm

pytestmark = pytest.mark.filterwarnings("ignore:Dropped:bayes_jmcm.errors.DataWarning")
REFERENCE = pd.read_csv(Path(__file__).with_name("antidepressant.csv"), comment="#")
SAS = REFERENCE[REFERENCE["quantity"] == "DRUG - PLACEBO"].reset_index()
ANTIDEPRESSANT = {"arm": "THERAPY", "reference": "PLACEBO", "covariates": "BASVAL"}


def jackknife(model, strategies="jr", covariates="baseline", **options):
    return bj.dropout_analysis(
        model, "arm", "placebo", strategies, covariates, "jackknife", **options
    )


@pytest.fixture(scope="module")
def antidepressant(data_folder):
    if not (path := data_folder / "antidepressant_data.csv").exists():
        pytest.skip("needs antidepressant_data.csv")
    formula = "CHANGE ~ BASVAL * C(VISIT) + THERAPY * C(VISIT)"
    return mmrm(pd.read_csv(path), formula, subject="PATIENT", time="VISIT")


@pytest.fixture(scope="module")
def three_arms(reml):
    return jackknife(reml, ["mar", "jr"])


def test_the_jackknife_gives_rbmis_figures(antidepressant):
    found = bj.dropout_analysis(antidepressant, **ANTIDEPRESSANT, method="jackknife")
    assert " ".join(found.table) == "strategy time contrast estimate se lower upper p"
    both = pd.concat([found.table.rename(columns={"contrast": "arm"}), found.means])
    both = both.assign(strategy=both["strategy"].str.upper()).set_index(["strategy", "time", "arm"])
    expected = REFERENCE.set_index(["strategy", "visit", "quantity"])[["estimate", "se"]]
    assert_allclose(both.loc[expected.index, ["estimate", "se"]], expected, atol=2e-4)


def test_multiple_imputation_is_within_monte_carlo_error_of_sas(antidepressant):
    table = bj.dropout_analysis(antidepressant, **ANTIDEPRESSANT, random_seed=1).table
    assert (table["mcse"] < 0.03 * table["se"]).all()
    error = np.hypot(table["mcse"], 0.004 * (table["time"] > 4))  # SAS's own is about 0.004
    assert (np.abs(table["estimate"] - SAS["sas_mi_estimate"]) <= 3 * error + 1e-5).all()
    assert_allclose(table["se"], SAS["sas_mi_rubin_se"], rtol=0.012)


def by_hand(data, events, terms):
    """Copy increments, by a new model on these data, dense algebra and least squares."""
    kept = data[~(data["week"] >= data["patient"].map(events))].dropna(subset="change")
    fit, weeks = mmrm(kept, "change ~ arm * C(week)", decomposition="cs").fit("reml"), [1, 4, 12]
    covariance = fit.covariance(weeks)["covariance"].sel(statistic="estimate").to_numpy()
    curves = fit.curves(weeks, at={"arm": ["high", "placebo"]}).query("part == 'mean'")
    means = {arm: rows["estimate"].to_numpy() for arm, rows in curves.groupby("arm")}
    patients = data.drop_duplicates("patient").set_index("patient").assign(last=np.nan)
    for patient, y in data.pivot(index="patient", columns="week", values="change").iterrows():
        y = y.to_numpy(copy=True)
        start = max(np.flatnonzero(~np.isnan(y)), default=-1) + 1
        start = weeks.index(events[patient]) if patient in events else start
        arms = [(means[arm], covariance) for arm in (patients.loc[patient, "arm"], "placebo")]
        y[np.isnan(y)] = dense.missing("cir", *arms, start, y)[0]
        patients.loc[patient, "last"] = y[-1]
    x = model_matrix(terms, patients)
    beta = np.linalg.lstsq(x, patients["last"])[0]
    as_if = [x.model_spec.get_model_matrix(patients.assign(arm=arm)) for arm in ("high", "placebo")]
    return np.mean((as_if[0] - as_if[1]) @ beta)


def test_the_jackknife_repeats_everything_without_each_subject(small):
    data = small[small["patient"].isin(small["patient"].unique()[:20])]
    silent = data.iloc[[0]].assign(patient=999, arm="high", change=np.nan)
    data = pd.concat([data, silent], ignore_index=True)
    first, second = data.query("week == 12 and arm == 'high'")["patient"].iloc[:2]
    data = data.query("not (patient == @first and week == 12)")
    data = data.assign(site=np.where(data["patient"] == first, "alone", "main"))
    events, terms = {first: 4, second: 1}, "arm * baseline + site"
    ids = data["patient"].unique()
    each = [by_hand(data[data["patient"] != patient], events, terms) for patient in ids]

    model = mmrm(data, "change ~ arm * C(week)", decomposition="cs", missing="drop")
    table = pd.DataFrame({"patient": list(events), "week": list(events.values())})
    found = jackknife(model, "cir", terms, events=table).table.iloc[-1]
    assert found["estimate"] == approx(by_hand(data, events, terms), abs=1e-4)
    assert found["se"] == approx(np.sqrt((len(ids) - 1) * np.var(each)), abs=1e-4)


def test_bayes_is_a_users_own_ancova_of_the_copies(trial_posterior):
    options = {"delta": {"high": 3}, "random_seed": 1}
    found = bj.dropout_analysis(trial_posterior, "arm", "placebo", "jr", "baseline", **options)
    estimates, errors = [], []
    for copy in bj.impute(trial_posterior, 600, "jr", "arm", "placebo", **options):
        last = copy.iloc[2::3]
        x = np.column_stack([np.ones(40), last["arm"] == "high", last["baseline"]])
        beta, squares, *_ = np.linalg.lstsq(x, last["change"])
        estimates.append(beta[1])
        errors.append(np.sqrt(squares[0] / 37 * np.linalg.inv(x.T @ x)[1, 1]))
    expected, row = bj.pool(estimates, errors, 37).iloc[0], found.table.iloc[-1]
    error = np.hypot(row["mcse"], expected["mcse"])
    assert row["estimate"] == approx(expected["estimate"], abs=3 * error)
    assert row["se"] == approx(expected["se"], rel=0.03)
    assert found.results["jr"] is trial_posterior and found.table["df"][0] == 37


def test_too_few_imputations_are_warned_of(trial_posterior):
    with pytest.warns(ConvergenceWarning, match="Monte Carlo error is up to"):
        bj.dropout_analysis(trial_posterior, "arm", "placebo", n_imputations=5, random_seed=1)


def test_rows_go_by_strategy_then_visit_then_active_arm(three_arms):
    keys = [["mar", "jr"], [1, 2, 4, 8, 12], ["low - placebo", "high - placebo"]]
    found = three_arms.table.set_index(["strategy", "time", "contrast"]).index
    assert found.tolist() == pd.MultiIndex.from_product(keys).tolist()


def test_attendance_counts_gaps_apart_from_dropout(three_arms, trial):
    last = trial.groupby("patient").agg({"arm": "first", "week": "max"})
    for arm, week, *counts in three_arms.attendance.to_numpy():
        attended = ((trial["arm"] == arm) & (trial["week"] == week)).sum()
        left = ((last["arm"] == arm) & (last["week"] < week)).sum()
        assert counts == [attended, 40 - attended - left, left]


@pytest.mark.parametrize("method", ["jackknife", "bayes"])
def test_a_new_analysis_at_the_tipping_point_has_p_at_the_level(trial_posterior, method):
    def analyse(delta):
        arguments = (trial_posterior, "arm", "placebo", "jr", "baseline", method, None, 1)
        return bj.dropout_analysis(*arguments, delta=delta, ci_prob=0.9)

    plain = analyse(0)
    point = plain.tipping_points().iloc[0]
    row = analyse({"high": point["shift"]}).table.iloc[-1]
    assert (row["p"], row["estimate"]) == approx((0.1, point["shifted_estimate"]))
    nearer = plain.tipping_grid(np.linspace(-0.99, 0.99, 50) * point["shift"], 0)
    assert ((nearer["p"] < 0.1) == (point["p"] < 0.1)).all()
    columns = ["estimate", "se", "p"]
    both = analyse({"high": 2, "placebo": -3}).table.iloc[-1]
    assert plain.tipping_grid(2, -3).iloc[0][columns].tolist() == approx(both[columns].tolist())
    assert np.isnan(plain.tipping_points(1)["shift"][0])  # nothing is missing there


@pytest.mark.parametrize("method", ["jackknife", "bayes"])
def test_a_visit_that_is_a_covariate_has_no_test(trial_posterior, method):
    found = bj.dropout_analysis(
        trial_posterior, "arm", "placebo", "jr", "first", method, random_seed=1
    ).table
    assert found["estimate"][0] == found["se"][0] == 0
    assert found["p"].isna().tolist() == [True, False, False]


def test_unset_gaps_are_integrated_out(small):
    data = small.query("not (week == 4 and patient % 4 == 0)")
    with pytest.warns(DataWarning, match="missed before a later one"):
        unset = mmrm(data, decomposition="mcd")
    assert_frame_equal(jackknife(unset).table, jackknife(unset.update(gaps="integrate")).table)


@pytest.mark.parametrize("options", [{"family": "student_t"}, {"link": "log"}])
@pytest.mark.filterwarnings("ignore:nu is at the limit")
def test_a_model_without_reml_is_fitted_by_maximum_likelihood(small, options):
    data = small.assign(change=small["change"] + 40)
    found = jackknife(mmrm(data, decomposition="cs", **options))
    assert found.results["jr"].method == "ml" and "under ML" in repr(found)
    normal = jackknife(mmrm(data, decomposition="cs")).table
    assert_allclose(found.table["estimate"], normal["estimate"], atol=0.15)


def test_workers_do_not_change_the_jackknife(small):
    with joblib.parallel_config("threading"):
        assert_frame_equal(jackknife(mmrm(small), n_jobs=2).table, jackknife(mmrm(small)).table)


def test_a_refit_that_fails_is_an_error_that_names_the_subject(small):
    patient = small["patient"].iloc[5]
    data = small.assign(site=np.where(small["patient"] == patient, "alone", "main"))
    with pytest.raises(bj.JmcmError, match=f"without subject {patient}:"):
        jackknife(mmrm(data, f"{FORMULA} + site"), "mar")


def test_visits_off_the_plan_are_kept_and_mentioned(small):
    data = pd.concat([small, small.iloc[[0]].assign(week=2.5, change=3.0)])
    model = mmrm(data, "change ~ arm * week", decomposition="ar1", schedule=[1, 4, 12])
    with pytest.warns(DataWarning, match="not in the ANCOVA"):
        assert jackknife(model).table["time"].tolist() == [1, 4, 12]
    copy = bj.impute(model.fit(), 1)[0]
    assert len(copy) == 121 and copy.query("week == 2.5")["change"].tolist() == [3.0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "weight"}, "no column 'weight'"),
        ({"covariates": "change"}, "cannot hold change"),
        ({"covariates": "treated"}, "cannot be told apart"),
        ({"covariates": "C(patient)"}, "cannot be told apart|too many"),
        ({"n_imputations": 10**8}, "raise max_values"),
        ({"strategies": []}, "at least one"),
        ({"method": "bootstrap"}, "method must be"),
        ({"reference": None}, "reference="),
        ({"sampling": {"drawz": 5}}, "not 'drawz'"),
    ],
)
def test_a_mistake_is_named(small, options, message):
    model = mmrm(small.assign(treated=small["arm"] == "high"))
    with pytest.raises(bj.JmcmError, match=message):
        bj.dropout_analysis(model, **{"arm": "arm", "reference": "placebo"} | options)


def test_a_grid_needs_one_active_arm_and_an_analysed_strategy(three_arms):
    for options, message in [({}, "several active"), ({"arm": "placebo"}, "is the reference")]:
        with pytest.raises(bj.JmcmError, match=message):
            three_arms.tipping_grid(**options)
    with pytest.raises(bj.JmcmError, match="not 'cr'"):
        three_arms.tipping_grid(strategy="cr", arm="low")


def test_the_figures_show_the_analysis(three_arms):
    rows = three_arms.table.query("time == 8 and contrast == 'high - placebo'")
    panel = three_arms.plot_forest(8).axes[2]
    assert_allclose(panel.lines[1].get_xdata(), rows["estimate"])
    assert panel.get_xlim()[0] < rows["lower"].min()
    reference, own, *paths = three_arms.plot_paths("high").axes[1].lines
    assert_allclose(paths[1].get_ydata(), [own.get_ydata()[1], *reference.get_ydata()[2:]])
    status = three_arms.plot_missing().axes[0].images[0].get_array()
    assert (status == 2).sum(axis=0).tolist() == three_arms.attendance["left"][:5].tolist()
    limit = three_arms.plot_tipping_point(arm="high").axes[0].get_xlim()[1]
    assert limit > three_arms.tipping_points()["shift"][1] > 0


def test_the_report_states_the_finding_and_keeps_the_users_text_as_text(small, tmp_path):
    name = "<script>$x^$"
    found = jackknife(mmrm(small.replace({"arm": {"high": name}})), ["mar", "jr"])
    found.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<script" not in page and page.count("<img") == 4
    assert f"On {name}, compared with placebo, change is" in html.unescape(page)
    assert f"{abs(found.tipping_points()['shift'][0]):.2f} " in page


@pytest.mark.filterwarnings("ignore:Dropped")
def test_the_report_says_that_dropped_rows_concern_the_imputation_model(small, tmp_path):
    absent = small["patient"] == small["patient"].iloc[0]
    model = mmrm(small.assign(change=small["change"].mask(absent)), missing="drop")
    jackknife(model, ["mar"]).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "In fitting the imputation model: Dropped" in page


@pytest.mark.parametrize("time", ["week", "visit"])
def test_the_baselines_empty_rows_change_nothing_and_raise_no_warning(small, time):
    """Week 0 is nearer to week 1 than half a gap, but is not the visit that these ones missed."""
    returned = small.duplicated("patient", keep="last")
    data = small[~(returned & (small["week"] == 1) & (small["patient"] % 5 == 0))]
    baseline = data.drop_duplicates("patient").assign(week=0, visit="Baseline", change=np.nan)
    formula = f"change ~ baseline + arm * C({time})"
    with_rows = mmrm(pd.concat([baseline, data]), formula, time=time, missing="drop")
    found = jackknife(with_rows)
    assert found.notes == ()
    assert_frame_equal(found.table, jackknife(mmrm(data, formula, time=time)).table)
