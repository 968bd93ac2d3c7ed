"""Simulation-based calibration with missed visits, random effects and noise."""

from functools import partial

import numpy as np
import pandas as pd

import bayes_jmcm as bj
from validation.calibration import SD, collect, draw_truth, judge, rank
from validation.law import Law

PLAN, SUBJECTS = np.arange(5.0), 20
ATTENDED = np.random.default_rng(0).uniform(size=(SUBJECTS, len(PLAN))) > 0.3
ATTENDED[:, 0] = True
TABLE = pd.DataFrame(dict(zip(["id", "time"], np.nonzero(ATTENDED), strict=True))).astype(
    {"time": float}
)
SERIES = [PLAN[row] for row in ATTENDED]  # with lags from 1 to 4, as on the whole plan
SHARE, ADDED_SD = np.log(0.1), 1.5  # the prior of an added part's log variance
CASES = {
    "mcd, gaps": {"decomposition": "mcd"},
    "hpc, gaps, noise": {"decomposition": "hpc", "noise": "1"},
    "matern32, slopes, noise": {"decomposition": "matern32", "random": "1 + time", "noise": "1"},
}


def draw_effects(rng):
    """G as it is reported. Its prior is for the effects of 1 and of standardised time."""
    sd, rho = np.exp(rng.normal(SHARE, ADDED_SD, 2) / 2), np.tanh(rng.normal(0, ADDED_SD / 3))
    centre, width = TABLE["time"].mean(), TABLE["time"].std(ddof=0)
    to_raw = np.array([[1, -centre / width], [0, 1 / width]])
    g = to_raw @ (np.outer(sd, sd) * [[1, rho], [rho, 1]]) @ to_raw.T
    first, second = np.sqrt(np.diag(g))
    return {
        "sd[Intercept]": first,
        "sd[time]": second,
        "cor[Intercept, time]": g[0, 1] / first / second,
    }


def draw_parts(options, rng):
    """Each part's coefficients, by term, from the priors as the manual states them."""
    lines = draw_truth(options["decomposition"], rng, SERIES)
    parts = {
        part: {"Intercept": intercept, "lag" if part == "dependence" else "time": slope}
        for part, (intercept, slope) in lines.items()
    }
    if options["decomposition"] == "matern32":
        parts["dependence"] = {"range": np.ptp(PLAN) / 5 * np.exp(rng.normal(0, SD["dependence"]))}
    if "random" in options:
        parts["random"] = draw_effects(rng)
    if "noise" in options:
        parts["noise"] = {"Intercept": rng.normal(SHARE, ADDED_SD)}
    return parts


def build(options, data):
    added = {part: ADDED_SD for part in ("random", "noise") if part in options}
    return bj.Model(
        "y ~ 1",
        data,
        subject="id",
        time="time",
        degrees=(1, 1, int(options["decomposition"] != "matern32")),
        schedule=PLAN,
        priors=bj.Priors(**SD, **added, level=0, spread=1),
        gaps="integrate",
        **options,
    )


def ranks(options, seed):
    rng = np.random.default_rng(seed)
    parts = draw_parts(options, rng)
    params = {(part, term): value for part in parts for term, value in parts[part].items()}
    data = Law(options["decomposition"], params, PLAN, integrate=True).draw(TABLE, rng)
    values = {f"{part}_coef": list(terms.values()) for part, terms in parts.items()}
    return rank(build(options, data), values, rng)


def study(replicates=400):
    """Print the table, and say whether every model passed."""
    results = {
        case: collect(partial(ranks, options), 100 + place, replicates, n_jobs=-1)
        for place, (case, options) in enumerate(CASES.items())
    }
    return judge(results, replicates)
