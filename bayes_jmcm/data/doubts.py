"""Signs that a column does not mean what it is taken for. Each gives a message, or none."""

import re

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import are_amounts, fold, label
from bayes_jmcm.errors import listing

_SUMMARIES = {"mean", "average", "median", "sd", "std", "stdev", "se", "sem", "sum", "total"}
_EXCEL_DAYS = (30_000, 55_000)  # from 1982 to 2050


def disguised(name: object, levels: pd.Index) -> list[str]:
    """A factor whose few levels are numbers with units, signs or leading zeros."""
    if all(re.fullmatch(r"0|[1-9]\d*", level) for level in levels) or not are_amounts(levels):
        return []
    return [
        f"Column {name!r} holds text such as {levels[0]!r}, so it is a factor with {len(levels)} "
        f"levels. Write C({name}) if that is meant, or else convert it to plain numbers."
    ]


def odd_subjects(name: object, ids: pd.Index) -> list[str]:
    """Ids that are fractions, or that look like a spreadsheet's rows of means or totals."""
    if ids.dtype.kind == "f":
        return [
            f"The subject column {name!r} holds fractions or very long numbers, among which ids "
            "such as 1.1 and 1.10 are one. Check that it is the right column, and read it as text."
        ]
    texts = ids if ids.dtype.kind == "O" else ()
    words = {
        each for each in texts if not each[-1:].isdigit() and fold(each).strip(":") in _SUMMARIES
    }
    if not words:
        return []
    return [
        f"Column {name!r} has {listing(map(repr, sorted(words)))} among its subjects. If these "
        "rows are summaries of the others, delete them: they are being fitted as subjects."
    ]


def dates_as_numbers(name: str, times: Floats) -> list[str]:
    """Times that could all be dates, written as 20240131 or 202401, or counted as Excel does."""
    first = times.min()
    taken = f"Column {name!r} has times such as {label(first)}, which are taken as plain numbers."
    if _EXCEL_DAYS[0] < first and times.max() < _EXCEL_DAYS[1]:
        date = pd.Timestamp("1899-12-30") + pd.Timedelta(days=int(first))
        return [
            f"{taken} If they are Excel's dates, that one is {date:%Y-%m-%d}, and time runs from "
            "1899, not from each subject's first visit. Format the cells as dates, or convert "
            "them with pd.to_datetime(column, unit='D', origin='1899-12-30'), and see time_origin."
        ]
    if first > 1900 and (meaning := _packed(np.unique(times))):
        return [f"{taken} If they are {meaning}, their gaps are wrong: write them as 2024-01-31."]
    return []


def _packed(times: Floats) -> str | None:
    """What the numbers could be, if a year and its parts were run together in each."""

    def year_and_part(numbers: Floats, base: int, parts: int) -> bool:
        year, part = np.divmod(numbers, base)
        fits = (year >= 1900) & (year < 2100) & (part >= 1) & (part <= parts) & (part % 1 == 0)
        return bool(fits.all())

    if year_and_part(times, 100, 12) or year_and_part((100 * times).round(6), 100, 12):
        return "years and months"
    if year_and_part(times, 100, 53):
        return "years and weeks"
    if year_and_part(times, 10, 4):
        return "years and quarters"
    for clock in (1, 10**4, 10**6):  # no time of day, or hours and minutes, or seconds too
        days = times // clock
        if year_and_part(days, 10**4, 1231) and (times % 1 == 0).all():
            digits = days.astype(np.int64).astype(str)
            dates = pd.to_datetime(digits, format="%Y%m%d", errors="coerce")
            return None if dates.isna().any() else "dates"
    return None
