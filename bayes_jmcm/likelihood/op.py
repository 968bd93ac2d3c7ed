"""The kernels behind one PyTensor Op, which gives the density and its gradient in one pass."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, ancestors, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.rewriting.basic import register_specialize

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.decompositions.jit import SOURCE_HASH

_CACHE_VERSION = int(SOURCE_HASH + hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12], 16)


class FusedDensity(Op):
    """Each subject's log density, and the gradients of their sum under `weights`.

    The inputs are the residuals, the kernel's log variances and φ, nu, a layout's table and
    positions, and the weights. The gradient of a density is this Op again, with the cotangent
    for weights; `_share_pass` then takes the density from that node too.
    """

    __props__ = ("kernel_name",)

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition = decomposition
        owner = next(cls for cls in type(decomposition).__mro__ if "kernel" in vars(cls))
        self.kernel_name = f"{owner.__module__}.{owner.__qualname__}"

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.dvector(), pt.dvector(), pt.dvector(), pt.dvector(), pt.dscalar()]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        for cell, value in zip(outputs, self.function()(*inputs), strict=True):
            cell[0] = value

    def infer_shape(self, *args: Any) -> list[tuple[Any, ...]]:
        shapes = args[-1]
        return [(shapes[4][0],), *shapes[:3], ()]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 5] * 4 + [[False] * 5] * 2 + [[False] + [True] * 4]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if any(not isinstance(other.type, DisconnectedType) for other in cotangents[1:]):
            advice = "For second derivatives, build the model with fused=False."
            return [
                DisconnectedType()()
                if i in (4, 5)
                else grad_not_implemented(self, i, value, advice)
                for i, value in enumerate(inputs)
            ]
        _, *gradients = self(*inputs[:-1], cotangents[0])
        return [*gradients, *(DisconnectedType()() for _ in range(3))]

    def function(self) -> Callable[..., tuple[Floats, ...]]:
        """The Op's work, in a form that Python and numba can both run."""
        kernel = self.decomposition.kernel
        assert kernel is not None
        factor, pullback = kernel.factor.dispatcher, kernel.pullback.dispatcher
        density, inverted = triangular.density.dispatcher, kernel.inverted
        flat = np.ascontiguousarray

        def fused(
            r: Floats,
            variance: Floats,
            phi: Floats,
            nu: Floats,
            table: Ints,
            position: Ints,
            w: Floats,
        ) -> tuple[Floats, ...]:
            position, w = flat(position), flat(w)
            diag, lower, saved = factor(flat(variance), flat(phi), position)
            logp, d_nu, d_r, d_log, d_lower = density(
                diag, lower, flat(r), nu.item(), w, flat(table), inverted
            )
            d_variance, d_phi = pullback(diag, lower, saved, d_log, d_lower, position)
            total = 0.0
            for i in range(len(w)):
                total += w[i] * d_nu[i]
            return logp, d_r, d_variance, d_phi, np.asarray(total)

        return fused


@register_funcify_default_op_cache_key(FusedDensity)
def _funcify(op: FusedDensity, **_: Any) -> tuple[Any, int]:
    return numba_njit(op.function()), _CACHE_VERSION


@register_specialize
@node_rewriter([FusedDensity])
def _share_pass(fgraph: Any, node: Apply) -> dict[Tensor, Tensor] | None:
    """Take the densities from a node that computes them anyway for the gradient."""
    if any(fgraph.clients[output] for output in node.outputs[1:]):
        return None
    for other, _ in fgraph.clients[node.inputs[0]]:
        twin = other is not node and other.op == node.op and other.inputs[:-1] == node.inputs[:-1]
        if (
            twin
            and any(fgraph.clients[output] for output in other.outputs[1:])
            and node.outputs[0] not in ancestors([other.inputs[-1]])
        ):
            return {node.outputs[0]: other.outputs[0]}
    return None
