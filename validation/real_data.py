"""Checks on the cattle and CD4 data."""

import warnings

import numpy as np
import pandas as pd

import bayes_jmcm as bj

FORECASTERS = {
    "MCD": ("mcd", (3, 1, 3), {}),
    "ACD": ("acd", (3, 1, 3), {}),
    "HPC": ("hpc", (3, 1, 1), {}),
    "MA": ("ma", (3, 1, 3), {}),
    "HPC, t": ("hpc", (3, 1, 1), {"family": "student_t"}),
    "AR(1), slopes, noise": ("ar1", (3, 0, 0), {"random": "1 + time", "noise": "1"}),
}


def _fit(rows, decomposition, degrees, options):
    options = options | {"degrees": degrees, "decomposition": decomposition}
    return bj.Model("sqrt(cd4) ~ 1", rows, subject="id", time="time", **options).fit()


def _predict(fit, rows, history=None):
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):  # a few extrapolate
        return fit.predict(rows, history=history)


def forecast_errors(cd4, decomposition, degrees, **options):
    """Each man's last visit, forecast by a model fitted without any last visit."""
    last = cd4.sort_values("time").groupby("id").tail(1)
    earlier = cd4.drop(last.index)
    last = last[last["id"].isin(earlier["id"])]
    fit = _fit(earlier, decomposition, degrees, options)
    own, population = _predict(fit, last, earlier), _predict(fit, last)
    y = np.sqrt(last["cd4"])
    return {
        "men": len(last),
        "with history": np.sqrt(np.mean((y - own["estimate"]) ** 2)),
        "population": np.sqrt(np.mean((y - population["estimate"]) ** 2)),
        "coverage": y.between(own["lower"], own["upper"]).mean(),
    }


def held_out_coverage(cd4, decomposition, degrees, **options):
    """Each visit, forecast from the man's earlier ones by a model fitted to other men."""
    fold, found = pd.factorize(cd4["id"], sort=True)[0] % 3, []
    for held in (fold == each for each in range(3)):
        fit = _fit(cd4[~held], decomposition, degrees, options)
        found.append(_predict(fit, cd4[held], cd4[held]))
    found, men = pd.concat(found).loc[cd4.index], cd4.groupby("id")["time"]
    covered = np.sqrt(cd4["cd4"]).between(found["lower"], found["upper"])
    last = (cd4["time"] == men.transform("max")) & (men.transform("size") > 1)
    return {
        "held out: all": covered.mean(),
        "last": covered[last].mean(),
        "others": covered[~last].mean(),
    }


def forecasts():
    """Root mean square errors on the scale of sqrt(cd4), and the coverage of 95% intervals."""
    cd4 = bj.load_data("cd4")
    rows = {
        name: forecast_errors(cd4, *model, **options) | held_out_coverage(cd4, *model, **options)
        for name, (*model, options) in FORECASTERS.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(3).to_string())
    error = np.sqrt(0.95 * 0.05 / len(cd4))
    honest = (table["held out: all"] - 0.95).abs() < 4 * error
    return bool((honest & (table["with history"] < table["population"])).all())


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
