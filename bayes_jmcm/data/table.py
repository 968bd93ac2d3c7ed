"""The checked table: complete rows of the columns in use, sorted by subject and time."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets
from bayes_jmcm.data import columns as cols
from bayes_jmcm.data.dates import packed_dates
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
        subjects = self.frame[self.subject].cat
        return subjects.categories[np.unique(subjects.codes)].rename(self.subject)

    @cached_property
    def sizes(self) -> Ints:
        """Each subject's number of visits."""
        return np.unique(self.frame[self.subject].cat.codes, return_counts=True)[1]

    @cached_property
    def times(self) -> Floats:
        """The time of each visit."""
        return self.frame[self.time].to_numpy()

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
        return self.axis.convert(series)

    def like(self, name: str, values: pd.Series) -> pd.Series:
        """New values for a column, in its type and with its levels."""
        known = self.frame[name]
        if not isinstance(known.dtype, pd.CategoricalDtype):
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
        _refuse_missing(data[list(found)], f"Fill it in, or leave the row out of {what}.")
        origins = None
        if self.origins and self.subject in data:
            origins = data[self.subject].map(cols.label).astype(object).map(self.origins)
        new = {name: self.like(name, data[name]).array for name in found if name != self.time}
        return pd.DataFrame(
            new | {self.time: self.axis.convert(data[self.time], origins)}, data.index
        )

    def subjects_in(self, data: Any, what: str) -> pd.Series:
        """The subject column of new data, as a factor."""
        data = cols.as_frame(data, what)
        subjects = data[cols.find_column(self.subject, data, f"the subject, in {what}")]
        _refuse_missing(subjects.to_frame(), "Every row needs its subject.")
        return cols.as_factor(cols.plain(subjects))

    def arrange(self, data: Any, names: Collection[str], what: str, drop: bool = False) -> "Table":
        """New visits of any subjects, as a table like this one, less any to `drop`."""
        data, notes = cols.as_frame(data, what), []
        if drop:
            found = [
                cols.find_column(n, data, f"in {what}") for n in (self.subject, self.time, *names)
            ]
            used = data[list(dict.fromkeys(found))]
            if not (complete := _complete_rows(used)).all():
                data, notes = data[complete], [_dropped_note(used, complete, found[0])]
        subjects = self.subjects_in(data, what)
        dates = data[cols.find_column(self.time, data, f"in {what}")]
        origins = self.axis.first_dates(dates, subjects) | self.origins
        table = replace(self, index=data.index, origins=origins, notes=tuple(notes))
        frame = table.conform(data, names, what)
        frame[self.subject] = frame.get(self.subject, subjects).array  # it may be a covariate too
        return _sorted(replace(table, frame=frame, rows=np.arange(len(frame))))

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
    used = data.iloc[rows, [data.columns.get_loc(name) for name in names]]
    notes = [] if parent is None else [*parent.notes]
    if not (complete := _complete_rows(used)).all():
        if missing == "raise":
            _refuse_missing(used, _advice_on_missing(used[subject]))
        notes.append(_dropped_note(used, complete, subject))
        rows, used = rows[complete], used[complete]

    subjects = cols.as_factor(cols.plain(used[subject]))
    axis = TimeAxis.infer(used[time], time_unit, time_origin) if parent is None else parent.axis
    # A visit whose response is missing still tells when its subject began.
    origins = parent.origins if parent else axis.first_dates(data[time], data[subject])
    starts = subjects.map(cols.label).astype(object).map(origins) if origins else None
    clean = {subject: subjects.array, time: axis.convert(used[time], starts)}
    for name in names[2:]:
        if name in numbers:
            clean[name] = cols.as_numbers(used[name]).array
        else:
            clean[name] = cols.as_covariate(used[name], name in factors).array
    for name, values in clean.items():
        if isinstance(values, pd.Categorical) and values.categories.dtype.kind == "O":
            notes += cols.lookalikes(name, values.categories)
            if name not in (subject, *factors) and used[name].dtype != "category":
                notes += cols.disguised(name, values.categories)
    notes += packed_dates(time, clean[time]) if axis.kind == "number" else []
    if subjects.cat.categories.dtype.kind == "O":
        notes += cols.summary_rows(subject, subjects.cat.categories)
    if subjects.cat.categories.dtype.kind == "f":
        notes.append(
            f"The subject column {subject!r} holds fractions or very long numbers, among which ids "
            "such as 1.1 and 1.10 are one. Check that it is the right column, and read it as text."
        )
    frame = pd.DataFrame(clean, used.index)
    distinct = (*dict.fromkeys(notes),)
    return _sorted(Table(frame, subject, time, axis, data.index, rows, origins, distinct, repeats))


def _complete_rows(frame: pd.DataFrame) -> np.ndarray:
    return ~np.any([cols.is_blank(values) for _, values in frame.items()], axis=0)


def _refuse_missing(frame: pd.DataFrame, advice: str) -> None:
    for name, values in frame.items():
        if (blank := cols.is_blank(values)).any():
            more = f" (and in {blank.sum() - 1:,} more)" if blank.sum() > 1 else ""
            raise DataError(
                f"Column {name!r} has a missing value in row {frame.index[blank.argmax()]}{more}. "
                f"{advice}"
            )


def _advice_on_missing(subjects: pd.Series) -> str:
    if cols.is_blank(subjects).mean() >= 0.5:
        return "If each id is written once, or in merged cells, repeat it on every row."
    return 'Fill it in, or pass missing="drop" (--missing drop) to leave out incomplete rows.'


def _dropped_note(used: pd.DataFrame, complete: np.ndarray, subject: str) -> str:
    counts = [f"{name}: {n:,}" for name in used if (n := cols.is_blank(used[name]).sum())]
    if not complete.any():
        raise DataError(f"No row is complete. Missing values by column: {listing(counts)}.")
    lost = used[subject].nunique() - used[subject][complete].nunique()
    return (
        f"Dropped {(~complete).sum():,} of {len(used):,} rows with missing values "
        f"({listing(counts)})" + (f", and with them {lost:,} whole subjects." if lost else ".")
    )


def _sorted(table: Table) -> Table:
    codes = table.frame[table.subject].cat.codes.to_numpy()
    times = table.frame[table.time].to_numpy()
    order = np.lexsort((times, codes))
    frame = table.frame.iloc[order]
    twice = np.flatnonzero((np.diff(codes[order]) == 0) & (np.diff(times[order]) == 0))
    if len(twice) and not table.repeats:
        at = twice[0]
        raise DataError(
            f"Subject {frame[table.subject].iloc[at]} has two rows at time "
            f"{cols.label(times[order[at]])} (rows {frame.index[at]} and {frame.index[at + 1]}). "
            "Keep one, or average them."
            + (
                f" This happens {len(twice):,} times: is {table.subject!r} the right subject "
                "column?"
                if len(twice) > len(frame) / 10
                else ""
            )
        )
    return replace(table, frame=frame, rows=table.rows[order])
