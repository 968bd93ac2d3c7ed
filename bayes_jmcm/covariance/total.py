"""The sum of the parts, and its Cholesky factor for each pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.covariance.cholesky import CHOLESKY
from bayes_jmcm.covariance.part import Added, Part
from bayes_jmcm.covariance.serial import Serial
from bayes_jmcm.covariance.steps import Chain, Predictors, Step, Vectors
from bayes_jmcm.decompositions.jit import Kernel
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.parameters import ParameterBlock


@dataclass(frozen=True)
class Covariance:
    """Σ = the serial part on the attended visits, plus the `added` parts."""

    serial: Serial
    added: tuple[Added, ...] = ()

    @property
    def parts(self) -> tuple[Part, ...]:
        """All the terms of the sum."""
        return self.serial, *self.added

    def blocks(self, design: Design) -> list[ParameterBlock]:
        """The parts' parameters."""
        blocks = [block for part in self.parts for block in part.blocks(design)]
        # In a sum any part may vanish, and its parameters then run off without limit.
        return [replace(block, open_ended=True) for block in blocks] if self.added else blocks

    def own_kernel(self, layout: Layout) -> Kernel | None:
        """The serial part's kernel, if its factor is Σ's, so that nothing need be factorised."""
        return None if self.added or layout.planned else self.serial.kernel

    def route(self, layout: Layout) -> "Route":
        """The compiled way to a layout's factors."""
        if (kernel := self.own_kernel(layout)) is not None:
            return Route([[self.serial.to_kernel(layout)]], kernel, layout)
        return Route([part.steps(layout) for part in self.parts], CHOLESKY, layout)


@dataclass(frozen=True)
class Route:
    """Chains of steps, whose outputs add up to the inputs of a factor's kernel."""

    chains: Sequence[Sequence[Step]]
    kernel: Kernel
    layout: Layout


class Factorisation:
    """A route taken from some predictors: the packed factors, ready to be differentiated."""

    def __init__(self, route: Route, predictors: Predictors) -> None:
        self._kernel, self._position = route.kernel, route.layout.position
        self._chains = [Chain(steps, predictors) for steps in route.chains]
        inputs = _sum([chain.outputs for chain in self._chains])
        self.diag, self.lower, self._saved = self._kernel.forward(*inputs, self._position)

    def pullback(self, d_log: Floats, d_lower: Floats) -> dict[str, Floats]:
        """Gradients in log diag and lower, as gradients in the predictors."""
        gradients = self._kernel.pullback(
            self.diag, self.lower, self._saved, d_log, d_lower, self._position
        )
        found: dict[str, Floats] = {}
        for chain in self._chains:
            found |= chain.pullback(gradients)
        return found

    def tangent(self, changes: Predictors) -> tuple[Floats, Floats]:
        """Changes of the predictors, a column a direction, as those of log diag and lower."""
        moved = _sum([chain.tangent(changes) for chain in self._chains])
        return self._kernel.tangent(self.diag, self.lower, self._saved, *moved, self._position)


def _sum(terms: list[Vectors]) -> Vectors:
    return (
        terms[0] if len(terms) == 1 else [reduce(np.add, each) for each in zip(*terms, strict=True)]
    )
