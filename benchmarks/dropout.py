"""Four strategies on the antidepressant trial, whose file is in BAYES_JMCM_DATA."""

import os
import time
from pathlib import Path

import bayes_jmcm as bj


def seconds(method):
    """From the table to the result: at first, which loads the libraries, and then again."""
    data = bj.read_table(Path(os.environ.get("BAYES_JMCM_DATA", ".")) / "antidepressant_data.csv")
    formula, found = "CHANGE ~ BASVAL * C(VISIT) + THERAPY * C(VISIT)", {}
    for run in ("first", "again"):
        wall, processor = time.perf_counter(), time.process_time()
        model = bj.Model(formula, data, subject="PATIENT", time="VISIT", decomposition="un")
        table = bj.dropout_analysis(
            model, "THERAPY", "PLACEBO", covariates="BASVAL", method=method, random_seed=1
        ).table
        found[f"{run}, s"] = time.perf_counter() - wall
        found[f"{run}, CPU s"] = time.process_time() - processor
    if method == "bayes":
        found["Monte Carlo error / se"] = (table["mcse"] / table["se"]).max()
    return found


def dropout_jackknife():
    return seconds("jackknife")


def dropout_bayes():
    return seconds("bayes")
