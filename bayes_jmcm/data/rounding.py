"""Times that differ only by rounding, as 3 * 0.1 and 3 / 10 do, are one time."""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints

_SHARE = 1e-5  # of the smallest gap between a subject's visits; single precision needs this much
_APART = 100
_NOISE = 1e-9  # of the median gap, below which a gap is itself rounding


def tolerance(times: Floats, subjects: Ints) -> float:
    """How far apart two times may be and still be one. Rows are in order of subject and time."""
    gaps = times[1:] - times[:-1]
    gaps = gaps[(subjects[1:] == subjects[:-1]) & (gaps > 0)]
    if len(gaps) == 0:
        return 0.0
    if gaps.min() <= _NOISE * gaps.max():  # or else the median need not be found
        gaps = gaps[gaps > _NOISE * np.median(gaps)]
    return float(_SHARE * gaps.min())


def merged(times: Floats, within: float) -> Floats:
    """The times, with each set of near-equal ones replaced by the one with the fewest digits.

    Times that subjects do not share are left alone: two of those can be close by chance.
    """
    distinct = np.unique(times)
    steps = np.diff(distinct)
    close = (steps <= within) & (steps < 1)
    if not close.any() or len(distinct) - close.sum() > len(times) / 2:
        return times
    # Rounding leaves narrow sets far apart. Very many irregular times are close in long chains.
    widths = distinct[np.r_[~close, True]] - distinct[np.r_[True, ~close]]
    if close.all() or widths.max() > 2 * within or np.median(steps[~close]) < _APART * within:
        return times
    sets = np.r_[0, np.cumsum(~close)]
    digits = np.zeros(len(distinct), np.int64)
    shared = np.r_[close, False] | np.r_[False, close]
    digits[shared] = np.strings.str_len(distinct[shared].astype(str))
    shortest = np.lexsort((digits, sets))[np.r_[True, ~close]]
    return distinct[shortest][sets[np.searchsorted(distinct, times)]]


def matched(times: Floats, known: Floats, within: float) -> Floats:
    """The times, with any that is nearly one of the sorted `known` times replaced by it."""
    right = np.searchsorted(known, times).clip(0, len(known) - 1)
    left = (right - 1).clip(0)
    nearest = known[np.where(times - known[left] < known[right] - times, left, right)]
    return np.where(np.abs(times - nearest) < min(within, 1), nearest, times)
