"""The checked table: complete rows of the columns in use, sorted by subject and time."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets
from bayes_jmcm.data import columns as cols
from bayes_jmcm.data import doubts, rounding
from bayes_jmcm.data.missing import advice_on_missing, complete_rows, dropped_note, refuse_missing
from bayes_jmcm.data.repeats import check_repeats
from bayes_jmcm.data.times import TimeAxis
from bayes_jmcm.errors import DataError, listing


@dataclass(frozen=True)
class Table:
    """Visits in order of subject and time.

    Attributes
    ----------
    frame
        Floats, truth values and categoricals, with time as numbers, on the input's labels.
    index, rows
        The input's whole index, and the position in it of each row of `frame`.
    origins
        Each subject's first date, where time runs from it.
    notes
        What the user should be warned of.
    repeats
        Whether a subject may have two rows at one time.
    """

    frame: pd.DataFrame
    subject: str
    time: str
    axis: TimeAxis
    index: pd.Index
    rows: Ints
    origins: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    repeats: bool = False

    @cached_property
    def ids(self) -> pd.Index:
        """The subjects, in order."""
        subjects = self.frame[self.subject].cat.categories
        return subjects[np.flatnonzero(np.bincount(self._codes))].rename(self.subject)

    @cached_property
    def sizes(self) -> Ints:
        """Each subject's number of visits."""
        counts = np.bincount(self._codes)
        return counts[counts > 0]

    @cached_property
    def _codes(self) -> Ints:
        return cols.codes_of(self.frame[self.subject])

    @cached_property
    def times(self) -> Floats:
        """The time of each visit."""
        return self.frame[self.time].to_numpy()

    @cached_property
    def _distinct_times(self) -> tuple[Floats, float]:
        """The distinct times, and how near to one of them a time must be to count as it."""
        return np.unique(self.times), rounding.tolerance(self.times, self._codes)

    def visits_of(self, subject: Any) -> slice:
        """The rows of `frame` that belong to one subject."""
        labels = [cols.label(known) for known in self.ids]
        if cols.label(subject) not in labels:
            raise DataError(f"There is no subject {subject!r}. They are {listing(labels, 5)}.")
        which, starts = labels.index(cols.label(subject)), offsets(self.sizes)
        return slice(starts[which], starts[which + 1])

    def align(self, values: Floats) -> pd.DataFrame:
        """Put rows of values, one for each visit, back on the input's index."""
        aligned = np.full((len(self.index), values.shape[1]), np.nan)
        aligned[self.rows] = values
        return pd.DataFrame(aligned, self.index)

    def to_times(self, values: Any, name: str = "times") -> Floats:
        """Times that a user asks for, on the model's axis."""
        series = cols.as_series(values, name)
        if len(series) == 0 or series.isna().any():
            raise DataError(f"{name} must hold at least one value, and no missing ones.")
        return rounding.matched(self.axis.convert(series), *self._distinct_times)

    def like(self, name: str, values: pd.Series) -> pd.Series:
        """New values for a column, in its type and with its levels."""
        known = self.frame[name]
        if not cols.is_factor(known):
            numbers = cols.as_numbers(values)
            if known.dtype == bool and not (fits := numbers.isin([0, 1])).all():
                raise DataError(f"{cols.first_bad(values, ~fits)}, where True or False is needed.")
            return numbers.astype(known.dtype)
        levels = pd.Index([cols.label(level) for level in known.cat.categories])
        codes = levels.get_indexer(cols.plain(values).map(cols.label))
        if (codes < 0).any():
            raise DataError(
                f"{cols.first_bad(values, codes < 0)}, a level that the model has not seen. "
                f"It knows {listing(map(repr, levels))}."
            )
        return pd.Series(pd.Categorical.from_codes(codes, dtype=known.dtype), values.index)

    def conform(self, data: Any, names: Iterable[str], what: str) -> pd.DataFrame:
        """Time and the named columns of new data, typed as here, in the rows' own order."""
        data = cols.as_frame(data, what)
        found = {name: cols.find_column(name, data, f"in {what}") for name in [self.time, *names]}
        data = pd.DataFrame({name: data[found[name]] for name in found} | self._ids_in(data))
        refuse_missing(data[list(found)], f"Fill it in, or leave the row out of {what}.")
        origins = None
        if self.origins and self.subject in data:
            origins = data[self.subject].map(cols.label).astype(object).map(self.origins)
        new = {name: self.like(name, data[name]).array for name in found if name != self.time}
        times = rounding.matched(self.axis.convert(data[self.time], origins), *self._distinct_times)
        return pd.DataFrame(new | {self.time: times}, data.index)

    def subjects_in(self, data: Any, what: str) -> pd.Series:
        """The subject column of new data, as a factor."""
        data = cols.as_frame(data, what)
        subjects = data[cols.find_column(self.subject, data, f"the subject, in {what}")]
        refuse_missing(subjects.to_frame(), "Every row needs its subject.")
        return cols.as_factor(cols.plain(subjects))

    def arrange(self, data: Any, names: Collection[str], what: str, drop: bool = False) -> "Table":
        """New visits of any subjects, as a table like this one, less any to `drop`."""
        data, notes = cols.as_frame(data, what), []
        if drop:
            found = [
                cols.find_column(n, data, f"in {what}") for n in (self.subject, self.time, *names)
            ]
            used = data[list(dict.fromkeys(found))]
            if not (complete := complete_rows(used)).all():
                data, notes = data[complete], [dropped_note(used, complete, found[0])]
        subjects = self.subjects_in(data, what)
        dates = data[cols.find_column(self.time, data, f"in {what}")]
        origins = self.axis.first_dates(dates, subjects) | self.origins
        table = replace(self, index=data.index, origins=origins, notes=tuple(notes))
        frame = table.conform(data, names, what)
        frame[self.subject] = frame.get(self.subject, subjects).array  # it may be a covariate too
        return _sorted(replace(table, frame=frame, rows=np.arange(len(frame))), data)

    def _ids_in(self, data: pd.DataFrame) -> dict[str, pd.Series]:
        found = cols.match_column(self.subject, data) if self.origins else None
        return {} if found is None else {self.subject: data[found]}


