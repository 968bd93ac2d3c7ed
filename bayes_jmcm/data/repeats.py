"""Two rows of one subject at one time, and the likely reason for them."""

import shlex
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import label
from bayes_jmcm.errors import DataError, listing

_MOST_MEASURES = 200


def check_repeats(
    visits: pd.DataFrame,
    data: pd.DataFrame,
    again: np.ndarray,
    allowed: bool,
    skip: Collection[str],
) -> list[str]:
    """Refuse repeated visits or, where they are `allowed`, say if they look like two measures.

    `visits` holds the subject and the time, in order, and `data` all the columns of those rows.
    `again` marks the rows that repeat the one before. The columns in `skip` explain nothing.
    """
    subject, at, often = visits.columns[0], again.argmax(), again.mean() > 0.1
    column = _separating_column(data, np.cumsum(~again), skip) if often else pd.Series([])
    found = (
        f"Subject {visits.iat[at, 0]} has two rows at time {label(visits.iat[at, 1])} (rows "
        f"{visits.index[at - 1]} and {visits.index[at]})."
    )
    if len(column):
        name, levels = column.name, column.dropna().unique().tolist()
        found += (
            f" Such rows differ in {name!r}, which holds {listing(map(label, levels), 5)}. If "
            f"those are different measures, keep one: data[data[{name!r}] == {levels[0]!r}], or "
            f"--only {shlex.quote(f'{name}={label(levels[0])}')}. If each has subjects of its own, "
            f"join {name!r} and {subject!r} into one id."
        )
    elif not allowed:
        found += " Keep one, or average them."
        if often:
            found += (
                f" This happens {again.sum():,} times: is {subject!r} the right subject column?"
            )
    if not allowed:
        raise DataError(found)
    # Numbers that tell repeats apart are likelier to count replicates than to name measures.
    return [found] if len(column) and column.dtype.kind == "O" else []


def _separating_column(data: pd.DataFrame, visit: np.ndarray, skip: Collection[str]) -> pd.Series:
    """The column that tells apart the rows of one visit, as a measure's name does; or no values.

    `visit` has a code for each row of `data`, which is the same for one subject and time.
    """
    repeated = len(visit) - len(np.unique(visit))
    best, found = (True, _MOST_MEASURES + 1), pd.Series([])
    for name, values in data.items():
        try:
            codes, levels = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # lists in its cells
            continue
        # Text is likelier to be the name than a number is. A response has few rows to a value.
        rank = (values.dtype.kind in "iuf", len(levels))
        if name in skip or rank >= best or len(levels) > min(len(visit) / 3, _MOST_MEASURES):
            continue
        left = len(visit) - len(np.unique(visit * len(levels) + codes))
        if left <= repeated / 4:
            best, found = rank, values
    return found
