"""Stata's files."""

import re
import warnings

import numpy as np
import pandas as pd

from bayes_jmcm.io.packed import Source
from bayes_jmcm.io.stored import DAY, Column, dates, recoded

_ORIGIN = "1960-01-01"
_FIRST_UNICODE_FORMAT = 118
# The midnights that came after a leap second, from the IERS's Bulletin C.
_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAPS = np.array(sorted([f"{y}-01" for y in _JANUARIES] + [f"{y}-07" for y in _JULYS]), "M8[s]")


def read_stata(source: Source, encoding: str | None) -> list[Column]:
    """The columns of a dta file."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        with pd.read_stata(source.stream(), iterator=True, convert_categoricals=False) as reader:
            frame, label_sets = reader.read(), reader.value_labels()
            # pandas has no public way to ask for a column's set of labels, or its format. So the
            # package takes only the minor release of pandas that its tests have passed on.
            described = zip(frame.items(), reader._lbllist, reader._fmtlist, strict=True)
    columns = [
        Column(str(name), _in_format(values, shown_as), label_sets.get(label_set, {}))
        for (name, values), label_set, shown_as in described
    ]
    # pandas reads an old file as Latin-1, and so also any text in a new one that is not UTF-8.
    stated = re.match(rb"<stata_dta><header><release>(\d+)", source.content)
    old = stated is None or int(stated[1]) < _FIRST_UNICODE_FORMAT
    if old or any(warning.category is UnicodeWarning for warning in seen):
        return recoded(columns, encoding, source.name)
    return columns


def _in_format(values: pd.Series, shown_as: str) -> pd.Series:
    """The kinds of time that pandas leaves undone."""
    if values.dtype.kind in "if" and shown_as.startswith(("%-td", "%-tc")):  # aligned to the left
        values = dates(values.astype(float) * (DAY if "%-td" in shown_as else 0.001), _ORIGIN)
    shown_as = shown_as.replace("%-", "%")
    if shown_as.startswith("%tC"):  # milliseconds that count leap seconds
        seconds = values.where(values.notna(), np.nan).astype(float) / 1000
        leaps = (_LEAPS - np.datetime64(_ORIGIN)).astype(float) + np.arange(len(_LEAPS))
        values = dates(seconds - np.searchsorted(leaps, seconds), _ORIGIN)
    clock_only = re.fullmatch(r"%t[cC][HhMSsAam:._]+", shown_as)
    if clock_only and values.dtype.kind == "M" and values.max() < pd.Timestamp("1970"):
        return values - pd.Timestamp(_ORIGIN)
    return values