def check_table(
    data: pd.DataFrame,
    subject: str,
    time: str,
    *,
    numbers: Collection[str],
    covariates: Collection[str],
    factors: Collection[str],
    missing: str,
    time_unit: str | None = None,
    time_origin: Any = None,
    repeats: bool = False,
    parent: Table | None = None,
) -> Table:
    """Check the columns that a model uses, and sort the rows.

    `numbers` must be numeric, `covariates` may be numeric or text, and `factors` are those among
    them that the user declared to be factors. A `parent` on the same data lends its rows and
    its time axis.
    """
    if subject == time:
        raise DataError(f"The subject and the time cannot both be the column {time!r}.")
    names = list(dict.fromkeys([subject, time, *numbers, *covariates]))
    rows = np.arange(len(data)) if parent is None else np.sort(parent.rows)
    given = {name: data[name] for name in names}
    used = given if len(rows) == len(data) else {name: given[name].iloc[rows] for name in names}
    notes = [] if parent is None else [*parent.notes]
    if not (complete := complete_rows(used)).all():
        if missing == "raise":
            refuse_missing(used, advice_on_missing(used[subject]))
        notes.append(dropped_note(used, complete, subject))
        rows, used = rows[complete], {name: values[complete] for name, values in used.items()}

    subjects = cols.as_factor(cols.plain(used[subject]))
    if parent is None:
        axis = TimeAxis.infer(used[time], time_unit, time_origin)
        # A visit whose response is missing still tells when its subject began.
        origins = axis.first_dates(given[time], given[subject])
        times = _times(used[time], subjects, axis, origins)
        notes += _notes_on_time(time, times, axis)
    else:
        axis, origins = parent.axis, parent.origins
        times = parent.times[np.argsort(parent.rows)][complete]
    clean: dict[str, Any] = {subject: subjects.array, time: times}
    for name in names[2:]:
        if name in numbers:
            clean[name] = cols.as_floats(used[name])
        else:
            clean[name] = cols.as_covariate(used[name], name in factors).array
    for name, values in clean.items():
        if isinstance(values, pd.Categorical) and values.categories.dtype.kind == "O":
            notes += cols.lookalikes(name, values.categories, zeros=True)
            if name not in (subject, *factors) and not cols.is_factor(used[name]):
                notes += doubts.disguised(name, values.categories)
    notes += doubts.odd_subjects(subject, clean[subject].categories)
    labels = used[time].index
    if any(name in clean for name in labels.names):
        # pandas cannot group by a name that is both a column and a level of the index.
        labels = labels.set_names([None if name in clean else name for name in labels.names])
    frame, distinct = pd.DataFrame(clean, labels), (*dict.fromkeys(notes),)
    table = Table(frame, subject, time, axis, data.index, rows, origins, distinct, repeats)
    return _sorted(table, data)


def _times(
    values: pd.Series, subjects: pd.Series, axis: TimeAxis, origins: dict[str, str]
) -> Floats:
    starts = subjects.map(cols.label).astype(object).map(origins) if origins else None
    times, codes = axis.convert(values, starts), cols.codes_of(subjects)
    if (times == np.floor(times)).all():
        return times
    order = slice(None) if _in_order(codes, times) else np.lexsort((times, codes))
    return rounding.merged(times, rounding.tolerance(times[order], codes[order]))


def _notes_on_time(name: str, times: Floats, axis: TimeAxis) -> list[str]:
    if axis.choices:
        return [
            f"The labels of {name!r} were placed in time: {axis.choices}. If that is wrong, give "
            "time as numbers."
        ]
    return doubts.dates_as_numbers(name, times) if axis.kind == "number" else []


def _in_order(codes: Ints, times: Floats) -> bool:
    """Whether rows are sorted by subject and time already, as most tables' are."""
    is_same = codes[1:] == codes[:-1]
    return bool(((codes[1:] > codes[:-1]) | (is_same & (times[1:] >= times[:-1]))).all())


def _sorted(table: Table, data: pd.DataFrame) -> Table:
    """The table in order of subject and time, once any repeated visits are accounted for."""
    if not _in_order(table._codes, table.times):
        order = np.lexsort((table.times, table._codes))
        table = replace(table, frame=table.frame.iloc[order], rows=table.rows[order])
    codes, times = table._codes, table.times
    again = (codes[1:] == codes[:-1]) & (times[1:] == times[:-1])
    if not again.any():
        return table
    visits = table.frame[[table.subject, table.time]]
    # A model that takes repeats may have a term for what tells them apart. The response cannot.
    skip = [name for name, values in table.frame.items() if table.repeats or values.dtype == float]
    notes = check_repeats(visits, data.iloc[table.rows], np.r_[False, again], table.repeats, skip)
    return replace(table, notes=(*dict.fromkeys([*table.notes, *notes]),))
