import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_jmcm as bj
from bayes_jmcm.errors import ConvergenceWarning, DataWarning
from tests.dropout.dense import FORMULA, mmrm

pytestmark = pytest.mark.filterwarnings("ignore:Dropped:bayes_jmcm.errors.DataWarning")
JR = {"strategy": "jr", "arm": "arm", "reference": "placebo", "random_seed": 1}


def one(result, **options):
    return bj.impute(result, 1, **JR | options)[0]


def with_every_row(data):
    """The data with a row that holds nothing else for each missed visit."""
    keys = ["patient", "week"]
    every = pd.MultiIndex.from_product([data[name].unique() for name in keys], names=keys)
    return data.set_index(keys).reindex(every).reset_index()[data.columns]


def test_a_copy_keeps_the_users_rows_and_types_and_fills_in_what_is_known(trial):
    trial["pulse"] = np.arange(len(trial), dtype=float)
    trial["remark"] = pd.Series({3: "dizzy"})
    first, second = bj.impute(mmrm(trial.sample(frac=1, random_state=0)).fit(), 2, **JR)
    kept, new = first.query("not imputed").reset_index(drop=True), first.query("imputed")
    assert_frame_equal(kept, trial.assign(imputed=False))
    assert len(first) == 120 * 5 and not first.duplicated(["patient", "week"]).any()
    assert (new["visit"] == "Week " + new["week"].astype(str)).all()
    assert len(first.drop_duplicates(["patient", "arm", "sex", "baseline"])) == 120
    assert new[["pulse", "remark"]].isna().all(axis=None) and new["change"].notna().all()
    assert ((first["change"] != second["change"]) == first["imputed"]).all()


def test_empty_rows_and_absent_rows_give_the_same_copies(trial, reml):
    padded = mmrm(with_every_row(trial), missing="drop").fit("reml")
    assert_frame_equal(one(padded), one(reml), check_dtype=False)


@pytest.mark.parametrize("week", [4, np.nan])
def test_a_subject_with_no_response_is_imputed_and_survives_saving(small, week, tmp_path):
    silent = small.iloc[[0]].assign(patient=999, week=week, change=np.nan)
    fit = mmrm(pd.concat([small, silent], ignore_index=True), missing="drop").fit()
    own = one(fit).query("patient == 999")
    assert own["week"].tolist() == [1, 4, 12]
    assert own["imputed"].all() and own["change"].notna().all()
    fit.save(tmp_path / "fit.nc")
    if np.isnan(week):  # a file keeps only rows that have a time, and the loss is not silent
        with pytest.warns(DataWarning, match="left out"):
            one(bj.load(tmp_path / "fit.nc"))
    else:
        assert_allclose(one(bj.load(tmp_path / "fit.nc"))["change"], one(fit)["change"], rtol=1e-6)


def test_a_response_whose_row_was_dropped_for_a_covariate_is_kept(small):
    data = small.assign(baseline=small["baseline"].mask(small.index == 0))
    row = one(mmrm(data, missing="drop").fit()).iloc[0]
    assert row[list(small)].tolist() == small.iloc[0].tolist() and not row["imputed"]


def test_time_may_be_labels_and_a_visit_factor_may_follow_it(trial, reml, tmp_path):
    labelled = mmrm(trial, "change ~ baseline + arm * C(visit)", time="visit").fit("reml")
    following = mmrm(trial, "change ~ baseline + arm * visit").fit("reml")
    assert_frame_equal(one(labelled), one(reml), atol=1e-4)
    assert_frame_equal(one(following).drop(columns="change"), one(reml).drop(columns="change"))
    labelled.save(tmp_path / "fit.nc")
    assert one(bj.load(tmp_path / "fit.nc"))["visit"].tolist() == one(reml)["visit"].tolist()


@pytest.mark.parametrize("as_text", [False, True])
def test_dates_that_stray_from_a_schedule_are_completed_as_dates(small, as_text):
    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(small["patient"], "D")
    days = 7 * (small["week"] - 1) + (small["week"] > 1) * (small["patient"] % 3)
    dates = starts + pd.to_timedelta(days, "D")
    data = small.assign(date=dates.astype(str) if as_text else dates)
    options = {"time": "date", "time_origin": "subject", "decomposition": "ar1"}
    copy = one(mmrm(data, schedule=[0, 21, 77], **options).fit())
    assert len(copy) == 120 and copy["date"].dtype == data["date"].dtype
    new = copy.query("imputed")
    since = pd.to_datetime(new["date"]) - pd.Timestamp("2024-01-01")
    assert (since.dt.days == new["patient"] + 7 * (new["week"] - 1)).all()


