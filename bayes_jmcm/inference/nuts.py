"""Running nutpie on the PyMC model, compiling each shape of model only once."""

from dataclasses import dataclass

import joblib
import numpy as np
import xarray as xr

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError, check_count, check_probability
from bayes_jmcm.inference.compiled import log_density
from bayes_jmcm.inference.target import WHITENED, Target
from bayes_jmcm.parallel import progress_bar, serial_blas

SEEDS = 2**64  # nutpie's seed has 64 bits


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
        density, size = log_density(target), len(target.whitening.centre)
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
