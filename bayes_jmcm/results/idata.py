"""A run of NUTS as an ArviZ DataTree, and the checks on it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayes_jmcm.arrays import Floats
from bayes_jmcm.inference.target import RESPONSE, SCALES, WHITENED, Target, variable_name
from bayes_jmcm.parameters import Coefficients

SAMPLE = ("chain", "draw")
MAX_R_HAT, LEAST_ESS = 1.01, 400


def assemble(target: Target, z: Floats, stats: xr.Dataset, log_likelihood: bool) -> xr.DataTree:
    """The groups that ArviZ's functions read, with named coordinates."""
    problem, coefficients, table = target.problem, target.coefficients, target.problem.design.table
    coords = {"chain": np.arange(z.shape[0]), "draw": np.arange(z.shape[1])}
    theta = target.theta(z)
    reported, variables = coefficients.report(theta), {}
    for block, own in coefficients.split(reported):
        vector = ((*SAMPLE, f"{block.name}_term"), own)
        variables[variable_name(block)] = (SAMPLE, own[..., 0]) if block.variable else vector
    if problem.prior.smooth:
        log_scales = target.whitening.unwhiten(z, problem.prior)[1]
        variables[SCALES] = ((*SAMPLE, "smooth_part"), np.exp(log_scales))
    # PyMC's own functions need the free variable to work on this trace and `to_pymc()`.
    variables[WHITENED] = ((*SAMPLE, "whitened_axis"), z)

    ids = table.ids.to_numpy(dtype=object if table.ids.dtype.kind == "O" else None)
    visits = {
        "row": np.arange(len(table.rows)),
        "row_subject": ("row", np.repeat(ids, table.sizes)),
    }
    visits["row_time"] = ("row", table.times)
    groups = {
        "posterior": xr.Dataset(variables, coords | target.coords),
        "sample_stats": stats[[name for name in stats if stats[name].dtype.kind in "biuf"]],
        "observed_data": xr.Dataset({RESPONSE: ("row", problem.design.data.y)}, visits),
    }
    if log_likelihood:
        values = problem.likelihood.pointwise(theta.reshape(-1, theta.shape[-1]))
        pointwise = ((*SAMPLE, "subject"), values.reshape(*z.shape[:2], -1))
        groups["log_likelihood"] = xr.Dataset({RESPONSE: pointwise}, coords | {"subject": ids})
    if densities := target.log_prior(z):
        groups["log_prior"] = xr.Dataset({k: (SAMPLE, v) for k, v in densities.items()}, coords)
    return xr.DataTree.from_dict(groups)


def mixing(idata: xr.DataTree, coefficients: Coefficients) -> pd.DataFrame:
    """R-hat and the bulk and tail effective sample sizes, of the coefficients and any scales."""
    import arviz as az

    posterior, index = idata["posterior"], coefficients.index
    arrays = [np.atleast_3d(posterior[variable_name(b)]) for b in coefficients.blocks.values()]
    if SCALES in posterior:
        arrays.append(np.asarray(posterior[SCALES]))
        scales = [(part, "smoothing scale") for part in posterior["smooth_part"].to_numpy()]
        index = index.append(pd.MultiIndex.from_tuples(scales, names=index.names))
    values = np.concatenate(arrays, axis=2)
    if values.shape[1] < 8:
        return pd.DataFrame(np.nan, index, ["r_hat", "ess_bulk", "ess_tail"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stuck chain has no variance
        halves = values[0, values.shape[1] % 2 :].reshape(2, -1, values.shape[2])
        columns = {
            "r_hat": az.rhat(values if len(values) > 1 else halves),
            "ess_bulk": az.ess(values, method="bulk"),
            "ess_tail": az.ess(values, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame(columns, index)


def problems(table: pd.DataFrame, divergences: int) -> list[str]:
    """What is wrong with a run, each with advice."""
    found = []
    r_hat = table["r_hat"].fillna(np.inf)
    if r_hat.max() > MAX_R_HAT:
        part, term = r_hat.index[r_hat.argmax()]
        found.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {term} in the {part}, and should "
            f"be at most {MAX_R_HAT}. Take more draws or, if that fails, simplify the model."
        )
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min()
    if ess.min() < LEAST_ESS:
        found.append(
            f"The effective sample size (ESS) is only {ess['ess_bulk']:.0f} in the bulk and "
            f"{ess['ess_tail']:.0f} in the tails, and should be at least {LEAST_ESS}. Take "
            "more draws."
        )
    if divergences:
        found.append(
            f"There were {divergences:,} divergences, so part of the posterior may have been "
            "missed. Raise target_accept towards 0.99, or use tighter priors or fewer terms. For "
            "HPC with angles near 0 or π, use bj.HPC(angle_link='arctan')."
        )
    return found
