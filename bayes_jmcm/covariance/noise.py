"""Independent errors, whose log variance is a regression."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor, pair_counts
from bayes_jmcm.covariance.part import ADDED_SD, ADDED_SHARE, Added
from bayes_jmcm.covariance.steps import KernelStep, Predictors, Step
from bayes_jmcm.decompositions.elementary import scaled_exp
from bayes_jmcm.decompositions.jit import INDEX, MATRIX, VECTOR, Kernel, compiled
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.parameters import ParameterBlock


@compiled(VECTOR, INDEX, INDEX)
def _forward(log_variance: Floats, source: Ints, position: Ints) -> tuple[Floats, Floats, Floats]:
    """`source` says which of the log variances each visit has."""
    every, variances = scaled_exp(log_variance, 1.0), np.empty(len(source))
    for v in range(len(source)):
        variances[v] = every[source[v]]
    return variances, np.zeros(position.sum()), every.reshape(1, -1)


@compiled(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, INDEX, INDEX)
def _pullback(
    variances: Floats,
    zeros: Floats,
    saved: Floats,
    d_variances: Floats,
    d_zeros: Floats,
    source: Ints,
    position: Ints,
) -> tuple[Floats]:
    gradient = np.zeros(saved.shape[1])
    for v in range(len(source)):
        gradient[source[v]] = variances[v] * d_variances[v]
    return (gradient,)


@compiled(VECTOR, VECTOR, MATRIX, MATRIX, INDEX, INDEX)
def _tangent(
    variances: Floats, zeros: Floats, saved: Floats, changes: Floats, source: Ints, position: Ints
) -> tuple[Floats, Floats]:
    d_variances = np.empty((len(source), changes.shape[1]))
    for v in range(len(source)):
        for d in range(changes.shape[1]):
            d_variances[v, d] = variances[v] * changes[source[v], d]
    return d_variances, np.zeros((len(zeros), changes.shape[1]))


DIAGONAL = Kernel(_forward, _pullback, _tangent, inputs=1)


@dataclass(frozen=True)
class Noise(Added):
    """diag(τ²)."""

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls()

    def blocks(self, design: Design) -> list[ParameterBlock]:
        block = ParameterBlock.of_curve("noise", design, ADDED_SD, ADDED_SHARE, follows="variance")
        return [replace(block, at_limit="the noise's variance ran to 0, so the data show none")]

    def graph(self, layout: Layout, predictors: Predictors) -> tuple[Tensor, Tensor]:
        return np.exp(predictors["noise"]), np.zeros(pair_counts(layout.lengths).sum())

    def steps(self, layout: Layout) -> list[Step]:
        return [KernelStep(DIAGONAL, (np.arange(len(layout.times)), layout.position), ("noise",))]
