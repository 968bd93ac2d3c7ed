"""Keeping some of a file's rows, such as one measure among several."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_jmcm.data.columns import as_series, find_column, fold, label
from bayes_jmcm.data.unreadable import refuse_unreadable
from bayes_jmcm.errors import DataError, DataWarning, listing, warn

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")  # not 007, which is a code


def keep_only(frame: pd.DataFrame, only: Mapping[str, Any] | None) -> pd.DataFrame:
    """The rows that have, in every column named, one of the values given for it."""
    if only is not None and not isinstance(only, Mapping):
        raise DataError(f"only maps columns to values, as {{'measure': 'weight'}}, not {only!r}.")
    for place, (name, values) in enumerate((only or {}).items()):
        column = find_column(name, frame.columns, "only=, or --only")
        refuse_unreadable(frame[column])
        texts = frame[column].astype(object).map(label).where(frame[column].notna(), "")
        held, wanted = list(texts.unique()), [label(value) for value in as_series(values, name)]
        kept = [text for text in held if _value(text) in map(_value, wanted)]
        if absent := [text for text in wanted if _value(text) not in map(_value, kept)]:
            raise DataError(
                f"No row {'that is left ' if place else ''}has {absent[0]!r} in column "
                f"{column!r}. Choose among {listing(map(repr, held))}."
            )
        if alike := [text for text in held if text not in kept and fold(text) in map(fold, kept)]:
            warn(
                f"Rows with {listing(map(repr, alike))} in column {column!r} were left out, though "
                "they differ from those kept only in case or spacing. To keep them, name them too.",
                DataWarning,
            )
        frame = frame[texts.isin(kept)]
    return frame


def _value(text: str) -> str | float:
    """What is compared, so that 2 and 2.0 are one value, as are Unicode's two spellings of ö."""
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else unicodedata.normalize("NFC", text)
