"""The rule that chooses NUTS's settings, which docs/sampling.md states for users.

A run is never repeated as it was. One that fails its checks becomes warm-up for the next, which
has smaller steps or more of them, and the last is returned whatever it shows.
"""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_jmcm.arrays import Floats, pair_counts
from bayes_jmcm.errors import ModelError, check_count
from bayes_jmcm.inference.compiled import log_density
from bayes_jmcm.inference.mixing import LEAST_ESS, MAX_R_HAT, Mixing, diagnose
from bayes_jmcm.inference.nuts import SEEDS, Chains, Sampler
from bayes_jmcm.inference.overlay import Overlay
from bayes_jmcm.inference.peaks import Peak, first_peak, more_peaks
from bayes_jmcm.inference.target import Target
from bayes_jmcm.parallel import serial_blas

NEARLY_NORMAL, MILD = 0.1, 0.25  # misfits: see `Overlay.misfit`
PILOT = Sampler(draws=300, chains=4, tune=150, target_accept=0.9, max_depth=8)
ACCEPTANCE = (0.99, 0.999)
WANTED_ESS = 1000  # with fewer, one of some dozens of R-hats is often over 1.01 by chance
MOST_MODES, MOST_RUNS, MOST_THINNING = 4, 3, 8
# The gradients that a run may be expected to take for each draw that it keeps. Over `SMALL` pairs
# of visits, where each costs more, they fall in proportion to the least.
MOST_GRADIENTS, LEAST_GRADIENTS, SMALL = 250, 40, 10_000


@dataclass(frozen=True)
class History:
    """What sampling did and found, in plain values that can be saved.

    Attributes
    ----------
    runs
        Each run's settings and checks. The last is the one that was returned.
    mode_shares
        Each mode's probability, if several were found.
    at_wall
        How many of the last run's divergences began close to a limit of the dependence.
    """

    runs: list[dict[str, Any]] = field(default_factory=list)
    mode_shares: list[float] = field(default_factory=list)
    at_wall: int = 0


@dataclass(frozen=True)
class Sampled:
    """Whitened draws as (chain, draw, axis), what `diagnose` found, and how they were made."""

    z: Floats
    stats: xr.Dataset
    mixing: Mixing
    sampler: Sampler
    history: History


def sample(
    target: Target, sampler: Sampler, seed: int, cores: int | None = None, progress: bool = False
) -> Sampled:
    """Run NUTS with these settings or, if they are `automatic`, with those of the rule."""
    if cores is not None:
        check_count("cores", cores)
    if seed >= SEEDS:
        raise ModelError(f"For sampling, random_seed must be under 2**64, not {seed}.")
    with serial_blas():
        runner = _Runner(target, seed, cores, progress)
        last = runner.by_rule(sampler) if sampler.automatic else runner.as_given(sampler)
        shares = last.mode_shares if len(last.mode_shares) > 1 else []
        history = History(runner.runs, shares, _at_wall(target, last))
    return Sampled(last.z, last.chains.stats, last.mixing, last.sampler, history)


