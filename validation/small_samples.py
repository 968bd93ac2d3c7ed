"""How often each kind of 95% interval covers the covariance's coefficients, with few subjects.

The design is Zhang, Leng and Tang's, whose nine coefficients include three of the log variance
and three of the angle.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayes_jmcm as bj
from bayes_jmcm.parallel import run_many
from validation.papers import HPC_TRIALS, HPC_TRUTH, Setting

SETTING = Setting("hpc", HPC_TRUTH, HPC_TRIALS)
METHODS, PARTS = ["Wald", "REML", "bootstrap", "posterior"], ["variance", "dependence"]
TRUTH = np.concatenate(HPC_TRUTH[1:])


def covers(subjects, seed):
    """Whether each method's interval holds each true coefficient. A missing interval does not."""
    model, rng = SETTING.model(SETTING.draw(subjects, seed)[0], "hpc"), np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):
        fit = model.fit()
        makers = [
            lambda: fit,
            lambda: model.fit("reml"),
            lambda: fit.bootstrap(199, rng, progressbar=False),
            lambda: model.sample(800, 1, rng, tune=200, progressbar=False, log_likelihood=False),
        ]
        found = np.zeros((len(METHODS), len(TRUTH)), bool)
        for row, make in zip(found, makers, strict=True):
            try:
                table = make().summary().loc[PARTS]
            except bj.JmcmError:
                continue
            row[:] = (table["lower"] < TRUTH) & (table["upper"] > TRUTH)
    return found


def coverage(subjects, replicates, n_jobs=-1):
    """The per cent covered, over each part's three coefficients, and its standard error."""
    seeds = np.random.SeedSequence(subjects).spawn(replicates)
    found = run_many(partial(covers, subjects), seeds, n_jobs=n_jobs, progress=False, label="")
    shares = 100 * np.reshape(found, (replicates, len(METHODS), len(PARTS), -1)).mean(axis=3)
    tables = {"coverage": shares.mean(axis=0), "se": shares.std(axis=0) / np.sqrt(replicates)}
    return pd.concat({k: pd.DataFrame(v, METHODS, PARTS) for k, v in tables.items()}, axis=1)


def study(replicates=200):
    """Print the table, and say whether the posterior, which a printed fit points to, covers."""
    table = pd.concat({n: coverage(n, replicates) for n in (20, 50)}, names=["subjects", "method"])
    print(table.round(1).to_string())
    posterior = table.xs("posterior", level="method")
    return bool((posterior["coverage"] > 95 - 3 * posterior["se"]).all(axis=None))
