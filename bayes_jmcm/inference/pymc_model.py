"""The model in PyMC, with its data in shared variables so that compiled code can be reused."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.families.base import FAMILY
from bayes_jmcm.inference.prior_density import scale_terms
from bayes_jmcm.inference.target import (
    RESPONSE,
    SCALES,
    WHITENED,
    Target,
    draw_prior,
    variable_name,
)
from bayes_jmcm.likelihood.variable import RaggedVariable
from bayes_jmcm.parallel import building_graphs
from bayes_jmcm.parameters import ParameterBlock


class WhitenedModel(pm.Model):
    """A model that treats the bending of `whitened` as PyMC treats a transform.

    `logp(jacobian=False)`, which `pm.find_MAP` maximises, is the density of the coefficients.
    """

    log_jacobian: Callable[[Tensor], Tensor]

    def logp(self, vars: Any = None, jacobian: bool = True, sum: bool = True) -> Any:
        found = super().logp(vars, jacobian, sum)
        everything = self.free_RVs + self.observed_RVs + self.potentials
        chosen = everything if vars is None else vars if isinstance(vars, list | tuple) else [vars]
        if jacobian or self[WHITENED] not in chosen:
            return found
        extra = self.log_jacobian(self.rvs_to_values[self[WHITENED]])
        if sum:
            return found - extra
        return [f - extra if v is self[WHITENED] else f for v, f in zip(chosen, found, strict=True)]


def shared_values(target: Target, chunk: Chunk) -> dict[str, Any]:
    """The arrays, beside the layout's, in which two models with the same parts may differ."""
    prior, whitening = target.problem.prior, target.whitening
    owners = {"prior": prior, "whitening": whitening}
    fields = {"prior": ["offset", "matrix", "precision"], "whitening": ["centre", "root"]}
    if prior.smooth:
        fields["prior"] += ["roughness"]
        fields["whitening"] += ["rotation", "target", "stiffness"]
    arrays = {f"{name}_{f}": getattr(owners[name], f) for name in owners for f in fields[name]}
    arrays |= {f"end_{name}": np.array(at.stop) for name, at in target.coefficients.slices.items()}
    return arrays | {
        f"data_{name}": values for name, values in {"y": chunk.y, **chunk.columns}.items()
    }


def build(target: Target, chunk: Chunk, fused: bool, for_nuts: bool = False) -> pm.Model:
    """The PyMC model of a chunk's subjects.

    NUTS needs only the density. Without the labels, the reported coefficients and the graph that
    draws responses, the model is much quicker to build, and nothing in it has a fixed size.
    """
    with building_graphs():
        return _Builder(target, chunk).model(fused, for_nuts)


