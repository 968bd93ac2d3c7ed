import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import pig_model

START = pd.Timestamp("2024-01-01")


def dates(pigs):
    return START + pd.to_timedelta(7 * pigs["week"], "D")


FORMS = {
    "dates": (dates, {"time_unit": "weeks", "time_origin": "2024-01-01"}),
    "date objects": (lambda d: dates(d).dt.date, {"time_unit": "week", "time_origin": START}),
    "dates with a zone": (
        lambda d: dates(d).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        {"time_unit": "weeks", "time_origin": START},
    ),
    "day-first text": (
        lambda d: dates(d).dt.strftime("%d/%m/%Y"),
        {"time_unit": "weeks", "time_origin": START},
    ),
    "named months": (
        lambda d: dates(d).dt.strftime("%b %d, %Y"),
        {"time_unit": "weeks", "time_origin": START},
    ),
    "durations": (lambda d: dates(d) - START, {"time_unit": "weeks"}),
    "labels": (lambda d: "Week " + d["week"].astype(str), {}),
    "plurals": (lambda d: d["week"].map("{} weeks".format).replace("1 weeks", "1 week"), {}),
    "ordinals": (
        lambda d: d["week"].map("{}th visit".format).replace("1th visit", "1st visit"),
        {},
    ),
    "periods": (lambda d: dates(d).dt.to_period("D"), {"time_unit": "weeks", "time_origin": START}),
    "hyphenated labels": (lambda d: ("V-" + d["week"].astype(str)).astype("category"), {}),
    "numbers as text": (lambda d: d["week"].astype(str), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_time_gives_the_same_fit_and_predictions(pigs, fit, form):
    make, options = FORMS[form]
    data = pigs.assign(week=make(pigs))
    found = pig_model(data, **options).fit()
    assert_allclose(found.params, fit.params, atol=1e-6)
    assert_allclose(found.predict(data.iloc[[5, 2]]), fit.predict(pigs.iloc[[5, 2]]), rtol=1e-6)


def test_the_unit_and_the_origin_are_stated(pigs):
    model = pig_model(pigs.assign(week=dates(pigs)))
    assert "from 0 to 77 (days since 2024-01-08)" in repr(model)
    assert model.fit().plot_curves().axes[0].get_xlabel() == "week (days since 2024-01-08)"


def test_time_can_run_from_each_subjects_first_visit(pigs, fit):
    data = pigs.assign(week=dates(pigs) + pd.to_timedelta(pigs["pig"], "D"))
    found = pig_model(data, time_origin="subject").fit()
    assert found.loglik == approx(fit.loglik)
    newcomer, pig = data.head(12).assign(pig=1), pigs.head(12)
    assert_allclose(
        found.predict(newcomer[6:], newcomer[:6]), fit.predict(pig[6:], pig[:6]), rtol=1e-3
    )
    assert_allclose(
        found.predict(data[6:7])["estimate"], fit.predict(pig[6:7])["estimate"], rtol=1e-6
    )
    with pytest.raises(bj.JmcmError, match="first visit"):
        found.predict(newcomer[6:])


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ("Screening", "'Screening' in row 3"),
        ("Month 1", "'Month 1' in row 3"),
        ("Week 1 day 2", "row 3"),
        ("Week 1,000", "Write 1000 or 1.000"),
    ],
)
def test_a_label_that_cannot_be_placed_is_refused(pigs, odd, message):
    labels = ("Week " + pigs["week"].astype(str)).mask(pigs.index == 3, odd)
    with pytest.raises(bj.JmcmError, match=message):
        pig_model(pigs.assign(week=labels))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype(
            {
                "pig": "category",
                "week": "category",
                "diet": pd.CategoricalDtype(["a", "b", "c", "unused"]),
            }
        ),
        pl.from_pandas,
    ],
)
def test_other_types_of_column_and_frame_give_the_same_fit(pigs, convert):
    data = pigs.assign(diet=pigs["copper"].map({1: "a", 2: "b", 3: "c"}), big=pigs["litter"] > 9)
    with pytest.warns(bj.JmcmWarning, match="Dropped 72"):
        found, expected = [
            pig_model(each, "weight ~ diet + big + feed", missing="drop").fit()
            for each in (convert(data), data)
        ]
    pd.testing.assert_series_equal(found.params, expected.params)


def test_polars_dates_are_times(pigs, fit):
    assert pig_model(pl.from_pandas(pigs.assign(week=dates(pigs)))).fit().loglik == approx(
        fit.loglik
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"week": lambda d: dates(d).dt.strftime("%Y%m%d").astype(int)}, "such as 20240108"),
        ({"pig": lambda d: d["pig"].astype(str).replace("4601", "Mean")}, "'Mean' among its"),
        ({"copper": lambda d: d["copper"].map("{:02}".format)}, "'01', so it is a factor"),
    ],
)
def test_a_column_that_may_not_mean_what_it_is_taken_for_gets_a_message(pigs, change, message):
    with pytest.warns(bj.JmcmWarning, match=message):
        pig_model(pigs.assign(**change), "weight ~ copper")


def test_ids_written_only_once_are_not_advised_to_be_dropped(pigs):
    with pytest.raises(bj.JmcmError, match="repeat it on every row"):
        pig_model(pigs.assign(pig=pigs["pig"].where(pigs["week"] == 1)))


def test_labels_that_look_alike_get_a_message(pigs):
    diet = pigs["copper"].map({1: "Placebo", 2: "placebo ", 3: "Copper"})
    with pytest.warns(bj.JmcmWarning, match="'Placebo' and 'placebo '"):
        pig_model(pigs.assign(diet=diet), "weight ~ diet")


def test_numbers_with_units_do_not_become_a_factor_silently(pigs):
    data = pigs.assign(dose=pigs["copper"].map("{}.5 mg".format))
    with pytest.warns(bj.JmcmWarning, match="'1.5 mg', so it is a factor with 3 levels"):
        pig_model(data, "weight ~ dose")
    assert len(pig_model(data, "weight ~ C(dose)").terms) == 12


def test_numpys_dates_are_dates_at_any_resolution(pigs):
    times = dates(pigs)[:12].to_numpy().astype("datetime64[ns]")
    model = pig_model(pigs.assign(week=dates(pigs)), schedule=times)
    assert_allclose(model.schedule, range(0, 84, 7))
    assert model.fit().curves(times[1])["x"][0] == 7
