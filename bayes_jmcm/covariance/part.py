"""What a part of the covariance is."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Tensor
from bayes_jmcm.covariance.steps import Predictors, Step
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.parameters import ParameterBlock

# Where an added part's log variance starts and its prior is centred, beside the serial part's,
# and that prior's standard deviation. 95% of it puts the part's SD at 2% to 600% of the response's.
ADDED_SHARE, ADDED_SD = float(np.log(0.1)), 3.0


class Part(ABC):
    """One term of Σ. It gives the packed variances and covariances of a layout's visits."""

    @abstractmethod
    def blocks(self, design: Design) -> list[ParameterBlock]:
        """Its parameters."""

    @abstractmethod
    def graph(self, layout: Layout, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """Its definition, in PyTensor's stock operations."""

    @abstractmethod
    def steps(self, layout: Layout) -> list[Step]:
        """The compiled twin of `graph`."""


class Added(Part):
    """A part that a formula of its own adds to the serial one."""

    @classmethod
    @abstractmethod
    def of(cls, design: Design) -> Self:
        """The part on a design that holds its regression."""
