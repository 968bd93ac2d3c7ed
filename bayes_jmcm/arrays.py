"""Array types, and index arithmetic for ragged arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Tensor = Any  # a PyTensor variable, or an array where the same code serves both


def offsets(sizes: Ints) -> Ints:
    """Where each run of these sizes starts, and then where the last one ends."""
    edges = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=edges[1:])
    return edges


def runs(first: Ints | int, sizes: Ints) -> Ints:
    """Concatenate `range(first[i], first[i] + sizes[i])` over i."""
    edges = offsets(sizes)
    return np.arange(edges[-1]) + (first - edges[:-1]).repeat(sizes)


def positions(sizes: Ints) -> Ints:
    """Each element's position within its run."""
    return runs(0, sizes)


def pair_counts(sizes: Ints) -> Ints:
    """The number of pairs within each run."""
    return sizes * (sizes - 1) // 2


def pairs(sizes: Ints) -> tuple[Ints, Ints]:
    """The later and the earlier element of each pair within a run, in the order of `tril`."""
    position = positions(sizes)
    element = np.arange(len(position))
    return element.repeat(position), runs(element - position, position)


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
