"""`select --covariance`."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

SELECT = ("select", "pigs.csv", "weight ~ 1", "--subject", "pig", "--time", "week", "--covariance")


def test_the_command_finds_the_pigs_best_covariance_and_gives_its_call(run):
    status, out, _ = run(*SELECT, "--degrees", "3,2,2", "--decomposition", "ar1,cs", "--json")
    record = json.loads(out)
    assert (status, record["total_bic"]) == (0, approx(3921.28, abs=0.01))  # recomputed
    assert record["table"][0]["candidate"] == "AR(1) process, quadratic log variance, noise"
    assert "degrees=(3, 2, 0), decomposition='ar1', noise='1'" in record["call"]


@pytest.mark.parametrize(
    "groups",
    [["--degrees", "2,0,0"], ["--by", "copper", *(f"--degrees={g}={g},0,0" for g in "123")]],
)
def test_the_printed_flags_give_fit_the_winner(run, groups):
    search = (*SELECT, *groups, "--max-degrees", "0,0", "--decomposition", "independent,cs")
    winner = json.loads(run(*search, "--json")[1])
    assert f"The best is {winner['flags']}\n" in run(*search)[1]
    fit = json.loads(run("fit", *SELECT[1:-1], *shlex.split(winner["flags"]), "--json")[1])
    assert fit["total_bic"] == approx(winner["total_bic"], abs=1e-3)


def test_the_folder_holds_the_search_and_the_winners_random_effects(run):
    choices = ("--max-degrees", "2,0,0", "--decomposition", "independent,cs")
    status, out, _ = run(*SELECT, *choices, "--out", "results")
    assert (status, "random intercept and slope" in out) == (0, True)
    # nlme's lme gives the first pig this intercept.
    assert pd.read_csv("results/random_effects.csv")["Intercept"][0] == approx(-0.618, abs=1e-3)
    for name in ("search", "random_effects", "variance_parts", "variogram"):
        assert Path(f"results/{name}.png").exists()


def test_options_of_other_searches_are_refused(run):
    assert run(*SELECT, "--terms")[0] == 2
    status, _, error = run(*SELECT, "--degrees", "3,0,0", "--max-degrees", "5,3,3")
    assert (status, "two whole numbers" in error) == (2, True)
