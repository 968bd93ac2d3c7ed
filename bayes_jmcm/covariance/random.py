"""Random effects for each subject, with an unstructured covariance G, integrated out.

The working effects belong to orthonormal columns U, so that they do not depend on the units or
the origin of time. A group's parameters are their log variances, and then Fisher's z of their
partial correlations. What is reported is the G of the columns as the user wrote them.
"""

from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, Self

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor, pairs
from bayes_jmcm.covariance.effects import MATRICES, SPREAD
from bayes_jmcm.covariance.part import ADDED_SD, ADDED_SHARE, Added
from bayes_jmcm.covariance.steps import KernelStep, Predictors, Step
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.errors import ModelError
from bayes_jmcm.links import FISHER_Z, LOG, Link
from bayes_jmcm.parameters import ParameterBlock

_TINY = 1e-30


@dataclass(frozen=True)
class RandomEffects(Added):
    """U G U′, for `size` effects. With `direct`, the predictor is G itself, row by row."""

    size: int
    direct: bool = False

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls(len(design.parts["random"].names))

    def blocks(self, design: Design) -> list[ParameterBlock]:
        regression = design.parts["random"]
        names = regression.names
        terms = [f"sd[{name}]" for name in names]
        terms += [f"cor[{names[b]}, {names[a]}]" for a, b in _below(self.size)]
        terms = design.in_each_group("random", terms)
        is_sd = np.resize(np.arange(_count(self.size)) < self.size, len(terms))
        block = EffectsBlock(
            "random",
            terms,
            offset=np.where(is_sd, ADDED_SHARE, 0.0),
            unit=is_sd.astype(float),
            follows="variance",
            prior_sd=ADDED_SD,
            unit_sd=np.where(is_sd, 1, 1 / ADDED_SD),
            link=Link("log or Fisher's z", *(partial(_either, how, is_sd) for how in _WAYS)),
            open_ended=True,
            at_limit="a standard deviation ran to 0, or a correlation to ±1",
            to_reported=regression.to_reported,
        )
        return [block]

    def graph(self, layout: Layout, predictors: Predictors) -> tuple[Tensor, Tensor]:
        import pytensor.tensor as pt

        g, u, size = predictors["random"], layout.effects, self.size
        if not self.direct:
            rows = _root(g.reshape((-1, _count(size))), size)
            g = pt.stack([_dot(one, other) for one in rows for other in rows], axis=1)
        g = g.reshape((-1, size, size))[np.repeat(layout.group_of("random"), layout.lengths)]
        weights, (later, earlier) = pt.sum(u[:, :, None] * g, axis=1), pairs(layout.lengths)
        return pt.sum(weights * u, axis=1), pt.sum(weights[later] * u[earlier], axis=1)

    def steps(self, layout: Layout) -> list[Step]:
        first = np.repeat(layout.group_of("random"), layout.lengths) * self.size**2
        constants = (layout.effects, first, layout.position)
        if self.direct:
            return [KernelStep(SPREAD, constants, ("random",))]
        cells = np.zeros(self.size**2)
        return [KernelStep(MATRICES, (cells,), ("random",)), KernelStep(SPREAD, constants)]


