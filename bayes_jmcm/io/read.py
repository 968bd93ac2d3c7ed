"""Reading a table from a file."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_jmcm.data.columns import as_frame, label, lookalikes, match_column
from bayes_jmcm.errors import (
    DataError,
    DataWarning,
    FileError,
    JmcmError,
    check_choice,
    check_count,
    warn,
)
from bayes_jmcm.io import binary, delimited
from bayes_jmcm.io.cells import MISSING, type_columns
from bayes_jmcm.io.grid import to_columns
from bayes_jmcm.io.only import keep_only

MAX_BYTES = 500_000_000


def read_table(
    path: str | Path,
    *,
    text: Collection[str] = (),
    na_values: Collection[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    value_labels: bool = True,
    max_bytes: int = MAX_BYTES,
    only: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, text, xlsx, Parquet, Stata, SPSS, SAS or R data.

    The layout of a text file or a sheet is found from the file itself. Whatever could be read in
    two ways is an error or a warning that names the row and the option that settles it. A row's
    number in a message is its line in the file.

    Parameters
    ----------
    path
        The file.
    text
        Columns to keep as typed. Those with leading zeros are kept so anyway.
    na_values
        The marks of a missing value, besides an empty cell. They replace the usual ones: NA, N/A,
        #N/A, NaN, NULL and a lone dot. A number such as -99 matches however it is written.
    sep, decimal
        The separator (" " for any white space) and the decimal mark.
    dayfirst
        Whether 01/02/2024 is the first of February.
    encoding
        For text that is neither Unicode nor Windows-1252.
    sheet
        The worksheet, or the data frame in an R file. By default it is the first.
    header_row
        The line or row of the column names, from 1, if it is not found.
    value_labels
        Whether Stata's and SPSS's labels replace the codes that they stand for.
    max_bytes
        A larger file, or a workbook that unpacks to more, is refused unread.
    only
        A dict from column to a value, or a list of values, as in `{"measure": "weight"}`. Other
        rows are left out before the columns are typed, so they need not be clean.

    Examples
    --------
    >>> _ = (folder / "visits.csv").write_text("Trial 1\\n\\nid;week;kg\\n007;1;26,5\\n007;2;.\\n")
    >>> bj.read_table(folder / "visits.csv")
        id  week    kg
    0  007     1  26.5
    1  007     2   NaN
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    frame, problems = read_leniently(path, **options)
    if problems:
        raise next(iter(problems.values()))
    for name, values in frame.items():
        for note in lookalikes(name, values.dropna().unique()) if values.dtype.kind == "O" else ():
            warn(note, DataWarning)
    return frame.reset_index(drop=True)


def read_leniently(
    path: str | Path,
    *,
    text: Collection[str] = (),
    na_values: Collection[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    value_labels: bool = True,
    max_bytes: int = MAX_BYTES,
    only: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, dict[str, DataError]]:
    """The table on the file's row numbers, and the error in each column that stayed text."""
    if not isinstance(path, str | Path):
        raise FileError(f"Give the path of a file, not a {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header_row is not None:
        check_count("header_row", header_row)
    path = Path(path).expanduser()
    missing = MISSING if na_values is None else {"", *map(label, _listed(na_values))}
    try:
        if not path.is_file():
            raise FileError(
                f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}."
            )
        _check_size(path, path.stat().st_size, max_bytes)
        if path.suffix.lower() in binary.SUFFIXES:
            frame, labels = binary.read_typed(path, sheet, encoding)
            frame = binary.labelled(_without_codes(frame, missing), labels if value_labels else {})
            return keep_only(_tidy(frame, missing, path.name), only), {}
        with path.open("rb") as source:
            start = source.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise FileError(
                f"{path.name} is an old or a protected Excel file. Save it as plain xlsx or CSV."
            )
        if start == b"PK\x03\x04":
            _check_size(path, binary.unpacked_size(path), max_bytes)
            rows, sep = binary.read_sheet(path, sheet), None
        else:
            rows, sep = delimited.split(
                delimited.decode(path.read_bytes(), encoding, path.name), sep, path.name
            )
    except (JmcmError, Warning, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise FileError(f"Cannot read {path}: {error or type(error).__name__}") from error
    frame = keep_only(to_columns(rows, path.name, sep == delimited.WHITESPACE, header_row), only)
    kept = [match_column(name, frame.columns) for name in _listed(text)]
    frame, problems = type_columns(
        frame, [name for name in kept if name], missing, decimal, dayfirst, sep == ";"
    )
    return _without_codes(frame, missing), problems


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | int | float) else list(values)


def _check_size(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise FileError(
            f"{path.name} holds {size:,} bytes, over the limit of {max_bytes:,}. Keep only the "
            "columns that you need, or raise max_bytes (--max-bytes)."
        )


def _without_codes(frame: pd.DataFrame, missing: Collection[str]) -> pd.DataFrame:
    """The table with NaN for the numbers that mark a missing value."""
    codes = pd.to_numeric(pd.Series(list(missing)).str.replace(",", "."), errors="coerce").dropna()
    for name, values in frame.items():
        if values.dtype.kind in "iuf" and (marked := values.isin(codes)).any():
            frame[name] = values.mask(marked)
    return frame


def _tidy(frame: pd.DataFrame, missing: Collection[str], name: str) -> pd.DataFrame:
    """A typed table, with its text trimmed and its marks of missing values understood."""
    frame = as_frame(frame, name).rename(columns=str.strip).set_axis(range(1, len(frame) + 1))
    for column, values in frame.items():
        if pd.api.types.infer_dtype(values) == "string":
            trimmed = values.astype("str").str.strip()
            frame[column] = trimmed.mask(trimmed.isin(missing))
    return frame
