"""From columns of text to numbers, dates or labels, without guessing."""

import re
from collections.abc import Collection

import pandas as pd

from bayes_jmcm.data.columns import first_bad
from bayes_jmcm.data.dates import look_like_dates, parse_dates
from bayes_jmcm.errors import DataError, DataWarning, warn

MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "N/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
)
_ID_NAME = re.compile(
    r"(?i:(^|[^a-z])(id|subject|subj|subjid|usubjid|patient|participant))$|[a-z]I[dD]$"
)
_SPACES = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    point, groups = re.escape(decimal), rf"[1-9]\d{{0,2}}(?:[{_OTHER[decimal]}{_SPACES}]\d{{3}})+"
    return rf"[-+−]?(?:(?:(?:{groups}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[Ii]nf)"


_NUMBER = {decimal: re.compile(_pattern(decimal), re.ASCII) for decimal in _OTHER}


def type_columns(
    frame: pd.DataFrame,
    text: Collection[str],
    missing: Collection[str],
    decimal: str | None,
    dayfirst: bool | None,
    semicolons: bool,
) -> tuple[pd.DataFrame, dict[str, DataError]]:
    """The typed table, and what is wrong with each column that had to stay text."""
    present = {str(name): values[~values.isin(missing)] for name, values in frame.items()}
    readings = {name: _readings(values) for name, values in present.items() if name not in text}
    # A column that reads only one way tells how the file writes its numbers.
    clear = {mark for name, each in readings.items() for mark in _OTHER if _only(each, mark)}
    shown = clear.pop() if len(clear) == 1 else None
    typed, problems = {}, {}
    for name, values in present.items():
        column = values.astype("str")
        try:
            if name in readings and len(values):
                marks = [decimal] if decimal else _marks(values, readings[name], shown, semicolons)
                column = _convert(values, readings[name], marks, dayfirst, quiet=bool(decimal))
        except DataError as error:
            problems[name] = error
        typed[name] = column.reindex(frame.index) if len(values) else float("nan")
    return pd.DataFrame(typed, frame.index), problems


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
) -> pd.Series:
    is_number = values.map(readings[marks[0]])
    texts = readings.index[readings[marks[0]]]
    digits = [text for text in texts if text.isdigit()]
    if _ID_NAME.search(str(values.name)) and len(digits) < len(readings):
        return values.astype("str")
    if len(digits) == len(texts) and any(re.match(r"0\d|\d{16}", text) for text in digits):
        return values.astype("str")  # codes such as 007, which would not survive as numbers
    if is_number.mean() <= 0.5:
        return parse_dates(values, dayfirst) if look_like_dates(values) else values.astype("str")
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
