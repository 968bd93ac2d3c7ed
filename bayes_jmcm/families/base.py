"""What a family is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.parameters import ParameterBlock

FAMILY = "family"


@dataclass(frozen=True)
class Family(ABC):
    """An elliptical distribution: a subject is μ + radius × C e, with e standard normal.

    Its density depends on a subject's `size` and squared `distance` |C⁻¹(y - μ)|², and on one
    `shape`: the reported value of the family's block of parameters, or infinity if it has none.
    """

    name: ClassVar[str]

    def blocks(self) -> list[ParameterBlock]:
        """Its parameter, if it has one."""
        return []

    @abstractmethod
    def log_density(self, distance: Tensor, size: Tensor, shape: Tensor, xp: Any) -> Tensor:
        """The log density, but for -log|C|. `xp` is `scipy.special` or PyTensor."""

    @abstractmethod
    def slopes(self, distance: Floats, size: Ints, shape: float) -> tuple[Floats, Floats]:
        """The derivatives of `log_density` in the distance and in the shape."""

    @abstractmethod
    def information(self, size: Ints, shape: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The constants a, b, c and d in a subject's expected information.

        With τ the gradient of log|Σ|, the information is `a` times the normal's, less b ττ'. That
        between the shape and the covariance is -c τ, and that of the shape itself is d.
        """

    @abstractmethod
    def variance_ratio(self, shape: Floats) -> Floats:
        """The covariance over the scale matrix."""

    @abstractmethod
    def radii(self, shape: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Random radii."""

    @abstractmethod
    def radii_graph(self, shape: Tensor, count: int) -> Tensor:
        """The same as a PyMC random variable."""

    @abstractmethod
    def conditional(self, shape: Floats, seen: Ints, distance: Floats) -> tuple[Floats, Floats]:
        """After `seen` visits at this squared distance: the new shape, and the factor on Σ."""

    @abstractmethod
    def tail_probability(self, distance: Floats, size: Ints, shape: Floats) -> Floats:
        """The chance of a squared distance this large."""

    @abstractmethod
    def cdf(self, z: Floats, shape: Floats) -> Floats:
        """The distribution function of one visit with a scale of 1."""

    @abstractmethod
    def quantile(self, probability: float, shape: Floats) -> Floats:
        """The inverse of `cdf`."""

    @abstractmethod
    def normal_scores(self, z: Floats, shape: Floats) -> Floats:
        """Values of one visit as the normal values with the same tail probabilities."""

    @abstractmethod
    def steepness(self, z: Floats, shape: Floats) -> Floats:
        """The slope of `cdf`, near enough for Newton's method."""
