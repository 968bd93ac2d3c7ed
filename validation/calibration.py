"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

Coefficients are drawn from the prior, and data from them, by code outside the package. If the
sampler is right, each true value's rank among its posterior draws is uniform.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayes_jmcm as bj
from bayes_jmcm.parallel import run_many
from validation import dense

SD = {"mean": 1.0, "variance": 0.7, "dependence": 0.35}
KEPT, THIN, BINS = 199, 3, 10  # 200 possible ranks: 95% intervals and tenths are exact
SERIES = dense.ragged_times(np.random.default_rng(0), subjects=15, most=4)
# Each case is a decomposition, a family, and how many times the likelihood counts each subject.
CASES = {name: (name, "normal", 1) for name in dense.NAMES} | {
    "hpc, Student-t": ("hpc", "student_t", 1),
    "wrong: likelihood squared": ("mcd", "normal", 2),
}


def draw_line(x, sd, centre, rng):
    """A straight line whose mean variance over x is sd² (Zellner's form)."""
    design = np.column_stack([np.ones(len(x)), x])
    covariance = sd**2 / 2 * np.linalg.inv(design.T @ design / len(x))
    return rng.multivariate_normal([centre, 0], covariance)


def draw_truth(name, rng, series=SERIES):
    """A straight line for each part, with valid angles on these series of times."""
    times = np.concatenate(series)
    lags = np.concatenate([(t[:, None] - t)[np.tril_indices(len(t), -1)] for t in series])
    while True:
        truth = {}
        for part, x in zip(dense.PARTS, [times, times, lags], strict=True):
            centre = np.pi / 2 * (name == "hpc" and part == "dependence")
            truth[part] = draw_line(x, SD[part], centre, rng)
        angles = truth["dependence"] @ [np.ones(len(lags)), lags]
        if name != "hpc" or ((angles > 0) & (angles < np.pi)).all():
            return truth


def replicate(case, seed):
    """A model of simulated data, its true values by variable, and the generator that drew them."""
    (name, family, copies), rng = CASES[case], np.random.default_rng(seed)
    truth = draw_truth(name, rng)
    nu = 2 + np.exp(rng.normal(np.log(8), 1.25)) if family == "student_t" else None
    data = dense.draw(name, truth, SERIES, rng, nu)
    model = bj.Model(
        "y ~ 1",
        pd.concat([data.assign(id=data["id"] + copy * len(SERIES)) for copy in range(copies)]),
        subject="id",
        time="time",
        degrees=(1, 1, 1),
        decomposition=name,
        family=family,
        priors=bj.Priors(**SD, level=0, spread=1),
    )
    values = {f"{part}_coef": truth[part] for part in dense.PARTS} | ({"nu": nu} if nu else {})
    return model, values, rng


def rank(model, values, rng, tune=200):
    """The true values' ranks, from 0 to KEPT; then the divergences, and those beside a wall."""
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):  # one short chain
        posterior = model.sample(
            KEPT * THIN, 1, rng, tune=tune, progressbar=False, log_likelihood=False
        )
    draws = posterior.idata["posterior"]
    found = [
        (draws[key].to_numpy()[0, ::THIN] < value).sum(axis=0) for key, value in values.items()
    ]
    return np.hstack([*found, posterior.divergences, posterior._history.at_wall])


def ranks(case, tune, seed):
    return rank(*replicate(case, seed), tune)


def collect(task, first_seed, replicates, n_jobs):
    """The ranks, with a row for each replicate; and likewise the two counts of divergences."""
    seeds = np.random.SeedSequence(first_seed).spawn(replicates)
    found = np.array(run_many(task, seeds, n_jobs=n_jobs, progress=False, label=""))
    return found[:, :-2], found[:, -2:]


def calibrate(case, replicates, n_jobs=None, tune=200):
    """`collect` for one of the cases."""
    return collect(partial(ranks, case, tune), list(CASES).index(case), replicates, n_jobs)


def p_values(found, bins=BINS):
    """For each coefficient: the tests of uniform ranks and of 95% coverage, and that coverage."""
    counts = [np.bincount(column * bins // (KEPT + 1), minlength=bins) for column in found.T]
    covered = ((found >= 5) & (found <= KEPT - 5)).sum(axis=0)
    return pd.DataFrame(
        {
            "uniform": [stats.chisquare(each).pvalue for each in counts],
            "covers": [stats.binomtest(int(each), len(found), 0.95).pvalue for each in covered],
            "coverage": covered / len(found),
        }
    )


def study(replicates=500, figure=None):
    """Print the table, and say whether the right models passed and the wrong one failed."""
    results = {case: calibrate(case, replicates, n_jobs=-1) for case in CASES}
    if figure:
        _plot({case: found for case, (found, _) in results.items()}, figure)
    return judge(results, replicates)


def by_the_rule(replicates=500):
    """HPC on the same data sets, with the settings that `sample` chooses for itself."""
    return judge({"hpc, by the rule": calibrate("hpc", replicates, -1, "auto")}, replicates)


def judge(results, replicates):
    """Print the table. A case should pass, unless its name begins with "wrong"."""
    right = [case for case in results if not case.startswith("wrong")]
    checks = 2 * sum(results[case][0].shape[1] for case in right)
    rows = {}
    for case, (found, divergences) in results.items():
        tests = p_values(found)
        rows[case] = {
            "least p, ranks": tests["uniform"].min(),
            "least p, coverage": tests["covers"].min(),
            "lowest coverage": tests["coverage"].min(),
            "highest coverage": tests["coverage"].max(),
            "divergences": divergences[:, 0].sum(),
            "beside a wall": divergences[:, 1].sum(),
            "in replicates": np.count_nonzero(divergences[:, 0]),
            "passes": tests[["uniform", "covers"]].min().min() > 0.05 / checks,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"{replicates} replicates; {checks} checks, each at level {0.05 / checks:.5f}")
    print(table.to_string(float_format="{:.3g}".format))
    return table["passes"].tolist() == [case in right for case in results]


def _plot(results, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 3, figsize=(10, 5), layout="constrained", sharex=True)
    for panel, (case, found) in zip(axes.ravel(), results.items(), strict=True):
        share = np.arange(KEPT + 2) / (KEPT + 1)
        for column in found.T:
            below = np.r_[0, np.cumsum(np.bincount(column, minlength=KEPT + 1))] / len(found)
            panel.plot(share, below - share, linewidth=0.9)
        limit = stats.kstwo.ppf(0.95, len(found))
        panel.axhspan(-limit, limit, color="#dddddd", zorder=0)
        panel.set_title(case, fontsize="medium")
    figure.supylabel("distribution of ranks, less the uniform", fontsize="medium")
    figure.supxlabel(
        "rank, as a share. A line for each coefficient; grey is one line's 95% band.",
        fontsize="medium",
    )
    figure.savefig(path, dpi=90)