@dataclass(frozen=True)
class EffectsBlock(ParameterBlock):
    """`to_reported` takes working effects to those of the user's columns."""

    to_reported: Floats = field(kw_only=True)

    def before_link(self, theta: Tensor, xp: Any = np) -> Tensor:
        """The log of each reported standard deviation, and Fisher's z of each correlation."""
        size, found = len(self.to_reported), []
        for first in range(0, len(self.terms), _count(size)):
            columns = list(zip(*_root(theta[..., first:], size), strict=True))
            rows = [[_dot(weights, column) for column in columns] for weights in self.to_reported]
            found += [np.log(_dot(row, row)) / 2 for row in rows]
            for a, b in _below(size):
                # The area between the two rows keeps its digits as the correlation nears ±1.
                sides = [
                    rows[a][c] * rows[b][d] - rows[a][d] * rows[b][c]
                    for c, d in combinations(range(size), 2)
                ]
                found.append(np.arcsinh(_dot(rows[a], rows[b]) / np.sqrt(_dot(sides, sides))))
        return xp.stack(found, axis=-1)

    def slopes(self, theta: Floats) -> Floats:
        """A tiny imaginary step gives exact derivatives."""
        return self.before_link(theta + _TINY * 1j * np.eye(len(theta))).imag.T / _TINY

    def working(self, before_link: Floats) -> Floats:
        size, found = len(self.to_reported), []
        for group in before_link.reshape(-1, _count(size)):
            correlation = np.eye(size)
            correlation[np.tril_indices(size, -1)] = np.tanh(group[size:])
            values, vectors = np.linalg.eigh(correlation)
            if values[0] < -1e-8:
                raise ModelError("These correlations of the random effects contradict each other.")
            root = np.exp(group[:size, None]) * vectors * np.sqrt(np.maximum(values, 1e-16))
            root = np.linalg.qr(np.linalg.solve(self.to_reported, root).T, mode="r").T
            root *= np.where(np.diag(root) < 0, -1, 1)
            left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1))[:, ::-1]
            floor = 1e-12 * left[:, 0]
            z = [np.arcsinh(root[a, b] / max(left[a, b + 1], floor[a])) for a, b in _below(size)]
            found += [*(2 * np.log(left[:, 0])), *z]
        return np.array(found)

    def row(self, term: str) -> tuple[Floats, float]:
        at = self.terms.index(term)
        points = np.random.default_rng(0).standard_normal((2, len(self.terms)))
        one, other = (self.slopes(point)[at] for point in points)
        if not np.allclose(one, other, atol=1e-8):
            raise ModelError(
                f"A distribution on {term} would depend on the origin of the random effects' "
                "columns. Centre them, as in random='1 + center(time)', or give Priors(random=) "
                "a number."
            )
        return one, float(self.before_link(0 * one)[at])

    def link_of(self, term: str) -> Link:
        size = len(self.to_reported)
        return LOG if self.terms.index(term) % _count(size) < size else FISHER_Z

    def covariances(self, theta: Floats) -> Floats:
        """Each group's G for the working effects."""
        size = len(self.to_reported)
        values = MATRICES.forward(np.ascontiguousarray(theta), np.zeros(size**2))[0]
        return values.reshape(-1, size, size)


def _count(size: int) -> int:
    return size * (size + 1) // 2


def _below(size: int) -> list[tuple[int, int]]:
    return [(a, b) for a in range(size) for b in range(a)]


def _dot(one: Any, other: Any) -> Tensor:
    return sum(a * b for a, b in zip(one, other, strict=True))


def _root(theta: Tensor, size: int) -> list[list[Tensor]]:
    """The rows of G's Cholesky factor, from the first parameters along the last axis."""
    rows, at = [], size
    for a in range(size):
        row, left = [], np.exp(theta[..., a] / 2)
        for _ in range(a):
            row.append(left * np.tanh(theta[..., at]))
            left, at = left / np.cosh(theta[..., at]), at + 1
        rows.append([*row, left] + [0 * left] * (size - a - 1))
    return rows


_WAYS = ("inverse", "forward", "slope")


def _either(how: str, is_sd: np.ndarray, values: Tensor) -> Tensor:
    """The log link for standard deviations, and Fisher's z for correlations."""
    sd, correlation = values * is_sd, values * ~is_sd
    if how == "forward":  # an estimate on the boundary must serve as a start or a truth
        sd = np.where(sd == 0, 1e-60, sd)
        correlation = np.where(abs(correlation) == 1, correlation * (1 - 1e-15), correlation)
    return is_sd * getattr(LOG, how)(sd) + ~is_sd * getattr(FISHER_Z, how)(correlation)
