"""Time as numbers, whether it came as numbers, dates, durations or visit labels."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import (
    as_floats,
    as_numbers,
    as_series,
    first_bad,
    fold,
    is_blank,
    label,
    plain,
)
from bayes_jmcm.data.dates import look_like_dates, look_like_months, parse_dates, parse_months
from bayes_jmcm.data.labels import Placement, UnplacedError, is_baseline, place, place_in_order
from bayes_jmcm.errors import DataError, DataWarning, check_choice, listing, warn

_DAYS = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_DAYS |= {"months": 365.25 / 12, "years": 365.25}
_DURATION = re.compile(r"(-?\d+ days?,? \+?|-)?\d+:\d\d:\d\d(\.\d+)?")
_HOURS_AND_MINUTES = re.compile(r"-?\d+:[0-5]\d")
_EACH_SUBJECT = "subject"


@dataclass(frozen=True)
class TimeAxis:
    """How the time column becomes numbers, so that new data can be put on the same scale.

    Attributes
    ----------
    kind
        "number", "date", "duration" or "label".
    origin
        A date in ISO form, or "subject" for each subject's first visit.
    labels
        The time of each of the data's labels, in order of time.
    ranked
        Whether the labels are placed by their order alone, at 1, 2, 3 and so on.
    choices
        How the labels were placed, where it was not simply by their numbers.
    pattern
        What format 1 saved in place of `labels`: their wording, as in "week#".
    """

    kind: str = "number"
    unit: str | None = None
    origin: str | None = None
    pattern: str | None = None
    labels: dict[str, float] = field(default_factory=dict, hash=False)
    ranked: bool = False
    choices: str = ""

    @classmethod
    def infer(cls, values: pd.Series, unit: str | None, origin: Any) -> Self:
        """The axis that suits a column, with the user's unit and origin where they apply."""
        order = _declared_order(values)
        values = _typed(values, named=bool(order))
        kind = _kind(values)
        if origin is not None and kind != "date":
            raise DataError(f"time_origin is for dates, but {values.name!r} holds {kind}s.")
        if kind in ("number", "label"):
            if unit is not None:
                raise DataError(
                    f"time_unit is for dates and durations, but {values.name!r} holds {kind}s."
                )
            return cls() if kind == "number" else cls._of_labels(values, order)
        unit = "days" if unit is None else str(unit).lower().removesuffix("s") + "s"
        check_choice("time_unit", unit, _DAYS)
        if kind == "date" and origin != _EACH_SUBJECT:
            given = values if origin is None else as_series(origin, "time_origin")
            start = _typed(given, dated=True).min()
            if not isinstance(start, pd.Timestamp):
                raise DataError(
                    f"time_origin must be a date such as '2024-01-31', or 'subject' for each "
                    f"subject's first visit, not {origin!r}."
                )
            origin = start.isoformat().removesuffix("T00:00:00")
        return cls(kind, unit, origin)

    @classmethod
    def _of_labels(cls, texts: pd.Series, order: list[str]) -> Self:
        try:
            # The commonest come first, so that a stray spelling is neither the norm nor the name.
            placed, ranked = place(texts.value_counts().index), False
        except UnplacedError as error:
            if not order:
                raise DataError(
                    f"{first_bad(texts, texts == error.text)}, which cannot be placed in time. "
                    "Visit labels must share their wording and differ in one number, as 'Week -1' "
                    "and 'Week 10' do, with 'Baseline' for 0 if no label has that number. Relabel "
                    "it, give time as numbers, or give the visits' order with "
                    "pd.Categorical(column, [first, second, ...], ordered=True). The codes of a "
                    "labelled column are read with value_labels=False (--no-value-labels)."
                ) from None
            placed, ranked = place_in_order(order), True
        choices = [*placed.choices, *_against_order(placed, order)]
        return cls("label", labels=placed.times, ranked=ranked, choices="; ".join(choices))

    @property
    def description(self) -> str:
        """The unit and the origin in words; empty for plain numbers."""
        if self.kind == "date":
            start = "each subject's first visit" if self.origin == _EACH_SUBJECT else self.origin
            return f"{self.unit} since {start}"
        if self.kind != "label":
            return self.unit or ""
        if self.ranked:
            return f"in the order {listing(self.labels)}"
        zero = [f", and {text} at 0" for text in self.labels if is_baseline(text)]
        return "the number in each label" + "".join(zero[:1])

    def label_of(self, time: float) -> str | float:
        """The data's label for a time, such as "Week 2" for 2, or else the time itself."""
        return next((text for text, number in self.labels.items() if number == time), time)

    def first_dates(self, values: pd.Series, subjects: pd.Series) -> dict[str, str]:
        """Each subject's first date, by the subject's label, where that is the origin."""
        if self.origin != _EACH_SUBJECT:
            return {}
        known = ~(is_blank(values) | is_blank(subjects))
        if _kind(dates := _typed(values[known], dated=True)) != "date":
            return {}
        first = dates.groupby(subjects[known].to_numpy()).min()
        return {label(subject): date.isoformat() for subject, date in first.items()}

    def convert(self, values: pd.Series, origins: pd.Series | None = None) -> Floats:
        """Times as numbers. Numbers are taken to be on this axis already."""
        if self.kind == "label" and plain(values).dtype == object:
            return self._numbers_of(_as_text(plain(values)))
        values = _typed(values, dated=self.kind == "date")
        kind = _kind(values)
        if kind == "number" or (kind == "label" and self.kind == "number"):
            return as_floats(values)
        if kind != self.kind:
            raise DataError(f"{values.name!r} holds {kind}s, but the model's are {self.kind}s.")
        if kind == "date" and self.origin != _EACH_SUBJECT:
            values = values - pd.Timestamp(self.origin)
        elif kind == "date":
            if origins is None or origins.isna().any():
                raise DataError(
                    "Time runs from each subject's first visit, which is not known for these "
                    f"dates. Give the subject and its history, or give {self.unit} as numbers."
                )
            values = values - pd.to_datetime(origins, format="ISO8601").to_numpy()
        return (values / pd.Timedelta(days=1)).to_numpy() / _DAYS[str(self.unit)]

    def _numbers_of(self, texts: pd.Series) -> Floats:
        """Times from the data's labels, from others that are worded like them, or from numbers."""
        folded = {fold(text): time for text, time in self.labels.items()}
        distinct = texts.unique()
        times = dict(zip(distinct, pd.to_numeric(distinct, errors="coerce"), strict=True))
        times |= {text: folded[fold(text)] for text in distinct if fold(text) in folded}
        times |= self.labels
        try:
            times |= self._place_new([text for text in distinct if not np.isfinite(times[text])])
        except UnplacedError as error:
            known = f" Its visits are {listing(map(repr, self.labels))}." if self.labels else ""
            raise DataError(
                f"{first_bad(texts, texts == error.text)}, which cannot be placed in time among "
                f"the model's labels.{known} Word it as they are, or give time as numbers."
            ) from None
        return texts.map(times).to_numpy(dtype=np.float64)

    def _place_new(self, texts: list[str]) -> dict[str, float]:
        """Each label on its own, so that its time does not depend on what is asked with it."""
        known = self.labels or {str(self.pattern).replace("#", "1"): 1.0}
        known = {text: time for text, time in known.items() if not is_baseline(text)}
        times = {}
        for text in texts:
            try:
                placed = place(dict.fromkeys([*known, text]))
            except UnplacedError:
                raise UnplacedError(text) from None
            if self.ranked or not known.items() <= placed.times.items():
                raise UnplacedError(text)
            for choice in placed.choices:
                if choice.startswith(repr(text)):
                    warn(f"Among the model's visits, {choice}.", DataWarning)
            times[text] = placed.times[text]
        return times


