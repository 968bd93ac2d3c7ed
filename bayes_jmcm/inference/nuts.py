"""One run of nutpie's NUTS."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import joblib
import numpy as np
import xarray as xr

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError, check_count, check_probability
from bayes_jmcm.inference.compiled import LogDensity
from bayes_jmcm.parallel import progress_bar

SEEDS = 2**64  # nutpie's seed has 64 bits


@dataclass(frozen=True)
class Chains:
    """What a run gives.

    Attributes
    ----------
    draws
        The kept points, as (chain, draw, axis).
    stats
        nutpie's statistics of each kept draw. `diverging`, `n_divergent` and `n_steps` cover all
        the transitions since the draw before.
    breakdowns
        The last good point of each divergent transition, as (divergence, axis).
    """

    draws: Floats
    stats: xr.Dataset
    breakdowns: Floats


@dataclass(frozen=True)
class Sampler:
    """The settings of a run, which keeps every `thin`th draw until each chain has `draws`.

    If they are `automatic`, the rule of `tuning` chooses all but `draws` and `chains`.
    """

    draws: int = 1000
    chains: int = 4
    tune: int = 500
    target_accept: float = 0.9
    thin: int = 1
    max_depth: int = 10
    automatic: bool = False

    def __post_init__(self) -> None:
        check_count("draws", self.draws)
        check_count("chains", self.chains)
        check_count("tune", self.tune)
        check_probability("target_accept", self.target_accept)

    @classmethod
    def asked(
        cls, draws: int | None, chains: int, tune: int | str | None, target_accept: float | None
    ) -> Self:
        """The settings that a user's arguments mean, where None is one that was not given."""
        if is_auto := isinstance(tune, str) and tune == "auto":
            if target_accept is not None:
                raise ModelError("tune='auto' chooses target_accept too. Give only one of them.")
            tune = None
        elif isinstance(tune, str):
            raise ModelError(f"tune must be a whole number of draws or 'auto', not {tune!r}.")
        options: dict[str, Any] = {"draws": draws, "tune": tune, "target_accept": target_accept}
        given = {name: value for name, value in options.items() if value is not None}
        return cls(chains=chains, automatic=is_auto or not given, **given)

    def run(
        self,
        density: LogDensity,
        size: int,
        seed: int,
        cores: int | None = None,
        progress: bool = False,
    ) -> Chains:
        """Sample a density of `size` coordinates, which is roughly a standard normal."""
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        compiled = from_pyfunc(
            size,
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *_: lambda point: {"point": point},
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(size,)],
            expanded_names=["point"],
            make_initial_point_fn=partial(dispersed, density, size),
        )
        total = self.chains * (self.draws * self.thin + self.tune)
        with progress_bar(total, "NUTS", progress) as bar:
            # Left to block, nutpie would answer Ctrl-C with a partial trace as if it were whole.
            running = nutpie.sample(
                compiled,
                draws=self.draws * self.thin,
                tune=self.tune,
                chains=self.chains,
                cores=cores or min(self.chains, joblib.cpu_count()),
                seed=seed,
                target_accept=self.target_accept,
                maxdepth=self.max_depth,
                store_divergences=True,
                return_raw_trace=True,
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
                reason = str(error).partition("Stack backtrace")[0].strip()
                raise ModelError(f"Sampling failed: {reason}") from error
            except BaseException:
                running.cancel()
                raise
        return self._read(trace, size)

    def _read(self, trace: Any, size: int) -> Chains:
        """The kept draws of nutpie's Arrow tables, of which each chain has two.

        nutpie's own conversion fails if a chain's divergences times `size` equal its draws.
        """
        import nutpie
        import pyarrow as pa

        points, stats = (
            pa.Table.from_batches([pa.record_batch(chain).slice(self.tune) for chain in tables])
            for tables in trace.get_arrow_trace()
        )

        def vectors(column: Any) -> Floats:
            return column.combine_chunks().flatten().to_numpy().reshape(-1, size)

        numbers = {
            field.name: (("chain", "draw"), stats[field.name].to_numpy().reshape(self.chains, -1))
            for field in stats.schema
            if pa.types.is_primitive(field.type) and field.name not in ("chain", "draw")
        }
        made_by = {"inference_library": "nutpie", "inference_library_version": nutpie.__version__}
        draws = vectors(points["point"]).reshape(self.chains, -1, size)
        return Chains(
            draws[:, self.thin - 1 :: self.thin].copy(),
            self._thinned(xr.Dataset(numbers, attrs=made_by)),
            vectors(stats["divergence_start"].filter(stats["diverging"])).copy(),
        )

    def _thinned(self, stats: xr.Dataset) -> xr.Dataset:
        """The kept draws' statistics, with no divergence or step between them left out."""
        kept = stats.isel(draw=slice(self.thin - 1, None, self.thin)).copy(deep=True)

        def total(name: str) -> xr.Variable:
            blocks = stats[name].to_numpy().reshape(self.chains, self.draws, self.thin)
            return xr.Variable(("chain", "draw"), blocks.sum(axis=2))

        divergent = total("diverging")
        return kept.assign(
            diverging=divergent > 0, n_divergent=divergent, n_steps=total("n_steps")
        ).assign_coords(chain=np.arange(self.chains), draw=np.arange(self.draws))


def dispersed(density: LogDensity, size: int, seed: int) -> Floats:
    """A chain's first point: wider than the posterior, and inside its support."""
    point: Floats = 1.5 * np.random.default_rng(seed).standard_normal((size,))
    # Close to a wall the density is finite, but too steep for a chain to leave.
    lowest = density(0 * point)[0] - 5 * (size + 5)
    while point.any() and not density(point)[0] > lowest:
        point = point / 2 if np.abs(point).max() > 1e-3 else 0 * point
    return point
