import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_jmcm as bj

FORMULA = "change ~ baseline + arm * C(visit)"
WORDS = ["dropout", "trial.csv", FORMULA, "--subject", "patient", "--time", "visit"]
WORDS += ["--decomposition", "un", "--arm", "arm", "--reference", "placebo"]
JACKKNIFE = [*WORDS, "--method", "jackknife", "--covariates", "baseline"]
pytestmark = pytest.mark.filterwarnings("always::bayes_jmcm.errors.JmcmWarning")


@pytest.fixture
def trial(run):
    data = bj.load_data("trial").query("arm != 'low' and week <= 4").astype({"arm": str})
    data["patient"] = data["patient"].map("{:03d}".format)
    data.to_csv("trial.csv", index=False)
    return data


def test_the_command_gives_the_librarys_numbers_with_events_and_shifts(run, trial):
    first = trial.query("arm == 'high'")["patient"].iloc[0]
    events = pd.DataFrame({"patient": [first], "visit": ["Week 2"], "strategy": ["CR"]})
    events.to_csv("events.csv", index=False)
    more = ["--strategies", "jr, mar", "--events", "events.csv", "--delta", "high=0,1,2", "--json"]
    status, out, _ = run(*JACKKNIFE, *more, "--visit", "Week 2")

    model = bj.Model(FORMULA, trial, subject="patient", time="visit", decomposition="un")
    arguments = ("arm", "placebo", ["jr", "mar"], "baseline", "jackknife", events)
    expected = bj.dropout_analysis(model, *arguments, delta={"high": [0, 1, 2]})
    record = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and record["converged"]
    pd.testing.assert_frame_equal(pd.DataFrame(record["table"]), expected.table)
    shifts = [row["shift"] for row in record["tipping_points"]]
    assert_allclose(shifts, expected.tipping_points("Week 2")["shift"])


def test_the_folder_holds_the_page_the_tables_and_the_figures(run, trial):
    status, out, _ = run(*JACKKNIFE, "--strategy", "jr", "--out", "results")
    assert status == 0 and "high - placebo" in out and "changes the conclusion" in out
    names = {path.name for path in Path("results").iterdir()}
    assert {"report.html", "table.csv", "tipping_points.csv", "forest.png"} < names
    assert len(pd.read_csv("results/table.csv")) == 3
    assert "bayes-jmcm dropout trial.csv" in Path("results/report.html").read_text("utf-8")
    status, _, errors = run(*JACKKNIFE, "--out", "results")
    assert status == 2 and "--overwrite" in errors


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--reference", "Placebo"], "no arm 'Placebo'"),
        (["--visit", "Week 3"], "no planned visit 'Week 3'"),
        (["--strategies", "locf"], "not 'locf'"),
        (["--delta", "high=much"], "--delta takes numbers"),
        (["--delta", "1", "--delta", "high=2"], "once for all arms"),
        (["--delta", "hihg=2"], "no arm 'hihg'"),
        (["--priors", "smooth"], "uses no priors"),
        (["--draws", "500"], "draws nothing"),
        (["--events", "absent.csv"], "absent.csv"),
    ],
)
def test_a_mistake_is_named(run, trial, more, message):
    status, _, errors = run(*JACKKNIFE, *more)
    assert status == 2 and message in errors
