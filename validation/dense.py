"""The models written out from their definitions, sharing no code with the package.

The tests and the studies take their expected values and their data from here.
"""

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from scipy import stats

NAMES = ["mcd", "acd", "hpc", "ma"]
PARTS = ["mean", "variance", "dependence"]
# Coefficients of raw powers, for times between 0 and about 5.
TRUTH = {
    name: {"mean": [2.0, 0.5], "variance": [0.2, 0.1], "dependence": dependence}
    for name, dependence in zip(
        NAMES, [[0.4, -0.1], [0.7, -0.1], [0.9, 0.1], [0.7, -0.1]], strict=True
    )
}


def factor(name, log_variance, phi):
    """C, from a vector of log variances and a matrix of which the lower triangle counts."""
    m = len(log_variance)
    sd, below, identity = np.diag(np.exp(log_variance / 2)), np.tril(phi, -1), np.eye(m)
    if name == "mcd":
        return np.linalg.solve(identity - below, sd)
    if name == "ma":
        return (identity + below) @ sd
    if name == "acd":
        return sd @ (identity + below)
    b = np.zeros((m, m))
    for j in range(m):
        sines = np.cumprod(np.r_[1, np.sin(phi[j, :j])])
        b[j, : j + 1] = sines * np.r_[np.cos(phi[j, :j]), 1]
    return sd @ b


def moments(name, params, times):
    """The mean and C C', for polynomials in time and lag."""
    times = np.asarray(times, float)
    mean, variance, dependence = (np.asarray(params[part], float) for part in PARTS)
    phi = polyval(times[:, None] - times, dependence)
    if name == "hpc-arctan":
        name, phi = "hpc", np.pi / 2 + np.arctan(phi)
    c = factor(name, polyval(times, variance), phi)
    return polyval(times, mean), c @ c.T


def densities(name, params, data, nu=None):
    """Each subject's log density, by SciPy."""
    values = []
    for _, rows in data.sort_values(["id", "time"]).groupby("id"):
        mean, scale = moments(name, params, rows["time"])
        law = (
            stats.multivariate_normal(mean, scale)
            if nu is None
            else stats.multivariate_t(mean, scale, nu)
        )
        values.append(law.logpdf(rows["y"].to_numpy()))
    return np.array(values)


def ragged_times(rng, subjects, most=5):
    """Irregular series of 1 to `most` visits. The first two subjects share the longest."""
    sizes = np.r_[most, rng.integers(1, most + 1, subjects - 2)]
    series = [np.cumsum(rng.uniform(0.3, 1.0, size)) for size in sizes]
    return [series[0], *series]


def draw(name, params, series, rng, nu=None):
    """A long table, with columns id, time and y."""
    responses = []
    for times in series:
        mean, scale = moments(name, params, times)
        radius = 1 if nu is None else np.sqrt(nu / rng.chisquare(nu))
        responses.append(
            mean + radius * np.linalg.cholesky(scale) @ rng.standard_normal(len(times))
        )
    ids = np.repeat(np.arange(len(series)), [len(times) for times in series])
    return pd.DataFrame({"id": ids, "time": np.concatenate(series), "y": np.concatenate(responses)})


# The correlation at a distance d = lag / range.
PROCESSES = {
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 * d**2 / 3) * np.exp(-(5**0.5) * d),
    "gaussian": lambda d: np.exp(-(d**2)),
}


def correlation(name, values, times, plan):
    """A baseline's or a process's correlations at these times, from its reported parameters."""
    lag = np.abs(times[:, None] - times)
    if name == "independent":
        return np.eye(len(times))
    if name in PROCESSES:
        return PROCESSES[name](lag / values[0])
    if name in ("ar1", "cs"):
        return values[0] ** (lag if name == "ar1" else lag > 0)
    # The rest are built on the whole plan, a pair at a time, each from its partial correlation.
    whole = np.eye(len(plan))
    if name == "un":
        pairs = zip(*np.tril_indices(len(plan), -1), values, strict=True)
        steps = [(j, k, value, list(range(k))) for j, k, value in pairs]
    else:
        steps = []
        for j, k in [(k + d, k) for d in range(1, len(plan)) for k in range(len(plan) - d)]:
            if name == "toep":
                value = values[j - k - 1]
            else:  # first-order: given the visits between them, two visits are independent
                value = 0.0 if j - k > 1 else values[k if name == "ad" else 0]
            steps.append((j, k, value, list(range(k + 1, j))))
    for j, k, value, given in steps:
        cross = whole[np.ix_(given, [j, k])]
        explained = cross.T @ np.linalg.solve(whole[np.ix_(given, given)], cross)
        left = np.sqrt(np.prod(1 - np.diag(explained)))
        whole[j, k] = whole[k, j] = explained[0, 1] + value * left
    place = np.abs(times[:, None] - plan).argmin(axis=1)
    return whole[np.ix_(place, place)]
