"""The coordinates that NUTS moves in, where the posterior is close to a standard normal."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor, block_diag
from bayes_jmcm.errors import ModelError
from bayes_jmcm.inference.optimise import inverse_root
from bayes_jmcm.inference.prior_density import SCALE_SD, PriorDensity
from bayes_jmcm.inference.problem import Mode


@dataclass(frozen=True)
class SoftBound:
    """Bends one coordinate into its prior's range, and leaves it be a few `width`s inside."""

    index: int
    size: int
    lower: float
    upper: float
    width: float

    def bend(self, x: Tensor, xp: Any) -> tuple[Tensor, Tensor]:
        """The value inside the range, and the log of the map's slope."""
        above, below = (x - self.lower) / self.width, (self.upper - x) / self.width
        if np.isinf(self.upper):
            return self.lower + self.width * xp.logaddexp(0, above), -xp.logaddexp(0, -above)
        if np.isinf(self.lower):
            return self.upper - self.width * xp.logaddexp(0, below), -xp.logaddexp(0, -below)
        value = self.lower + self.width * (xp.logaddexp(0, above) - xp.logaddexp(0, -below))
        gap = np.log(-np.expm1((self.lower - self.upper) / self.width))
        return value, gap - xp.logaddexp(0, -above) - xp.logaddexp(0, -below)

    def straighten(self, value: Floats) -> Floats:
        """The inverse of `bend`."""
        above = np.maximum((value - self.lower) / self.width, 1e-12)
        below = np.maximum((self.upper - value) / self.width, 1e-12)
        return value + self.width * (np.log(-np.expm1(-above)) - np.log(-np.expm1(-below)))


@dataclass(frozen=True)
class Whitening:
    """The map from whitened coordinates z to prior coordinates a, and log τ for smooth parts.

    First (v, log τ) = centre + root @ z. Without smooth parts a = v. With them, v is the
    standardised deviation from the approximate posterior *given τ*, so that it needs no
    rescaling as τ moves and there is no funnel: a = rotation @ (target s² + v s), where
    s² = 1 / (1 + stiffness / τ²).
    """

    centre: Floats
    root: Floats
    rotation: Floats
    target: Floats
    stiffness: Floats
    soft_bounds: tuple[SoftBound, ...]

    @classmethod
    def at(cls, mode: Mode, prior: PriorDensity, slices: dict[str, slice]) -> Self:
        """The whitening for the curvature at a mode."""
        size, everything = len(mode.theta), np.ones(len(mode.theta), bool)
        metric, point = mode.optimum.metric.copy(), mode.optimum.point
        bounded = [named for named in prior.named if np.isfinite(named.bounds).any()]
        for named in bounded:
            metric[named.index, named.index] += 12 / np.ptp(named.bounds) ** 2
        penalty = prior.total_precision(mode.log_scales) - prior.precision
        loose = inverse_root(metric - np.diag(penalty), everything)
        root = inverse_root(metric, everything)
        if root is None or loose is None:
            raise ModelError(
                "The posterior has no curvature at its mode in some direction, so the data do not "
                "determine every coefficient. Use proper priors, or fewer terms."
            )
        soft_bounds = tuple(
            SoftBound(named.index, size, *named.bounds, float(np.linalg.norm(root[named.index])))
            for named in bounded
        )

        rotation, stiffness = np.eye(size), np.zeros_like(prior.roughness)
        for which, part in enumerate(prior.smooth):
            # Directions in which the unpenalised posterior and the penalty are both diagonal.
            at = slices[part]
            spread = np.linalg.qr(loose[at].T, mode="r").T
            _, values, directions = np.linalg.svd(
                np.sqrt(prior.roughness[which, at])[:, None] * spread
            )
            rotation[at, at], stiffness[which, at] = spread @ directions.T, values**2
        unpenalised = point + loose @ (loose.T @ (penalty * point))
        target = np.linalg.solve(rotation, unpenalised) * stiffness.any(axis=0)
        shrink = (1 + np.exp(-2 * mode.log_scales) @ stiffness) ** -0.5
        centre = np.linalg.solve(rotation, point) / shrink - target * shrink
        root = np.linalg.solve(rotation, root) / shrink[:, None]
        root = block_diag(root, SCALE_SD / 3 * np.eye(len(prior.smooth)))
        return cls(
            np.concatenate([centre, mode.log_scales]),
            root,
            rotation,
            target,
            stiffness,
            soft_bounds,
        )

    def unwhiten(
        self, z: Tensor, prior: PriorDensity, xp: Any = np
    ) -> tuple[Tensor, Tensor, Tensor]:
        """a, log τ, and the part of the log Jacobian that varies. `xp` is NumPy or PyTensor."""
        a, log_scales, log_slope = self.centre + z @ self.root.T, None, 0.0
        if count := len(prior.smooth):
            a, log_scales = a[..., :-count], a[..., -count:]
            shrink = (1 + xp.exp(-2 * log_scales) @ self.stiffness) ** -0.5
            a = (self.target * shrink**2 + a * shrink) @ self.rotation.T
            log_slope = xp.log(shrink).sum(axis=-1)
        for bound in self.soft_bounds:
            value, slope = bound.bend(a[..., bound.index], xp)
            a = xp.where(np.arange(bound.size) == bound.index, value[..., None], a)
            log_slope = log_slope + slope
        return a, log_scales, log_slope

    def whiten(self, a: Floats, log_scales: Floats) -> Floats:
        """The inverse of `unwhiten`, for one point."""
        a = a.copy()
        for bound in self.soft_bounds:
            a[bound.index] = bound.straighten(a[bound.index])
        shrink = (1 + np.exp(-2 * log_scales) @ self.stiffness) ** -0.5
        v = np.linalg.solve(self.rotation, a) / shrink - self.target * shrink
        return np.linalg.solve(self.root, np.concatenate([v, log_scales]) - self.centre)
