"""Between ragged arrays and the padded batches that a decomposition's graph takes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor, offsets, pair_counts, runs
from bayes_jmcm.design.ragged import Layout

_SMALL = 100_000  # padded cells that are not worth a batch, and so a graph, of their own


@dataclass(frozen=True)
class Batch:
    """Patterns of about one length, padded to the longest.

    Attributes
    ----------
    visits, dependence
        Where each cell's value lies in the ragged array. See `gather` for the other cells.
    pairs
        Where each real pair lies among all pairs.
    """

    patterns: Ints
    present: np.ndarray
    time: Floats
    visits: Ints
    dependence: Ints
    pairs: Ints

    @classmethod
    def of(cls, layout: Layout, patterns: Ints, own: int | None) -> Self:
        """The batch of these patterns. `own` is a decomposition's number of own parameters."""
        lengths = layout.lengths[patterns]
        j = np.arange(lengths.max())
        present = j < lengths[:, None]
        visits = offsets(layout.lengths)[patterns, None] + np.minimum(j, lengths[:, None] - 1)
        step = np.ptp(layout.times) or 1.0
        time = layout.times[visits] + step * np.maximum(j + 1 - lengths[:, None], 0)
        first = offsets(pair_counts(layout.lengths))[patterns]
        if own is None:
            dependence = first[:, None, None] + pair_counts(j)[:, None] + j
            dependence = np.where(j[:, None] > j, np.where(present[:, :, None], dependence, -2), -1)
        else:
            dependence = layout.group_of("dependence")[patterns, None] * own + np.arange(own)
        pairs = runs(first, pair_counts(lengths))
        return cls(patterns, present, time, np.where(present, visits, -1), dependence, pairs)

    @property
    def is_pair(self) -> np.ndarray:
        """Which cells of the padded matrices are real pairs."""
        return self.present[:, :, None] & np.tri(self.present.shape[1], k=-1, dtype=bool)


def pad(layout: Layout, own: int | None) -> list[Batch]:
    """Batches in which no pattern is padded to over twice its length, unless all are small."""
    batches, left = [], np.argsort(-layout.lengths, kind="stable")
    while len(left):
        lengths = layout.lengths[left]
        count = (
            len(left) if len(left) * lengths[0] ** 2 < _SMALL else (2 * lengths >= lengths[0]).sum()
        )
        batches.append(Batch.of(layout, left[:count], own))
        left = left[count:]
    return batches


def gather(values: Tensor, index: Ints, filler: float, xp: Tensor = np) -> Tensor:
    """`values[index]`, where index -1 gives 0 and -2 gives `filler`. `xp` is NumPy or PyTensor."""
    return xp.concatenate([values, np.array([filler, 0.0])])[index]
