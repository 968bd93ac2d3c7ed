"""Finding the modes of a density in whitened coordinates, each with its normal approximation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.inference.compiled import LogDensity
from bayes_jmcm.inference.optimise import Maximand, maximise

LEAST_SHARE = 1e-3  # a mode with less probability than this, beside the largest, is left out
_FLATTEST = 0.04  # so that an approximation is at most five times as wide as the whitening's


@dataclass(frozen=True)
class Peak:
    """A mode, with Laplace's approximation: Normal(centre, root root'), and the log of its mass."""

    centre: Floats
    root: Floats
    log_mass: float

    def holds(self, point: Floats) -> bool:
        """Whether a point is within a standard deviation of the centre."""
        return bool(np.linalg.norm(np.linalg.solve(self.root, point - self.centre)) < 1)


def first_peak(density: LogDensity, size: int) -> Peak:
    """The mode next to the origin or, if the density rises to a wall, the whitening as it is."""
    origin = np.zeros(size)
    top = _climb(density, origin)
    peak = None if top is None else _approximate(density, top)
    return peak or Peak(origin, np.eye(size), density(origin)[0])


def more_peaks(density: LogDensity, known: Sequence[Peak], starts: Iterable[Floats]) -> list[Peak]:
    """The known modes and those reached from these starts, the most probable first."""
    peaks = list(known)
    for start in starts:
        top = _climb(density, start)
        if top is None or any(peak.holds(top) for peak in peaks):
            continue
        if peak := _approximate(density, top):
            peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass + np.log(LEAST_SHARE)]


def matrix_power(matrix: Floats, power: float, least: float = 0.0) -> Floats:
    """A power of a symmetric matrix, whose eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** power) @ vectors.T


def _climb(density: LogDensity, start: Floats) -> Floats | None:
    def evaluate(point: Floats) -> tuple[float, Floats]:
        value, gradient = density(point)
        return value if np.isfinite(value + gradient.sum()) else -np.inf, gradient

    far, identity = np.full(len(start), np.inf), np.eye(len(start))
    maximand = Maximand(evaluate, lambda _: identity, -far, far, far, np.zeros(len(start), bool))
    with np.errstate(all="ignore"):  # far from the modes, the density may overflow
        for _ in range(10):
            if evaluate(start)[0] > -np.inf:
                optimum = maximise(maximand, start, max_iterations=200, tolerance=0.01)
                return optimum.point if optimum.converged else None
            start = start / 2
    return None


def _approximate(density: LogDensity, top: Floats) -> Peak | None:
    """None at a saddle point."""
    step = 1e-4
    value, gradient = density(top)
    slopes = np.array([density(top + move)[1] for move in step * np.eye(len(top))]) - gradient
    curvature = -(slopes + slopes.T) / (2 * step)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return None
    root = matrix_power(curvature, -0.5, _FLATTEST)
    return Peak(top, root, value + np.linalg.slogdet(root)[1])
