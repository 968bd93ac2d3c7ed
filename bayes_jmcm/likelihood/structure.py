"""A decomposition on a model's times, reduced to the inputs of a compiled kernel.

Every Cholesky factor is a moving average, with σ its diagonal and Φ its columns over that. So a
decomposition that has only a graph is evaluated by that graph, and then by the MA kernel.
"""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor, batches, pair_counts
from bayes_jmcm.decompositions import ma
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.jit import Kernel
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.errors import ModelError
from bayes_jmcm.likelihood.padding import Batch, gather, pad
from bayes_jmcm.links import IDENTITY
from bayes_jmcm.parallel import compiling

_STEP = 1e-5


@dataclass(frozen=True)
class Structure:
    """A decomposition, with its own parameters and the times they were made for, if it has any."""

    decomposition: Decomposition
    own: tuple[tuple[str, float], ...] | None = None
    schedule: tuple[float, ...] = ()

    @classmethod
    def on(cls, decomposition: Decomposition, times: Floats) -> Self:
        """The structure for data with these times."""
        schedule = np.unique(times)
        own = decomposition.parameters(schedule)
        if own is None:
            return cls(decomposition)
        return cls(decomposition, tuple(own.items()), tuple(schedule.tolist()))

    @property
    def kernel(self) -> Kernel:
        """The kernel that `Reduction` makes inputs for."""
        return self.decomposition.kernel or ma.KERNEL

    def batches(self, layout: Layout) -> list[Batch]:
        """The padded batches of a layout."""
        if self.decomposition.unstructured and len(
            new := np.setdiff1d(layout.times, self.schedule)
        ):
            raise ModelError(
                f"An unstructured covariance exists only at the data's own times, not {new[0]:g}."
            )
        return pad(layout, None if self.own is None else len(self.own))

    def padded(self, batch: Batch, log_variance: Tensor, dependence: Tensor, xp: Any) -> list[Any]:
        """A batch's arguments for `graph`."""
        return [
            gather(log_variance, batch.visits, 0.0, xp),
            gather(dependence, batch.dependence, self.decomposition.independence, xp),
            batch.time,
            batch.present.astype(float),
        ]

    def graph(
        self, log_variance: Tensor, dependence: Tensor, time: Tensor, present: Tensor
    ) -> Tensor:
        """The padded factors, with the identity in the rows of padding."""
        import pytensor.tensor as pt

        sd, time, present = pt.exp(log_variance / 2), pt.as_tensor(time), pt.as_tensor(present)
        visits = Visits(sd, dependence, time, present, np.array(self.schedule))
        factor = pt.as_tensor(self.decomposition.factor(visits))
        if factor.ndim != 3:
            raise ModelError(
                f"{type(self.decomposition).__name__}.factor must return (n, m, m) factors, but "
                f"its result has {factor.ndim} dimensions."
            )
        return pt.where(present[:, :, None], factor, visits.identity)


