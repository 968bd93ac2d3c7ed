"""From a column for each visit to a row for each visit."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from bayes_jmcm.data.columns import as_frame, find_column, fold, is_blank
from bayes_jmcm.data.dates import look_like_dates, parse_dates
from bayes_jmcm.data.labels import number_in
from bayes_jmcm.errors import DataError, DataWarning, listing, warn

# The last number in a name, with any sign or hyphen before it.
_NAME = re.compile(
    r"(?P<before>.*?)(?P<sign>[-+−–‐‑—]?)(?P<number>\d+(?:[.,]\d+)?)(?P<after>\D*)", re.DOTALL
)
_TWO_PARTS = re.compile(r"\d:\d\d|(19|20)\d\d[-/_ ]?[MQmq]?\d")
_OF_TIME = re.compile(r"(?i)|(time|visit|wave|hour|day|week|month|year)s?")


def wide_to_long(
    data: Any,
    *,
    subject: str,
    time: str = "time",
    value: str | None = None,
    columns: Sequence[str] | Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Turn a table with a row for each subject into one with a row for each visit.

    The visits' columns are those that share their wording and end in their time, such as
    `weight_1` and `weight_2`, or `Week 0` and `Week 4`, or that are dates. Other sets of columns
    for the same visits, such as `feed_1` and `feed_2`, become columns too. The rest are repeated
    on each row. An empty cell is a visit that did not happen, and a warning counts them.

    Parameters
    ----------
    data
        The wide table.
    subject
        Its column of ids.
    time, value
        What to call the new columns. By default the measurement is named by its columns' wording.
    columns
        The measurement's columns, if they are not found: a list, or a dict from column to time.
        Without it, a warning names other columns that could be visits, such as `Baseline`.

    Returns
    -------
    DataFrame
        A row for each visit that happened, in the order of `data`'s rows and then of time.

    Examples
    --------
    >>> wide = pd.DataFrame({"id": ["a"], "Week 2": [3.1], "Week 10": [4.5]})
    >>> bj.wide_to_long(wide, subject="id", time="week", value="kg")
      id  week   kg
    0  a   2.0  3.1
    1  a  10.0  4.5
    """
    data = as_frame(data)
    subject = find_column(subject, data.columns, "the subject")
    families = _families([name for name in data.columns if name != subject])
    if columns is None:
        stem, main = _main_family(families, value, time, data)
        _check_one_number(main, data.columns)
    else:
        stem, main = "", _given(columns, data)
    stem = _measure(stem, time)
    measures = {value or stem or "value": main}
    for name, family in families.items():
        alongside = set(family.values()) <= set(main.values()) and len(family) > len(main) / 2
        if alongside and name and not set(family) & set(main):
            measures[_measure(name, time) or name] = family

    fixed = data.drop(columns=[name for family in measures.values() for name in family])
    if clash := [name for name in (time, *measures) if name in fixed]:
        raise DataError(
            f"The wide table already has a column {clash[0]!r}. Rename it, or choose another name."
        )
    if columns is None:
        _warn_of_left_out(fixed.columns.drop(subject), stem, main, list(data))
    visits = []
    for when in sorted(main.values()):
        cells = {
            name: data[c] for name, family in measures.items() for c in family if family[c] == when
        }
        visits.append(fixed.assign(**{time: when}, **cells).assign(_order=range(len(data))))
    long = pd.concat(visits).sort_values("_order", kind="stable").drop(columns="_order")
    empty = is_blank(long[next(iter(measures))])
    if empty.any():
        lost = len(data) - long.loc[~empty, subject].nunique()
        warn(
            f"{empty.sum():,} empty cells were taken as visits that did not happen"
            + (f", which leaves out {lost:,} subjects." if lost > 0 else "."),
            DataWarning,
        )
    return long[~empty].reset_index(drop=True)


def _measure(stem: str, time: str) -> str:
    """What columns of this wording measure: "weight" for "weight week", and "" for "Week"."""
    return re.sub(rf"(?i)^x$|(^|[\W_]+){re.escape(time)}$", "", stem)


