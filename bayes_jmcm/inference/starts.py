"""Where to start climbing. A sum of parts may have a maximum for each way to share the variance."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.design.design import Design
from bayes_jmcm.errors import ModelError
from bayes_jmcm.inference.optimise import Optimum
from bayes_jmcm.likelihood.density import Density

_BRIEF = 100  # the steps after which a start is given up, unless it leads


class Start(NamedTuple):
    """Each part's log variance, less its neutral one; and whether visits start correlated."""

    variance: float = 0.0
    random: float = 0.0
    noise: float = 0.0
    correlated: bool = False


# The first two of each list are always tried, and the others only if those two disagree. A curve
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
    def optimum(self) -> Optimum: ...


def highest[T: Top](tops: list[T]) -> T:
    """The highest of those that converged, if any did."""
    return max(tops, key=lambda top: (top.optimum.converged, round(top.optimum.value, 5)))


def climb_from_each[T: Top](
    design: Design,
    density: Density,
    independence: Floats,
    climb: Callable[[Floats, int], T],
    max_iterations: int,
) -> T:
    """The best of the climbs from a model's starts. `climb` takes θ and the most steps."""
    if not density.covariance.added:
        return climb(independence, max_iterations)
    tops: list[T] = []
    for start in _LAG_CURVE if design.has_lag_curve else _OWN_PARAMETERS:
        if len(tops) == 2 and _agree(tops[0].optimum, tops[1].optimum):
            break
        theta = independence + _shift(design, density, start)
        try:
            top = climb(theta, min(max_iterations, _BRIEF))
        except ModelError:  # the start gives no valid covariance
            if not tops:
                raise
            continue
        leads = all(top.optimum.value > other.optimum.value for other in tops)
        if (
            leads
            and not top.optimum.converged
            and _BRIEF == top.optimum.iterations < max_iterations
        ):
            top = climb(theta, max_iterations)
        tops.append(top)
    return highest(tops)


def _agree(one: Optimum, other: Optimum) -> bool:
    return one.converged and other.converged and abs(one.value - other.value) < 1e-3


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
