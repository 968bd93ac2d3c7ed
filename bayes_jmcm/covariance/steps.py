"""The compiled route from linear predictors to packed matrices, as a chain of steps.

Each step takes the vectors of the one before it, and then the predictors that it `reads`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.jit import Kernel
from bayes_jmcm.links import IDENTITY, Link

type Vectors = Sequence[Floats]
type Predictors = Mapping[str, Tensor]  # by the name of their block of parameters


class Step(Protocol):
    """A map with derivatives. What `forward` gives beside its outputs is the others' `state`."""

    @property
    def reads(self) -> tuple[str, ...]: ...

    def forward(self, inputs: Vectors) -> tuple[Vectors, Any]: ...

    def pullback(self, state: Any, gradients: Vectors) -> Vectors: ...

    def tangent(self, state: Any, changes: Vectors) -> Vectors: ...


@dataclass(frozen=True)
class KernelStep:
    """A kernel, with the constants that a layout gives it."""

    kernel: Kernel
    constants: tuple[np.ndarray, ...]
    reads: tuple[str, ...] = ()

    def forward(self, inputs: Vectors) -> tuple[Vectors, Any]:
        state = self.kernel.forward(*inputs, *self.constants)
        return state[:-1], state

    def pullback(self, state: Any, gradients: Vectors) -> Vectors:
        return self.kernel.pullback(*state, *gradients, *self.constants)

    def tangent(self, state: Any, changes: Vectors) -> Vectors:
        return self.kernel.tangent(*state, *changes, *self.constants)


@dataclass(frozen=True)
class LinkStep:
    """Reads the log variances and the dependence, and puts the dependence through its link."""

    link: Link
    reads = ("variance", "dependence")

    def forward(self, inputs: Vectors) -> tuple[Vectors, Any]:
        return (inputs[0], self.link.inverse(inputs[1])), inputs[1]

    def pullback(self, state: Any, gradients: Vectors) -> Vectors:
        if self.link is IDENTITY:
            return gradients
        return gradients[0], gradients[1] * self.link.slope(state)

    def tangent(self, state: Any, changes: Vectors) -> Vectors:
        if self.link is IDENTITY:
            return changes
        return changes[0], changes[1] * self.link.slope(state)[:, None]


class Chain:
    """Steps run on some predictors, ready to be differentiated there."""

    def __init__(self, steps: Sequence[Step], predictors: Predictors) -> None:
        self.outputs: Vectors = ()
        self._taken = []
        for step in steps:
            inputs = [*self.outputs, *(predictors[name] for name in step.reads)]
            self.outputs, state = step.forward(inputs)
            self._taken.append((step, state))

    def pullback(self, gradients: Vectors) -> dict[str, Floats]:
        """Gradients in the outputs, as gradients in the predictors."""
        found: dict[str, Floats] = {}
        for step, state in reversed(self._taken):
            gradients = step.pullback(state, gradients)
            passed = len(gradients) - len(step.reads)
            found.update(zip(step.reads, gradients[passed:], strict=True))
            gradients = gradients[:passed]
        return found

    def tangent(self, changes: Predictors) -> Vectors:
        """Changes of the predictors, with a column for each direction, as those of the outputs."""
        moved: Vectors = ()
        for step, state in self._taken:
            moved = step.tangent(state, [*moved, *(changes[name] for name in step.reads)])
        return moved
