"""Whether the default `sample` is clean on three small real studies, and whether it is right.

Each group has its own coefficients and an independent prior, so the posterior is a product over
groups. Importance sampling on the dense density, with the mean integrated out, gives each factor.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval, polyvander
from scipy import stats
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, softmax

import bayes_jmcm as bj
from validation import dense

DEGREES, PRIOR_SD = (3, 2, 2), (5, 5, 1)


def small_studies():
    """Tables with the columns id, time, group and y. The chicks are R's ChickWeight, as a CSV."""

    def table(data, *columns, first=None):
        data = data[list(columns)].set_axis(["id", "time", "group", "y"], axis=1)
        subjects = data.drop_duplicates("id")
        chosen = subjects if first is None else subjects.groupby("group").head(first)
        return data[data["id"].isin(chosen["id"])]

    found = {
        "pigs": table(bj.load_data("pigs"), "pig", "week", "copper", "weight", first=5),
        "cattle": table(bj.load_data("cattle"), "id", "day", "group", "weight", first=5),
    }
    if (path := Path(os.environ.get("BAYES_JMCM_DATA", "."), "chickweight.csv")).is_file():
        chicks = pd.read_csv(path).eval("weight = log(weight)")
        found["chicks"] = table(chicks, "Chick", "Time", "Diet", "weight")
    else:
        print("The chicks are left out: chickweight.csv is not in BAYES_JMCM_DATA.")
    return found


def model_of(data, name):
    options = {"degrees": DEGREES, "by": "group", "decomposition": name}
    return bj.Model("y ~ 1", data, subject="id", time="time", **options)


def _prior(x, part, centre, unit=1.0):
    """The default prior of a polynomial's coefficients, in Zellner's form: mean and precision."""
    design = polyvander(x, DEGREES[part])
    count = design.shape[1]
    precision = design.T @ design / len(x) * count / (PRIOR_SD[part] * unit) ** 2
    return np.r_[centre, np.zeros(count - 1)], precision


