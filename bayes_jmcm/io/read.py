"""Reading a table from a file."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_jmcm.data.columns import label, lookalikes, match_column
from bayes_jmcm.data.unreadable import describe_unreadable
from bayes_jmcm.errors import (
    DataError,
    DataWarning,
    FileError,
    JmcmError,
    check_choice,
    check_count,
    warn,
)
from bayes_jmcm.io import delimited, sas_spss, sheets
from bayes_jmcm.io.cells import MISSING, mark_uncalculated, type_columns
from bayes_jmcm.io.encoding import check_encoding, decode
from bayes_jmcm.io.grid import to_columns
from bayes_jmcm.io.only import keep_only
from bayes_jmcm.io.packed import MAX_BYTES, Source
from bayes_jmcm.io.parquet import read_parquet
from bayes_jmcm.io.stata import read_stata
from bayes_jmcm.io.stored import Column
from bayes_jmcm.io.typed import to_table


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
    """Read a text table, a workbook, or a Parquet, Stata, SPSS, SAS or R file.

    The layout of a text file or a sheet is found from the file itself. Whatever could be read in
    two ways is an error or a warning that names the row and the option that settles it. A row's
    number in a message is its line in the file.

    Parameters
    ----------
    path
        The file. It may be compressed with gzip, bzip2, xz or zip.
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
        For text that is neither Unicode nor Windows-1252, in a file that does not say what it is.
    sheet
        The worksheet, or the data frame in an R file. By default it is the first.
    header_row
        The line or row of the column names, from 1, if it is not found.
    value_labels
        Whether the labels of Stata, SPSS and R's haven replace the codes that they stand for.
    max_bytes
        A larger file, or one that unpacks to more, is refused.
    only
        A dict from column to a value, or a list of values, as in `{"measure": "weight"}`. Other
        rows are left out before the columns are typed, so they need not be clean.

    Returns
    -------
    DataFrame
        The table. Cells that cannot be read, such as R's lists or a formula with no stored value,
        show as `<unreadable>`. A warning names their column, and a model that uses it refuses it.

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
        if note := describe_unreadable(values):
            warn(f"{note} Until then, a model cannot use this column.", DataWarning)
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
    if encoding is not None:
        check_encoding(encoding)
    path = Path(path).expanduser()
    missing = MISSING if na_values is None else {"", *map(label, _listed(na_values))}
    try:
        source = Source.open(path, max_bytes)
        if (columns := _typed_columns(source, sheet, encoding)) is not None:
            return keep_only(to_table(columns, missing, value_labels, path.name), only), {}
        if sheets.is_workbook(source):
            rows, sep = sheets.read_sheet(source, sheet, encoding), None
        else:
            rows, sep = delimited.split(decode(source.content, encoding, path.name), sep, path.name)
    except (JmcmError, Warning, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise FileError(f"Cannot read {path}: {str(error) or type(error).__name__}") from error
    frame = to_columns(rows, path.name, sep == delimited.WHITESPACE, header_row)
    del source, rows  # they take several times the table's memory
    frame = keep_only(mark_uncalculated(frame), only)
    kept = [match_column(name, frame.columns) for name in _listed(text)]
    return type_columns(
        frame, [name for name in kept if name], missing, decimal, dayfirst, sep == ";"
    )


def _typed_columns(source: Source, sheet: str | None, encoding: str | None) -> list[Column] | None:
    """The columns, if the file is of a format that knows their types."""
    if source.suffix in (".parquet", ".pq"):
        return read_parquet(source, encoding)
    if source.suffix == ".dta":
        return read_stata(source, encoding)
    if source.suffix in sas_spss.SUFFIXES:
        return sas_spss.read_sas_or_spss(source, encoding)
    if source.suffix in (".rds", ".rda", ".rdata"):
        from bayes_jmcm.io.r import read_r  # rdata is slow to import

        return read_r(source, sheet, encoding)
    return None


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | int | float) else list(values)