@pytest.mark.parametrize(
    ("response", "make"),
    [
        ("log(y)", lambda d: np.exp(d["change"])),
        ("I(y - baseline)", lambda d: d["change"] + d["baseline"]),
        ("log(y / base)", lambda d: np.exp(d["change"]) * d["baseline"]),
    ],
)
def test_a_transformed_response_comes_back_in_its_own_column(small, response, make):
    small = small.assign(change=small["change"] / 10)
    data = small.assign(y=make(small), base=small["baseline"]).drop(columns="change")
    copy = one(mmrm(data, FORMULA.replace("change", response)).fit(), delta=0.5)
    assert_allclose(copy["y"], make(one(mmrm(small).fit(), delta=0.5)), rtol=1e-5)


def test_a_response_that_cannot_be_undone_gets_a_column_of_its_own(small):
    fit = mmrm(small, FORMULA.replace("change", "I(change**3)")).fit()
    with pytest.warns(DataWarning, match="new column"):
        copy = one(fit)
    assert copy["I(change**3)"].notna().all() and (copy["change"].isna() == copy["imputed"]).all()


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        (2, lambda arm, week: 2),
        ({"high": 2}, lambda arm, week: 2 * (arm == "high")),
        ({12: 3}, lambda arm, week: 3 * (week == 12)),
        ([1, 2, 4, 8, 12], lambda arm, week: week),
        ({"low": {8: -1}}, lambda arm, week: -1 * (arm == "low") * (week == 8)),
    ],
)
def test_delta_shifts_just_the_imputed_values(reml, delta, expected):
    plain, shifted = one(reml), one(reml, delta=delta)
    expected = expected(plain["arm"], plain["week"]) * plain["imputed"]
    assert_allclose(shifted["change"] - plain["change"], expected, atol=1e-12)


def test_a_column_that_the_arm_determines_follows_the_reference(small):
    data = small.assign(dose=20.0 * (small["arm"] == "high"))
    by_dose = mmrm(data, FORMULA.replace("arm", "dose")).fit()
    expected = bj.dropout_analysis(mmrm(small), "arm", "placebo", "jr", method="jackknife").table
    found = bj.dropout_analysis(by_dose, "arm", "placebo", "jr", method="jackknife").table
    assert_frame_equal(found, expected, atol=1e-4)
    assert (one(by_dose).query("arm == 'high'")["dose"] == 20).all()


def test_events_set_a_subjects_strategy_and_leave_the_others_at_the_default(small):
    fit = mmrm(small).fit()
    patient = one(fit).query("imputed and arm == 'high' and week == 12")["patient"].iloc[0]
    week = small.query("patient == @patient")["week"].max()
    visit = {1: "Week 4", 4: "Week 12"}[week]  # by another column that names the visits
    events = pd.DataFrame({"patient": [patient], "visit": [visit], "Strategy": ["J2R"]})
    mar, jr, found = one(fit, strategy="mar"), one(fit), one(fit, strategy="mar", events=events)
    assert not np.allclose(mar["change"], jr["change"])
    assert_allclose(found["change"], jr["change"].where(jr["patient"] == patient, mar["change"]))


@pytest.mark.parametrize("kind", ["fit", "bootstrap", "posterior"])
@pytest.mark.filterwarnings("ignore::bayes_jmcm.errors.ConvergenceWarning")
def test_responses_after_an_event_are_kept_but_not_fitted(small, kind):
    def result(data):
        if kind == "posterior":
            return mmrm(data).sample(20, 1, 1, tune=50, progressbar=False)
        fit = mmrm(data).fit("reml")
        return fit if kind == "fit" else fit.bootstrap(5, 1)

    patient = small.query("week == 12 and arm == 'high'")["patient"].iloc[0]
    after = (small["patient"] == patient) & (small["week"] == 12)
    events = pd.DataFrame({"patient": [patient], "week": [12]})
    wild = small.assign(change=small["change"] + 15 * after)
    found, expected = one(result(wild), events=events), one(result(small), events=events)
    assert (found["change"] - expected["change"]).sum() == pytest.approx(15)
    assert_allclose(found.query("imputed")["change"], expected.query("imputed")["change"])


