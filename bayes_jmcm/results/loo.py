"""Leaving out one subject at a time: by importance sampling, or exactly."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_jmcm.arrays import Floats, offsets
from bayes_jmcm.errors import ConvergenceWarning, ModelError, listing, warn
from bayes_jmcm.inference import tuning
from bayes_jmcm.inference.nuts import SEEDS, Sampler
from bayes_jmcm.inference.objective import Objective
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.inference.target import RESPONSE, Target
from bayes_jmcm.parallel import run_many

if TYPE_CHECKING:
    from bayes_jmcm.results.posterior import Posterior

MAX_PARETO_K = 0.7


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed log weights that sum to 1 along the last axis, and their Pareto k."""
    import arviz as az
    import xarray as xr

    del az  # imported for its `azstats` accessor
    if log_ratios.shape[-1] < 100:
        raise ModelError("Importance sampling needs at least 100 draws.")
    ratios = xr.DataArray(log_ratios, dims=["case", "sample"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights, pareto_k = (-ratios).azstats.psislw(r_eff=1, dim="sample")
    weights = weights.transpose("case", "sample").to_numpy()
    return weights - logsumexp(weights, axis=1, keepdims=True), pareto_k.to_numpy()


def pointwise(posterior: "Posterior") -> Floats:
    """Each subject's log density, with a row for each draw."""
    if "log_likelihood" not in posterior.idata:
        return posterior.model._problem().likelihood.pointwise(posterior._thetas)
    values = np.asarray(posterior.idata["log_likelihood"][RESPONSE])
    return values.reshape(-1, values.shape[-1])


def leave_one_out(
    posterior: "Posterior", refit: bool | Sequence[Any], n_jobs: int | None, progress: bool
) -> pd.DataFrame:
    """See `Posterior.loo`."""
    model, table = posterior.model, posterior.model.table
    densities = pointwise(posterior).T
    weights, pareto_k = smoothed_weights(-densities)
    elpd, mcse = _log_mean(densities, weights)
    doubtful = ~(pareto_k <= MAX_PARETO_K)
    if isinstance(refit, bool | np.bool_):
        chosen = np.flatnonzero(doubtful & refit)
    else:
        subjects = refit if pd.api.types.is_list_like(refit) else [refit]
        starts = [table.visits_of(subject).start for subject in subjects]
        chosen = np.unique(np.searchsorted(offsets(table.sizes), starts))

    if len(chosen):
        problem, start = model._problem(Objective("map", posterior.priors)), posterior._draws.point
        task = partial(_exact, problem, posterior._sampler, start, posterior.random_seed)
        refits = np.array(
            run_many(task, chosen.tolist(), n_jobs=n_jobs, progress=progress, label="Refits")
        )
        elpd[chosen], mcse[chosen], doubtful[chosen] = refits[:, 0], refits[:, 1], False
        if len(diverged := table.ids[chosen[refits[:, 2] > 0]]):
            warn(
                f"The refits without subjects {listing(diverged)} had divergences.",
                ConvergenceWarning,
            )
    if doubtful.any():
        warn(
            f"Pareto k is over {MAX_PARETO_K} for {doubtful.sum()} subjects "
            f"({listing(table.ids[doubtful])}), whose leave-one-out densities are not reliable. "
            "Pass refit=True to compute them exactly.",
            ConvergenceWarning,
        )
    refitted = np.isin(np.arange(len(elpd)), chosen)
    columns = {"elpd": elpd, "mcse": mcse, "pareto_k": pareto_k, "refitted": refitted}
    return pd.DataFrame(columns, table.ids)


def _exact(
    problem: Problem,
    sampler: Sampler,
    start: Floats,
    seed: int,
    subject: int,
) -> tuple[float, float, int]:
    others = np.delete(np.arange(len(problem.design.data.sizes)), subject)
    target = Target.of(problem.on(others), start)
    sampled = tuning.sample(target, sampler, (seed + 1 + subject) % SEEDS)
    z, stats = sampled.z, sampled.stats
    densities = problem.on(np.array([subject])).likelihood.pointwise(
        target.theta(np.concatenate(z))
    )
    # The prior is cut to where every subject's covariance is valid, this one's included.
    densities = densities[np.isfinite(densities)][None]
    if densities.size == 0:
        return -np.inf, np.nan, int(stats["diverging"].sum())
    elpd, mcse = _log_mean(densities, np.full(densities.shape, -np.log(densities.size)))
    return elpd[0], mcse[0], int(stats["diverging"].sum())


def _log_mean(densities: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The log of each row's weighted mean density, and its error if the draws are independent."""
    mean = logsumexp(densities + weights, axis=1)
    deviations = np.exp(weights + densities - mean[:, None]) - np.exp(weights)
    return mean, np.linalg.norm(deviations, axis=1)