def _proposal(draws, count, rng):
    """Points from a mixture of wide t's laid over the draws, and their log densities.

    The draws only say where to look. The weights correct for whatever they have wrong.
    """
    centre, root = draws.mean(axis=0), np.linalg.cholesky(np.cov(draws.T))
    white = np.linalg.solve(root, (draws - centre).T).T
    labels = kmeans2(white, 8, iter=30, minit="++", rng=rng)[1]
    clusters = [white, *(white[labels == k] for k in range(8) if (labels == k).sum() > 30)]
    laws = [stats.multivariate_t(c.mean(axis=0), 1.2 * np.cov(c.T), df=5) for c in clusters]
    points = np.concatenate([law.rvs(count // len(laws), random_state=rng) for law in laws])
    return centre + points @ root.T, logsumexp([law.logpdf(points) for law in laws], axis=0)


def importance_sample(name, rows, level, spread, draws, count, rng):
    """Weighted points from one group's posterior. Its subjects miss only their last visits."""
    wide = rows.pivot(index="time", columns="id", values="y")
    times, seen = wide.index.to_numpy(float), wide.notna().to_numpy()
    assert (seen[:-1] >= seen[1:]).all()
    lags = times[:, None] - times
    all_lags = np.concatenate([lags[np.tril_indices(size, -1)] for size in seen.sum(axis=0)])

    points, log_proposal = _proposal(draws[:, DEGREES[0] + 1 :], count, rng)
    variance, dependence = np.split(points, [DEGREES[1] + 1], axis=1)
    angles, log_variances = polyval(np.unique(all_lags), dependence.T), polyval(times, variance.T)
    valid = (name != "hpc") | ((angles > 0) & (angles < np.pi)).all(axis=1)
    valid &= (np.abs(log_variances - 2 * np.log(spread)) < 40).all(axis=1)
    variance, dependence, logp = variance[valid], dependence[valid], -log_proposal[valid]
    for values, (centre, precision) in (
        (variance, _prior(rows["time"], 1, 2 * np.log(spread))),
        (dependence, _prior(all_lags, 2, np.pi / 2 * (name == "hpc"))),
    ):
        logp -= np.einsum("na,ab,nb->n", values - centre, precision, values - centre) / 2

    # Given the covariance, the mean is a normal linear model, which QR solves with its prior.
    pairs = zip(log_variances[valid], dependence, strict=True)
    factors = np.array([dense.factor(name, v, polyval(lags, d)) for v, d in pairs])
    centre, precision = _prior(rows["time"], 0, level, spread)
    x = np.linalg.solve(factors, polyvander(times, DEGREES[0]))
    y = np.linalg.solve(factors, wide.fillna(0).to_numpy())
    visit, subject = np.nonzero(seen)
    root = np.linalg.cholesky(precision).T
    prior = np.broadcast_to(np.c_[root, root @ centre], (len(x), len(root), len(root) + 1))
    data = np.concatenate([x[:, visit], y[:, visit, subject, None]], axis=2)
    r = np.linalg.qr(np.concatenate([data, prior], axis=1), mode="r")
    logp -= r[:, -1, -1] ** 2 / 2 + np.log(np.abs(r.diagonal(0, 1, 2)[:, :-1])).sum(axis=1)
    logp -= np.log(factors.diagonal(0, 1, 2)) @ seen.sum(axis=1)
    noise = rng.standard_normal((len(r), len(root), 1))
    mean = np.linalg.solve(r[:, :-1, :-1], r[:, :-1, -1:] + noise)[..., 0]
    return np.hstack([mean, variance, dependence]), softmax(np.nan_to_num(logp, nan=-np.inf))


def disagreement(data, name, posteriors, count=20_000):
    """For the pooled posteriors: their errors in the chance of being under 2.5%, 50% and 97.5%
    points of importance sampling, in Monte Carlo standard errors; and their means' errors in SDs.
    """
    import arviz as az

    names, rng = [f"{part}_coef" for part in dense.PARTS], np.random.default_rng(0)
    chains = np.concatenate(
        [np.dstack([p.idata["posterior"][n] for n in names]) for p in posteriors]
    )
    terms, scores, shifts = posteriors[0].params.index.get_level_values("term"), [], []
    for group, rows in data.groupby("group", observed=True):
        own = chains[..., terms.str.startswith(f"group[{group}]")]
        draws, y = np.concatenate(own), data["y"].to_numpy()
        points, weights = importance_sample(name, rows, y.mean(), y.std(), draws, count, rng)
        shifts.append((draws.mean(axis=0) - weights @ points) / draws.std(axis=0))
        for share in (0.025, 0.5, 0.975):
            limit = np.quantile(points, share, axis=0, weights=weights, method="inverted_cdf")
            below = (own < limit).astype(float)
            variance = share * (1 - share) / az.ess(below, method="mean")
            variance += weights**2 @ ((points < limit) - share) ** 2
            scores.append((below.mean(axis=(0, 1)) - share) / np.sqrt(variance))
    return np.concatenate(scores), np.concatenate(shifts)


def check(data, name, seeds):
    """One model's row of the table."""
    model, posteriors, seconds = model_of(data, name), [], []
    for seed in range(seeds):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):
            posteriors.append(model.sample(random_seed=seed, cores=1, progressbar=False))
        seconds.append(time.process_time() - start)
    last = pd.DataFrame([each.runs.iloc[-1] for each in posteriors])
    scores, shifts = disagreement(data, name, posteriors)
    return {
        "seeds": seeds,
        "clean": sum(each.converged for each in posteriors),
        "escalated": sum(len(each.runs) > 2 for each in posteriors),
        "modes": last["modes"].max(),
        "R-hat": last["r_hat"].max(),
        "ESS": last[["ess_bulk", "ess_tail"]].min().min(),
        "CPU s": max(seconds),
        "mean's error, SDs": np.abs(shifts).max(),
        "largest z": np.abs(scores).max(),
    }


def study(seeds=10):
    """Print the table, and say whether every run was clean and agreed with importance sampling."""
    rows = {
        (label, name): check(data, name, seeds)
        for label, data in small_studies().items()
        for name in dense.NAMES
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.4g}".format))
    # There are about 1,000 z's, of which the largest is over 4.4 once in a hundred studies.
    return bool((table["clean"] == seeds).all() and table["largest z"].max() < 4.4)
