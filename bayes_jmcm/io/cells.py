"""From columns of text to numbers, dates or labels, without guessing."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Ints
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


@dataclass(frozen=True)
class _Texts:
    """A column's cells, its distinct texts, and each cell's place among those.

    `numbers` says, for each decimal mark, which of the distinct texts are numbers under it.
    """

    cells: pd.Series
    distinct: np.ndarray
    codes: Ints
    numbers: dict[str, np.ndarray]

    @classmethod
    def of(cls, cells: pd.Series) -> Self:
        """With a workbook's own numbers spelled so that no decimal mark can misread them."""
        if StoredNumber in set(map(type, cells.to_numpy())):
            cells = cells.map(lambda c: c.without_mark() if isinstance(c, StoredNumber) else c)
        codes, distinct = pd.factorize(cells.to_numpy())
        numbers = {
            mark: np.array([bool(pattern.fullmatch(text)) for text in distinct], bool)
            for mark, pattern in _NUMBER.items()
        }
        return cls(cells, distinct, codes, numbers)

    def needs(self, mark: str) -> bool:
        """Whether all are numbers under this decimal mark, and not under the other."""
        return bool(self.numbers[mark].all() and not self.numbers[_OTHER[mark]].all())

    def holding(self, marks: str) -> np.ndarray:
        """Which cells hold any of these characters."""
        found = [any(mark in text for mark in marks) for text in self.distinct]
        return np.array(found, bool)[self.codes]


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
    texts = {name: _Texts.of(values) for name, values in present.items() if name not in text}
    # A column that reads only one way tells how the file writes its numbers.
    clear = {mark for each in texts.values() for mark in _OTHER if each.needs(mark)}
    shown = clear.pop() if len(clear) == 1 else None
    typed, problems = {}, {}
    for name, values in present.items():
        column = None if len(values) else values.astype(float)
        if column is None and name in texts:
            marks = [decimal] if decimal else _marks(texts[name], shown, semicolons)
            try:
                column = _convert(texts[name], marks, dayfirst, quiet=bool(decimal))
            except DataError as error:
                problems[name] = error
        column = _as_text(values) if column is None else without_codes(column, missing)
        typed[name] = column.reindex(frame.index)
        if unread[name].any():
            typed[name] = typed[name].astype(object).mask(unread[name], _UNCALCULATED)
    return pd.DataFrame(typed, frame.index), problems


def without_codes(values: pd.Series, missing: Collection[str]) -> pd.Series:
    """A column with NaN for the numbers that mark a missing value."""
    if values.dtype.kind not in "iuf":
        return values
    codes = pd.to_numeric(pd.Series(list(missing)).str.replace(",", "."), errors="coerce").dropna()
    return values.mask(marked) if (marked := values.isin(codes)).any() else values


def _as_text(values: pd.Series) -> pd.Series:
    """Labels, among which a spreadsheet's error, such as #REF!, is not one."""
    advice = "Correct its formula, or mark it as missing (na_values=, or --na)."
    failed = {
        t: Unreadable(f"the error {t}", advice) for t in values.unique() if _FAILED.fullmatch(t)
    }
    return values.map(lambda cell: failed.get(cell, cell)) if failed else values.astype("str")


def _marks(texts: _Texts, shown: str | None, semicolons: bool) -> list[str]:
    """The decimal marks that a column may have."""
    points, commas = texts.numbers["."].sum(), texts.numbers[","].sum()
    if points != commas:
        return ["." if points > commas else ","]
    if shown is not None:
        return [shown]
    return [".", ","] if semicolons or texts.holding(",").any() else ["."]


def _convert(
    texts: _Texts, marks: list[str], dayfirst: bool | None, quiet: bool
) -> pd.Series | None:
    """Numbers or dates, or None for a column of labels."""
    cells, mark, other = texts.cells, marks[0], _OTHER[marks[0]]
    numbers, is_number = texts.distinct[texts.numbers[mark]], texts.numbers[mark][texts.codes]
    digits = [text for text in numbers if text.isdigit()]
    if _ID_NAME.search(str(cells.name)) and len(digits) < len(texts.distinct):
        return None
    if len(digits) == len(numbers) and any(re.match(r"0\d|\d{16}", text) for text in digits):
        return None  # codes such as 007, which would not survive as numbers
    if is_number.mean() <= 0.5:
        return parse_dates(cells, dayfirst) if look_like_dates(cells) else None
    if not is_number.all():
        raise DataError(
            f"{first_bad(cells, ~is_number)}, among numbers. Correct it, or mark it as missing "
            f"(na_values=, or --na). If the column holds labels, pass text=[{cells.name!r}] "
            "(--text)."
        )
    if len(marks) > 1 and (unclear := texts.holding(".,")).any():
        raise DataError(
            f"{first_bad(cells, unclear)}, in which the mark could be a decimal one or a "
            "thousands separator. Say which is the decimal mark: decimal=',' or decimal='.' "
            "(--decimal)."
        )
    if not quiet and (grouped := texts.holding(other)).any():
        warn(
            f"{first_bad(cells, grouped)}, in which {other!r} was read as a thousands separator, "
            f"because other numbers have {mark!r} for their decimal mark.",
            DataWarning,
        )
    table = str.maketrans({"−": "-", mark: "."} | dict.fromkeys(other + _SPACES))
    whole = all(re.fullmatch(r"[-+]?\d{1,15}", text.translate(table)) for text in numbers)
    kind = int if whole else float
    values = np.fromiter((kind(text.translate(table)) for text in numbers), kind, len(numbers))
    return pd.Series(values[texts.codes], cells.index, name=cells.name)
