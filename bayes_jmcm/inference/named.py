"""A user's PyMC distribution on one coefficient."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.covariance.graph_only import numpy_function
from bayes_jmcm.errors import ModelError
from bayes_jmcm.links import IDENTITY, Link
from bayes_jmcm.parallel import building_graphs, compiling


@dataclass(frozen=True)
class Named:
    """The distribution of `link.inverse(x)`, where x is the prior coordinate at `index`."""

    term: str
    distribution: Any
    index: int = 0
    link: Link = IDENTITY

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def graph(self, x: Tensor) -> Tensor:
        """The log density of the reported coefficient."""
        import pymc as pm

        return pm.logp(self.distribution, self.link.inverse(x), warn_rvs=False)

    def derivatives(self, x: float) -> tuple[float, float, float]:
        """The log density at x, and its first two derivatives."""
        # A PyTensor function keeps its arguments in itself, so threads must take turns.
        with compiling, np.errstate(all="ignore"):
            function = self._function
            try:
                value, slope, curvature = map(float, function(x))
            except ValueError as error:
                need = str(error).partition("\n")[0]
                raise ModelError(
                    f"The prior on {self.term} is not valid. It needs {need}."
                ) from error
        return value, slope, curvature

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The range of x, read from the transform that PyMC gives the distribution."""
        import pymc as pm
        import pytensor.tensor as pt

        owner, ends = self.distribution.owner, np.array([-np.inf, np.inf])
        with building_graphs(), np.errstate(all="ignore"):
            model, copy = pm.Model(model=None), owner.clone().outputs[self.distribution.index]
            transform = model.rvs_to_transforms[model.register_rv(copy, "x")]
            if transform is not None:
                (ends,) = numpy_function(
                    [], [transform.backward(pt.as_tensor(ends), *owner.inputs)]
                )()
            lower, upper = self.link.forward(np.sort(ends))
        return (-np.inf if np.isnan(lower) else lower), (np.inf if np.isnan(upper) else upper)

    def starts(self, x: float, unit: float) -> list[float]:
        """Values with a positive density from which a climb might start, the nearest to x first.

        It is x alone if that is well inside the range. Otherwise they lead in from the nearer
        bound by ever longer steps, about the coordinate's `unit`.
        """
        lower, upper = self.bounds
        if min(x - lower, upper - x) > 1e-6 * unit and self._allows(x):
            return [x]
        bound, inwards = (lower, 1) if x - lower < upper - x else (upper, -1)
        trials = bound + inwards * min(unit, upper - lower) * 2.0 ** np.arange(-20, 8)
        found = [each for each in trials if lower < each < upper and self._allows(each)]
        # A distribution of the user's own need not declare its range.
        found = found or [
            each for each in self.draw(30, np.random.default_rng(0)) if self._allows(each)
        ]
        if not found:
            raise ModelError(
                f"The prior on {self.term} lies outside the range of {self.term}, or its "
                "parameters are not valid."
            )
        return sorted(found, key=lambda each: abs(each - x))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Random values of x, with NaN for those outside the link's range."""
        import pymc as pm

        try:
            with compiling:
                values = pm.draw(self.distribution, count + 1, random_seed=rng, mode="FAST_COMPILE")
        except (NotImplementedError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise ModelError(f"The prior on {self.term} cannot be drawn from: {reason}") from error
        with np.errstate(all="ignore"):
            return self.link.forward(values[1:].astype(float))

    def parameters(self) -> dict[str, float]:
        """The distribution's parameters by PyTensor's names for them, if it has any."""
        from pytensor.tensor.random.op import RandomVariable

        node = self.distribution.owner
        names = list(inspect.signature(node.op.__call__).parameters)
        if not isinstance(node.op, RandomVariable) or names[0] == "args":
            return {}
        values = numpy_function([], list(node.op.dist_params(node)))()
        return {name: float(value) for name, value in zip(names, values, strict=False)}

    def landmarks(self) -> list[tuple[float, float]]:
        """Some points and their log densities, by which the distribution can be recognised."""
        try:
            points = self.draw(8, np.random.default_rng(0))
        except ModelError:
            points = np.outer([-1, 1], 10.0 ** np.arange(-4, 5)).ravel()
        return [(float(x), self.derivatives(x)[0]) for x in points]

    def _allows(self, x: float) -> bool:
        return bool(np.isfinite([x, *self.derivatives(x)[:2]]).all())

    @cached_property
    def _function(self) -> Any:
        import pytensor.tensor as pt
        from pytensor.graph import ancestors
        from pytensor.tensor.random.type import RandomType

        with building_graphs():
            x = pt.dscalar()
            value = self.graph(x)
            if any(isinstance(each.type, RandomType) for each in ancestors([value])):
                raise ModelError(
                    f"The prior on {self.term} has a random parameter. For a hierarchy, use "
                    "'smooth', or bj.JointNormal in a PyMC model of your own."
                )
            slope = pt.grad(value, x, disconnected_inputs="ignore")
            curvature = pt.grad(slope, x, disconnected_inputs="ignore")
            return numpy_function([x], [value, slope, curvature])
