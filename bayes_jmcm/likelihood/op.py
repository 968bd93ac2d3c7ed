"""Kernels as PyTensor Ops, which run on its numba and Python backends."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, ancestors, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.rewriting.basic import register_specialize

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.decompositions.jit import Compiled, Kernel

_SOURCE = Path(__file__).read_bytes()
_FIRST_ORDER = "For second derivatives, build the model with fused=False."


def _contiguous(arrays: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(np.ascontiguousarray, arrays))


@overload(_contiguous, strict=False)  # strictly, the lambdas would need annotations too
def _contiguous_in_numba(arrays: Any) -> Any:
    if all(array.layout == "C" for array in arrays):
        return lambda arrays: arrays
    return lambda arrays: (np.ascontiguousarray(arrays[0]),) + _contiguous(arrays[1:])  # noqa: RUF005


class KernelOp(Op):
    """An Op whose work is `function()`. Its `identity` names the kernels that this calls."""

    __props__ = ("identity",)
    identity: str

    def function(self) -> Callable[..., Any]:
        """The Op's work, in a form that Python and numba can both run."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        found = self.function()(*inputs)
        for cell, value in zip(outputs, found if len(outputs) > 1 else [found], strict=True):
            cell[0] = value

    def __str__(self) -> str:
        return type(self).__name__


@register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, **_: Any) -> tuple[Any, int]:
    version = hashlib.sha256(_SOURCE + op.identity.encode()).hexdigest()[:24]
    return numba_njit(op.function()), int(version, 16)


class _Call(KernelOp):
    """One compiled function, whose outputs have these numbers of dimensions."""

    def __init__(self, compiled: Compiled, dimensions: Sequence[int]) -> None:
        self.compiled, self.dimensions, self.identity = compiled, dimensions, compiled.name

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * n) for n in self.dimensions]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def function(self) -> Callable[..., Any]:
        compiled = self.compiled.dispatcher

        # PyTensor writes these names into source code, so they cannot be lambdas.
        def only_output(*arrays: Floats) -> Floats:
            return compiled(*_contiguous(arrays))[0]

        def outputs(*arrays: Floats) -> tuple[Floats, ...]:
            return compiled(*_contiguous(arrays))

        return only_output if len(self.dimensions) == 1 else outputs

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [grad_not_implemented(self, i, x, _FIRST_ORDER) for i, x in enumerate(inputs)]


class StepOp(_Call):
    """A kernel's `forward`, with its `pullback` for the gradient.

    A factor's diagonal passes from one such Op to the next with the gradient in its log, as the
    kernels have it. So it must go nowhere else.
    """

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.forward, [1] * kernel.outputs + [2])
        self.kernel = kernel

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        count = self.kernel.outputs
        return [[i < self.kernel.inputs] * count + [False] for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        kernel, constants = self.kernel, inputs[self.kernel.inputs :]
        if not isinstance(cotangents[-1].type, DisconnectedType):
            return super().pullback(inputs, outputs, cotangents)
        backward = _Call(kernel.pullback, [1] * kernel.inputs)
        seeds = [_or_zeros(seed, x) for seed, x in zip(cotangents[:-1], outputs, strict=False)]
        gradients = backward(*outputs, *seeds, *constants, return_list=True)
        return [*gradients, *(DisconnectedType()() for _ in constants)]


class FusedDensity(KernelOp):
    """Each subject's log|C| and squared distance, and a gradient of theirs, in one pass.

    The inputs are the residuals, a factor kernel's two inputs, a layout's table and positions, and
    the two weights of `triangular.distances`. The gradient is this Op again, with the cotangents
    for weights. Where those do not depend on the values, `_share_pass` takes both from one node.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.identity = kernel, f"{kernel.forward.name} {triangular.distances.name}"

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dvector() for _ in range(5)])

    def infer_shape(self, *args: Any) -> list[tuple[Any, ...]]:
        shapes = args[-1]
        return [(shapes[3][0],), (shapes[3][0],), *shapes[:3]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 5] * 3 + [[False] * 5] * 2 + [[False] * 2 + [True] * 3] * 2

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if any(not isinstance(other.type, DisconnectedType) for other in cotangents[2:]):
            return [
                DisconnectedType()()
                if i in (3, 4)
                else grad_not_implemented(self, i, value, _FIRST_ORDER)
                for i, value in enumerate(inputs)
            ]
        weights = map(_or_zeros, cotangents[:2], outputs)
        return [*self(*inputs[:5], *weights)[2:], *(DisconnectedType()() for _ in range(4))]

    def function(self) -> Callable[..., tuple[Floats, ...]]:
        factor, pullback = self.kernel.forward.dispatcher, self.kernel.pullback.dispatcher
        distances, inverted = triangular.distances.dispatcher, self.kernel.inverted
        flat = np.ascontiguousarray

        def fused(
            r: Floats,
            by_visit: Floats,
            by_pair: Floats,
            table: Ints,
            position: Ints,
            d_det: Floats,
            d_distance: Floats,
        ) -> tuple[Floats, ...]:
            position = flat(position)
            diag, lower, saved = factor(flat(by_visit), flat(by_pair), position)
            log_det, distance, d_r, d_log, d_lower = distances(
                diag, lower, flat(r), flat(d_det), flat(d_distance), flat(table), inverted
            )
            d_visit, d_pair = pullback(diag, lower, saved, d_log, d_lower, position)
            return log_det, distance, d_r, d_visit, d_pair

        return fused


def _or_zeros(cotangent: Tensor, output: Tensor) -> Tensor:
    if isinstance(cotangent.type, DisconnectedType):
        return pt.zeros_like(output)
    return cotangent.astype("float64")


@register_specialize
@node_rewriter([FusedDensity])
def _share_pass(fgraph: Any, node: Apply) -> dict[Tensor, Tensor] | None:
    """Take the values from a node that computes them anyway for the gradient."""
    if any(fgraph.clients[output] for output in node.outputs[2:]):
        return None
    for other, _ in fgraph.clients[node.inputs[0]]:
        twin = other is not node and other.op == node.op and other.inputs[:5] == node.inputs[:5]
        if (
            twin
            and any(fgraph.clients[output] for output in other.outputs[2:])
            and set(node.outputs).isdisjoint(ancestors(other.inputs[5:]))
        ):
            return dict(zip(node.outputs[:2], other.outputs[:2], strict=True))
    return None
