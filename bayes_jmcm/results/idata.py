"""A run of NUTS as an ArviZ DataTree."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_jmcm.arrays import Floats
from bayes_jmcm.inference.mixing import Mixing, diagnose
from bayes_jmcm.inference.target import RESPONSE, SCALES, WHITENED, Target, variable_name
from bayes_jmcm.parameters import Coefficients

SAMPLE = ("chain", "draw")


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
        "sample_stats": stats,
        "observed_data": xr.Dataset({RESPONSE: ("row", problem.design.data.y)}, visits),
    }
    if log_likelihood:
        values = problem.likelihood.pointwise(theta.reshape(-1, theta.shape[-1]))
        pointwise = ((*SAMPLE, "subject"), values.reshape(*z.shape[:2], -1))
        groups["log_likelihood"] = xr.Dataset({RESPONSE: pointwise}, coords | {"subject": ids})
    if densities := target.log_prior(z):
        groups["log_prior"] = xr.Dataset({k: (SAMPLE, v) for k, v in densities.items()}, coords)
    return xr.DataTree.from_dict(groups)


def by_row(idata: xr.DataTree, values: Floats) -> xr.Dataset:
    """A group of values for each draw and visit, with the coordinates that `idata` has for them."""
    coords = {name: idata["posterior"][name] for name in SAMPLE}
    values = values.reshape(*map(len, coords.values()), -1)
    group = xr.Dataset({RESPONSE: ((*SAMPLE, "row"), values)}, coords)
    return group.assign_coords(idata["observed_data"].coords)


def mixing(idata: xr.DataTree, coefficients: Coefficients, known: Mixing | None) -> pd.DataFrame:
    """R-hat and the bulk and tail effective sample sizes, of the coefficients and any scales."""
    posterior, index = idata["posterior"], coefficients.index
    arrays = [np.atleast_3d(posterior[variable_name(b)]) for b in coefficients.blocks.values()]
    if SCALES in posterior:
        arrays.append(np.asarray(posterior[SCALES]))
        scales = [(part, "smoothing scale") for part in posterior["smooth_part"].to_numpy()]
        index = index.append(pd.MultiIndex.from_tuples(scales, names=index.names))
    return pd.DataFrame(known or diagnose(np.concatenate(arrays, axis=2)), index)
