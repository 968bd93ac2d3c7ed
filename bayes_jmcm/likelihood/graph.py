"""The density and a random draw as PyTensor graphs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_jmcm.arrays import Ints, Tensor, offsets
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.likelihood.op import FusedDensity
from bayes_jmcm.likelihood.padding import gather
from bayes_jmcm.likelihood.structure import Structure


def fused_density(
    structure: Structure,
    indices: tuple[Tensor, Tensor],
    residual: Tensor,
    log_variance: Tensor,
    dependence: Tensor,
    nu: Tensor | None,
) -> Tensor:
    """Each subject's log density, from the kernel. `indices` are a layout's table and positions."""
    decomposition, (table, position) = structure.decomposition, indices
    phi = decomposition.link.inverse(dependence)
    nu = pt.constant(np.inf, dtype="float64") if nu is None else nu
    weights = pt.ones((table.shape[0],))
    return FusedDensity(decomposition)(residual, log_variance, phi, nu, table, position, weights)[0]


def stock_density(
    structure: Structure,
    layout: Layout,
    residual: Tensor,
    log_variance: Tensor,
    dependence: Tensor,
    nu: Tensor | None,
) -> Tensor:
    """Each subject's log density, from the decomposition's graph and stock operations alone."""
    densities, order = [], []
    for subjects, rows, factor in _factors(structure, layout, log_variance, dependence):
        diag = pt.diagonal(factor, axis1=1, axis2=2)
        valid = pt.all(diag > 0, axis=1)
        factor = pt.where(valid[:, None, None], factor, np.eye(rows.shape[1]))
        white = pt.linalg.solve_triangular(
            factor, gather(residual, rows, 0, pt), lower=True, b_ndim=1
        )
        distance, size = pt.sum(white**2, axis=1), layout.sizes[subjects]
        if nu is None:
            logp = -0.5 * (distance + size * np.log(2 * np.pi))
        else:
            logp = pt.gammaln((nu + size) / 2) - pt.gammaln(nu / 2) - size / 2 * pt.log(nu * np.pi)
            logp -= (nu + size) / 2 * pt.log1p(distance / nu)
        logp -= pt.sum(pt.log(pt.where(valid[:, None], diag, 1)), axis=1)
        densities.append(pt.where(valid & ~pt.isnan(logp), logp, -np.inf))
        order.append(subjects)
    return pt.concatenate(densities)[np.argsort(np.concatenate(order))]


def colour(
    structure: Structure, layout: Layout, noise: Tensor, log_variance: Tensor, dependence: Tensor
) -> Tensor:
    """C times each subject's piece of `noise`."""
    values, order = [], []
    for _, rows, factor in _factors(structure, layout, log_variance, dependence):
        padded = pt.sum(factor * gather(noise, rows, 0, pt)[:, None, :], axis=2)
        values.append(padded.ravel()[np.flatnonzero(rows >= 0)])
        order.append(rows[rows >= 0])
    return pt.concatenate(values)[np.argsort(np.concatenate(order))]


def _factors(
    structure: Structure, layout: Layout, log_variance: Tensor, dependence: Tensor
) -> Iterator[tuple[Ints, Ints, Any]]:
    """For each padded batch: its subjects, their rows (-1 for padding), and their factors."""
    for batch in structure.batches(layout):
        slot = np.full(len(layout.lengths), -1)
        slot[batch.patterns] = np.arange(len(batch.patterns))
        subjects = np.flatnonzero(slot[layout.pattern] >= 0)
        slots = slot[layout.pattern[subjects]]
        rows = offsets(layout.sizes)[subjects, None] + np.arange(batch.present.shape[1])
        factor = structure.graph(*structure.padded(batch, log_variance, dependence, pt))
        yield subjects, np.where(batch.present[slots], rows, -1), factor[slots]
