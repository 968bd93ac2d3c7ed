import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import bayes_jmcm as bj

MODEL = ["trial.csv", "change ~ baseline + sex + arm * C(visit)", "--subject", "patient"]
MODEL += ["--time", "visit"]
UN = [*MODEL, "--decomposition", "un"]
COMPARE = ["--compare", "arm", "--reference", "placebo"]


@pytest.fixture(autouse=True)
def _trial(run):
    trial = bj.load_data("trial")
    trial["arm"] = trial["arm"].cat.rename_categories({"low": "=<b>low"})
    trial.to_csv("trial.csv", index=False)


def test_the_comparison_is_printed_written_and_opens_the_report(run, trial_fit):
    options = ["--method", "reml", "--se", "kenward-roger", *COMPARE, "--out", "out"]
    status, printed, _ = run("fit", *UN, *options)
    expected = trial_fit.contrasts("arm", "week", "placebo").iloc[-1]
    assert status == 0 and "Type III tests" in printed and f"{expected['estimate']:.4f}" in printed

    table = pd.read_csv("out/contrasts.csv")
    saved = json.loads(Path("out/comparison.json").read_text())
    numbers = ["estimate", "se", "df", "lower", "upper", "p"]
    for row in (table.iloc[-1], pd.Series(saved["contrasts"][-1])):
        assert row[["visit", "contrast"]].tolist() == ["Week 12", "high - placebo"]
        assert row[numbers].tolist() == approx(expected[numbers].tolist(), rel=1e-4)
    assert table["contrast"][0] == "'=<b>low - placebo"
    assert len(pd.read_csv("out/means.csv")) == 15
    assert pd.read_csv("out/anova.csv")["F"].tolist() == approx(trial_fit.anova()["F"], rel=1e-4)

    page = Path("out/report.html").read_text()
    assert page.index("Differences by visit") < page.index("<h2>The data")
    assert "<b>" not in page and "do not fall short of robust ones" in page
    assert Path("out/comparison.png").exists()


@pytest.mark.filterwarnings("default::bayes_jmcm.JmcmWarning")
def test_a_posterior_gives_probabilities_and_no_tests(run):
    options = ["--draws", "100", "--tune", "100", "--chains", "2", "--seed", "1"]
    record = json.loads(run("sample", *MODEL, *options, *COMPARE, "--json")[1])
    assert record["contrasts"][-1]["prob_positive"] < 0.01 and "anova" not in record


@pytest.mark.filterwarnings("default::bayes_jmcm.JmcmWarning")
def test_too_simple_a_covariance_is_warned_of_in_the_output_and_the_report(run, tmp_path):
    trial = bj.load_data("trial").eval("change = change * week")
    trial.to_csv("trial.csv", index=False)
    _, printed, warned = run("fit", *MODEL, "--decomposition", "cs", *COMPARE, "--json")
    assert "too simple" in warned and "too simple" in json.loads(printed)["messages"][-1]
    model = bj.Model(MODEL[1], trial, subject="patient", time="visit", decomposition="cs")
    model.fit().report(tmp_path / "page.html")
    assert "looks too simple" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--compare", "site"], "no column 'site'"),
        (["--compare", "visit"], "compared at each visit"),
        (["--compare", "arm", "--reference", "Placebo"], "not a level of arm"),
        (["--reference", "placebo"], "need --compare"),
        (["--se", "kenward-roger"], "--method reml"),
        (["--by", "arm"], "--by variance=arm --by dependence=arm"),
    ],
)
def test_mistakes_are_named(run, options, message):
    status, _, error = run("fit", *UN, *options)
    assert status == 2 and message in error


def test_select_by_reml_keeps_the_degree_of_the_mean(run):
    model = ["pigs.csv", "weight ~ 1", "--subject", "pig", "--time", "week"]
    record = json.loads(
        run("select", *model, "--max-degrees", "3,1,0", "--method", "reml", "--json")[1]
    )
    assert record["method"] == "reml" and {row["p"] for row in record["table"]} == {3}


def test_a_wide_table_without_the_flag_is_told_of_it(run):
    wide = bj.load_data("trial").pivot(index="patient", columns="visit", values="change")
    wide.to_csv("wide.csv")
    status, _, said = run("fit", "wide.csv", "change ~ 1", "--subject", "patient", "--time", "week")
    assert status == 2 and "Week 1" in said and "pass --wide" in said
