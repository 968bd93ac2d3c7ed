"""Climbing to a maximum by Fisher scoring and then BFGS, within bounds and walls.

SciPy's optimisers are not used because the likelihood is -inf beyond a wall, which their line
searches do not expect, and because the expected information is a far better first metric than
the identity, and makes the test of convergence free of units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_jmcm.arrays import Floats

_NEAR = 3.0  # standard errors from the top, within which BFGS takes over from scoring
_MOST_SCORING, _MOST_BFGS = 15, 60  # steps in a row before the other method has a turn
_FLOOR = 1e-4  # the information below which a coordinate that is open-ended counts as flat


@dataclass(frozen=True)
class Maximand:
    """What to maximise.

    Attributes
    ----------
    evaluate
        The value, which may be -inf, and the gradient.
    metric
        A positive definite stand-in for the negative Hessian.
    reach
        The furthest that each coordinate may move in one step.
    open_ended
        The coordinates whose best value may be infinite, as is the log of a variance of 0. On the
        way there the expected information fades faster than the true curvature, which is about
        the size of the gradient. So that is added to it, and the climb ends on the plateau.
    """

    evaluate: Callable[[Floats], tuple[float, Floats]]
    metric: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats
    reach: Floats
    open_ended: np.ndarray


@dataclass(frozen=True)
class Optimum:
    """Where a climb ended. `free` marks the coordinates that no bound holds.

    The columns of `flat` are the directions in which it ended on a plateau.
    """

    point: Floats
    value: float
    metric: Floats
    free: np.ndarray
    flat: Floats
    iterations: int
    converged: bool
    message: str

    def root(self) -> Floats | None:
        """R with R R' the inverse of the metric, in the directions that are free and not flat."""
        if self.flat.size == 0:
            return inverse_root(self.metric, self.free)
        basis = linalg.null_space(np.vstack([self.flat.T, np.eye(len(self.free))[~self.free]]))
        root = inverse_root(basis.T @ self.metric @ basis, np.ones(basis.shape[1], bool))
        return None if root is None else basis @ root


def inverse_root(metric: Floats, free: np.ndarray) -> Floats | None:
    """R with R R' the inverse of the free part of `metric`, or None if that is singular."""
    inner = metric if free.all() else metric[free][:, free]
    if not (np.isfinite(inner).all() and (inner.diagonal() > 0).all()):
        return None
    scale = inner.diagonal() ** -0.5
    factor, failed = linalg.lapack.dpotrf(inner * scale * scale[:, None], lower=False)
    if failed or factor.diagonal().min() < 3e-8:
        return None
    root = np.zeros((len(free), len(inner)))
    root[free] = scale[:, None] * linalg.lapack.dtrtri(factor)[0]
    return root


def maximise(
    maximand: Maximand,
    start: Floats,
    max_iterations: int,
    tolerance: float,
    scoring: bool = True,
    taken: int = 0,
) -> Optimum:
    """Climb until the gradient, in standard errors, is at most `tolerance` long.

    Without `scoring` it is BFGS all the way, for a metric that does not change. `taken` steps
    have led to the start, and count towards `max_iterations`.
    """
    x, (value, gradient) = start, maximand.evaluate(start)
    iterations, stuck = taken, False
    while True:
        metric = maximand.metric(x)
        held = ((x <= maximand.lower) & (gradient < 0)) | ((x >= maximand.upper) & (gradient > 0))
        damping = np.diag(maximand.open_ended * (np.abs(gradient) + _FLOOR))
        root = inverse_root(metric + damping, ~held)
        distance = np.inf if root is None else _length(gradient @ root)
        short = f"the gradient is still {distance:.2g} standard errors long, over {tolerance:g}"
        if root is None:
            message = (
                "the information matrix is singular, so the data do not determine every "
                "coefficient. Try fewer terms, or method='map'"
            )
        elif distance <= tolerance:
            message = ""
        elif iterations >= max_iterations:
            message = (
                f"it reached the limit of {max_iterations} iterations, and {short}. Raise the limit"
            )
        elif stuck:
            message = f"no step raises the likelihood, though {short}. Try fewer terms"
        else:
            # BFGS in the coordinates that the metric whitens, where its first step is scoring's.
            far = scoring and distance > _NEAR and iterations - taken < _MOST_SCORING
            inverse, slope, before = np.eye(root.shape[1]), gradient @ root, iterations
            for _ in range(min(_MOST_BFGS, max_iterations - iterations)):
                direction = inverse @ slope
                if (found := _search(maximand, x, value, gradient, root @ direction)) is None:
                    break
                length, x, value, gradient = found
                iterations += 1
                previous, slope = slope, gradient @ root
                bounded = (((x <= maximand.lower) | (x >= maximand.upper)) & ~held).any()
                if far or bounded or _length(slope) <= tolerance / 2:
                    break
                inverse = _bfgs(inverse, length * direction, previous - slope)
            stuck = iterations == before
            continue
        flat = _flat_directions(metric, maximand.open_ended & ~held & (not message))
        return Optimum(x, float(value), metric, ~held, flat, iterations, not message, message)


def _flat_directions(metric: Floats, among: np.ndarray) -> Floats:
    if not among.any():
        return np.empty((len(among), 0))
    values, vectors = np.linalg.eigh(metric[among][:, among])
    return np.eye(len(among))[:, among] @ vectors[:, values < _FLOOR]


def _bfgs(inverse: Floats, step: Floats, change: Floats) -> Floats:
    bend = step @ change
    if bend <= 1e-10 * (step @ step):
        return inverse
    moved = inverse @ change / bend
    half = step[:, None] * ((1 + change @ moved) / (2 * bend) * step - moved)
    return inverse + half + half.T


def _length(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def _search(
    maximand: Maximand, x: Floats, value: float, gradient: Floats, step: Floats
) -> tuple[float, Floats, float, Floats] | None:
    """Backtrack along `step` to a point that is higher."""
    rise = gradient @ step
    length = 1 / max(1.0, (np.abs(step) / maximand.reach).max())
    for _ in range(50):
        trial = np.minimum(np.maximum(x + length * step, maximand.lower), maximand.upper)
        new_value, new_gradient = maximand.evaluate(trial)
        gain, expected = new_value - value, gradient @ (trial - x)
        # Near the top a gain is lost in the rounding of the sum, so judge by the slope there.
        rounding = expected < 1e-4 and gain > -1e-5 and abs(new_gradient @ step) < 0.9 * rise
        if expected > 0 and (gain >= 0.1 * expected or rounding):
            return length, trial, new_value, new_gradient
        # The top of the parabola through the two points, unless a wall is in the way.
        ratio = 0.5 * expected / (expected - gain) if np.isfinite(gain) and gain < expected else 0.5
        length *= np.clip(ratio, 0.2, 0.6)
    return None
