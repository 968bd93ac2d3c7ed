"""A row for every subject and planned visit, and where each row's covariates can be read."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, positions
from bayes_jmcm.data.columns import as_factor, find_column, is_blank, label, plain
from bayes_jmcm.design.design import with_visits
from bayes_jmcm.dropout.arms import Arms
from bayes_jmcm.dropout.plan import given_rows, plan_of
from bayes_jmcm.errors import DataError, ModelError, listing
from bayes_jmcm.specification import Specification


@dataclass(frozen=True)
class Grid:
    """Every planned visit of every subject, and any others with a response, in order.

    Attributes
    ----------
    ids
        The subjects' labels. Those with no response are among them.
    owner
        The subject of each row of the model's data, or -1 if it has none.
    subject, number, times
        Each row's subject, its planned visit (-1 if it is none of them), and its time.
    source
        Each row's position in the model's data, or -1 if it is new.
    observed
        Whether each row has a response.
    notes
        What the user should be warned of.
    """

    model: Specification
    planned: Floats
    ids: pd.Index
    owner: Ints
    subject: Ints
    number: Ints
    times: Floats
    source: Ints
    observed: np.ndarray
    arms: Arms
    notes: list[str]

    @classmethod
    def of(cls, model: Specification, arm: Any = None, reference: Any = None) -> Self:
        """The grid of a model's data."""
        data, planned = model.data, plan_of(model)
        named = ~is_blank(data[model.subject])
        subjects = as_factor(plain(data[model.subject][named])).cat
        ids, owner = pd.Index(map(label, subjects.categories)), np.full(len(data), -1)
        owner[named] = subjects.codes
        given, notes = given_rows(model, planned, owner)
        is_new = np.ones((len(ids), len(planned)), bool)
        on_plan = given[given["number"] >= 0]
        is_new[on_plan["subject"], on_plan["number"]] = False
        subject, number = np.nonzero(is_new)
        new = {"subject": subject, "number": number, "times": planned[number]}
        rows = pd.concat([given, pd.DataFrame(new).assign(source=-1, observed=False)])
        rows = rows.sort_values(["subject", "times", "source"])
        one_arm = Arms(None, ["all"], np.zeros(len(ids), np.int64), None)
        columns: dict[Any, Any] = {name: rows[name].to_numpy() for name in rows}
        grid = cls(model, planned, ids, owner, **columns, arms=one_arm, notes=notes)
        if arm is None and reference is not None:
            raise ModelError(f"reference={reference!r} needs arm=, the column that it is in.")
        return grid if arm is None else replace(grid, arms=grid._arms(arm, reference))

    @cached_property
    def sizes(self) -> Ints:
        """Each subject's number of rows."""
        return np.bincount(self.subject)

    @cached_property
    def position(self) -> Ints:
        """Each row's position among its subject's."""
        return positions(self.sizes)

    @cached_property
    def cells(self) -> Ints:
        """The row of each subject at each planned visit, as subjects by visits."""
        return np.flatnonzero(self.number >= 0).reshape(len(self.ids), len(self.planned))

    @cached_property
    def among_missing(self) -> Ints:
        """For each row without a response, its position among those."""
        return np.cumsum(~self.observed) - 1

    @cached_property
    def left_at(self) -> Ints:
        """For each subject, the position that follows its last response."""
        left = np.zeros(len(self.ids), np.int64)
        np.maximum.at(left, self.subject[self.observed], self.position[self.observed] + 1)
        return left

    @cached_property
    def status(self) -> Ints:
        """Subjects by planned visits: 0 if attended, 1 if missed before a later one, else 2."""
        gone = self.position >= self.left_at[self.subject]
        return (~self.observed + gone.astype(np.int64))[self.cells]

    @property
    def response(self) -> str:
        """The response as the formula has it."""
        return self.model.design.response.formula.title

    @cached_property
    def y(self) -> Floats:
        """The responses on the model's scale, with NaN for the missing ones."""
        response, y = self.model.design.response, np.full(len(self.subject), np.nan)
        frame = self.frame(self.model, response.formula.columns, self.observed)
        y[self.observed] = response.columns(frame)[0]
        return y

    @cached_property
    def measured(self) -> list[str]:
        """The response's columns, but for any that the subject determines, as a baseline."""
        names = [name for name in self.model.response_columns if name != self.model.time]
        return [name for name in names if self.alike(name, "subject") is None] or names

    @cached_property
    def visits(self) -> list[Any]:
        """The planned visits as the user knows them: labels, or else numbers."""
        whole = (self.planned % 1 == 0).all()
        times = self.planned.astype(int) if whole else self.planned
        return [self.model.table.axis.label_of(time) for time in times.tolist()]

    def find_visit(self, visit: Any, where: str) -> int:
        """The planned visit that a user names."""
        with suppress(DataError):
            distances = np.abs(self.planned - self.model.table.to_times([visit])[0])
            if distances.min() <= 1e-6 * np.diff(self.planned).min():
                return int(distances.argmin())
        raise DataError(
            f"There is no planned visit {label(visit)!r} ({where}). They are at {self.model.time} "
            f"{listing(map(label, self.visits), 20)}."
        )

    def sources(self, name: str, sparse: bool = True) -> Ints:
        """The row of the data that has each row's value of a column, or -1 if none has.

        It is the row itself or else, if the column is determined by the subject, by the visit, or
        by the arm and the visit, a row that shares those. Unless the column may be `sparse`, a
        blank beside a response counts as a value, so that a rare remark is not spread about.
        """
        blank = is_blank(self.model.data[name])
        found = np.where((self.source >= 0) & ~blank[self.source], self.source, -1)
        for determinant in ("subject", "visit", "arm and visit"):
            if (found < 0).any() and (like := self.alike(name, determinant, sparse)) is not None:
                found = np.where(found < 0, like, found)
        return found

    def alike(
        self, name: str, determinant: str, sparse: bool = True, arm: int | None = None
    ) -> Ints | None:
        """For each row, a row of the data with the same determinant, and a value in this column.

        It is None if the column is not so determined. With `arm`, all rows are taken to be in it.
        """
        column, given = self.model.data[name], self.source >= 0
        number, answered = np.full(len(column), -1), np.zeros(len(column), bool)
        number[self.source[given]] = self.number[given]
        answered[self.source[self.observed]] = True
        keys, blank = self._keys(determinant, self.owner, number), is_blank(column)
        rows = np.flatnonzero((keys >= 0) & (~blank | (answered & (not sparse))))
        try:
            codes = np.where(blank, -1, pd.factorize(column)[0])
        except TypeError:  # lists and the like cannot be compared
            return None
        distinct, first, key = np.unique(keys[rows], return_index=True, return_inverse=True)
        if (codes[rows] != codes[rows[first]][key]).any():
            return None
        wanted = self._keys(determinant, self.subject, self.number, arm)
        return np.r_[rows[first], -1][pd.Index(distinct).get_indexer(wanted)]

    def known(self, name: str, rows: Any = slice(None)) -> pd.Series:
        """A column's values at some rows, or an error that names one where it cannot be known."""
        found = self.sources(name)[rows]
        if (found >= 0).all():
            return self.model.data[name].iloc[found]
        row = np.arange(len(self.subject))[rows][np.argmin(found)]
        who = f"subject {self.ids[self.subject[row]]}"
        if self.alike(name, "subject") is not None:
            raise DataError(
                f"Column {name!r} has no value for {who}, and only responses are imputed. Fill it "
                "in, or take that subject out of the data."
            )
        when = label(self.model.table.axis.label_of(self.times[row]))
        raise DataError(
            f"Column {name!r} cannot be known for {who} at {self.model.time} {when}: it changes "
            "within subjects, and is not a known function of the visit. Give that visit a row "
            f"with {name!r}, even if its response is empty, and pass missing='drop'; or do without "
            "the column."
        )

    def frame(self, model: Specification, names: Iterable[str], rows: Any) -> pd.DataFrame:
        """Some rows of time and of those named columns that a model has, typed as it types them."""
        table = model.table
        frame = with_visits(pd.DataFrame({table.time: self.times}), self.sizes, table).loc[rows]
        for name in names:
            if name in table.frame and name != table.time:
                frame[name] = table.like(name, self.known(name, rows)).array
        return frame

    def _keys(self, determinant: str, subject: Ints, number: Ints, arm: int | None = None) -> Ints:
        """A number for each value of a determinant, and -1 where it has none."""
        if determinant in ("subject", "visit"):
            return subject if determinant == "subject" else number
        arms = self.arms.of_subject[subject] if arm is None else np.full(len(subject), arm)
        if determinant == "arm":
            return np.where(subject < 0, -1, arms)
        return np.where(number < 0, -1, arms * len(self.planned) + number)

    def _arms(self, arm: Any, reference: Any) -> Arms:
        column = find_column(arm, self.model.data, "the arm")
        if self.alike(column, "subject") is None:
            counts = self.model.data[column].groupby(self.owner).nunique().drop(-1, errors="ignore")
            raise DataError(
                f"The arm {column!r} changes within subject {self.ids[counts.argmax()]}. Give the "
                "column of the arm to which each subject was randomised."
            )
        levels = as_factor(self.known(column, self.cells[:, 0])).cat
        names = [label(level) for level in levels.categories]
        arms = Arms(column, names, levels.codes.to_numpy(np.int64), None)
        return arms if reference is None else replace(arms, reference=arms.find(reference))
