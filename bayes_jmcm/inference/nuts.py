"""Running nutpie on the PyMC model, compiling each shape of model only once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import xarray as xr

from bayes_jmcm.arrays import Floats
from bayes_jmcm.decompositions.jit import compile_notice
from bayes_jmcm.errors import ModelError, check_count, check_probability
from bayes_jmcm.inference.target import WHITENED, Target
from bayes_jmcm.parallel import compiling, progress_bar, serial_blas

SEEDS = 2**64  # nutpie's seed has 64 bits
_compiled: dict[Any, Any] = {}


@dataclass(frozen=True)
class Sampler:
    """How to sample. The whitening leaves little to tune, so the warm-up is short."""

    draws: int = 1000
    chains: int = 4
    tune: int = 500
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        check_count("draws", self.draws)
        check_count("chains", self.chains)
        check_count("tune", self.tune)
        check_probability("target_accept", self.target_accept)

    def run(
        self, target: Target, seed: int, cores: int | None = None, progress: bool = False
    ) -> tuple[Floats, xr.Dataset]:
        """Whitened draws as (chain, draw, axis), and the sampler's statistics."""
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        if cores is not None:
            check_count("cores", cores)
        if seed >= SEEDS:
            raise ModelError(f"For sampling, random_seed must be under 2**64, not {seed}.")
        density, size = _density(target), len(target.whitening.centre)
        compiled = from_pyfunc(
            size,
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *_: lambda z: {WHITENED: z},
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(size,)],
            expanded_names=[WHITENED],
            make_initial_point_fn=target.dispersed,
        )
        total = self.chains * (self.draws + self.tune)
        with serial_blas(), progress_bar(total, "NUTS", progress) as bar:
            # Left to block, nutpie would answer Ctrl-C with a partial trace as if it were whole.
            running = nutpie.sample(
                compiled,
                draws=self.draws,
                tune=self.tune,
                chains=self.chains,
                cores=cores or min(self.chains, joblib.cpu_count()),
                seed=seed,
                target_accept=self.target_accept,
                save_warmup=False,
                blocking=False,
                progress_bar=False,
                progress_callback=(
                    lambda chains: bar.update(sum(c.finished_draws for c in chains) - bar.n)
                )
                if progress
                else None,
            )
            try:
                trace = running.wait()
            except RuntimeError as error:
                raise ModelError(f"Sampling failed: {error}") from error
            except BaseException:
                running.cancel()
                raise
        return np.asarray(trace["posterior"][WHITENED]), trace["sample_stats"].to_dataset()


def _density(target: Target) -> Callable[[Floats], tuple[float, Floats]]:
    """The PyMC model's log density and gradient, as a function that threads can share.

    `nutpie.compile_pymc_model` wraps the same function in C callbacks, which numba cannot keep
    on disk, and which take several times longer to compile than a run takes to sample.
    """
    from bayes_jmcm.inference.pymc_model import build, shared_values
    from bayes_jmcm.likelihood.graph import constants

    model, prior = target.problem.density, target.problem.prior
    chunk = target.problem.design.data.chunk(target.problem.subjects)
    route, serial = model.covariance.route(chunk.layout), model.covariance.serial
    # A graph without a kernel holds its layout as constants, and a named prior its parameters.
    reusable = serial.is_compiled and not prior.named
    sizes = tuple((name, len(terms)) for name, terms in model.coefficients.terms.items())
    key = (serial.decomposition, route.kernel, model.link, model.family, sizes, len(prior.smooth))
    function = _compiled.get(key) if reusable else None
    if function is None:
        function = _compile(build(target, chunk, fused=True, drawable=False))
        if reusable:
            _compiled[key] = function
    values = shared_values(target, chunk)
    values |= {f"layout_{name}": array for name, array in constants(route).items()}
    arrays = [
        np.array(values[shared.name], order="C") if shared.name in values else shared.get_value()
        for shared in function.get_shared()
    ]
    jitted = function.vm.jit_fn

    def density(z: Floats) -> tuple[float, Floats]:
        value, gradient = jitted(z, *arrays)
        return value.item(), gradient

    with compile_notice(jitted.py_func):
        density(np.zeros(len(target.whitening.centre)))
    return density


def _compile(model: Any) -> Any:
    import pymc as pm
    import pytensor
    from pymc.pytensorf import rewrite_pregrad

    (z,), logp = model.value_vars, rewrite_pregrad(model.logp())
    with compiling:
        function = pm.compile([z], [logp, pytensor.grad(logp, z)], mode="NUMBA")
    function.vm.jit_fn.targetoptions["nogil"] = True  # so that chains run side by side
    return function
