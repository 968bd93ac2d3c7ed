"""Compiling kernels once, and keeping them on disk for as long as their source is unchanged."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event, types

_FOLDER = Path(__file__).parent
SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(_FOLDER.glob("*.py")))
).hexdigest()[:12]

# Read-only types also accept writable arrays, so that one compilation serves every caller.
VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
INDEX = types.Array(types.int64, 1, "C", readonly=True)
TABLE = types.Array(types.int64, 2, "C", readonly=True)
FLAG = types.boolean
U: Any = np.uint64  # numba need not check an unsigned index for being negative


class _Notice(event.Listener):
    """Speaks when numba starts to compile, which it does not when it finds its cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func is self.function:
            _announce()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _announce() -> None:
    print("bayes_jmcm: compiling. This is kept, so later runs start sooner.", file=sys.stderr)


def compile_notice(function: Callable[..., Any]) -> AbstractContextManager[Any]:
    """A block in which compiling `function` is announced on standard error, once in a process."""
    return event.install_listener("numba:compile", _Notice(function))


@dataclass(frozen=True)
class Compiled:
    """A function that is compiled, or loaded from disk, when it is first called."""

    function: Callable[..., Any]
    signature: tuple[Any, ...]

    @cached_property
    def dispatcher(self) -> Any:
        """The numba function, which other compiled code can call."""
        # numba notices edits to a function's own file only. It names cache files after the
        # function, so the folder's hash in the name covers the helpers and options too.
        self.function.__qualname__ = f"{self.function.__name__}_{SOURCE_HASH}"
        # Fused multiply-adds only: the other fastmath flags would optimise away NaN.
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        with compile_notice(self.function):
            try:
                return numba.njit([self.signature], cache=True, **options)(self.function)
            except (RuntimeError, OSError):  # there is no folder that can be written to
                return numba.njit([self.signature], **options)(self.function)

    def __call__(self, *args: Any) -> Any:
        return self.dispatcher(*args)


def compiled(*signature: Any) -> Callable[[Callable[..., Any]], Compiled]:
    """Declare a kernel with the types of its arguments."""
    return lambda function: Compiled(function, signature)


factor_kernel = compiled(VECTOR, VECTOR, INDEX)
pullback_kernel = compiled(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, INDEX)
tangent_kernel = compiled(VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, INDEX)


@dataclass(frozen=True)
class Kernel:
    """A decomposition in compiled form, on all patterns at once.

    The factors are packed: `diag` has an entry for each visit, and `lower` one for each pair,
    row by row. `position[v]` is the number of visits before visit v, and so the length of its row.

    Attributes
    ----------
    factor
        (log_variance, phi, position) -> diag, lower, and `saved` for the other two.
    pullback
        (diag, lower, saved, gradient in log diag, gradient in lower, position) -> the gradients
        in log_variance and phi.
    tangent
        (diag, lower, saved, changes of log_variance, changes of phi, position) -> the changes of
        log diag and lower, with a column for each direction.
    inverted
        Whether the packed matrix is the inverse of C.
    """

    factor: Compiled
    pullback: Compiled
    tangent: Compiled
    inverted: bool = False
