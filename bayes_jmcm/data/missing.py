"""Rows with missing values: finding them, and what to tell the user."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import is_blank
from bayes_jmcm.errors import DataError, listing

type Columns = Mapping[str, pd.Series] | pd.DataFrame


def complete_rows(columns: Columns) -> np.ndarray:
    """Which rows have a value in every column."""
    return ~np.logical_or.reduce([is_blank(values) for _, values in columns.items()])


def refuse_missing(columns: Columns, advice: str) -> None:
    """Name the first missing value, if there is one."""
    for name, values in columns.items():
        if (blank := is_blank(values)).any():
            more = f" (and in {blank.sum() - 1:,} more)" if blank.sum() > 1 else ""
            raise DataError(
                f"Column {name!r} has a missing value in row {values.index[blank.argmax()]}{more}. "
                f"{advice}"
            )


def advice_on_missing(subjects: pd.Series) -> str:
    """The way out, for a model's own data."""
    if is_blank(subjects).mean() >= 0.5:
        return "If each id is written once, or in merged cells, repeat it on every row."
    return 'Fill it in, or pass missing="drop" (--missing drop) to leave out incomplete rows.'


def dropped_note(columns: Columns, complete: np.ndarray, subject: str) -> str:
    """What is lost by keeping the `complete` rows. To lose all of them is an error."""
    counts = [f"{name}: {n:,}" for name, v in columns.items() if (n := is_blank(v).sum())]
    if not complete.any():
        raise DataError(f"No row is complete. Missing values by column: {listing(counts)}.")
    lost = columns[subject].nunique() - columns[subject][complete].nunique()
    return (
        f"Dropped {(~complete).sum():,} of {len(complete):,} rows with missing values "
        f"({listing(counts)})" + (f", and with them {lost:,} whole subjects." if lost else ".")
    )
