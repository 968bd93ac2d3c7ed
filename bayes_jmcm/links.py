"""Monotone maps from a linear predictor to the quantity that it models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_jmcm.arrays import Tensor


@dataclass(frozen=True)
class Link:
    """An increasing map from the real line to a quantity's range.

    Write `inverse` and `slope` with arithmetic and NumPy's one-argument functions, which also
    accept PyTensor variables.

    Attributes
    ----------
    name
        What to call the link in print.
    inverse
        From the predictor to the quantity.
    forward
        From the quantity to the predictor.
    slope
        The derivative of `inverse`.

    Examples
    --------
    >>> positive = bj.Link("log", inverse=np.exp, forward=np.log, slope=np.exp)
    >>> float(positive.inverse(0.0))
    1.0
    """

    name: str
    inverse: Callable[[Tensor], Tensor]
    forward: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]


# Named functions rather than lambdas, so that models can be pickled.
def _same(x: Tensor) -> Tensor:
    return x


def _one(x: Tensor) -> Tensor:
    return 0 * x + 1


def _tanh_slope(x: Tensor) -> Tensor:
    return 1 - np.tanh(x) ** 2


def _two_plus_exp(x: Tensor) -> Tensor:
    return 2 + np.exp(x)


def _log_above_two(x: Tensor) -> Tensor:
    return np.log(x - 2)


IDENTITY = Link("identity", _same, _same, _one)
LOG = Link("log", np.exp, np.log, np.exp)
FISHER_Z = Link("Fisher's z", np.tanh, np.arctanh, _tanh_slope)
ABOVE_TWO = Link("log(nu - 2)", _two_plus_exp, _log_above_two, np.exp)
MEAN_LINKS = {"identity": IDENTITY, "log": LOG}
