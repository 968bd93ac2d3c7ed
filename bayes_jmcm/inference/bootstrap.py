"""Refitting a model to resampled or simulated data."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import JmcmError, check_choice, check_count
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.parallel import run_many


def replicates(
    problem: Problem,
    theta: Floats,
    n: int,
    kind: str,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> tuple[Floats, list[str]]:
    """The estimates of the replicates that converged, and why each of the others did not."""
    check_choice("kind", kind, ("subjects", "parametric"))
    check_count("n", n, least=2)
    seeds = np.random.SeedSequence(seed).spawn(n)
    task = partial(_replicate, problem, theta, kind)
    results = run_many(task, seeds, n_jobs=n_jobs, progress=progress, label="Bootstrap")
    estimates = [result for result in results if not isinstance(result, str)]
    return np.array(estimates), [result for result in results if isinstance(result, str)]


def _replicate(
    problem: Problem, theta: Floats, kind: str, seed: np.random.SeedSequence
) -> Floats | str:
    rng, design = np.random.default_rng(seed), problem.design
    if kind == "subjects":
        count = len(design.data.sizes)
        problem = problem.on(rng.integers(count, size=count))
    else:
        (y,) = problem.density.simulate(design.data, theta[None], 1, rng)
        problem = replace(problem, design=replace(design, data=replace(design.data, y=y)))
    try:
        mode = problem.mode(theta)
    except JmcmError as error:
        return str(error)
    return mode.theta if mode.optimum.converged else mode.optimum.message
