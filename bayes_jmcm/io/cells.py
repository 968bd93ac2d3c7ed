"""From columns of text to numbers, dates or labels, without guessing."""

import re
from collections.abc import Collection
from decimal import Decimal

import pandas as pd

from bayes_jmcm.data.columns import first_bad
from bayes_jmcm.data.dates import look_like_dates, parse_dates
from bayes_jmcm.data.unreadable import Unreadable
from bayes_jmcm.errors import DataError, DataWarning, warn

MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "N/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
)
NO_VALUE = "#NO VALUE!"  # stands for a workbook's formula that was never calculated
_CALCULATE = "Open the workbook in Excel or LibreOffice, recalculate it, and save it."
_UNCALCULATED = Unreadable("a formula with no stored value", _CALCULATE)
_FAILED = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|Err:5\d\d")
_ID_NAME = re.compile(
    r"(?i:(^|[^a-z])(id|subject|subj|subjid|usubjid|patient|participant))$|[a-z]I[dD]$"
)
_SPACES = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    point, groups = re.escape(decimal), rf"[1-9]\d{{0,2}}(?:[{_OTHER[decimal]}{_SPACES}]\d{{3}})+"
    return rf"[-+−]?(?:(?:(?:{groups}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[Ii]nf)"


_NUMBER = {decimal: re.compile(_pattern(decimal), re.ASCII) for decimal in _OTHER}


class StoredNumber(str):
    """A fraction that a workbook holds as a number, so that its mark is surely a decimal one."""

    def without_mark(self) -> str:
        """The number as it reads under either mark: 1234e-3 for 1.234."""
        sign, digits, exponent = Decimal(self).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"


def mark_uncalculated(frame: pd.DataFrame) -> pd.DataFrame:
    """The table of text, in which each formula that has no value is an unreadable cell."""
    if NO_VALUE in frame:
        raise DataError(f"A column's name is a formula with no stored value. {_CALCULATE}")
    return frame.mask(frame == NO_VALUE, _UNCALCULATED)


def type_columns(
    frame: pd.DataFrame,
    text: Collection[str],
    missing: Collection[str],
    decimal: str | None,
    dayfirst: bool | None,
    semicolons: bool,
) -> tuple[pd.DataFrame, dict[str, DataError]]:
    """The typed table, and what is wrong with each column that had to stay text."""
    unread = frame.isin([_UNCALCULATED])
    present = {str(n): values[~values.isin(missing) & ~unread[n]] for n, values in frame.items()}
    spelled = {name: _spelled(values) for name, values in present.items() if name not in text}
    readings = {name: _readings(values) for name, values in spelled.items()}
    # A column that reads only one way tells how the file writes its numbers.
    clear = {mark for each in readings.values() for mark in _OTHER if _only(each, mark)}
    shown = clear.pop() if len(clear) == 1 else None
    typed, problems = {}, {}
    for name, values in present.items():
        column = None
        try:
            if name in spelled and len(values):
                texts, reading = spelled[name], readings[name]
                marks = [decimal] if decimal else _marks(texts, reading, shown, semicolons)
                column = _convert(texts, reading, marks, dayfirst, quiet=bool(decimal))
        except DataError as error:
            problems[name] = error
        column = _as_text(values) if column is None else without_codes(column, missing)
        column = (
            column.reindex(frame.index)
            if len(values)
            else pd.Series(index=frame.index, dtype=float)
        )
        typed[name] = (
            column.astype(object).mask(unread[name], _UNCALCULATED)
            if unread[name].any()
            else column
        )
    return pd.DataFrame(typed, frame.index), problems


def without_codes(values: pd.Series, missing: Collection[str]) -> pd.Series:
    """A column with NaN for the numbers that mark a missing value."""
    if values.dtype.kind not in "iuf":
        return values
    codes = pd.to_numeric(pd.Series(list(missing)).str.replace(",", "."), errors="coerce").dropna()
    return values.mask(marked) if (marked := values.isin(codes)).any() else values


def _spelled(values: pd.Series) -> pd.Series:
    """Text in which a workbook's own numbers cannot be misread, whatever the decimal mark."""
    if StoredNumber not in set(map(type, values.to_numpy())):
        return values
    return values.map(lambda cell: cell.without_mark() if isinstance(cell, StoredNumber) else cell)


def _as_text(values: pd.Series) -> pd.Series:
    """Labels, among which a spreadsheet's error, such as #REF!, is not one."""
    advice = "Correct its formula, or mark it as missing (na_values=, or --na)."
    failed = {
        t: Unreadable(f"the error {t}", advice) for t in values.unique() if _FAILED.fullmatch(t)
    }
    return values.map(lambda cell: failed.get(cell, cell)) if failed else values.astype("str")


def _readings(values: pd.Series) -> pd.DataFrame:
    """For each distinct text, whether it is a number under each decimal mark."""
    distinct = values.unique()
    found = {
        mark: [bool(pattern.fullmatch(text)) for text in distinct]
        for mark, pattern in _NUMBER.items()
    }
    return pd.DataFrame(found, pd.Index(distinct, dtype=object), dtype=bool)


def _only(readings: pd.DataFrame, mark: str) -> bool:
    return bool(readings[mark].all() and not readings[_OTHER[mark]].all())


def _marks(
    values: pd.Series, readings: pd.DataFrame, shown: str | None, semicolons: bool
) -> list[str]:
    """The decimal marks that a column may have."""
    counts = readings.sum()
    if counts["."] != counts[","]:
        return [str(counts.idxmax())]
    if shown is not None:
        return [shown]
    return [".", ","] if semicolons or values.str.contains(",").any() else ["."]


def _convert(
    values: pd.Series, readings: pd.DataFrame, marks: list[str], dayfirst: bool | None, quiet: bool
) -> pd.Series | None:
    """Numbers or dates, or None for a column of labels."""
    is_number = values.map(readings[marks[0]])
    texts = readings.index[readings[marks[0]]]
    digits = [text for text in texts if text.isdigit()]
    if _ID_NAME.search(str(values.name)) and len(digits) < len(readings):
        return None
    if len(digits) == len(texts) and any(re.match(r"0\d|\d{16}", text) for text in digits):
        return None  # codes such as 007, which would not survive as numbers
    if is_number.mean() <= 0.5:
        return parse_dates(values, dayfirst) if look_like_dates(values) else None
    if not is_number.all():
        raise DataError(
            f"{first_bad(values, ~is_number)}, among numbers. Correct it, or mark it as missing "
            f"(na_values=, or --na). If the column holds labels, pass text=[{values.name!r}] "
            "(--text)."
        )
    if len(marks) > 1 and (unclear := values.str.contains("[.,]")).any():
        raise DataError(
            f"{first_bad(values, unclear)}, in which the mark could be a decimal one or a "
            "thousands separator. Say which is the decimal mark: decimal=',' or decimal='.' "
            "(--decimal)."
        )
    grouped = [text for text in texts if _OTHER[marks[0]] in text]
    if grouped and not quiet:
        warn(
            f"{first_bad(values, values.isin(grouped))}, in which {_OTHER[marks[0]]!r} was read "
            f"as a thousands separator, because other numbers have {marks[0]!r} for their decimal "
            "mark.",
            DataWarning,
        )
    table = str.maketrans({"−": "-", marks[0]: "."} | dict.fromkeys(_OTHER[marks[0]] + _SPACES))
    plain = {text: text.translate(table) for text in texts}
    whole = all(re.fullmatch(r"[-+]?\d{1,15}", text) for text in plain.values())
    return values.map({text: int(p) if whole else float(p) for text, p in plain.items()})
