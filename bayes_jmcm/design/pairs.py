"""Pairs of a subject's visits, as the rows that the dependence regression reads."""

import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, batches, offsets, pair_counts, pairs
from bayes_jmcm.design.formula import LAG, Formula, earlier

_BATCH = 1_000_000  # pairs
_JUST_LAG = pd.Index([LAG])  # making this takes longer than the rest of a small frame


def pair_frame(
    frame: pd.DataFrame, times: Floats, later: Ints, before: Ints, formula: Formula, by: str | None
) -> pd.DataFrame:
    """A row for each pair: the lag, and the columns that `formula` and `by` need."""
    lags = times[later] - times[before]
    labels = frame.index[later] if formula.variables else None  # for messages
    found = pd.DataFrame(lags[:, None], labels, _JUST_LAG, copy=False)
    needed = {*formula.variables.values(), by}
    for name in formula.columns if by is None else dict.fromkeys([*formula.columns, by]):
        for key, rows in ((name, later), (earlier(name), before)):
            if key in needed and name != LAG:
                found[key] = frame[name].array.take(rows)
    return found


def all_pairs(
    frame: pd.DataFrame, times: Floats, sizes: Ints, formula: Formula, by: str | None
) -> pd.DataFrame:
    """`pair_frame` for all subjects, some at a time, since the pairs' indices are large."""
    counts = pair_counts(sizes)
    if counts.sum() <= _BATCH:
        return pair_frame(frame, times, *pairs(sizes), formula, by)
    starts, found = offsets(sizes), []
    for some in batches(counts, _BATCH):
        later, before = (rows + starts[some[0]] for rows in pairs(sizes[some]))
        found.append(pair_frame(frame, times, later, before, formula, by))
    return pd.concat(found, ignore_index=not formula.variables)
