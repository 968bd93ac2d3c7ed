"""The command takes visit labels, and has a flag for each limit."""

import io

import pandas as pd
import pytest

MODEL = ("pigs.csv", "weight ~ 1", "--subject", "pig", "--time", "week", "--degrees", "1,1,1")


@pytest.mark.parametrize(
    "arguments",
    [
        ("fit", "--max-visits", "11"),
        ("fit", "--max-coefficients", "1"),
        ("fit", "--by", "copper", "--max-groups", "2"),
        ("fit", "--bootstrap", "3", "--max-replicates", "2"),
        ("sample", "--max-draws", "5999"),
        ("select", "--max-fits", "5"),
    ],
)
def test_a_flag_sets_each_limit_and_the_error_names_it(run, arguments):
    status, _, errors = run(arguments[0], *MODEL, *arguments[1:])
    assert status == 2
    assert f"({arguments[-2]})" in errors


@pytest.mark.filterwarnings("default::bayes_jmcm.errors.DataWarning")
def test_labels_serve_in_the_formula_the_schedule_and_new_rows(run, pigs):
    labels = {1: "Baseline", 2: "Week 2", 3: "Week 4"}
    rows = pigs.query("week <= 3")
    rows.assign(week=rows["week"].map(labels)).to_csv("labels.csv", index=False)
    pd.DataFrame({"week": labels.values()}).to_csv("new.csv", index=False)
    terms, plan = "weight ~ C(week, Treatment('Week 4'))", ("--schedule", "Baseline,Week 2,Week 4")
    status, _, errors = run("fit", "labels.csv", terms, *MODEL[2:6], *plan, "--out", "out")
    assert (status, errors.count("'Baseline' is at 0")) == (0, 1), errors
    found = pd.read_csv(io.StringIO(run("predict", "out", "new.csv", *plan)[1]))
    # With complete data, a mean for each visit is the sample's.
    assert found["estimate"].tolist() == pytest.approx(
        rows.groupby("week")["weight"].mean().tolist()
    )
