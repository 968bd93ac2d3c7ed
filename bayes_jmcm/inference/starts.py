"""Where to start climbing. A sum of parts may have a maximum for each way to share the variance."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.decompositions.process import Process
from bayes_jmcm.design.design import Design
from bayes_jmcm.errors import ModelError
from bayes_jmcm.inference.optimise import Optimum
from bayes_jmcm.likelihood.density import Density

_MOST_SHORTENINGS = 30
ROUGH_STEPS, ROUGH_TOLERANCE = 80, 0.02  # enough to tell which maximum a start leads to


class Start(NamedTuple):
    """Each part's log variance, less its neutral one; and whether visits start correlated."""

    variance: float = 0.0
    random: float = 0.0
    noise: float = 0.0
    correlated: bool = False


# Starts are tried in turn, until two have led to the highest maximum that is known. A curve
# over lag can mimic the added parts in many ways, so its starts lie further apart.
_OWN_PARAMETERS = (Start(), Start(-1, 1.5, 1.5), Start(0, -4, -4), Start(-3, 2.3, -3))
_LAG_CURVE = (
    Start(0, -4, -4),
    Start(-4, 2, 2),
    Start(-2, 2, 1, correlated=True),
    Start(-3, 2.3, -3),
    Start(-4, 0, 0, correlated=True),
    Start(),
)


class Top(Protocol):
    """Where a climb ended."""

    @property
    def theta(self) -> Floats: ...

    @property
    def optimum(self) -> Optimum: ...


def highest[T: Top](tops: list[T]) -> T:
    """The highest of those that converged, if any did."""
    return max(tops, key=lambda top: (top.optimum.converged, round(top.optimum.value, 5)))


def explore[T: Top](
    design: Design, density: Density, independence: Floats, climb: Callable[[Floats], T]
) -> list[T]:
    """Rough climbs from a sum's starts, highest first."""
    tops: list[T] = []
    for start in _LAG_CURVE if design.has_lag_curve else _OWN_PARAMETERS:
        try:
            tops.append(climb(independence + _shift(design, density, start)))
        except ModelError:  # the start gives no valid covariance
            if not tops:
                raise
        tops.sort(key=lambda top: -top.optimum.value)
        if len(tops) > 1 and _agree(tops[0].optimum, tops[1].optimum):
            break
    return tops


def with_workable_range(
    design: Design, density: Density, theta: Floats, loglik: Callable[[Floats], float]
) -> Floats:
    """θ with a process's range shortened until close visits are no longer all but identical.

    Without noise, a smooth process's covariance is singular, or nearly, at its usual start.
    """
    if not isinstance(density.covariance.serial.decomposition, Process) or "noise" in design.parts:
        return theta
    value = loglik(theta)
    for _ in range(_MOST_SHORTENINGS):
        shorter = theta.copy()
        shorter[density.coefficients.slices["dependence"]] -= 1
        better = loglik(shorter)
        if np.isfinite(value) and better < value + len(design.data.y):
            break
        theta, value = shorter, better
    return theta


def _agree(one: Optimum, other: Optimum) -> bool:
    return one.converged and other.converged and abs(one.value - other.value) < ROUGH_TOLERANCE


def _shift(design: Design, density: Density, start: Start) -> Floats:
    """From independence to a start."""
    shifts = []
    for name, block in density.coefficients.blocks.items():
        step = getattr(start, name) if block.follows == "variance" else 0.0
        if name == "dependence" and start.correlated:
            step = _towards_correlation(design, density)
        shifts.append(np.zeros(len(block.terms)) + step * block.unit)
    return np.concatenate(shifts)


def _towards_correlation(design: Design, density: Density) -> float:
    """The change in a constant dependence that gives visits a fairly high correlation."""
    decomposition, size = density.covariance.serial.decomposition, int(design.data.sizes.max())
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    try:
        dependence = decomposition.invert(np.linalg.cholesky(0.3 ** (apart / size)))[1]
    except ModelError:  # a user's own may have no inverse
        return 0.0
    typical = dependence[np.tril_indices(size, -1)].mean()
    return float(decomposition.link.forward(typical)) - decomposition.independence
