"""Dates written as text, refusing those whose day and month could be swapped."""

import re

import pandas as pd

from bayes_jmcm.data.columns import first_bad
from bayes_jmcm.errors import DataError, DataWarning, warn

_CLOCK = r"(?:[ T,:]+\d{1,2}:\d{2}.*)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = rf"\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}{_CLOCK}"
_YEAR_LAST = rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](?:\d{{4}}|\d{{2}}){_CLOCK}"
_NAMED = rf"(?:\d{{1,2}}[-/. ]*{_MONTH}[-/, ]*|{_MONTH} \d{{1,2}},? )(?:\d{{4}}|\d{{2}}){_CLOCK}"
_DATE = re.compile(f"{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED}", re.IGNORECASE)
_SAS_COLON = re.compile(rf"^(\d{{1,2}}{_MONTH}\d+):", re.IGNORECASE)  # 01JAN2024:08:30:00
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?:19|20)\d\d"
_PART = rf"(?:{_MONTH}|q[1-4]|m?(?:0?[1-9]|1[0-2]))"  # of a year: a month or a quarter
_YEAR_AND_PART = re.compile(
    rf"({_YEAR})(?:[-/ ]|(?=[a-z]))({_PART})|({_PART})(?:[-/ ]+|(?<=[a-z]))({_YEAR})"
)


def look_like_dates(texts: pd.Series) -> bool:
    """Whether most of the distinct texts are dates."""
    distinct = texts.unique()[:1000]
    return sum(bool(_DATE.fullmatch(text)) for text in distinct) > len(distinct) / 2


def parse_dates(texts: pd.Series, dayfirst: bool | None = None) -> pd.Series:
    """Timestamps from text. Those with a time zone are put in UTC."""
    distinct = texts.unique()
    unclear = [found for text in distinct if (found := re.fullmatch(_YEAR_LAST, text))]
    if dayfirst is None:
        dayfirst = _infer_dayfirst(texts, unclear)
    dates = {text: _parse(text, dayfirst) for text in distinct}
    parsed = pd.to_datetime(texts.map(dates), utc=True).dt.tz_localize(None)
    if parsed.isna().any():
        order = "day" if dayfirst else "month"
        raise DataError(
            f"{first_bad(texts, parsed.isna())}, which is not a date"
            f"{f' with the {order} first' if unclear else ''}. Write dates as 2024-01-31."
        )
    if short := [text for text in distinct if not re.search(r"\d{4}", text.partition(":")[0])]:
        latest = max(short, key=lambda text: str(dates[text]))
        warn(
            f"Column {texts.name!r} has years of two digits: {latest!r} was read as "
            f"{dates[latest]:%Y-%m-%d}. If that is wrong, write dates as 2024-01-31.",
            DataWarning,
        )
    return parsed


def look_like_months(texts: pd.Series, expected: bool) -> bool:
    """Whether all the texts are months or quarters, such as 2024-01, Jan 2024 or 2024Q1.

    Unless dates are `expected`, two kinds of label are not: school years, such as 2010-11 and
    2011-12, and one named month of several years, whose time is the year.
    """
    found = []
    for text in texts.unique():
        if (month := _year_and_month(text)) is None:
            return False
        found.append(month)
    school_years = all((year + 1) % 100 == month for year, month in found)
    one_name = len({month for _, month in found}) == 1 and re.search(_MONTH, texts.iloc[0].lower())
    return expected or not (school_years or one_name)


def parse_months(texts: pd.Series) -> pd.Series:
    """The first day of each month or quarter."""
    months = {text: _year_and_month(text) for text in texts.unique()}
    days = {text: f"{month[0]}-{month[1]:02}-01" for text, month in months.items() if month}
    return pd.to_datetime(texts.map(days))


def _year_and_month(text: str) -> tuple[int, int] | None:
    if not (found := _YEAR_AND_PART.fullmatch(text.lower())):
        return None
    year, part = int(found[1] or found[4]), found[2] or found[3]
    if part[:3] in _MONTHS:
        return year, _MONTHS.index(part[:3]) + 1
    return year, 3 * int(part[1]) - 2 if part[0] == "q" else int(part.removeprefix("m"))


def _infer_dayfirst(texts: pd.Series, unclear: list[re.Match[str]]) -> bool:
    if any(int(found[1]) > 12 for found in unclear):
        return True
    swappable = [found[0] for found in unclear if int(found[1]) != int(found[2])]
    if swappable and not any(int(found[2]) > 12 for found in unclear):
        raise DataError(
            f"{first_bad(texts, texts == swappable[0])}, whose day and month could be swapped. "
            "Pass dayfirst=True or dayfirst=False to read_table (--dayfirst or --monthfirst), or "
            "write dates as 2024-01-31."
        )
    return False


def _parse(text: str, dayfirst: bool) -> pd.Timestamp | None:
    if not _DATE.fullmatch(text):
        return None
    # pandas would swap the day and the month of an impossible date rather than refuse it.
    if (found := re.fullmatch(_YEAR_LAST, text)) and int(found[2 if dayfirst else 1]) > 12:
        return None
    if re.fullmatch(_YEAR_FIRST, text) and int(re.split(r"\D", text)[1]) > 12:
        return None
    text = _SAS_COLON.sub(r"\1 ", text)
    date = pd.to_datetime(text, dayfirst=bool(found) and dayfirst, format="mixed", errors="coerce")
    return None if pd.isna(date) else date
