"""The PyMC model's log density, compiled once for each combination of parts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.decompositions.jit import compile_notice
from bayes_jmcm.inference.target import Target
from bayes_jmcm.parallel import building_graphs

type LogDensity = Callable[[Floats], tuple[float, Floats]]

_compiled: dict[Any, Any] = {}


def log_density(target: Target) -> LogDensity:
    """The log density of `whitened` and its gradient, as a function that threads can share.

    `nutpie.compile_pymc_model` wraps the same function in C callbacks, which numba cannot keep
    on disk, and which take several times longer to compile than a run takes to sample.
    """
    from bayes_jmcm.inference.pymc_model import build, shared_values
    from bayes_jmcm.likelihood.graph import constants

    model, prior = target.problem.density, target.problem.prior
    chunk = target.problem.design.data.chunk(target.problem.subjects)
    route, serial = model.covariance.route(chunk.layout), model.covariance.serial
    values = shared_values(target, chunk)
    values |= {f"layout_{name}": array for name, array in constants(route).items()}
    # A graph without a kernel holds its layout as constants, and a named prior its parameters.
    reusable = serial.is_compiled and not prior.named
    key = (serial.decomposition, route.kernel, model.link, model.family, len(prior.smooth), *values)
    function = _compiled.get(key) if reusable else None
    if function is None:
        function = _compile(build(target, chunk, fused=True, for_nuts=True))
        if reusable:
            _compiled[key] = function
    arrays = [
        np.array(values[shared.name], order="C") if shared.name in values else shared.get_value()
        for shared in function.get_shared()
    ]
    jitted = function.vm.jit_fn  # not public: pyproject.toml holds PyTensor to a minor release

    def density(z: Floats) -> tuple[float, Floats]:
        value, gradient = jitted(z, *arrays)
        return value.item(), gradient

    with compile_notice(jitted.py_func):
        density(np.zeros(len(target.whitening.centre)))
    return density


def _compile(model: Any) -> Any:
    import pymc as pm
    import pytensor
    from pytensor.graph import rewrite_graph

    with building_graphs(), model:  # the model that is open decides whether bounds are checked
        (z,), logp = model.value_vars, rewrite_graph(model.logp(), ("canonicalize", "stabilize"))
        function = pm.compile([z], [logp, pytensor.grad(logp, z)], mode="NUMBA")
    function.vm.jit_fn.targetoptions["nogil"] = True  # so that chains run side by side
    return function
