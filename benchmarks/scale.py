"""How time and memory grow with the subjects, and what the command and a first use cost."""

import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_jmcm as bj
from benchmarks.cases import once

NAMES = {"subject": "id", "time": "time"}


def _data(subjects, times, rng):
    """A random intercept and slope, AR(1) with a range of 3, and noise."""
    serial = rng.standard_normal(times.shape)
    for j in range(1, times.shape[1]):
        rho = np.exp((times[:, j - 1] - times[:, j]) / 3)
        serial[:, j] = rho * serial[:, j - 1] + np.sqrt(1 - rho**2) * serial[:, j]
    effects = rng.standard_normal((subjects, 2))
    y = effects[:, :1] + (1 + 0.2 * effects[:, 1:]) * times + serial
    y += 0.5 * rng.standard_normal(times.shape)
    ids = np.repeat(np.arange(subjects), times.shape[1])
    return pd.DataFrame({"id": ids, "time": times.ravel(), "y": y.ravel()})


def _grown(kind, subjects):
    rng = np.random.default_rng(0)
    if kind == "gaps":
        data = _data(subjects, np.tile(np.arange(10.0), (subjects, 1)), rng)
        data, options = (
            data[rng.random(len(data)) > 0.2],
            {"degrees": (3, 2, 2), "gaps": "integrate"},
        )
    else:
        data = _data(subjects, np.cumsum(rng.uniform(0.5, 1.5, (subjects, 10)), axis=1), rng)
        options = {"degrees": (3, 0, 0), "decomposition": "ar1", "random": "1 + time", "noise": "1"}
    bj.Model("y ~ 1", data.head(20_000), **NAMES, **options).fit()
    fit, seconds = once(lambda: bj.Model("y ~ 1", data, **NAMES, **options).fit())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts KiB
    return {"seconds": seconds, "peak GB": peak, "converged": fit.converged}


gaps_100_000, gaps_million = partial(_grown, "gaps", 100_000), partial(_grown, "gaps", 1_000_000)
sum_100_000, sum_million = partial(_grown, "sum", 100_000), partial(_grown, "sum", 1_000_000)


def command_memory():
    """`fit --out` on 37,000 subjects with 6 visits."""
    data = _data(37_000, np.tile(np.arange(6.0), (37_000, 1)), np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        words = ["fit", "data.csv", "y ~ 1", "--subject", "id", "--time", "time", "--out", "out"]
        command = [Path(sys.executable).with_name("bayes-jmcm"), *words, "--degrees", "2,1,1"]
        seconds = once(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    return {"seconds": seconds[1], "peak GB": peak}


def first_sample():
    """The first `sample` ever under "un", with both compilers' caches empty."""
    code = (
        "import bayes_jmcm as bj; bj.Model('weight ~ week', bj.load_data('pigs').query('week < 5'),"
        " subject='pig', time='week', decomposition='un').sample(random_seed=1, progressbar=False)"
    )
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        run = partial(subprocess.run, [sys.executable, "-c", code], env=os.environ | caches)
        return {"seconds": once(lambda: run(check=True, capture_output=True))[1]}