@dataclass(frozen=True)
class _Run:
    """A run, with its draws and its divergences' last good points as whitened coefficients."""

    sampler: Sampler
    chains: Chains
    z: Floats
    breakdowns: Floats
    mode_shares: list[float]
    mixing: Mixing
    r_hat: float
    ess_bulk: float
    ess_tail: float

    @property
    def mixed(self) -> bool:
        """Whether it passes the checks of mixing, or was asked for too few draws to do so."""
        passes = self.r_hat <= MAX_R_HAT and min(self.ess_bulk, self.ess_tail) >= LEAST_ESS
        return passes or self.sampler.chains * self.sampler.draws < 2 * LEAST_ESS

    @property
    def steps(self) -> float:
        """The mean number of leapfrog steps in a transition."""
        return float(self.chains.stats["n_steps"].mean()) / self.sampler.thin

    def extremes(self) -> Floats:
        """Where a mode that was not known may show: at divergences, and far out in each chain."""
        furthest = np.linalg.norm(self.z, axis=2).argmax(axis=1)
        some = self.breakdowns[:: 1 + len(self.breakdowns) // 12]
        return np.concatenate([some, self.z[np.arange(len(self.z)), furthest][:8]])


class _Runner:
    def __init__(self, target: Target, seed: int, cores: int | None, progress: bool) -> None:
        self.target, self.density = target, log_density(target)
        self.size = len(target.whitening.centre)
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.cores, self.progress = cores, progress
        pairs = max(int(pair_counts(target.problem.design.data.sizes).sum()), SMALL)
        self.budget = max(MOST_GRADIENTS * SMALL / pairs, LEAST_GRADIENTS)
        self.runs: list[dict[str, Any]] = []

    def as_given(self, sampler: Sampler) -> _Run:
        """One run in the whitened coordinates. If it fails, look for modes that would say why."""
        chains = sampler.run(self.density, self.size, self.seed, self.cores, self.progress)
        run = self._checked("as given", sampler, chains, chains.draws, chains.breakdowns, [1.0])
        if run.mixed and not len(run.breakdowns):
            return run
        peaks = more_peaks(self.density, [first_peak(self.density, self.size)], run.extremes())
        masses = np.exp([peak.log_mass - peaks[0].log_mass for peak in peaks])
        return replace(run, mode_shares=(masses / masses.sum()).tolist())

    def by_rule(self, asked: Sampler) -> _Run:
        """A short run if the posterior is nearly normal, and otherwise careful ones."""
        peaks = [first_peak(self.density, self.size)]
        overlay = Overlay.of(self.density, peaks)
        # These points are the same for every seed, so that a model always starts the same way.
        points = np.random.default_rng(0).standard_normal((64, self.size))
        misfit = overlay.misfit(points)
        # A second mode is most often a worse mean, with a covariance that makes up for it.
        points[:, self.target.coefficients.slices["mean"]] *= 20
        if misfit >= NEARLY_NORMAL:
            peaks = more_peaks(self.density, peaks, points)
        if misfit < MILD and len(peaks) == 1:
            run = self._run("short", _short(asked, misfit, self.size), overlay)
            if run.mixed and not len(run.breakdowns):
                return run
            peaks = more_peaks(self.density, peaks, [*points, *run.extremes()])
        return self._careful(asked, peaks)

    def _careful(self, asked: Sampler, peaks: list[Peak]) -> _Run:
        overlay, run = self._pilot(peaks)
        expected_ess = run.ess_bulk * asked.draws * asked.chains / (PILOT.draws * PILOT.chains)
        wanted = min(WANTED_ESS, asked.draws * asked.chains / 4)
        # Each rise of target_accept about doubles the steps in a transition.
        level, thin, steps = 0, math.ceil(wanted / max(expected_ess, 1)), 2 * run.steps
        for attempt in range(MOST_RUNS):
            affordable = max(1, int(self.budget / (steps * overlay.modes)))
            thin = min(thin, affordable, MOST_THINNING)
            sampler = replace(
                asked, tune=300, target_accept=ACCEPTANCE[level], thin=thin, max_depth=8
            )
            if attempt and (sampler == run.sampler or steps * overlay.modes > self.budget):
                break
            run = self._run("careful", sampler, overlay)
            diverged = len(run.breakdowns) > 0
            if (run.mixed and not diverged) or attempt == MOST_RUNS - 1:
                break
            known, peaks = len(peaks), more_peaks(self.density, peaks, run.extremes())
            if known < len(peaks) <= MOST_MODES:
                overlay = self._pilot(peaks)[0]
            else:
                overlay = overlay.fitted_to(np.concatenate(run.chains.draws))
            steps = run.steps
            if diverged and level + 1 < len(ACCEPTANCE):
                level, steps = level + 1, 2 * steps
            thin = thin if run.mixed else 2 * thin
        return run

    def _pilot(self, peaks: list[Peak]) -> tuple[Overlay, _Run]:
        """The overlay of these modes, fitted to a pilot run's draws, and that run."""
        overlay = Overlay.of(self.density, peaks[:MOST_MODES])
        run = self._run("pilot", PILOT, overlay)
        return overlay.fitted_to(np.concatenate(run.chains.draws)), run

    def _run(self, purpose: str, sampler: Sampler, overlay: Overlay) -> _Run:
        seed = int(self.rng.integers(2**63))
        chains = sampler.run(overlay, self.size, seed, self.cores, self.progress)
        z, modes = overlay.separate(chains.draws, self.rng)
        if overlay.modes > 1:  # nutpie has recorded the overlay's density
            logp = [[self.density(point)[0] for point in chain] for chain in z]
            chains = replace(chains, stats=chains.stats.assign(logp=(("chain", "draw"), logp)))
        shares = np.bincount(modes.ravel(), minlength=overlay.modes) / modes.size
        breakdowns = overlay.separate(chains.breakdowns, self.rng)[0]
        return self._checked(purpose, sampler, chains, z, breakdowns, shares.tolist())

    def _checked(
        self,
        purpose: str,
        sampler: Sampler,
        chains: Chains,
        z: Floats,
        breakdowns: Floats,
        shares: list[float],
    ) -> _Run:
        found = diagnose(self.target.reported(z))
        checks = {
            "r_hat": float(found["r_hat"].max()),
            "ess_bulk": float(np.nan_to_num(found["ess_bulk"]).min()),
            "ess_tail": float(np.nan_to_num(found["ess_tail"]).min()),
        }
        settings = {name: value for name, value in asdict(sampler).items() if name != "automatic"}
        counts = {"modes": len(shares), "divergences": len(breakdowns)}
        self.runs.append({"purpose": purpose} | settings | counts | checks)
        return _Run(sampler, chains, z, breakdowns, shares, found, **checks)


def _short(asked: Sampler, misfit: float, size: int) -> Sampler:
    """The settings for a posterior that the whitening leaves little to learn about."""
    if misfit >= NEARLY_NORMAL:
        return replace(asked, tune=150, target_accept=0.9, max_depth=8)
    # Three long steps cross a standard normal, unless it has many dimensions.
    depth, accept = (2, 0.7) if size <= 30 else (8, 0.8)
    return replace(asked, tune=100, target_accept=accept, max_depth=depth)


def _at_wall(target: Target, run: _Run) -> int:
    """How many divergences began three times closer to a wall than the median draw is."""
    if not len(run.breakdowns):
        return 0
    draws = np.concatenate(run.z)
    usual = np.median(target.room(draws[:: 1 + len(draws) // 200]))
    return int((target.room(run.breakdowns) < usual / 3).sum())
