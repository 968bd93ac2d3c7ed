"""The one way to run many fits, with results that do not depend on the number of workers."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import batched
from numbers import Integral
from typing import Any

import joblib
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from bayes_jmcm.errors import ModelError, check_count

type Seed = int | np.random.Generator | None

# PyTensor swaps its global mode while it compiles. Two threads that overlap leave the wrong one
# in place, and all the user's later PyMC models would run as slow Python.
compiling = threading.RLock()

_BATCHES = 40  # enough to balance workers, and few enough that sending the data is cheap
_blas = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def building_graphs() -> Iterator[None]:
    """Make PyTensor's constants in double precision, whatever the user has set `floatX` to."""
    import pytensor

    with compiling, pytensor.config.change_flags(floatX="float64"):
        yield


def run_many[T, R](
    task: Callable[[T], R], items: Sequence[T], *, n_jobs: int | None, progress: bool, label: str
) -> list[R]:
    """Apply `task` to each item under joblib's current backend, keeping their order.

    A task must get all its randomness from its item.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ModelError(f"n_jobs is a number of workers, or -1 for all cores, not {n_jobs!r}.")
    jobs = (
        joblib.delayed(_run_batch)(task, batch)
        for batch in batched(items, max(1, len(items) // _BATCHES))
    )
    results: list[R] = []
    with progress_bar(len(items), label, progress) as bar:
        for done in joblib.Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            results += done
            bar.update(len(done))
    return results


def _run_batch[T, R](task: Callable[[T], R], batch: Sequence[T]) -> list[R]:
    with serial_blas():
        return [task(item) for item in batch]


def on_all_cores[T, R](task: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Apply a task that releases the GIL to each item, in threads."""
    if len(items) == 1:
        return [task(items[0])]
    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        return list(pool.map(task, items))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its sums are ordered by the number of threads.

    The limit belongs to the whole process, so the last thread to leave lifts it.
    """
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                limit.restore_original_limits()


def progress_bar(total: int, label: str, show: bool) -> tqdm:
    """A bar on standard error, if someone is watching it and the work takes over a second."""
    hidden = not (show and _is_watched(sys.stderr))
    return tqdm(total=total, desc=label, disable=hidden, delay=1, leave=False, mininterval=0.3)


def _is_watched(stream: Any) -> bool:
    """Whether a stream is a terminal or a notebook's cell, rather than a file or a pipe."""
    in_notebook = any(cls.__module__.startswith("ipykernel") for cls in type(stream).__mro__)
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())


def resolve_seed(seed: Seed) -> int:
    """The whole number that repeats a run, chosen now if the user gave none."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    check_count("random_seed", seed, least=0)
    return int(seed)
