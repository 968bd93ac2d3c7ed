"""Spreadsheets, and the files of other statistical programs."""

import datetime as dt
import importlib
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import label, match_column
from bayes_jmcm.errors import DataWarning, FileError, listing, warn
from bayes_jmcm.io.delimited import Row

type Labels = dict[Any, dict[Any, str]]  # by column, then by code

SUFFIXES = (
    ".parquet",
    ".pq",
    ".dta",
    ".sav",
    ".zsav",
    ".sas7bdat",
    ".xpt",
    ".rds",
    ".rda",
    ".rdata",
)


def unpacked_size(path: Path) -> int:
    """The size of a workbook's contents, which are compressed in the file."""
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    """A worksheet's cells as the text that they show."""
    import openpyxl

    with path.open("rb") as source, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
        sheets = {}
        for each in openpyxl.load_workbook(source, read_only=True, data_only=True).worksheets:
            each.reset_dimensions()  # the stated ones may be wrong
            rows_in_use = (
                row for row in each.iter_rows(values_only=True) if len(row) - row.count(None) > 1
            )
            if each.title == sheet or next(rows_in_use, None):  # a cover note is not a table
                sheets[each.title] = each
        chosen = _choose(sheets, sheet, path, "sheets")
        rows = [[_shown(cell) for cell in row] for row in chosen.iter_rows()]
    width = max(map(len, rows), default=0)
    return [(line, row + [""] * (width - len(row))) for line, row in enumerate(rows, start=1)]


def read_typed(path: Path, sheet: str | None, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    """A table from a file that knows its columns' types, and the labels of its codes."""
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".pq"):
        _require("pyarrow", "parquet")
        return _with_row_names(pd.read_parquet(path)), {}
    if suffix == ".dta":
        with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
            frame, sets = reader.read(), reader.value_labels()
            labels = {
                name: sets[used]
                for name, used in zip(frame, reader._lbllist, strict=True)
                if used in sets
            }
        return frame, labels
    if suffix in (".rds", ".rda", ".rdata"):
        return _read_r(path, sheet, encoding), {}
    library = _require("pyreadstat", "spss" if suffix.endswith("sav") else "sas")
    read = {".sas7bdat": library.read_sas7bdat, ".xpt": library.read_xport}.get(
        suffix, library.read_sav
    )
    frame, about = read(str(path), encoding=encoding)
    return frame, about.variable_value_labels


def _read_r(path: Path, name: str | None, encoding: str | None) -> pd.DataFrame:
    import rdata

    def since_1970(unit: Any) -> Any:
        return lambda values, _: pd.to_datetime(
            np.ma.filled(np.ma.asarray(values, float), np.nan), unit=unit
        )

    def duration(values: Any, attributes: Any) -> Any:
        unit = {"secs": "s", "mins": "m", "hours": "h", "days": "D", "weeks": "W"}[
            attributes["units"][0]
        ]
        return pd.to_timedelta(np.asarray(values, float), unit=unit)

    classes: dict[Any, Any] = {
        "Date": since_1970("D"),
        "POSIXct": since_1970("s"),
        "difftime": duration,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Missing constructor for R class .(tbl|spec_tbl|grouped_df|data.table|col)"
        )
        read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
        known = {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}
        found = read(path, constructor_dict=known, default_encoding=encoding or "utf8")
    objects = found if isinstance(found, dict) else {path.stem: found}
    tables = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    return _with_row_names(_choose(tables, name, path, "data frames"))


def _with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, unless that holds row numbers or repeats a column."""
    kept = {}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.dtype.kind in "iu":
            continue
        name = "row_name" if name is None else str(name)
        if name in frame and values.equals(pd.Index(frame[name])):
            continue
        while name in frame or name in kept:
            name += "_"
        kept[name] = values
    return pd.concat([pd.DataFrame(kept), frame.reset_index(drop=True)], axis=1)


def _choose(tables: dict[str, Any], name: str | None, path: Path, kind: str) -> Any:
    if not tables:
        raise FileError(f"{path.name} is empty: it has no {kind} with data.")
    if name is not None:
        if (found := match_column(name, tables)) is None:
            raise FileError(
                f"{path.name} has no {name!r}. Its {kind} are {listing(map(repr, tables))}."
            )
        return tables[found]
    if len(tables) > 1:
        warn(
            f"{path.name} has the {kind} {listing(map(repr, tables))}, of which the first was "
            "read. Choose with sheet= (--sheet).",
            DataWarning,
        )
    return next(iter(tables.values()))


def labelled(frame: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Codes as their labels, in the codes' order, where every code has one."""
    for name, known in labels.items():
        codes = sorted(frame[name].dropna().unique())
        if all(code in known for code in codes):
            levels = list(dict.fromkeys(known[code] for code in codes))
            frame[name] = pd.Categorical(frame[name].map(known), levels)
        elif named := [f"{label(code)} = {known[code]!r}" for code in codes if code in known]:
            warn(
                f"In column {name!r} only some values have labels ({listing(named)}), so all were "
                "kept as numbers. If one is a code for a missing value, pass it in na_values= "
                "(--na).",
                DataWarning,
            )
    return frame


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that is shown as 007
    return "" if value is None else label(value)


def _require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FileError(
            f"This kind of file needs {module}. Install it with the extra bayes-jmcm[{extra}], or "
            f"with: pip install {module}"
        ) from error