class Reduction:
    """Maps the two linear predictors on a layout to the kernel's inputs, with derivatives."""

    def __init__(self, structure: Structure, layout: Layout) -> None:
        self.structure, self.layout = structure, layout
        self.direct = structure.decomposition.kernel is not None
        self.link = structure.decomposition.link

    @cached_property
    def _batches(self) -> list[Batch]:
        return self.structure.batches(self.layout)

    def inputs(self, log_variance: Floats, dependence: Floats) -> tuple[Floats, Floats]:
        """The kernel's log variances and φ."""
        if self.direct:
            return log_variance, self.link.inverse(dependence)
        by_visit = np.empty_like(log_variance)
        by_pair = np.empty(pair_counts(self.layout.lengths).sum())
        for batch in self._batches:
            arguments = self.structure.padded(batch, log_variance, dependence, np)
            with np.errstate(all="ignore"):
                first, second = _functions(self.structure).inputs(*arguments)
            if (np.abs(np.triu(second, 1)) > 1e-10).any():
                raise ModelError(
                    f"{type(self.structure.decomposition).__name__}.factor must return "
                    "lower-triangular matrices, but it has entries above the diagonal."
                )
            by_visit[batch.visits[batch.present]] = first[batch.present]
            by_pair[batch.pairs] = second[batch.is_pair]
        return by_visit, by_pair

    def tangent(
        self, log_variance: Floats, dependence: Floats, d_variance: Floats, d_dependence: Floats
    ) -> tuple[Floats, Floats]:
        """The changes of `inputs`, for changes of the predictors with a column each."""
        if self.direct:
            if self.link is not IDENTITY:
                d_dependence = d_dependence * self.link.slope(dependence)[:, None]
            return d_variance, d_dependence
        # Central differences, good to about ten digits, of many directions in one call.
        count, columns = d_variance.shape[1], []
        for some in batches(
            np.full(count, 2 * pair_counts(self.layout.lengths + 1).sum()), 200_000
        ):
            many = Reduction(self.structure, self.layout.repeated(2 * len(some)))
            sides = np.array([_STEP, -_STEP])[:, None, None]
            outputs = many.inputs(
                (log_variance + sides * d_variance.T[some]).ravel(),
                (dependence + sides * d_dependence.T[some]).ravel(),
            )
            columns.append([np.subtract(*each.reshape(2, len(some), -1)) for each in outputs])
        d_inputs, d_phi = (
            np.concatenate(each).T / (2 * _STEP) for each in zip(*columns, strict=True)
        )
        return np.ascontiguousarray(d_inputs), np.ascontiguousarray(d_phi)

    def pullback(
        self, log_variance: Floats, dependence: Floats, d_inputs: Floats, d_phi: Floats
    ) -> tuple[Floats, Floats]:
        """Gradients in the kernel's inputs, as gradients in the predictors."""
        if self.direct:
            return d_inputs, d_phi if self.link is IDENTITY else d_phi * self.link.slope(dependence)
        d_variance, d_dependence = np.zeros_like(log_variance), np.zeros_like(dependence)
        for batch in self._batches:
            cells = np.zeros(batch.is_pair.shape)
            cells[batch.is_pair] = d_phi[batch.pairs]
            first, second = _functions(self.structure).pullback(
                *self.structure.padded(batch, log_variance, dependence, np),
                gather(d_inputs, batch.visits, 0.0),
                cells,
            )
            real = batch.dependence >= 0
            d_variance[batch.visits[batch.present]] = first[batch.present]
            d_dependence[batch.dependence[real]] = second[real]
        return d_variance, d_dependence


def numpy_function(inputs: list[Tensor], outputs: list[Tensor]) -> Any:
    """A graph as a function that runs on NumPy's own loops, and so is ready at once."""
    import pytensor

    mode = pytensor.Mode(linker="py", optimizer="fast_compile")
    with compiling:
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


class _Functions:
    """A structure's graph as a moving average, and its gradient."""

    def __init__(self, structure: Structure) -> None:
        import pytensor.tensor as pt

        dependence = (
            pt.dtensor3()
            if structure.own is None
            else pt.matrix(dtype="float64", shape=(None, len(structure.own)))
        )
        self.arguments = [pt.dmatrix(), dependence, pt.dmatrix(), pt.dmatrix()]
        factor = structure.graph(*self.arguments)
        sd = pt.diagonal(factor, axis1=1, axis2=2)
        self.outputs = [2 * pt.log(sd), factor / sd[:, None, :]]
        self.inputs = numpy_function(self.arguments, self.outputs)

    @cached_property
    def pullback(self) -> Any:
        from pytensor.gradient import pullback

        seeds = [output.type() for output in self.outputs]
        gradients = pullback(self.outputs, self.arguments[:2], seeds, disconnected_inputs="ignore")
        return numpy_function([*self.arguments, *seeds], gradients)


@lru_cache(maxsize=32)
def _functions_in_thread(structure: Structure, thread: int) -> _Functions:
    return _Functions(structure)


def _functions(structure: Structure) -> _Functions:
    """A PyTensor function keeps its arguments in itself, so threads cannot share one."""
    return _functions_in_thread(structure, threading.get_ident())
