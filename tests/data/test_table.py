import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_jmcm as bj
from bayes_jmcm.data.columns import lookalikes
from bayes_jmcm.data.table import check_table
from tests.helpers import pig_model


def table_of(data, **options):
    roles = {"numbers": ["weight"], "covariates": [], "factors": [], "missing": "raise"}
    return check_table(data, "pig", "week", **(roles | options))


@pytest.mark.parametrize("index", [["pig", "week"], ["pig"], ["week"]])
def test_an_index_serves_as_subject_and_time(pigs, fit, index, tmp_path):
    data = pigs.set_index(index)
    pig_model(data).fit().save(tmp_path / "fit.nc")
    found = bj.load(tmp_path / "fit.nc")
    assert_allclose(found.params, fit.params)
    assert found.residuals().index.equals(data.index)
    assert_allclose(found.predict(data[6:9], data[:6]), fit.predict(pigs[6:9], pigs[:6]))
    assert_allclose(
        found.simulate(data[:24], random_seed=1), fit.simulate(pigs[:24], random_seed=1)
    )


@pytest.mark.parametrize(
    "noisy",
    [
        lambda week: week * 0.1,
        lambda week: (week / 10 + 63.7) - 63.7,
        lambda week: (week / 10).astype("float32").astype(float),
    ],
)
def test_times_that_differ_only_by_rounding_are_one(pigs, noisy):
    clean = pigs.assign(week=pigs["week"] / 10)
    data = clean.assign(week=clean["week"].where(pigs["pig"] % 2 == 0, noisy(pigs["week"])))
    assert data["week"].nunique() > 12
    table = table_of(data)
    assert_array_equal(table.times, table_of(clean).times)
    assert_array_equal(table.conform(data, [], "new_data")["week"], clean["week"])
    assert_array_equal(table.to_times(data["week"]), clean["week"])


def test_times_that_are_merely_close_stay_apart(pigs):
    jitter = np.random.default_rng(0).uniform(0, 0.01, len(pigs))
    for times in (pigs["week"] + jitter, pigs["week"] * 1e6 + pigs["pig"] % 2 + 0.5):
        assert set(table_of(pigs.assign(week=times)).times) == set(times)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (lambda month: month.dt.strftime("%Y%m").astype(int), "202311.*years and months"),
        (lambda month: month.dt.strftime("%Y.%m").astype(float), "2023.11.*years and months"),
        (lambda month: month.dt.strftime("%G%V").astype(int), "years and weeks"),
        (lambda month: month.dt.strftime("%Y%m%d0830").astype(int), "If they are dates"),
        (lambda month: (month - pd.Timestamp("1899-12-30")).dt.days, "Excel.*2023-11-01"),
    ],
)
def test_dates_written_as_numbers_get_a_message(pigs, times, message):
    months = pd.Series(pd.date_range("2023-10", periods=13, freq="MS")[pigs["week"]])
    with pytest.warns(bj.JmcmWarning, match=message):
        pig_model(pigs.assign(week=times(months)))


@pytest.mark.parametrize("times", [lambda week: week + 2000, lambda week: 2000 + week / 12])
def test_plain_years_get_no_message(pigs, times):
    assert table_of(pigs.assign(week=times(pigs["week"]))).notes == ()


@pytest.mark.parametrize(
    "pair",
    [
        ("001", "1"),
        ("S01", "s1"),
        ("7", "7.0"),
        ("Placebo", "Placebo."),
        ("Placebo", '"Placebo",'),
        ("Placebo", "Placebo*"),
        ("Placebo", "Placebo\N{ZERO WIDTH SPACE}"),
        ("Drug A", "Drug_A"),
        ("low-dose", "Low dose"),
    ],
)
def test_two_spellings_of_one_label_are_named(pair):
    assert f"{pair[0]!r} and {pair[1]!r}" in lookalikes("x", [*pair, "other"], zeros=True)[0]


def test_labels_that_differ_in_a_sign_or_a_digit_are_not():
    levels = ["A", "A+", "A-", "A*", "<5", ">5", "5", "-5", ".5", "1.05", "1.5", "1-11", "11-1"]
    assert lookalikes("x", [*levels, "10", "1", "100", "D-2", "D2"], zeros=True) == []


def two_measures(pigs):
    measures = [pigs.assign(PARAMN=n, PARAMCD=name) for n, name in enumerate(["BODY WT", "SBP"])]
    return pd.concat(measures, ignore_index=True).assign(line=range(2 * len(pigs)))


def test_two_measures_in_one_table_are_named_with_a_way_to_keep_one(pigs):
    with pytest.raises(bj.JmcmError, match="--only 'PARAMCD=BODY WT'") as error:
        pig_model(two_measures(pigs))
    assert "average" not in str(error.value)


def test_a_model_that_takes_repeats_is_told_of_measures_that_it_has_no_term_for(pigs):
    both = two_measures(pigs)
    assert "PARAMCD" in table_of(both, repeats=True).notes[0]
    assert table_of(both, repeats=True, covariates=["PARAMCD"]).notes == ()
    assert table_of(both.drop(columns="PARAMCD"), repeats=True).notes == ()


def test_ids_that_repeat_across_sites_name_the_site(pigs):
    within = pigs.groupby("copper")["pig"].rank(method="dense")
    with pytest.raises(bj.JmcmError, match="join 'copper' and 'pig'"):
        pig_model(pigs.assign(pig=within)[["pig", "week", "weight", "copper"]])


def test_a_row_entered_twice_blames_no_column(pigs):
    with pytest.raises(bj.JmcmError, match=r"Keep one, or average them\.$"):
        pig_model(pd.concat([pigs, pigs[:1]]))


def test_very_many_irregular_times_are_not_taken_for_rounding():
    times = np.random.default_rng(0).uniform(0, 0.1, (20_000, 1)) + np.array([0.0, 1.0])
    data = pd.DataFrame({"id": np.repeat(np.arange(20_000), 2), "time": times.ravel()})
    model = bj.Model("y ~ 1", data.assign(y=np.arange(40_000) % 7), subject="id", time="time")
    assert np.array_equal(model.table.times, times.ravel())
