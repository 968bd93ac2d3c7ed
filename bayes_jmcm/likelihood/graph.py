"""The density and a random draw as PyTensor graphs: from the kernels, or from stock operations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_jmcm.arrays import Ints, Tensor, offsets
from bayes_jmcm.covariance.padding import Batch, gather, pad
from bayes_jmcm.covariance.steps import KernelStep, LinkStep, Predictors
from bayes_jmcm.covariance.total import Covariance, Route
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.families import Family
from bayes_jmcm.likelihood.op import FusedDensity, StepOp


def constants(route: Route) -> dict[str, np.ndarray]:
    """The arrays by which the fused graphs of one model on two data sets differ."""
    layout = route.layout
    found = {"table": layout.table, "position": layout.position, "sizes": layout.sizes * 1.0}
    for i, steps in enumerate(route.chains):
        for j, step in enumerate(steps):
            for k, array in enumerate(step.constants if isinstance(step, KernelStep) else ()):
                found[f"{i}_{j}_{k}"] = array
    return found


def fused_density(
    route: Route, family: Family, residual: Tensor, predictors: Predictors, shape: Tensor, name: str
) -> Tensor:
    """Each subject's log density, with `constants` in shared variables named after `name`."""
    shared = {
        key: pytensor.shared(array, f"{name}_{key}") for key, array in constants(route).items()
    }
    terms = []
    for i, steps in enumerate(route.chains):
        values: list[Tensor] = []
        for j, step in enumerate(steps):
            values += [predictors[name] for name in step.reads]
            if isinstance(step, KernelStep):
                own = [shared[f"{i}_{j}_{k}"] for k in range(len(step.constants))]
                values = StepOp(step.kernel)(*values, *own)[:-1]
            else:
                assert isinstance(step, LinkStep)
                values = list(step.forward(values)[0])
        terms.append(values)
    inputs = [sum(each[1:], each[0]) for each in zip(*terms, strict=True)]
    zeros = pt.zeros((shared["table"].shape[0],), "float64")
    log_det, distance, *_ = FusedDensity(route.kernel)(
        residual, *inputs, shared["table"], shared["position"], zeros, zeros
    )
    return family.log_density(distance, shared["sizes"], shape, pt) - log_det


def stock_density(
    covariance: Covariance,
    layout: Layout,
    family: Family,
    residual: Tensor,
    predictors: Predictors,
    shape: Tensor,
) -> Tensor:
    """Each subject's log density, from the parts' graphs and stock operations alone."""
    densities, order = [], []
    for subjects, rows, factor in _by_subject(covariance, layout, predictors):
        diag = pt.diagonal(factor, axis1=1, axis2=2)
        valid = pt.all(diag > 0, axis=1)
        factor = pt.where(valid[:, None, None], factor, np.eye(rows.shape[1]))
        white = pt.linalg.solve_triangular(
            factor, gather(residual, rows, 0, pt), lower=True, b_ndim=1
        )
        distance, sizes = pt.sum(white**2, axis=1), layout.sizes[subjects] * 1.0
        logp = family.log_density(distance, sizes, shape, pt)
        logp -= pt.sum(pt.log(pt.where(valid[:, None], diag, 1)), axis=1)
        densities.append(pt.where(valid & ~pt.isnan(logp), logp, -np.inf))
        order.append(subjects)
    return pt.concatenate(densities)[np.argsort(np.concatenate(order))]


def colour(covariance: Covariance, layout: Layout, noise: Tensor, predictors: Predictors) -> Tensor:
    """C times each subject's piece of `noise`."""
    values, order = [], []
    for _, rows, factor in _by_subject(covariance, layout, predictors):
        padded = pt.sum(factor * gather(noise, rows, 0, pt)[:, None, :], axis=2)
        values.append(padded.ravel()[np.flatnonzero(rows >= 0)])
        order.append(rows[rows >= 0])
    return pt.concatenate(values)[np.argsort(np.concatenate(order))]


def _by_subject(
    covariance: Covariance, layout: Layout, predictors: Predictors
) -> Iterator[tuple[Ints, Ints, Any]]:
    """For each padded batch: its subjects, their rows (-1 for padding), and their factors."""
    for batch, factor in _by_pattern(covariance, layout, predictors):
        slot = np.full(len(layout.lengths), -1)
        slot[batch.patterns] = np.arange(len(batch.patterns))
        subjects = np.flatnonzero(slot[layout.pattern] >= 0)
        slots = slot[layout.pattern[subjects]]
        rows = offsets(layout.sizes)[subjects, None] + np.arange(batch.present.shape[1])
        yield subjects, np.where(batch.present[slots], rows, -1), factor[slots]


def _by_pattern(
    covariance: Covariance, layout: Layout, predictors: Predictors
) -> Iterator[tuple[Batch, Tensor]]:
    if covariance.own_kernel(layout) is not None:
        yield from covariance.serial.padded.factors(layout, predictors)
        return
    terms = [part.graph(layout, predictors) for part in covariance.parts]
    variances, covariances = (pt.add(*each) for each in zip(*terms, strict=True))
    for batch in pad(layout, None):
        diagonal = pt.where(batch.present, gather(variances, batch.visits, 0, pt), 1)
        below = gather(covariances, batch.dependence, 0, pt)
        matrix = below + below.mT + diagonal[:, :, None] * np.eye(batch.present.shape[1])
        yield batch, pt.linalg.cholesky(matrix)
