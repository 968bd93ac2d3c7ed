"""The model in PyMC, with its data in shared variables so that compiled code can be reused."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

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


def shared_values(target: Target, chunk: Chunk) -> dict[str, Any]:
    """The arrays, beside the layout's, in which two models of the same shape may differ."""
    prior, whitening = target.problem.prior, target.whitening
    owners = {"prior": prior, "whitening": whitening}
    fields = {
        "prior": ["offset", "matrix", "precision", *["roughness"] * bool(prior.smooth)],
        "whitening": ["centre", "root", *["rotation", "target", "stiffness"] * bool(prior.smooth)],
    }
    arrays = {f"{name}_{f}": getattr(owners[name], f) for name in owners for f in fields[name]}
    return arrays | {
        f"data_{name}": values for name, values in {"y": chunk.y, **chunk.columns}.items()
    }


def build(target: Target, chunk: Chunk, fused: bool, drawable: bool = True) -> pm.Model:
    """The PyMC model of a chunk's subjects.

    NUTS draws no responses, and without their padded graph the model is much quicker to build.
    """
    density, coefficients = target.problem.density, target.coefficients
    arrays = shared_values(target, chunk)

    def share(name: str, owner: Any) -> Any:
        keys = {key.removeprefix(f"{name}_"): key for key in arrays if key.startswith(f"{name}_")}
        return replace(owner, **{f: pytensor.shared(arrays[key], key) for f, key in keys.items()})

    data = {n: pytensor.shared(arrays[f"data_{n}"], f"data_{n}") for n in ("y", *chunk.columns)}
    prior, whitening = share("prior", target.problem.prior), share("whitening", target.whitening)

    def log_prior(z: Tensor) -> Tensor:
        a, log_scales, total = whitening.unwhiten(z, prior, pt)
        total += prior.normal_terms(a, log_scales).sum()
        for named in prior.named:
            total += named.graph(a[named.index]) + pt.log(named.link.slope(a[named.index]))
        return total + scale_terms(log_scales).sum() if prior.smooth else total

    def random(rng: np.random.Generator, size: Any) -> Floats:
        draws = draw_prior(target.problem, int(np.prod(size or ())), rng)
        whitened = [target.whitening.whiten(*draw) for draw in zip(*draws, strict=True)]
        return np.reshape(whitened, (*(size or ()), -1))

    size = len(target.whitening.centre)
    with pm.Model(coords=target.coords) as model:
        z = pm.CustomDist(
            WHITENED,
            np.zeros(size),
            logp=lambda z, _: log_prior(z),
            random=lambda _, rng=None, size=None: random(rng, size),
            support_point=lambda rv, size, origin: origin,
            signature="(k)->(k)",
            class_name="WhitenedPrior",
            dims="whitened_axis",
        )
        a, log_scales, _ = whitening.unwhiten(z, prior, pt)
        theta = prior.theta(a)
        for block, own in coefficients.split(theta):
            value = block.link.inverse(block.before_link(own, pt))
            value, dims = (value[0], None) if block.variable else (value, f"{block.name}_term")
            pm.Deterministic(variable_name(block), value, dims=dims)
        if prior.smooth:
            pm.Deterministic(SCALES, pt.exp(log_scales), dims="smooth_part")

        values = density.predictors(theta, data)
        values["mean"] = density.link.inverse(values["mean"])
        if FAMILY in values:
            values[FAMILY] = density.shape(theta)
        variable = RaggedVariable(density.covariance, density.family, chunk.layout, fused)
        parameters, options = variable.arguments(values)
        if not drawable:
            del options["dist"]
        pm.CustomDist(RESPONSE, *parameters, **options, observed=data["y"])
    return model
