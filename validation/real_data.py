"""Checks on the cattle and CD4 data."""

import warnings

import numpy as np
import pandas as pd

import bayes_jmcm as bj
from validation import dense


def forecast_errors(cd4, decomposition, degrees):
    """Each man's last visit, forecast by a model fitted without any last visit."""
    last = cd4.sort_values("time").groupby("id").tail(1)
    earlier = cd4.drop(last.index)
    last = last[last["id"].isin(earlier["id"])]
    options = {"degrees": degrees, "decomposition": decomposition}
    fit = bj.Model("sqrt(cd4) ~ 1", earlier, subject="id", time="time", **options).fit()
    with warnings.catch_warnings(
        action="ignore", category=bj.JmcmWarning
    ):  # last visits extrapolate
        own, population = fit.predict(last, history=earlier), fit.predict(last)
    y = np.sqrt(last["cd4"])
    return {
        "men": len(last),
        "with history": np.sqrt(np.mean((y - own["estimate"]) ** 2)),
        "population": np.sqrt(np.mean((y - population["estimate"]) ** 2)),
        "coverage": y.between(own["lower"], own["upper"]).mean(),
    }


def forecasts():
    """Root mean square errors on the scale of sqrt(cd4)."""
    cd4 = bj.load_data("cd4")
    rows = {
        name: forecast_errors(cd4, name, (3, 1, 1 if name == "hpc" else 3)) for name in dense.NAMES
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(3).to_string())
    return bool((table["with history"] < table["population"]).all())


def loo_against_refits(posterior, subjects):
    """PSIS and exact values where k < 0.7, and their difference in Monte Carlo errors."""
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):  # of the high k
        smoothed, exact = posterior.loo(), posterior.loo(refit=subjects, progressbar=False)
    kept = exact["refitted"] & (smoothed["pareto_k"] < 0.7)
    difference = (smoothed["elpd"] - exact["elpd"])[kept]
    return pd.DataFrame(
        {
            "difference": difference,
            "z": difference / np.hypot(smoothed["mcse"], exact["mcse"])[kept],
        }
    )


def loo():
    """Every animal of group A, under HPC (8,2,2)."""
    cattle = bj.load_data("cattle").query("group == 'A'").eval("time = day / 14 + 1")
    model = bj.Model("weight ~ 1", cattle, subject="id", time="time", degrees=(8, 2, 2))
    table = loo_against_refits(
        model.sample(random_seed=1, progressbar=False), cattle["id"].unique()
    )
    largest = table.abs().max()
    print(
        f"{len(table)} animals with k < 0.7: largest difference {largest['difference']:.3f}, "
        f"largest |z| {largest['z']:.2f}"
    )
    return bool(largest["z"] < 4)
