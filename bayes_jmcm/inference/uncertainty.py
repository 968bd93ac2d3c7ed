"""What the curvature at a mode says: whether it is a maximum, and how well it is determined."""

from dataclasses import replace

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError
from bayes_jmcm.inference.problem import Mode, Problem
from bayes_jmcm.likelihood.evaluate import Likelihood
from bayes_jmcm.parallel import serial_blas


def confirmed(problem: Problem, mode: Mode, least_curvature: float | None = None) -> Mode:
    """The mode, marked as not converged if it is a saddle, which the metric cannot tell.

    The observed information's least eigenvalue, relative to the metric, may be known already.
    """
    optimum = mode.optimum
    if not optimum.converged or (root := optimum.root()) is None:
        return mode
    if least_curvature is None:
        # A sample that curves down as it should leaves no doubt of the whole.
        sample = problem.sample
        if sample and _least_curvature(sample, mode, root) > sample.size / problem.size / 2:
            return mode
        least_curvature = _least_curvature(problem, mode, root)
    if not least_curvature <= -0.01:
        return mode
    message = "it stopped at a saddle point, not a maximum. Try another start, or fewer terms"
    return replace(mode, optimum=replace(optimum, converged=False, message=message))


def covariance_root(problem: Problem, mode: Mode, sandwich: bool = False) -> Floats:
    """R with R R' the covariance of θ: NaN if there is none, and 0 for what a bound holds."""
    root = mode.optimum.root()
    if root is None:
        return np.full(mode.optimum.metric.shape, np.nan)
    if sandwich:
        with serial_blas():
            root = _sandwich(problem, mode, root)
    return problem.prior.matrix @ root


def undetermined(problem: Problem, mode: Mode) -> list[int]:
    """The reported coefficients that move along a plateau at the mode."""
    if mode.optimum.flat.size == 0:
        return []
    slopes = problem.density.coefficients.slopes(mode.theta)
    along = np.linalg.norm(slopes @ mode.optimum.flat, axis=1)
    return np.flatnonzero(along > 0.02 * np.linalg.norm(slopes, axis=1)).tolist()


def _bending(problem: Problem, mode: Mode, directions: Floats, step: float) -> Floats:
    """The observed negative Hessian times each row of `directions`, by differences."""
    evaluate, point = problem.maximand(mode.log_scales).evaluate, mode.optimum.point
    here = evaluate(point)[1]
    moved = [evaluate(point + step * direction)[1] for direction in directions]
    return (here - np.reshape(moved, directions.shape)) / step


def _least_curvature(problem: Problem, mode: Mode, root: Floats) -> float:
    """The least eigenvalue of the observed curvature along `root`, or NaN beside a wall."""
    # Where the likelihood is quadratic in the mean, the metric is that block's curvature.
    density, known = problem.density, np.zeros(root.shape[1], bool)
    if density.is_linear and problem.subjects is None and not problem.prior.named:
        known = ~root[density.covariance_slice.start :].any(axis=0)
    with serial_blas():
        rows = _bending(problem, mode, root.T[~known], 1e-4) @ root
    curvature = np.eye(len(known))
    curvature[~known], curvature[:, ~known] = rows, rows.T
    curvature = (curvature + curvature.T) / 2
    return np.linalg.eigvalsh(curvature)[0] if np.isfinite(curvature).all() else np.nan


def _sandwich(problem: Problem, mode: Mode, root: Floats) -> Floats:
    """White's covariance, from the observed curvature and the subjects' own gradients."""
    forward, backward = (_bending(problem, mode, root.T, step) for step in (1e-3, -1e-3))
    curvature = (forward + backward) / 2 @ root
    curvature = (curvature + curvature.T) / 2
    chunks = problem.design.data.unshared().chunks(problem.subjects)
    scores = Likelihood(problem.density, chunks).scores(mode.theta).T @ problem.prior.matrix @ root
    if len(scores) <= scores.shape[1]:
        raise ModelError(
            f"Sandwich errors need more subjects ({len(scores)}) than coefficients "
            f"({scores.shape[1]})."
        )
    filling = np.linalg.qr(scores - scores.mean(axis=0), mode="r")
    return root @ np.linalg.solve(curvature, filling.T)
