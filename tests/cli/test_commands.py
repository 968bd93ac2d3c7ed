import csv
import html
import io
import json
import re
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from validation.law import Law

COMMAND = str(Path(sys.executable).with_name("bayes-jmcm"))
MODEL = ["pigs.csv", "weight ~ 1", "--subject", "pig", "--time", "week", "--degrees", "3,2,2"]
pytestmark = pytest.mark.filterwarnings("always::bayes_jmcm.errors.JmcmWarning")


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    for words in (["--help"], ["fit", "--help"], ["--version"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", COMMAND, *words],
            capture_output=True,
            text=True,
            check=True,
        )
        assert "bayes-jmcm" in done.stdout
        assert not re.search(r"\| +(pymc|pandas|numpy|numba)\b", done.stderr)


def test_fit_prints_one_json_object(run):
    status, out, _ = run("fit", *MODEL, "--decomposition", "ma", "--json")
    record = strict_json(out)
    assert (status, record["n_subjects"], record["n_obs"], record["converged"]) == (
        0,
        72,
        861,
        True,
    )
    assert record["loglik"] == approx(-1167.8546, abs=1e-4)  # recomputed by a dense program
    assert list(record["params"]["dependence"]) == ["Intercept", "lag", "lag^2"]


def test_a_fit_that_did_not_converge_has_its_own_status_and_valid_json(run, pigs):
    pigs.head(24).to_csv("pigs.csv", index=False)
    status, out, err = run(
        "fit", *MODEL[:-1], "11,6,8", "--decomposition", "mcd", "--json", "--out", "out"
    )
    assert (status, strict_json(out)["converged"]) == (3, False)
    assert "did not converge" in err
    assert "did not converge" in Path("out/report.html").read_text()


def test_sample_reports_its_seed_and_short_chains(run):
    status, out, err = run(
        "sample", *MODEL, "--draws", "30", "--seed", "5", "--prior-variance", "2", "--json"
    )
    assert (status, strict_json(out)["random_seed"]) == (3, 5)
    assert "effective sample size" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "none.csv", *MODEL[1:]], "no file none.csv"),
        (["fit", "pigs.csv", "wait ~ 1", *MODEL[2:]], "no column 'wait'"),
        (["fit", "pigs.csv", "weight ~ feed", *MODEL[2:]], "missing value in row 2"),
        (["fit", *MODEL[:-1], "3,2"], "three whole numbers"),
        (["fit", *MODEL, "--priors", "smooth"], "--method map"),
        (["fit", *MODEL, "--out", "pigs.csv"], "needs a folder"),
        (["fit", *MODEL, "--only", "copper"], "COLUMN=VALUE"),
        (["fit", *MODEL[:4]], "--time"),
        (["sample", *MODEL, "--chains", "0"], "at least 1"),
        (["select", *MODEL, "--strategy", "best"], "'thrifty'"),
        (["predict", "pigs.csv", "pigs.csv"], "not a result"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in re.sub(r"\x1b\[[\d;]*m", "", err)
    assert err.count("Error") == 1


def test_only_the_columns_in_use_must_be_clean(run, pigs):
    pigs.astype({"litter": object}).replace({"litter": {24: "<5"}}).to_csv(
        "pigs.csv", index=False, sep=";", decimal=","
    )
    assert run("fit", *MODEL)[0] == run("fit", *MODEL, "--variance", "C(litter)")[0] == 0
    assert "'<5' in row" in run("fit", *MODEL, "--variance", "litter")[2]


def test_wide_is_one_flag(run, pigs):
    pigs.pivot(index="pig", columns="week", values="weight").add_prefix("Week ").to_excel(
        "wide.xlsx"
    )
    assert strict_json(run("fit", "wide.xlsx", *MODEL[1:], "--wide", "--json")[1])[
        "loglik"
    ] == approx(-1185.7349, abs=1e-4)  # recomputed by a dense program


def test_the_origin_is_read_as_the_files_dates_are(run, pigs):
    dates = pd.Timestamp("2020-01-02") + pd.to_timedelta(7 * pigs["week"], "D")
    pigs.assign(week=dates.dt.strftime("%d/%m/%Y")).to_csv("pigs.csv", index=False)
    out = run("fit", *MODEL, "--time-origin", "02/01/2020", "--dayfirst")[1]
    assert "from 7 to 84 (days since 2020-01-02)" in out


def test_select_ranks_candidates(run):
    record = strict_json(
        run(
            "select",
            *MODEL[:-2],
            "--max-degrees",
            "3,2,2",
            "--decomposition",
            "mcd,ma",
            "--json",
            "--out",
            "out",
        )[1]
    )
    assert record["decomposition"] == record["table"][0]["decomposition"] == "ma"
    assert len(pd.read_csv("out/search.csv")) == len(record["table"])


def test_a_folder_is_written_kept_and_predicted_from(run, fit, pigs):
    assert run("fit", *MODEL, "--out", "out")[0] == 0
    assert {"result.nc", "coefficients.csv", "curves.csv", "curves.png", "report.html"} < {
        p.name for p in Path("out").iterdir()
    }
    page = Path("out/report.html").read_text()
    assert page.count("data:image/png") == 5
    assert not re.search(r'(src|href)="(?!data:)|<script', page)
    assert "--overwrite" in run("fit", *MODEL[:-1], "1,1,1", "--out", "out")[2]
    assert Path("out/report.html").read_text() == page

    pigs[6:12].to_csv("new.csv", index=False)
    pigs[:6].to_csv("past.csv", index=False)
    found = pd.read_csv(io.StringIO(run("predict", "out", "new.csv", "--history", "past.csv")[1]))
    assert_allclose(found.iloc[:, -5:], fit.predict(pigs[6:12], pigs[:6]), rtol=1e-4)
    assert run("fit", *MODEL, "--bootstrap", "20", "--out", "out", "--overwrite")[0] == 0
    assert isinstance(bj.load("out/result.nc"), bj.Bootstrap)


def test_users_text_stays_text(run, pigs):
    levels = {1: "<b>x</b>", 2: "[red]", 3: "=1+1"}
    pigs.assign(**{"=2+2": pigs["copper"].map(levels), "\x1b[2J": pigs["litter"]}).to_csv(
        "pigs.csv", index=False
    )
    status, out, _ = run("fit", *MODEL, "--by", "=2+2", "--variance", "`\x1b[2J`", "--out", "out")
    page = Path("out/report.html").read_text()
    assert (status, "\x1b" in out, "<b>x" in page) == (0, False, False)
    assert all(level in out and level in html.unescape(page) for level in levels.values())
    for name in ("coefficients", "curves"):
        cells = [
            cell
            for row in csv.reader(Path(f"out/{name}.csv").read_text().splitlines())
            for cell in row
        ]
        assert any(cell.startswith("'=2+2") for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    assert "'[red]'" in run("fit", *MODEL, "--by", "[red]")[2]


def test_only_picks_one_measure_whatever_the_others_hold(run, pigs):
    other = pigs.assign(measure="protein", weight="<5")
    pd.concat([pigs.assign(measure="weight"), other]).to_csv("pigs.csv", index=False)
    record = strict_json(run("fit", *MODEL, "--only", "measure=weight", "--json")[1])
    assert record["loglik"] == approx(-1185.7349, abs=1e-4)  # recomputed by a dense program
    only = ["--only", "copper=1", "--only", "measure=weight", "--only", "copper=3"]
    assert strict_json(run("fit", *MODEL, *only, "--json")[1])["n_obs"] == sum(pigs["copper"] != 2)


def test_gaps_are_integrated_or_skipped_and_unset_they_warn(run, pigs):
    pigs[pigs.index % 7 != 3].to_csv("pigs.csv", index=False)
    # Recomputed by a dense program.
    for gaps, loglik in {"integrate": -1748.8015, "skip": -1738.4346}.items():
        _, out, err = run("fit", *MODEL, "--gaps", gaps, "--json")
        record = strict_json(out)
        assert (record["gaps"], record["full_loglik"], err) == (gaps, approx(loglik, abs=1e-3), "")
    assert run("fit", *MODEL)[2].count("--gaps") == 1


def test_random_effects_and_noise_go_from_flags_to_a_folder_and_predictions(run, pigs):
    parts = ["--decomposition", "gaussian", "--random", "1", "--noise", "1"]
    record = strict_json(run("fit", *MODEL[:-1], "2,0,0", *parts, "--json", "--out", "out")[1])
    assert record["full_loglik"] == approx(-2044.6097, abs=1e-3)  # nlme 3.1-162's lme
    assert (record["random"], record["noise"]) == ("1", "1")
    assert "sd[Intercept]" in record["se"]["random"]
    assert "sd[Intercept]" in Path("out/report.html").read_text()

    pigs[3:4].to_csv("new.csv", index=False)
    pigs[:12].drop(3).to_csv("seen.csv", index=False)
    out = run("predict", "out", "new.csv", "--history", "seen.csv", "--given", "all")[1]
    law = Law(
        "gaussian",
        bj.load("out/result.nc")
        .params.rename(lambda term: term.replace("week", "time"), level=1)
        .to_dict(),
    )
    rows = {"time": pigs["week"][:12], "y": pigs["weight"][:12]}
    expected = law.conditional(rows, pigs.index[:12] != 3).mean()
    assert pd.read_csv(io.StringIO(out))["estimate"].item() == approx(expected)


def test_by_and_priors_reach_the_added_parts(run):
    parts = ["--decomposition", "independent", "--random", "1", "--method", "map", "--json"]
    words = ["fit", *MODEL[:-1], "2,0,0", *parts]
    assert len(strict_json(run(*words, "--by", "copper")[1])["params"]["random"]) == 3
    params = strict_json(run(*words, "--by", "random=copper", "--prior-random", "1e-4")[1])[
        "params"
    ]
    first, *others = params["random"].values()
    assert (len(params["variance"]), others) == (1, approx([first] * 2, rel=1e-4))


def test_a_warning_is_printed_once(run, monkeypatch):
    def fit_with_warnings(self, *arguments, fit=bj.Model.fit, **options):
        for message in ("Look here.", "And here.", "Look here."):
            warnings.warn(message, bj.JmcmWarning, stacklevel=1)
        return fit(self, *arguments, **options)

    monkeypatch.setattr(bj.Model, "fit", fit_with_warnings)
    assert run("fit", *MODEL)[2] == "Warning: Look here.\nWarning: And here.\n"


def test_a_summary_repeats_a_warning_only_in_a_file_of_its_own(run):
    arguments = ["fit", *MODEL, "--max-iterations", "1"]
    _, out, err = run(*arguments)
    assert (out + err).count("Do not trust") == err.count("Do not trust") == 1
    assert "NOT CONVERGED" in out
    with (
        Path("out.txt").open("w") as output,
        Path("log.txt").open("w") as log,
        redirect_stdout(output),
        redirect_stderr(log),
    ):
        run(*arguments)
    assert "Do not trust" in Path("out.txt").read_text()


def test_a_folder_that_cannot_take_the_results_is_refused_before_the_fit(run):
    Path("out/curves.png").mkdir(parents=True)
    status, out, err = run("fit", *MODEL, "--out", "out", "--overwrite")
    assert (status, out, "curves.png: it is a folder" in err) == (2, "", True)
    Path("pigs.csv").rename("curves.csv")
    status, out, err = run("fit", "curves.csv", *MODEL[1:], "--out", ".", "--overwrite")
    assert (status, out, "would replace the input" in err) == (2, "", True)


def test_the_demo_compares_samples_and_draws(run):
    status, out, _ = run("demo")
    assert status == 0
    # MCD's and MA's log-likelihoods, recomputed by a dense program.
    assert all(piece in out for piece in ("-1228.9508", "-1167.8546", "The chains agree"))
    assert out.index("AR(1) + noise") < out.index("MA ")  # recomputed: it is about 40 ahead by BIC
    assert "Noise" in out.partition("posterior")[2]
    assert all(f"{strategy} high - placebo" in out for strategy in ("mar", "jr"))
    assert Path("bayes-jmcm-demo.png").read_bytes().startswith(b"\x89PNG")
