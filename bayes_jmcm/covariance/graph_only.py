"""A decomposition's graph on padded batches, and its use where there is no kernel.

Every Cholesky factor is a moving average, with σ its diagonal and Φ its columns over that. So a
decomposition that has only a graph is evaluated by that graph, and then by the MA kernel.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor, batches, pair_counts
from bayes_jmcm.covariance.padding import Batch, gather, pad
from bayes_jmcm.covariance.steps import Predictors, Vectors
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.un import check_own_times
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.errors import ModelError
from bayes_jmcm.parallel import compiling

_STEP = 1e-5


@dataclass(frozen=True)
class PaddedGraph:
    """A decomposition, with the number of its own parameters and the times they were made for."""

    decomposition: Decomposition
    own: int | None
    packed_times: bytes  # so that the graph can be a key, and a quick one with millions of times

    @property
    def times(self) -> Floats:
        """The times that the parameters were made for."""
        return np.frombuffer(self.packed_times)

    def batches(self, layout: Layout) -> list[Batch]:
        """The padded batches of a layout."""
        if self.decomposition.unstructured:
            check_own_times(layout.times, self.times)
        return pad(layout, self.own)

    def arguments(self, batch: Batch, log_variance: Tensor, dependence: Tensor, xp: Any) -> Any:
        """A batch's log variances, dependence, times and presence, in NumPy or PyTensor."""
        return [
            gather(log_variance, batch.visits, 0.0, xp),
            gather(dependence, batch.dependence, self.decomposition.independence, xp),
            batch.time,
            batch.present.astype(float),
        ]

    def as_visits(self, log_variance: Tensor, dependence: Tensor, *constants: Tensor) -> Visits:
        """What the decomposition is given, from `arguments`."""
        import pytensor.tensor as pt

        time, present = map(pt.as_tensor, constants)
        return Visits(pt.exp(log_variance / 2), dependence, time, present, self.times)

    def visits(self, layout: Layout, predictors: Predictors) -> Iterator[tuple[Batch, Visits]]:
        """Each batch of a layout, as the decomposition is given it."""
        import pytensor.tensor as pt

        values = predictors["variance"], predictors.get("dependence", np.empty(0))
        for batch in self.batches(layout):
            yield batch, self.as_visits(*self.arguments(batch, *values, pt))

    def factor(self, visits: Visits) -> Tensor:
        """The padded factors, with the identity in the rows of padding."""
        import pytensor.tensor as pt

        factor = pt.as_tensor(self.decomposition.factor(visits))
        if factor.ndim != 3:
            raise ModelError(
                f"{type(self.decomposition).__name__}.factor must return (n, m, m) factors, but "
                f"its result has {factor.ndim} dimensions."
            )
        return pt.where(visits.present[:, :, None], factor, visits.identity)

    def factors(self, layout: Layout, predictors: Predictors) -> Iterator[tuple[Batch, Tensor]]:
        """Each batch of a layout, with its factors."""
        return ((batch, self.factor(visits)) for batch, visits in self.visits(layout, predictors))


class GraphStep:
    """The step from the two predictors to the inputs of the MA kernel, by way of the graph."""

    def __init__(self, graph: PaddedGraph, layout: Layout) -> None:
        self.graph, self.layout, self.batches = graph, layout, graph.batches(layout)
        self.reads = ("variance",) if graph.own == 0 else ("variance", "dependence")

    def forward(self, inputs: Vectors) -> tuple[Vectors, Any]:
        log_variance, dependence = state = [*inputs, np.empty(0)][:2]
        by_visit = np.empty_like(log_variance)
        by_pair = np.empty(pair_counts(self.layout.lengths).sum())
        for batch in self.batches:
            arguments = self.graph.arguments(batch, log_variance, dependence, np)
            with np.errstate(all="ignore"):
                first, second = _functions(self.graph).forward(*arguments)
            if (np.abs(np.triu(second, 1)) > 1e-10).any():
                raise ModelError(
                    f"{type(self.graph.decomposition).__name__}.factor must return "
                    "lower-triangular matrices, but it has entries above the diagonal."
                )
            by_visit[batch.visits[batch.present]] = first[batch.present]
            by_pair[batch.pairs] = second[batch.is_pair]
        return (by_visit, by_pair), state

    def pullback(self, state: Any, gradients: Vectors) -> Vectors:
        (log_variance, dependence), (by_visit, by_pair) = state, gradients
        d_variance, d_dependence = np.zeros_like(log_variance), np.zeros_like(dependence)
        for batch in self.batches:
            cells = np.zeros(batch.is_pair.shape)
            cells[batch.is_pair] = by_pair[batch.pairs]
            first, second = _functions(self.graph).pullback(
                *self.graph.arguments(batch, log_variance, dependence, np),
                gather(by_visit, batch.visits, 0.0),
                cells,
            )
            real = batch.dependence >= 0
            d_variance[batch.visits[batch.present]] = first[batch.present]
            np.add.at(d_dependence, batch.dependence[real], second[real])
        return [d_variance, d_dependence][: len(self.reads)]

    def tangent(self, state: Any, changes: Vectors) -> Vectors:
        """Central differences, good to about ten digits, of many directions in one call."""
        cost, columns = 2 * pair_counts(self.layout.lengths + 1).sum(), []
        sides = np.array([_STEP, -_STEP])[:, None, None]
        for some in batches(np.full(changes[0].shape[1], cost), 200_000):
            many = GraphStep(self.graph, self.layout.repeated(2 * len(some)))
            moved = [
                (x + sides * dx.T[some]).ravel() for x, dx in zip(state, changes, strict=False)
            ]
            outputs = many.forward(moved)[0]
            columns.append([np.subtract(*each.reshape(2, len(some), -1)) for each in outputs])
        return [
            np.ascontiguousarray(np.concatenate(each).T / (2 * _STEP))
            for each in zip(*columns, strict=True)
        ]


def numpy_function(inputs: list[Tensor], outputs: list[Tensor]) -> Any:
    """A graph as a function that runs on NumPy's own loops, and so is ready at once."""
    import pytensor

    mode = pytensor.Mode(linker="py", optimizer="fast_compile")
    with compiling:
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


class _Functions:
    """A decomposition's graph as a moving average, and its gradient."""

    def __init__(self, graph: PaddedGraph) -> None:
        import pytensor.tensor as pt

        dependence = (
            pt.dtensor3()
            if graph.own is None
            else pt.matrix(dtype="float64", shape=(None, graph.own))
        )
        self.arguments = [pt.dmatrix(), dependence, pt.dmatrix(), pt.dmatrix()]
        factor = graph.factor(graph.as_visits(*self.arguments))
        sd = pt.diagonal(factor, axis1=1, axis2=2)
        self.outputs = [2 * pt.log(sd), factor / sd[:, None, :]]
        self.forward = numpy_function(self.arguments, self.outputs)

    @cached_property
    def pullback(self) -> Any:
        from pytensor.gradient import pullback

        seeds = [output.type() for output in self.outputs]
        gradients = pullback(self.outputs, self.arguments[:2], seeds, disconnected_inputs="ignore")
        return numpy_function([*self.arguments, *seeds], gradients)


@lru_cache(maxsize=32)
def _functions_in_thread(graph: PaddedGraph, thread: int) -> _Functions:
    return _Functions(graph)


def _functions(graph: PaddedGraph) -> _Functions:
    """A PyTensor function keeps its arguments in itself, so threads cannot share one."""
    return _functions_in_thread(graph, threading.get_ident())
