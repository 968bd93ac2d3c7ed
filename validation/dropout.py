"""Simulated trials with dropout: coverage, and the error rate under jump to reference."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_jmcm as bj
from bayes_jmcm.errors import ConvergenceWarning

WEEKS, PER_ARM = np.array([2, 4, 8]), 40
EFFECT = np.array([-1.0, -2.0, -3.0])
SD = np.array([3.0, 4.0, 5.0])
COVARIANCE = np.outer(SD, SD) * np.array([[1, 0.7, 0.55], [0.7, 1, 0.75], [0.55, 0.75, 1]])
SHORT = {"n_imputations": 200, "sampling": {"chains": 1, "draws": 200, "tune": 100}}


def simulate(rng, effect):
    """A trial's attended visits. Those who do worse, or are on the drug, are likelier to leave."""
    drug, baseline = np.repeat([0, 1], PER_ARM), rng.normal(size=2 * PER_ARM)
    y = rng.multivariate_normal([-1, -2, -3], COVARIANCE, 2 * PER_ARM)
    y += np.outer(drug, effect) - baseline[:, None]
    risk = special.expit(-1.6 + 0.3 * y[:, :-1] + 0.9 * drug[:, None])
    gone = np.cumsum(rng.uniform(size=risk.shape) < risk, axis=1) > 0
    patient, visit = np.nonzero(~np.column_stack([np.zeros(len(y), bool), gone]))
    columns = {"patient": patient, "week": WEEKS[visit], "y": y[patient, visit]}
    arm = np.array(["placebo", "drug"])[drug[patient]]
    return pd.DataFrame(columns).assign(arm=arm, baseline=baseline[patient])


def last_visit(data, strategies, method, seed):
    formula, options = "y ~ baseline + arm * C(week)", SHORT if method == "bayes" else {}
    model = bj.Model(formula, data, subject="patient", time="week", decomposition="un")
    arguments = ("arm", "placebo", strategies, "baseline", method)
    # Short chains keep the study quick. Their Monte Carlo error is part of what it measures.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = bj.dropout_analysis(model, *arguments, None, seed, progressbar=False, **options)
    return found.table[found.table["time"] == WEEKS[-1]]


def study(strategies, effect, method, replicates, seed):
    """Whether the last visit's 95% intervals miss the truth as often as they should."""
    rng, truth, passed = np.random.default_rng(seed), effect[-1], True
    trials = [simulate(rng, effect) for _ in range(replicates)]
    found = pd.concat(last_visit(data, strategies, method, i) for i, data in enumerate(trials))
    low, high = stats.binom.interval(0.99, replicates, 0.05)
    gone = 1 - np.mean([(data["week"] == WEEKS[-1]).sum() for data in trials]) / (2 * PER_ARM)
    print(f"{replicates} trials, in which {gone:.0%} leave; the true difference is {truth:g}")
    for strategy, rows in found.groupby("strategy", sort=False):
        misses = int(((rows["lower"] > truth) | (rows["upper"] < truth)).sum())
        bias, sd = rows["estimate"].mean() - truth, rows["estimate"].std()
        print(
            f"{strategy} by {method}: {misses / replicates:.1%} of the intervals miss it (chance "
            f"allows {low / replicates:.1%} to {high / replicates:.1%}); bias {bias:.3f} ± "
            f"{sd / np.sqrt(replicates):.3f}; mean se / SD {rows['se'].mean() / sd:.3f}"
        )
        passed &= low <= misses <= high and abs(bias) < 3 * sd / np.sqrt(replicates)
    return bool(passed)


def at_random(replicates):
    """Coverage of multiple imputation under missing at random."""
    return study(["mar"], EFFECT, "bayes", replicates, seed=1)


def jump_to_reference(replicates):
    """The jackknife's type I error. Where the drug does nothing, both strategies are true."""
    return study(["jr", "mar"], np.zeros(3), "jackknife", replicates, seed=2)