def _families(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """By wording, the time of each column that has one."""
    families: dict[str, dict[str, Any]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    dated = pd.Series([name for name in names if look_like_dates(pd.Series([name]))], name="header")
    if len(dated):
        families[""] |= zip(dated, parse_dates(dated), strict=True)
    numbered: dict[str, list[re.Match[str]]] = defaultdict(list)
    for name in names:
        if name not in dated.to_numpy() and (found := _NAME.fullmatch(name)):
            stem = " ".join(
                filter(None, (found[side].strip(" _.-") for side in ("before", "after")))
            )
            numbered[spellings.setdefault(fold(stem).removesuffix("s"), stem)].append(found)
    for stem, headers in numbered.items():
        families[stem] |= _signed_times(headers)
    return {stem: _distinct(family) for stem, family in families.items() if len(family) > 1}


def _signed_times(headers: list[re.Match[str]]) -> dict[str, float]:
    """Each header's time. A hyphen is a minus sign, unless it joins word and number in them all."""
    sizes = {found.string: number_in(found.string, found["number"]) for found in headers}
    dashed = [found for found in headers if found["sign"] not in ("", "+")]
    joining = [
        found.string
        for found in dashed
        if found["sign"] != "−" and re.search(r"[^\s_(\[=-]$", found["before"])
    ]
    negative = {found.string for found in dashed} - set(joining)
    as_separators = {name: -size if name in negative else size for name, size in sizes.items()}
    # In Week--1, Week-1 and Week-2, every header has the separator, and one has a sign as well.
    if len(joining) + sum(found["before"].endswith("-") for found in dashed) == len(headers):
        if len(joining) > 1 and _is_rising({name: -time for name, time in as_separators.items()}):
            warn(
                f"The hyphens in {listing(sizes)} were read as separators, so time falls from "
                "column to column. If they are minus signs, put a space before each.",
                DataWarning,
            )
        return as_separators
    as_signs = {name: -time if name in joining else time for name, time in as_separators.items()}
    if _is_rising(as_separators) and not _is_rising(as_signs):
        raise DataError(
            f"In the columns {listing(sizes)}, a hyphen could be a minus sign or a separator. "
            "Write a separator in all of them, or put the columns in order of time."
        )
    return as_signs


def _is_rising(times: Mapping[str, float]) -> bool:
    return all(earlier < later for earlier, later in pairwise(times.values()))


def _main_family(
    families: Mapping[str, dict[str, Any]], value: str | None, time: str, data: pd.DataFrame
) -> tuple[str, dict[str, Any]]:
    named = {
        stem: family for stem, family in families.items() if value and fold(value) in fold(stem)
    }
    exact = {stem: family for stem, family in named.items() if fold(str(value)) == fold(stem)}
    timed = {
        stem: family
        for stem, family in families.items()
        if _OF_TIME.fullmatch(stem) or fold(stem) == fold(time)
    }
    # Two numbered columns, such as cd4 and cd8, are more likely covariates than visits.
    series = {stem: family for stem, family in families.items() if len(family) > 2}
    candidates = exact or named or timed or series or families
    if not candidates:
        raise DataError(
            f"Cannot tell which columns are the visits, among {listing(data.columns, 15)}. Name "
            "them alike with their times, as in weight_1 and weight_2."
        )
    if len(candidates) > 1 and value is not None:
        sets = listing(
            f"{next(iter(family))} to {list(family)[-1]}" for family in candidates.values()
        )
        raise DataError(
            f"Cannot tell which columns hold {value!r}: {sets}. Name the response as its columns "
            "are named, as weight is in weight_1 and weight_2."
        )
    return max(candidates.items(), key=lambda each: len(each[1]))


def _check_one_number(visits: Mapping[str, Any], names: pd.Index) -> None:
    """Refuse times in two parts, such as 1:30 or 2024-03, whose first part changes too."""
    wordings = {re.sub(r"\d+", "#", name) for name in visits if _TWO_PARTS.search(name)}
    if rest := [n for n in names if n not in visits and re.sub(r"\d+", "#", n) in wordings]:
        raise DataError(
            f"The times of the columns {listing([*visits, *rest])} are not single numbers. Rename "
            "them with one number each or, in Python, give columns= as a dict from column to time."
        )


def _given(columns: Sequence[str] | Mapping[str, Any], data: pd.DataFrame) -> dict[str, Any]:
    names = [find_column(name, data.columns, "among the visits") for name in columns]
    if isinstance(columns, Mapping):
        return _distinct(dict(zip(names, columns.values(), strict=True)))
    families = list(_families(names).values())
    if len(families) != 1 or len(families[0]) < len(names):
        raise DataError(
            f"The columns {listing(names)} do not share their wording and each hold a time. Give "
            "columns= as a dict from column to time."
        )
    return families[0]


def _distinct(family: dict[str, Any]) -> dict[str, Any]:
    if len(set(family.values())) < len(family):
        raise DataError(f"Two of the columns {listing(family, 15)} have the same time. Rename one.")
    return family


def _warn_of_left_out(
    names: pd.Index, stem: str, visits: Mapping[str, Any], order: list[str]
) -> None:
    """Warn of columns that look like visits by their words, or by a number and their place."""
    places = [order.index(name) for name in visits]
    among, initial = order[min(places) : max(places)], fold(next(iter(visits)))[:1]
    words = ["screening", fold(stem)] if len(stem) > 2 else ["screening"]
    if 0 not in visits.values():  # or else the baseline visit is among them already
        words.append("baseline")
    visit_like = [
        n
        for n in names
        if any(word in fold(n) for word in words)
        or re.search(
            r"(?i)(day|week|month|year)\W*\d|\d\W*(min|h\b|hr|hour|day|week|month|year)", n
        )
        or (re.search(r"\d", n) and (n in among or fold(n)[:1] == initial))
    ]
    if visit_like:
        warn(
            f"{listing(map(repr, visit_like))} did not match the visits' columns, and stayed as "
            "covariates. To make one a visit, rename it like the others or, in Python, give "
            "columns= as a dict from column to time. With columns=, there is no such warning.",
            DataWarning,
        )