def test_copies_carry_the_uncertainty_of_the_coefficients(small, trial_posterior):
    """Far from the data's baselines, a new subject's spread is mostly that of the slope."""
    silent = small.iloc[[0]].assign(patient=999, baseline=524.0, change=np.nan)
    fit = mmrm(pd.concat([small, silent], ignore_index=True), missing="drop").fit()
    values = [copy["change"].iloc[-1] for copy in bj.impute(fit, 400, random_seed=1)]
    assert np.std(values) == pytest.approx(500 * fit.se["mean", "baseline"], rel=0.12)
    assert_frame_equal(one(trial_posterior), one(trial_posterior))
    with pytest.warns(ConvergenceWarning, match="only 5 draws"):
        bj.impute(mmrm(small).fit().bootstrap(5, 1), 6)


def test_a_fit_that_skipped_gaps_is_questioned(trial):
    with pytest.warns(DataWarning, match="gaps='integrate'"):
        one(mmrm(trial, decomposition="mcd", gaps="skip").fit())


def test_complete_data_come_back_as_they_are(fit, pigs):
    whole = pigs[pigs.groupby("pig")["week"].transform("size") == 12].sort_values(["pig", "week"])
    (copy,) = bj.impute(fit.model.update(data=whole).fit(), 1)
    assert_frame_equal(copy, whole.reset_index(drop=True).assign(imputed=False), check_dtype=False)


def test_a_covariate_that_changes_needs_its_own_rows(small):
    data = small.assign(pulse=np.random.default_rng(0).normal(size=len(small)))
    with pytest.raises(bj.JmcmError, match=r"'pulse' cannot be known for subject \d+ at week"):
        one(mmrm(data, f"{FORMULA} + pulse").fit())
    padded = with_every_row(data).fillna({"pulse": 0.25})
    copy = one(mmrm(padded, f"{FORMULA} + pulse", missing="drop").fit())
    assert (copy.query("imputed")["pulse"] == 0.25).all()


def test_irregular_times_need_a_schedule(small):
    data = small.assign(week=small["week"] + np.random.default_rng(0).uniform(size=len(small)))
    with pytest.raises(bj.JmcmError, match="schedule="):
        one(mmrm(data, "change ~ arm * week", decomposition="ar1").fit())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "Placebo"}, "no arm 'Placebo'"),
        ({"arm": "group"}, "no column 'group'"),
        ({"arm": "visit"}, "changes within subject"),
        ({"arm": "sex", "reference": "male"}, "does not depend on the arm 'sex'"),
        ({"arm": None, "reference": None}, "needs arm="),
        ({"reference": None}, "reference="),
        ({"strategy": "locf"}, "not 'locf'"),
        ({"events": {"patient": [777], "week": [4]}}, "lack: 777"),
        ({"events": {"patient": [1], "week": [5]}}, "no planned visit '5'"),
        ({"events": {"patient": [1], "week": [np.nan]}}, "no planned visit 'nan'"),
        ({"events": {"patient": [1], "visit": ["Week 5"]}}, "no planned visit 'Week 5'"),
        ({"events": {"patient": [1, 1], "week": [4, 8]}}, "more than one row"),
        ({"events": {"patient": [1], "week": [4], "strategy": ["x"]}}, "not 'x'"),
        ({"events": {"patient": [1], "day": [4]}}, "no column 'week'"),
        ({"delta": {"hihg": 1}}, "no arm 'hihg'"),
        ({"delta": {"high": {5: 1}}}, "no planned visit '5'"),
        ({"delta": [1, 2]}, "each of the 5"),
        ({"delta": np.nan}, "finite number"),
        ({"flag": "sex"}, "flag="),
        ({"max_values": 599}, "raise max_values"),
    ],
)
def test_a_mistake_is_named(reml, options, message):
    with pytest.raises(bj.JmcmError, match=message):
        one(reml, **options)
