"""Array types, and index arithmetic for ragged arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Tensor = Any  # a PyTensor variable, or an array where the same code serves both


def offsets(sizes: Ints) -> Ints:
    """Where each run of these sizes starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def runs(first: Ints, sizes: Ints) -> Ints:
    """Concatenate `range(first[i], first[i] + sizes[i])` over i."""
    edges = offsets(sizes)
    return np.arange(edges[-1]) + np.repeat(first - edges[:-1], sizes)


def positions(sizes: Ints) -> Ints:
    """Each element's position within its run."""
    return runs(np.zeros_like(sizes), sizes)


def pair_counts(sizes: Ints) -> Ints:
    """The number of pairs within each run."""
    return sizes * (sizes - 1) // 2


def pairs(sizes: Ints) -> tuple[Ints, Ints]:
    """The later and the earlier element of each pair within a run, in the order of `tril`."""
    position = positions(sizes)
    element = np.arange(len(position))
    return np.repeat(element, position), runs(element - position, position)


def batches(costs: Ints, budget: int) -> list[Ints]:
    """Split items into consecutive batches that each cost about `budget`."""
    batch = offsets(costs)[:-1] // budget
    return np.split(np.arange(len(costs)), np.flatnonzero(np.diff(batch)) + 1)


def block_diag(*blocks: Floats) -> Floats:
    """As SciPy's, whose checks cost more than the rest of a small model's arithmetic."""
    matrix = np.zeros((sum(map(len, blocks)), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return matrix
