"""A user's PyMC distribution on one coefficient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.covariance.graph_only import numpy_function
from bayes_jmcm.errors import ModelError
from bayes_jmcm.links import Link
from bayes_jmcm.parallel import compiling


@dataclass(frozen=True)
class Named:
    """The distribution of `link.inverse(x)`, where x is the prior coordinate at `index`."""

    term: str
    index: int
    distribution: Any
    link: Link

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def graph(self, x: Tensor) -> Tensor:
        """The log density of the reported coefficient."""
        import pymc as pm
        from pymc.pytensorf import rvs_in_graph

        density = pm.logp(self.distribution, self.link.inverse(x), warn_rvs=False)
        if rvs_in_graph(density) - rvs_in_graph(x):
            raise ModelError(
                f"The prior on {self.term} has a random parameter. For a hierarchy, use 'smooth', "
                "or bj.JointNormal in a PyMC model of your own."
            )
        return density

    def derivatives(self, x: float) -> tuple[float, float, float]:
        """The log density at x, and its first two derivatives."""
        with np.errstate(all="ignore"):
            value, slope, curvature = map(float, self._function(x))
        return value, slope, curvature

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The range of x, read from the transform that PyMC gives the distribution."""
        import pytensor.tensor as pt
        from pymc.distributions.transforms import _default_transform

        owner, ends = self.distribution.owner, np.array([-np.inf, np.inf])
        if (transform := _default_transform(owner.op, self.distribution)) is not None:
            ends = self._constant(transform.backward(pt.as_tensor(ends), *owner.inputs))
        with np.errstate(all="ignore"):
            lower, upper = self.link.forward(np.sort(ends))
        return (-np.inf if np.isnan(lower) else lower), (np.inf if np.isnan(upper) else upper)

    def inside(self) -> float:
        """A value of x where the density is positive."""
        values = self.draw(101, np.random.default_rng(0))
        if np.isnan(values).all():
            raise ModelError(f"The prior on {self.term} lies outside the range of {self.term}.")
        return float(np.nanmedian(values))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Random values of x, with NaN for those outside the link's range."""
        import pymc as pm

        try:
            with compiling:
                values = pm.draw(self.distribution, count + 1, random_seed=rng, mode="FAST_COMPILE")
        except NotImplementedError as error:
            raise ModelError(f"The prior on {self.term} cannot be drawn from.") from error
        with np.errstate(all="ignore"):
            return self.link.forward(values[1:])

    @cached_property
    def _function(self) -> Any:
        import pytensor.tensor as pt

        x = pt.dscalar()
        value = self.graph(x)
        slope = pt.grad(value, x, disconnected_inputs="ignore")
        return numpy_function([x], [value, slope, pt.grad(slope, x, disconnected_inputs="ignore")])

    @staticmethod
    def _constant(graph: Tensor) -> Floats:
        with np.errstate(all="ignore"):
            return numpy_function([], [graph])()[0]
