"""Compiling kernels once, and keeping them on disk for as long as their source is unchanged."""

import hashlib
import importlib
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

_KERNELS: list["Compiled"] = []

# Read-only types also accept writable arrays, so that one compilation serves every caller.
VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
INDEX = types.Array(types.int64, 1, "C", readonly=True)
TABLE = types.Array(types.int64, 2, "C", readonly=True)
FLAG = types.boolean
U: Any = np.uint64  # numba need not check an unsigned index for being negative


@cache
def source_hash(folder: Path) -> str:
    """Changes with any file of this folder, or of the one that holds the shared helpers."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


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

    @property
    def name(self) -> str:
        """A name that no other kernel has, and that changes with its source."""
        function, folder = self.function, Path(self.function.__code__.co_filename).parent
        return f"{function.__module__}.{function.__name__}_{source_hash(folder)}"

    @cached_property
    def dispatcher(self) -> Any:
        """The numba function, which other compiled code can call."""
        # numba notices edits to a function's own file only. It names cache files after the
        # function, so the folder's hash in the name covers the helpers and options too.
        self.function.__qualname__ = self.name.rpartition(".")[2]
        # Fused multiply-adds only: the other fastmath flags would optimise away NaN.
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        with compile_notice(self.function):
            try:
                return numba.njit([self.signature], cache=True, **options)(self.function)
            except (RuntimeError, OSError):  # there is no folder that can be written to
                return numba.njit([self.signature], **options)(self.function)

    def __call__(self, *args: Any) -> Any:
        return self.dispatcher(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.name,)


def _find(name: str) -> Compiled:
    importlib.import_module(name.rpartition(".")[0])
    return next(kernel for kernel in _KERNELS if kernel.name == name)


def compiled(*signature: Any) -> Callable[[Callable[..., Any]], Compiled]:
    """Declare a kernel with the types of its arguments."""

    def declare(function: Callable[..., Any]) -> Compiled:
        _KERNELS.append(Compiled(function, signature))
        return _KERNELS[-1]

    return declare


factor_kernel = compiled(VECTOR, VECTOR, INDEX)
pullback_kernel = compiled(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, INDEX)
tangent_kernel = compiled(VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, INDEX)


@dataclass(frozen=True)
class Kernel:
    """A compiled map from vectors to vectors, with its derivatives, on all patterns at once.

    Triangular and symmetric matrices are packed: one vector has an entry for each visit, and
    another one for each pair, row by row. `position[v]` is the number of visits before visit v,
    and so the length of its row. A factor's diagonal is always differentiated on the log scale.

    A decomposition's kernel maps (log_variance, phi) to its factor's (diag, lower), and its one
    constant is `position`.

    Attributes
    ----------
    forward
        (*inputs, *constants) -> the outputs, and a matrix `saved` for the other two.
    pullback
        (*outputs, saved, *gradients in the outputs, *constants) -> the gradients in the inputs.
    tangent
        (*outputs, saved, *changes of the inputs, *constants) -> the changes of the outputs, with
        a column for each direction.
    inputs, outputs
        How many vectors it takes and gives.
    inverted
        For a factor, whether the packed matrix is the inverse of C.
    """

    forward: Compiled
    pullback: Compiled
    tangent: Compiled
    inputs: int = 2
    outputs: int = 2
    inverted: bool = False
