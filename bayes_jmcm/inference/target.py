"""A posterior made ready for sampling: its mode, its whitening, and what its draws mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError
from bayes_jmcm.inference.optimise import inverse_root
from bayes_jmcm.inference.prior_density import scale_terms
from bayes_jmcm.inference.problem import Mode, Problem
from bayes_jmcm.inference.whitening import Whitening
from bayes_jmcm.links import IDENTITY
from bayes_jmcm.parameters import Coefficients, ParameterBlock

WHITENED, RESPONSE, SCALES = "whitened", "y", "smoothing_scale"


def variable_name(block: ParameterBlock) -> str:
    """What a block's coefficients are called in PyMC and ArviZ."""
    return block.variable or f"{block.name}_coef"


@dataclass(frozen=True)
class Target:
    """What NUTS samples."""

    problem: Problem
    mode: Mode
    whitening: Whitening

    @classmethod
    def of(cls, problem: Problem, start: Floats | None = None) -> Self:
        """Find the mode, and whiten there."""
        _check_proper(problem)
        mode = problem.mode(start)
        if not mode.optimum.converged:
            # The density can be unbounded at a wall, in a spike that holds little probability.
            # Whiten instead where, on the way to it, height times width is greatest.
            mode = max((problem.mode(start, steps) for steps in range(25)), key=_log_mass)
        slices = problem.density.coefficients.slices
        return cls(problem, mode, Whitening.at(mode, problem.prior, slices))

    @property
    def coefficients(self) -> Coefficients:
        """The blocks of parameters."""
        return self.problem.density.coefficients

    @property
    def coords(self) -> dict[str, list[object]]:
        """The labels of the variables' dimensions."""
        vectors = [block for block in self.coefficients.blocks.values() if not block.variable]
        coords: dict[str, list[object]] = {f"{b.name}_term": [*b.terms] for b in vectors}
        coords["whitened_axis"] = [*range(len(self.whitening.centre))]
        return coords | (
            {"smooth_part": [*smooth]} if (smooth := self.problem.prior.smooth) else {}
        )

    def theta(self, z: Floats) -> Floats:
        """Working coefficients from whitened ones."""
        prior = self.problem.prior
        return prior.theta(self.whitening.unwhiten(z, prior)[0])

    def whiten(self, theta: Floats) -> Floats:
        """Whitened coefficients from working ones, at the mode's smoothing scales."""
        return self.whitening.whiten(self.problem.prior.coordinates(theta), self.mode.log_scales)

    def reported(self, z: Floats) -> Floats:
        """The coefficients as reported, and then any smoothing scales."""
        a, log_scales, _ = self.whitening.unwhiten(z, self.problem.prior)
        values = self.coefficients.report(self.problem.prior.theta(a))
        return values if log_scales is None else np.concatenate([values, np.exp(log_scales)], -1)

    def room(self, z: Floats) -> Floats:
        """For each row, how far the dependence is from a wall: a limit that no link keeps it in."""
        decomposition = self.problem.density.covariance.serial.decomposition
        columns = self.problem.design.data.columns.get("dependence")
        if columns is None or decomposition.link is not IDENTITY:
            return np.full(len(z), np.inf)
        (low, high), at = decomposition.limits, self.coefficients.slices["dependence"]
        curves = (own @ columns for own in self.theta(z)[:, at])
        return np.array([min(curve.min() - low, high - curve.max()) for curve in curves])

    def log_prior(self, z: Floats) -> dict[str, Floats]:
        """Each draw's log prior by part, up to a constant, as power-scaling takes it.

        It leaves out the flat parts. Of a smooth part it has the straight line and τ, but not the
        bends given τ, because scaling both levels of a hierarchy changes its prior twice over.
        """
        prior = self.problem.prior
        a, log_scales, _ = self.whitening.unwhiten(z, prior)
        proper = (prior.precision > 0) & ~prior.roughness.any(axis=0)
        terms = prior.normal_terms(a, log_scales) * proper
        for named in prior.named:
            density = np.vectorize(lambda x, named=named: named.derivatives(x)[0])
            terms[..., named.index], proper[named.index] = density(a[..., named.index]), True
        densities = {
            variable_name(self.coefficients.blocks[part]): terms[..., at].sum(axis=-1)
            for part, at in self.coefficients.slices.items()
            if proper[at].any()
        }
        return densities | ({SCALES: scale_terms(log_scales).sum(axis=-1)} if prior.smooth else {})


def _check_proper(problem: Problem) -> None:
    """Refuse a flat prior on a variance that the likelihood can do without."""
    coefficients, prior = problem.density.coefficients, problem.prior
    variances = [name for name, block in coefficients.blocks.items() if block.follows == "variance"]
    proper = prior.precision > 0
    proper[[named.index for named in prior.named]] = True
    for name in variances:
        needed = name == "variance" and "noise" not in variances
        if not needed and not proper[coefficients.slices[name]].all():
            raise ModelError(
                f"A flat prior on the part {name!r} has no posterior, because the other parts of "
                "the covariance fit the data however small it is. Give it a proper prior."
            )


def _log_mass(mode: Mode) -> float:
    """Laplace's approximation to the log of the probability about a point."""
    root = inverse_root(mode.optimum.metric, np.ones(len(mode.theta), bool))
    return -np.inf if root is None else mode.optimum.value + np.log(np.diag(root)).sum()


def draw_prior(problem: Problem, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Prior coordinates and log τ, cut to where the data's covariances are valid."""
    prior, chunks = problem.prior, problem.design.data.chunks(problem.subjects)
    kept: list[tuple[Floats, Floats]] = []
    for _ in range(200):
        for a, log_scales in zip(*prior.draw(max(count, 20), rng), strict=True):
            factors = (problem.density.gaussian(prior.theta(a), chunk) for chunk in chunks)
            if np.isfinite(a).all() and all((each.diag > 0).all() for each in factors):
                kept.append((a, log_scales))
            if len(kept) == count:
                return np.array([a for a, _ in kept]), np.array([scales for _, scales in kept])
    raise ModelError(
        "Under 1 in 200 draws from this prior give a valid covariance. Narrow the prior on the "
        "dependence or, for HPC, use bj.HPC(angle_link='arctan')."
    )