def _declared_order(values: pd.Series) -> list[str]:
    """The categories of an ordered categorical."""
    if not (isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered):
        return []
    return list(dict.fromkeys(_as_text(values.dtype.categories.to_series())))


def _against_order(placed: Placement, order: list[str]) -> list[str]:
    times = [placed.times[text] for text in order if text in placed.times]
    if times == sorted(times) or order == sorted(order):  # nobody chose an alphabetical order
        return []
    return ["their numbers were followed, which is not the order of the categories"]


def _kind(values: pd.Series) -> str:
    return {"M": "date", "m": "duration", "O": "label"}.get(values.dtype.kind, "number")


def _as_text(values: pd.Series) -> pd.Series:
    return values.map(lambda value: label(value).strip().replace("−", "-")).astype(object)


def _typed(values: pd.Series, dated: bool = False, named: bool = False) -> pd.Series:
    """Numbers, timestamps without a zone, durations, or else text.

    `dated` says that dates are expected, and `named` that any text is the name of a visit.
    """
    values = plain(values)
    if values.dtype.kind == "M":
        return values if values.dt.tz is None else values.dt.tz_convert(None)
    if values.dtype.kind != "O":
        return values
    texts = _as_text(values)
    words = pd.to_numeric(texts, errors="coerce").isna()
    if not words.any():
        return as_numbers(texts)
    if words.mean() < 0.5 and not named and not all(map(is_baseline, texts[words].unique())):
        return as_numbers(texts)  # which names the stray entry
    if look_like_dates(texts):
        return parse_dates(texts)
    if look_like_months(texts, dated):
        return parse_months(texts)
    clocks = {t: f"{t}:00" if _HOURS_AND_MINUTES.fullmatch(t) else t for t in set(texts)}
    if all(map(_DURATION.fullmatch, clocks.values())):
        return pd.to_timedelta(texts.map(clocks))
    return texts
