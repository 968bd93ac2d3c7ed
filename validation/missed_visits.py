"""Do 95% intervals cover when visits are missed, with gaps integrated out and with them skipped?"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_jmcm as bj
from bayes_jmcm.parallel import run_many
from validation import dense

SUBJECTS, PLAN = 200, np.arange(8.0)
TRUTH = {
    name: {
        "mean": [2.0, 0.5],
        "variance": [0.0, 0.1],
        "dependence": [0.55, 0.08, -0.003] if name == "hpc" else [0.75, -0.2, 0.012],
    }
    for name in dense.NAMES
}
# The chance of missing a visit, from the standardised response at the last one attended.
CHANCES = {
    "10%": lambda z: 0.1,
    "30%": lambda z: 0.3,
    "by the last response": lambda z: expit(-1 + z),
}


def draw(name, missing, rng):
    """A long table of the visits attended. Everyone attends the first."""
    mean, sigma = dense.moments(name, TRUTH[name], PLAN)
    errors = rng.standard_normal((SUBJECTS, len(PLAN))) @ np.linalg.cholesky(sigma).T
    z = errors / np.sqrt(np.diag(sigma))
    attended, last = np.ones(z.shape, bool), z[:, 0]
    for j in range(1, len(PLAN)):
        attended[:, j] = rng.uniform(size=SUBJECTS) >= CHANCES[missing](last)
        last = np.where(attended[:, j], z[:, j], last)
    subject, visit = np.nonzero(attended)
    return pd.DataFrame({"id": subject, "time": PLAN[visit], "y": (mean + errors)[attended]})


def replicate(name, missing, gaps, seed):
    """Whether each interval covers, the last visit's SD, and whether the fit converged."""
    data = draw(name, missing, np.random.default_rng(seed))
    options = {"degrees": (1, 1, 2), "decomposition": name, "schedule": PLAN, "gaps": gaps}
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):
        fit = bj.Model("y ~ 1", data, subject="id", time="time", **options).fit()
    table, truth = fit.summary(), np.concatenate(list(TRUTH[name].values()))
    covers = (table["lower"] <= truth) & (truth <= table["upper"]) & fit.converged
    return [*covers, last_sd(name, fit.params), fit.converged]


def last_sd(name, params):
    return np.sqrt(dense.moments(name, params, PLAN)[1][-1, -1])


def study(replicates=600):
    """Print the table, and say whether integrating covers 92 to 98% and skipping does not."""
    rows = {}
    for place, (name, missing) in enumerate(product(dense.NAMES, CHANCES)):
        seeds = np.random.SeedSequence(place).spawn(replicates)
        # Skipping fails by so much that a tenth of the replicates show it.
        integrated, skipped = (
            np.array(
                run_many(
                    partial(replicate, name, missing, gaps),
                    some,
                    n_jobs=-1,
                    progress=False,
                    label=name,
                )
            )
            for gaps, some in [("integrate", seeds), ("skip", seeds[: 1 + replicates // 10])]
        )
        coverage = integrated[:, :-2].mean(axis=0)
        rows[name, missing] = {
            "lowest": coverage.min(),
            "highest": coverage.max(),
            "failed": replicates - integrated[:, -1].sum(),
            "last SD": integrated[:, -2].mean(),
            "true": last_sd(name, TRUTH[name]),
            "skip: lowest": skipped[:, :-2].mean(axis=0).min(),
            "skip: last SD": skipped[:, -2].mean(),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"{replicates} replicates of {SUBJECTS} subjects")
    print(table.to_string(float_format="{:.3f}".format))
    covers = table["lowest"].min() >= 0.92 and table["highest"].max() <= 0.98
    return covers and table["skip: lowest"].min() < 0.5
