"""The data frames in R's files, with each class of column read for what it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject, RObjectType

from bayes_jmcm.errors import DataWarning, warn
from bayes_jmcm.io.encoding import decode_each
from bayes_jmcm.io.packed import Source
from bayes_jmcm.io.r_objects import attributes, named_items, parse, text_bytes, words
from bayes_jmcm.io.stored import DAY, Column, choose, dates, durations, unreadable, with_row_names

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
_NULLABLE = {RObjectType.LGL: "boolean", RObjectType.INT: "Int32"}
_VECTORS = {*_NULLABLE, RObjectType.REAL, RObjectType.CPLX, RObjectType.STR}
# Classes whose numbers are what they seem.
_PLAIN = {"AsIs", "labelled", "haven_labelled", "numeric", "integer", "logical", "matrix"}
_PLAIN |= {"array", "table", "ts", "units", "yearmon", "yearqtr"}
_S4 = 1 << 4  # the flag of an object that may keep part of its value in slots
_MISSING_INTEGER64 = -(2**63)


def read_r(source: Source, name: str | None, encoding: str | None) -> list[Column]:
    """The columns of a data frame, which is alone, in a named list, or in a workspace."""
    parsed = parse(source)
    top, reader = parsed.object, _Reader(source, encoding, parsed.extra.encoding)
    if _is_frame(top):
        return reader.columns(top)
    if top.info.type is RObjectType.VEC and "names" in attributes(top):
        items = list(zip(attributes(top)["names"].value, top.value, strict=True))
    else:
        items = list(named_items(top))
    frames = {reader.texts([key])[0]: item for key, item in items if _is_frame(item)}
    return reader.columns(choose(frames, name, source.name, "data frames"))


def _is_frame(item: RObject) -> bool:
    is_list = item.info.type is RObjectType.VEC
    return is_list and "data.frame" in words(attributes(item).get("class"))


def _type_name(item: RObject) -> str:
    return "raw" if item.info.type is RObjectType.RAW else "list"


@dataclass(frozen=True)
class _Reader:
    """A file, the encoding that the user gave, and the one that the file states."""

    source: Source
    encoding: str | None
    native: str | None

    def columns(self, frame: RObject) -> list[Column]:
        about = attributes(frame)
        index = self.row_names(about["row.names"])
        names = self.texts(about["names"].value)
        self.source.check_size(len(index) * len(names))  # R stores 1:n in a few bytes
        columns = [
            self.column(name or f"column_{i + 1}", item, len(index))
            for i, (name, item) in enumerate(zip(names, frame.value, strict=True))
        ]
        return with_row_names(columns, index)

    def row_names(self, item: RObject) -> pd.Index:
        names = self.vector(item)
        if len(names) == 2 and pd.isna(names[0]):  # R's short form for 1 to n
            return pd.RangeIndex(abs(names[1]))
        return pd.Index(names) if item.info.type is RObjectType.STR else pd.RangeIndex(len(names))

    def column(self, name: str, item: RObject, rows: int) -> Column:
        about = attributes(item)
        classes = words(about.get("class"))
        has_slots = item.info.gp & _S4 and "Duration" not in classes
        if item.info.type not in _VECTORS or len(item.value) != rows or has_slots:
            kind = classes[0] if classes else "matrix" if "dim" in about else _type_name(item)
            advice = "In R, turn it into plain columns of numbers, dates or text."
            return Column(name, unreadable(rows, f"an R object of class {kind!r}", advice))
        values = self.in_class(self.vector(item).rename(name), classes, about)
        # haven keeps SPSS's codes for a missing value among the data.
        if "na_values" in about:
            values = values.mask(values.isin(self.vector(about["na_values"])))
        if "na_range" in about:
            values = values.mask(values.between(*self.vector(about["na_range"])).fillna(False))
        return Column(name, values, self.labels(about.get("labels")))

    def in_class(self, values: pd.Series, classes: list[str], about: dict[str, Any]) -> pd.Series:
        if "factor" in classes:
            levels = self.vector(about["levels"])  # one may be NA, or occur twice
            texts = levels.reindex(values.fillna(0).to_numpy(int) - 1).to_numpy()
            ordered = "ordered" in classes
            return pd.Series(pd.Categorical(texts, levels.dropna().unique(), ordered))
        if values.dtype.kind not in "if":
            return values
        if "Date" in classes or "POSIXct" in classes:
            return dates(values.astype(float) * (DAY if "Date" in classes else 1), "1970-01-01")
        if "difftime" in classes:
            return durations(values.astype(float) * _SECONDS[words(about["units"])[0]])
        if "ITime" in classes or "Duration" in classes:
            return durations(values)
        if "integer64" in classes:  # kept in the bits of doubles
            integers = values.to_numpy().view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(integers, integers == _MISSING_INTEGER64))
        if classes and not _PLAIN & set(classes):
            warn(
                f"Column {values.name!r} has the R class {classes[0]!r}, and was read as the "
                "numbers that it is stored in. Check that they are what R shows.",
                DataWarning,
            )
        return values

    def labels(self, item: RObject | None) -> dict[Any, str]:
        """haven's labels: a vector of codes, whose names are the labels."""
        if item is None or item.info.type not in _VECTORS or "names" not in attributes(item):
            return {}
        pairs = zip(self.vector(item), self.texts(attributes(item)["names"].value), strict=True)
        return {code: text for code, text in pairs if text and pd.notna(code)}

    def vector(self, item: RObject) -> pd.Series:
        if item.info.type is RObjectType.STR:
            return pd.Series(self.texts(item.value), dtype="str")
        values = np.ma.asarray(item.value)
        if item.info.type in _NULLABLE:
            return pd.Series(values.data, dtype=_NULLABLE[item.info.type]).mask(
                np.ma.getmaskarray(values)
            )
        return pd.Series(values.data)

    def texts(self, strings: list[RObject]) -> list[Any]:
        raws = [text_bytes(string, self.encoding or self.native) for string in strings]
        texts = decode_each((raw for raw in raws if raw is not None), None, self.source.name)
        return [None if raw is None else texts[raw] for raw in raws]
