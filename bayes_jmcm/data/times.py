"""Time as numbers, whether it came as numbers, dates, durations or visit labels."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_numbers, as_series, first_bad, fold, is_blank, label, plain
from bayes_jmcm.data.dates import look_like_dates, parse_dates
from bayes_jmcm.errors import DataError, check_choice

_DAYS = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_DAYS |= {"months": 365.25 / 12, "years": 365.25}
# A hyphen is a minus sign only after a space or at the start: "Day -1", but not "Visit-1".
_NUMBER = re.compile(r"(?:(?<!\S)-)?\d+(?:[.,]\d+)?")
_DURATION = re.compile(r"-?\d+ days?,? \+?\d+:\d\d:\d\d(\.\d+)?|\d+:\d\d:\d\d(\.\d+)?")
_EACH_SUBJECT = "subject"


@dataclass(frozen=True)
class TimeAxis:
    """How the time column becomes numbers, so that new data can be put on the same scale.

    `kind` is "number", "date", "duration" or "label". `origin` is a date in ISO form, or
    "subject" for each subject's first visit. `pattern` is the labels' wording, as in "week#".
    """

    kind: str = "number"
    unit: str | None = None
    origin: str | None = None
    pattern: str | None = None

    @classmethod
    def infer(cls, values: pd.Series, unit: str | None, origin: Any) -> Self:
        """The axis that suits a column, with the user's unit and origin where they apply."""
        values = _typed(values)
        kind = _kind(values)
        if origin is not None and kind != "date":
            raise DataError(f"time_origin is for dates, but {values.name!r} holds {kind}s.")
        if kind in ("number", "label"):
            if unit is not None:
                raise DataError(
                    f"time_unit is for dates and durations, but {values.name!r} holds {kind}s."
                )
            wordings = values.map(_wording) if kind == "label" else None
            return cls(kind, pattern=None if wordings is None else _commonest(wordings))
        unit = "days" if unit is None else str(unit).lower().removesuffix("s") + "s"
        check_choice("time_unit", unit, _DAYS)
        if kind == "date" and origin != _EACH_SUBJECT:
            start = values.min() if origin is None else _typed(as_series(origin, "time_origin"))[0]
            if not isinstance(start, pd.Timestamp):
                raise DataError(
                    f"time_origin must be a date such as '2024-01-31', or 'subject' for each "
                    f"subject's first visit, not {origin!r}."
                )
            origin = start.isoformat().removesuffix("T00:00:00")
        return cls(kind, unit, origin)

    @property
    def description(self) -> str:
        """The unit and the origin in words; empty for plain numbers."""
        if self.kind == "date":
            start = "each subject's first visit" if self.origin == _EACH_SUBJECT else self.origin
            return f"{self.unit} since {start}"
        return "the number in each label" if self.kind == "label" else self.unit or ""

    def first_dates(self, values: pd.Series, subjects: pd.Series) -> dict[str, str]:
        """Each subject's first date, by the subject's label, where that is the origin."""
        if self.origin != _EACH_SUBJECT:
            return {}
        known = ~(is_blank(values) | is_blank(subjects))
        if _kind(dates := _typed(values[known])) != "date":
            return {}
        first = dates.groupby(subjects[known].to_numpy()).min()
        return {label(subject): date.isoformat() for subject, date in first.items()}

    def convert(self, values: pd.Series, origins: pd.Series | None = None) -> Floats:
        """Times as numbers. Numbers are taken to be on this axis already."""
        values = _typed(values)
        kind = _kind(values)
        if kind == "number" or (kind == "label" and self.kind == "number"):
            return as_numbers(values).to_numpy()
        if kind != self.kind:
            raise DataError(f"{values.name!r} holds {kind}s, but the model's are {self.kind}s.")
        if kind == "label":
            return self._numbers_in(values)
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

    def _numbers_in(self, labels: pd.Series) -> Floats:
        wordings = labels.map(_wording)
        bad = (wordings != self.pattern) | (wordings.str.count("#") != 1)
        if bad.any():
            raise DataError(
                f"{first_bad(labels, bad)}, which cannot be placed in time. Visit labels must each "
                "hold one number and share their wording, as 'Week -1', 'Week 0' and 'Week 10' do. "
                "Relabel it, or give time as numbers."
            )
        numbers = {text: number_in(text, _NUMBER.findall(text)[0]) for text in labels.unique()}
        return labels.map(numbers).to_numpy(dtype=np.float64)


def number_in(text: str, digits: str) -> float:
    """The time that a visit's label gives by these digits, which may have a decimal comma."""
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", digits):
        raise DataError(
            f"In the visit {text!r}, the comma could be a decimal mark or a thousands separator. "
            f"Write {digits.replace(',', '')} or {digits.replace(',', '.')}."
        )
    return float(digits.replace(",", "."))


def _wording(text: str) -> str:
    """A label with # for its number, and without plurals or the ending of an ordinal."""
    text = _NUMBER.sub("#", fold(text).replace("#", ""))
    return re.sub(r"(?<=#)(st|nd|rd|th)\b|(?<=[a-z])s\b| ", "", text)


def _commonest(wordings: pd.Series) -> str:
    numbered = wordings[wordings.str.count("#") == 1]
    return str(numbered.mode().iloc[0]) if len(numbered) else "#"


def _kind(values: pd.Series) -> str:
    return {"M": "date", "m": "duration", "O": "label"}.get(values.dtype.kind, "number")


def _typed(values: pd.Series) -> pd.Series:
    """Numbers, timestamps without a zone, durations, or else text."""
    values = plain(values)
    if values.dtype.kind == "M":
        return values if values.dt.tz is None else values.dt.tz_convert(None)
    if values.dtype.kind != "O":
        return values
    texts = values.map(lambda value: label(value).strip().replace("−", "-")).astype(object)
    if pd.to_numeric(texts, errors="coerce").notna().mean() > 0.5:
        return as_numbers(texts)
    if look_like_dates(texts):
        return parse_dates(texts)
    if all(_DURATION.fullmatch(text) for text in texts.unique()):
        return pd.to_timedelta(texts)
    return texts