class _Builder:
    def __init__(self, target: Target, chunk: Chunk) -> None:
        self.target, self.chunk = target, chunk
        arrays = shared_values(target, chunk)
        self.shared = {name: pytensor.shared(array, name) for name, array in arrays.items()}
        self.prior = replace(target.problem.prior, **self._group("prior"))
        self.whitening = replace(target.whitening, **self._group("whitening"))

    def model(self, fused: bool, for_nuts: bool) -> pm.Model:
        density, data = self.target.problem.density, self._group("data")
        coords = self.target.coords | {"row": range(len(self.chunk.y))}
        # Without model=None it would become part of any model that the user has open.
        with WhitenedModel(coords=None if for_nuts else coords, model=None) as model:
            z = pm.CustomDist(
                WHITENED,
                self.whitening.centre if for_nuts else np.zeros(len(self.target.whitening.centre)),
                logp=lambda z, _: self._log_prior(z),
                random=lambda _, rng=None, size=None: self._random(rng, size),
                support_point=lambda rv, size, like: pt.zeros_like(like),
                signature="(k)->(k)",
                class_name="WhitenedPrior",
                dims=None if for_nuts else "whitened_axis",
                dtype="float64",
            )
            a, log_scales, _ = self.whitening.unwhiten(z, self.prior, pt)
            theta = self.prior.theta(a)
            blocks = self._split(theta) if for_nuts else self._reported(theta, log_scales)
            values = {
                name: own @ data[name] if name in data else own for name, own in blocks.items()
            }
            values["mean"] = density.link.inverse(values["mean"])
            if FAMILY in values:
                values[FAMILY] = density.coefficients.blocks[FAMILY].link.inverse(values[FAMILY][0])
            variable = RaggedVariable(density.covariance, density.family, self.chunk.layout, fused)
            parameters, options = variable.arguments(values)
            if for_nuts:
                del options["dist"]
            dims = None if for_nuts else "row"
            pm.CustomDist(RESPONSE, *parameters, **options, observed=data["y"], dims=dims)
        model.log_jacobian = self._log_jacobian
        return model

    def _group(self, name: str) -> dict[str, Tensor]:
        prefix = f"{name}_"
        return {k.removeprefix(prefix): v for k, v in self.shared.items() if k.startswith(prefix)}

    def _split(self, theta: Tensor) -> dict[str, Tensor]:
        ends = self._group("end")
        starts = [None, *ends.values()]
        return {name: theta[start : ends[name]] for name, start in zip(ends, starts, strict=False)}

    def _reported(self, theta: Tensor, log_scales: Tensor) -> dict[str, Tensor]:
        """Add the coefficients as reported, and give each block's θ by way of them."""
        blocks = {}
        for block, own in self.target.coefficients.split(theta):
            value = block.link.inverse(block.before_link(own, pt))
            value, dims = (value[0], None) if block.variable else (value, f"{block.name}_term")
            reported = pm.Deterministic(variable_name(block), value, dims=dims)
            blocks[block.name] = _following(block, own, value, reported)
        if self.prior.smooth:
            scales = pm.Deterministic(SCALES, pt.exp(log_scales), dims="smooth_part")
            refusal = Assert(f"{SCALES} cannot be set. Give the curve a prior of another kind.")
            blocks["mean"] = refusal(blocks["mean"], _same(scales, pt.exp(log_scales)))
        return blocks

    def _log_jacobian(self, z: Tensor) -> Tensor:
        with building_graphs():
            a, _, total = self.whitening.unwhiten(z, self.prior, pt)
            return total + sum(pt.log(n.link.slope(a[n.index])) for n in self.prior.named)

    def _log_prior(self, z: Tensor) -> Tensor:
        with building_graphs():
            a, log_scales, _ = self.whitening.unwhiten(z, self.prior, pt)
            total = self._log_jacobian(z) + self.prior.normal_terms(a, log_scales).sum()
            total += sum(named.graph(a[named.index]) for named in self.prior.named)
            return total + scale_terms(log_scales).sum() if self.prior.smooth else total

    def _random(self, rng: np.random.Generator, size: Any) -> Floats:
        draws = draw_prior(self.target.problem, int(np.prod(size or ())), rng)
        whitened = [self.target.whitening.whiten(*draw) for draw in zip(*draws, strict=True)]
        return np.reshape(whitened, (*(size or ()), -1))


def _following(block: ParameterBlock, own: Tensor, value: Tensor, reported: Tensor) -> Tensor:
    """A block's θ: `own`, unless `pm.do` has put something in the place of `reported`.

    Going back from raw powers costs digits, so that is done only when it has to be.
    """
    if not block.is_linear:
        message = f"{variable_name(block)} cannot be set. Use Model.simulate, or bj.JointNormal."
        return Assert(message)(own, _same(reported, value))
    wanted = np.linalg.inv(block.matrix) @ pt.atleast_1d(block.link.forward(reported))
    return pt.where(_same(reported, value), own, wanted)


def _same(one: Tensor, other: Tensor) -> Tensor:
    """Whether they differ by rounding at most, as a value that is read from a trace may."""
    return ~pt.any(abs(one - other) > 1e-9 * abs(other))
