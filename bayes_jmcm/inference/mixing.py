"""Whether chains have mixed: R-hat and effective sample sizes."""

import warnings

import numpy as np

from bayes_jmcm.arrays import Floats

MAX_R_HAT, LEAST_ESS = 1.01, 400

type Mixing = dict[str, Floats]


def diagnose(values: Floats) -> Mixing:
    """`r_hat`, `ess_bulk` and `ess_tail` of (chain, draw, quantity); NaN for under 8 draws."""
    from arviz_stats.base import array_stats

    if values.shape[1] < 8:
        return dict.fromkeys(["r_hat", "ess_bulk", "ess_tail"], np.full(values.shape[2], np.nan))
    axes = {"chain_axis": 0, "draw_axis": 1}
    halves = values[0, values.shape[1] % 2 :].reshape(2, -1, values.shape[2])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stuck chain has no variance
        return {
            "r_hat": array_stats.rhat(values if len(values) > 1 else halves, **axes),
            "ess_bulk": array_stats.ess(values, method="bulk", **axes),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes),
        }
