"""Dates written as text, refusing those whose day and month could be swapped."""

import re

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import first_bad
from bayes_jmcm.errors import DataError, DataWarning, warn

_CLOCK = r"(?:[ T,]+\d{1,2}:\d{2}.*)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = rf"\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}{_CLOCK}"
_YEAR_LAST = rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](?:\d{{4}}|\d{{2}}){_CLOCK}"
_NAMED = rf"(?:\d{{1,2}}[-/. ]*{_MONTH}[-/, ]*|{_MONTH} \d{{1,2}},? )(?:\d{{4}}|\d{{2}}){_CLOCK}"
_DATE = re.compile(f"{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED}", re.IGNORECASE)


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


def packed_dates(name: str, times: Floats) -> list[str]:
    """A message, if all the numbers could be dates such as 20240131, whose gaps are not days."""
    if not (times.min() > 19000000 and times.max() < 21000000 and (times % 1 == 0).all()):
        return []
    digits = np.unique(times).astype(int).astype(str)
    if pd.to_datetime(digits, format="%Y%m%d", errors="coerce").isna().any():
        return []
    return [
        f"Column {name!r} has times such as {digits[0]}, which are taken as plain numbers. If they "
        "are dates, their gaps are wrong: write them as 2024-01-31."
    ]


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
    date = pd.to_datetime(text, dayfirst=bool(found) and dayfirst, format="mixed", errors="coerce")
    return None if pd.isna(date) else date
