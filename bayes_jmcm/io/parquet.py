"""Parquet files."""

import datetime as dt
import warnings
from typing import Any

import pandas as pd

from bayes_jmcm.io.encoding import decode_each
from bayes_jmcm.io.packed import Source
from bayes_jmcm.io.stored import Column, unreadable, with_row_names

_EXACT_DIGITS = 15  # a float holds every number of this many digits
_ADVICE = "Store it as plain numbers, dates or text."


def read_parquet(source: Source, encoding: str | None) -> list[Column]:
    """The columns of a Parquet file, after any index that pandas kept in it."""
    import pyarrow as arrow
    from pyarrow.parquet import ParquetFile

    def kept_as_arrow(kind: Any) -> pd.ArrowDtype | None:
        """The types whose conversion can fail, and take the whole file with it."""
        awkward = arrow.types.is_nested(kind) or arrow.types.is_time(kind)
        return pd.ArrowDtype(kind) if awkward else None

    with warnings.catch_warnings(action="ignore"):
        file = ParquetFile(arrow.BufferReader(source.content))
        about = file.metadata
        stated = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        source.check_size(max(stated, 8 * about.num_rows * about.num_columns))
        frame = file.read().to_pandas(integer_object_nulls=True, types_mapper=kept_as_arrow)
    columns = [
        Column(str(name), _values(values.reset_index(drop=True), encoding, source.name))
        for name, values in frame.items()
    ]
    return with_row_names(columns, frame.index)


def _values(values: Any, encoding: str | None, file: str) -> pd.Series:
    """A column as numbers, dates, durations or text, if it came as anything else."""
    if isinstance(values.dtype, pd.ArrowDtype):
        if values.dtype.type is dt.time:
            return pd.to_timedelta(values.astype("string[pyarrow]").astype("str"))
        values = values.astype(object) if values.dtype.kind in "OSV" else values
    if values.dtype != object:
        return values
    present = values.dropna()
    match pd.api.types.infer_dtype(present):
        case "string" | "empty":
            return values
        case "boolean":
            return values.astype("boolean")
        case "integer" | "decimal":
            if all(abs(value) < 10**_EXACT_DIGITS or value != int(value) for value in present):
                return values.astype(float)
            return values.map(str, na_action="ignore")  # ids that would not survive as floats
        case "date":
            return pd.to_datetime(values)
        case "bytes" if not any(b"\0" in raw for raw in present):  # text, from older programs
            return values.map(decode_each(present, encoding, file))
    if (kind := type(present.iloc[0]).__name__) == "UUID":
        return values.map(str, na_action="ignore")
    return unreadable(len(values), "raw bytes" if kind == "bytes" else "a nested value", _ADVICE)
