"""Do a small trial's tests hold their level, and does the guard stay quiet under a true model?"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import bayes_jmcm as bj
from bayes_jmcm.parallel import run_many
from validation import dense

VISITS = np.arange(4.0)
# The SD grows from 1 to 1.6, and correlations fall from 0.75 to 0.5. The arms do not differ.
TRUTH = {"mean": [0.0], "variance": [0.0, 0.3], "dependence": [0.55, 0.17]}
MODELS = {
    "un": {"decomposition": "un"},
    "hpc": {"decomposition": "hpc", "degrees": (0, 1, 1)},
    "hpc, constant": {"decomposition": "hpc"},
}
FORMULA = "y ~ arm * C(time, Treatment(3))"  # so that the arm's own coefficient is the last visit's


def draw(per_arm, rng):
    """A long table. A high response makes leaving likelier, and a quarter miss the last visit."""
    sigma = dense.moments("hpc", TRUTH, VISITS)[1]
    y = rng.standard_normal((2 * per_arm, len(VISITS))) @ np.linalg.cholesky(sigma).T
    leaves = rng.uniform(size=y.shape) < special.expit(-2.5 + 0.8 * y / np.sqrt(np.diag(sigma)))
    subject, visit = np.nonzero(np.cumsum(leaves, axis=1) - leaves == 0)
    arm = np.where(subject < per_arm, "control", "treated")
    return pd.DataFrame({"id": subject, "arm": arm, "time": VISITS[visit], "y": y[subject, visit]})


def model_of(name, data):
    return bj.Model(FORMULA, data, subject="id", time="time", **MODELS[name])


def rejections(name, seed):
    """Whether each 95% interval for the last visit leaves out 0; NaN if its fit failed."""
    model = model_of(name, draw(12, np.random.default_rng(seed)))
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):
        reml = model.fit("reml")
        fits = [model.fit("reml", start=reml, se="kenward-roger"), reml, model.fit(start=reml)]
    limits = [fit.summary().loc[("mean", "arm[T.treated]"), ["lower", "upper"]] for fit in fits]
    return [
        float(lower > 0 or upper < 0) if fit.converged else np.nan
        for fit, (lower, upper) in zip(fits, limits, strict=True)
    ]


def level(name, replicates):
    """Print the share of true nulls that each test rejects. Kenward-Roger's must be 4 to 6%."""
    seeds = np.random.SeedSequence(0).spawn(replicates)
    found = run_many(partial(rejections, name), seeds, n_jobs=-1, progress=False, label=name)
    table = pd.DataFrame(found, columns=["Kenward-Roger", "Satterthwaite", "ML, normal"])
    print(f"{replicates} trials of 12 subjects an arm, under {name}")
    summary = {"rejected": table.mean(), "error": table.sem(), "failed": table.isna().sum()}
    print(pd.DataFrame(summary).to_string(float_format="{:.4f}".format))
    return 0.04 <= table["Kenward-Roger"].mean() <= 0.06


def alarms(per_arm, seed):
    """For each model, whether its contrasts by visit warn, and whether its means do."""
    data, found = draw(per_arm, np.random.default_rng(seed)), {}
    for name in MODELS:
        with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):
            fit = model_of(name, data).fit("reml")
            found[name, "contrasts"] = bool(fit.contrasts("arm", by="time").attrs["notes"])
            found[name, "means"] = bool(fit.means(["time", "arm"]).attrs["notes"])
    return found


def guard(replicates):
    """Print how often the guard warns, and say whether that is under 5% for the true models."""
    rows = {}
    for per_arm in (12, 40, 100):
        seeds = np.random.SeedSequence(per_arm).spawn(replicates)
        found = run_many(partial(alarms, per_arm), seeds, n_jobs=-1, progress=False, label="guard")
        rows[per_arm] = pd.DataFrame(found).mean()
    table = pd.DataFrame(rows).rename_axis(columns="subjects an arm")
    print(f"The share of {replicates} trials with a warning. The last model is too simple.")
    print(table.to_string(float_format="{:.3f}".format))
    return table.iloc[:-2].max(axis=None) < 0.05 and table.iloc[-2:, -1].min() > 0.5
