"""One of the three regressions: its terms, and a basis for each group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, block_diag
from bayes_jmcm.data.columns import first_bad, label
from bayes_jmcm.design.basis import Basis, CollinearError
from bayes_jmcm.design.cells import basis_without_empty_cells
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.terms import INTERCEPT, Terms
from bayes_jmcm.errors import DataError, ExtrapolationWarning, ModelError, listing, warn

type Powers = Mapping[str | None, tuple[int, ...]]  # by group; None stands for every group
_ESTIMABLE = 1e-7  # the largest departure that is put down to rounding


@dataclass(frozen=True)
class Rows:
    """Some rows as a regression reads them: time or lag, the formula's columns, and the groups."""

    x: Floats
    terms: Floats
    groups: Ints | None

    def where(self, group: int) -> Any:
        """Which rows are a group's, by its number."""
        return slice(None) if self.groups is None else self.groups == group


@dataclass(frozen=True)
class Regression:
    """Makes the working columns of one part from any rows.

    Attributes
    ----------
    x
        The column of which `degrees` adds powers: time, or lag.
    bases
        One for each level of the column `by`, or a single one under the key None.
    part
        What it is the regression of.
    """

    terms: Terms
    x: str
    by: str | None
    bases: dict[Any, Basis]
    part: str

    @classmethod
    def learn(
        cls,
        part: str,
        formula: Formula,
        frame: pd.DataFrame,
        x_name: str,
        x: Floats,
        powers: Powers,
        by: str | None,
        levels: Sequence[Any],
        context: Mapping[str, Any],
    ) -> tuple[Self, Rows]:
        """The regression, and `frame` as it reads it. `x` is the frame's column `x_name`."""
        terms, values = Terms.learn(formula, frame, context)
        rows = Rows(x, values, None if by is None else group_codes(frame[by], levels))
        bases = {}
        for group, level in enumerate(levels):
            own, kept = rows.where(group), powers[None if None in powers else label(level)]
            where = f"the {part} model" + (f" of {by} {label(level)}" if by else "")
            try:
                bases[level] = Basis.learn(x[own], x_name, kept, values[:, own], terms.names, where)
            except CollinearError:
                if by in formula.columns:
                    raise ModelError(_by_meets_formula(part, by)) from None
                bases[level] = basis_without_empty_cells(terms, frame, own, x_name, kept, where)
        return cls(terms, x_name, by, bases, part), rows

    @cached_property
    def names(self) -> list[str]:
        """The coefficients as reported."""
        return [
            f"{self.by}[{label(level)}]:{name}" if self.by else name
            for level, basis in self.bases.items()
            for name in basis.names
        ]

    @property
    def owners(self) -> list[str]:
        """For each coefficient, the term that it belongs to in whichever group."""
        terms = dict(zip(self.terms.names, self.terms.owners, strict=True))
        terms.pop(INTERCEPT, None)
        return [terms.get(name, name) for basis in self.bases.values() for name in basis.names]

    @property
    def columns_used(self) -> list[str]:
        """The data's columns that the formula and the groups need."""
        return [*self.terms.formula.columns, *([self.by] if self.by else [])]

    @cached_property
    def to_reported(self) -> Floats:
        """The matrix from working to reported coefficients."""
        return block_diag(*(basis.to_reported for basis in self.bases.values()))

    @cached_property
    def to_scaled(self) -> Floats:
        """The matrix from working to scaled coefficients."""
        return block_diag(*(basis.to_scaled for basis in self.bases.values()))

    @property
    def unit_sd(self) -> Floats:
        """Standard deviations of working coefficients that give each curve a mean variance of 1."""
        return np.array([len(b.names) ** -0.5 for b in self.bases.values() for _ in b.names])

    @property
    def notes(self) -> list[str]:
        """What the user should be told of empty cells."""
        return [
            f"In the {self.part} model"
            + (f" of {self.by} {label(level)}" if self.by else "")
            + f", no row has {listing(basis.lost.cells, 4)}. The model leaves out "
            f"{listing(basis.lost.names, 4)}, and estimates the rest. What depends on an empty "
            "cell is NaN."
            for level, basis in self.bases.items()
            if basis.lost
        ]

    @property
    def empty_cells(self) -> list[str]:
        """The cells that no row has, in words."""
        return [
            f"{self.by} = {label(level)} and {cell}" if self.by else cell
            for level, basis in self.bases.items()
            for cell in (basis.lost.cells if basis.lost else ())
        ]

    def is_of(self, formula: Formula, powers: Powers, by: str | None) -> bool:
        """Whether `learn` would make it again from these, on the same rows."""
        same = [
            basis.powers == powers.get(None, powers.get(label(level)))
            for level, basis in self.bases.items()
        ]
        return self.terms.formula == formula and self.by == by and all(same)

    def columns(self, frame: pd.DataFrame) -> Floats:
        """The working columns at any rows, as an array of coefficients by rows.

        Rows at which the data cannot estimate the regression are NaN, with a warning.
        """
        columns, departures = self.extended(frame)
        if not (known := estimable(departures)).all():
            columns[:, ~known] = np.nan
            warn(self.cannot_estimate(f"the {self.part} at some points"), ExtrapolationWarning)
        return columns

    def extended(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """The working columns as if the lost coefficients were 0, and the rows' departures.

        Both are linear, so a combination of rows is `estimable` if that of their departures is 0.
        """
        terms = self.terms.columns(frame)
        groups = None if self.by is None else group_codes(frame[self.by], list(self.bases))
        rows = Rows(frame[self.x].to_numpy(), terms, groups)
        columns, first, departures = self.working(rows), 0, [np.zeros((0, len(frame)))]
        for group, basis in enumerate(self.bases.values()):
            if basis.lost:
                own, block = rows.where(group), columns[first : first + len(basis.names)]
                departures.append(np.zeros((len(basis.lost.names), len(frame))))
                departures[-1][:, own] = basis.departures(block[:, own], terms[:, own])
            first += len(basis.names)
        return columns, np.concatenate(departures)

    def working(self, rows: Rows) -> Floats:
        """The working columns at rows that are read already."""
        if self.by is None:
            return self.bases[None].columns(rows.x, rows.terms)
        columns, first = np.zeros((len(self.names), len(rows.x))), 0
        for group, basis in enumerate(self.bases.values()):
            own, last = rows.where(group), first + len(basis.names)
            columns[first:last, own] = basis.columns(rows.x[own], rows.terms[:, own])
            first = last
        return columns

    def constant(self, rows: Rows) -> Floats:
        """The working coefficients that are nearest to a curve of 1, on the data's own `rows`."""
        found = []
        for group, basis in enumerate(self.bases.values()):
            if basis.names[0] == INTERCEPT:  # which is the first working column too
                found.append(np.eye(len(basis.names))[0])
            else:  # the columns are orthonormal, so least squares needs no solve
                own = rows.where(group)
                found.append(basis.columns(rows.x[own], rows.terms[:, own]).mean(axis=1))
        return np.concatenate(found)

    def cannot_estimate(self, what: str) -> str:
        """The note that goes with a NaN."""
        return (
            f"The data cannot estimate {what}, because no row has {listing(self.empty_cells, 4)}. "
            "The answer there is NaN."
        )

    def raw(self) -> Self:
        """The regression whose working columns are the reported ones."""
        return replace(self, bases={level: basis.raw() for level, basis in self.bases.items()})


def estimable(departures: Floats) -> np.ndarray:
    """Which columns of `departures` belong to something that the data can estimate."""
    return (np.abs(departures) <= _ESTIMABLE).all(axis=0)


def group_codes(values: pd.Series, levels: Sequence[Any]) -> Ints:
    """Each value's place among the groups' `levels`."""
    codes, distinct = pd.factorize(values.array, use_na_sentinel=False)
    places = {level: place for place, level in enumerate(levels)}
    codes = np.array([places.get(value, -1) for value in distinct.tolist()], np.int64)[codes]
    if (codes < 0).any():
        raise DataError(
            f"{first_bad(values, codes < 0)}, a level that the model has not seen. It knows "
            f"{listing(map(label, levels))}."
        )
    return codes


def _by_meets_formula(part: str, by: str | None) -> str:
    cause = (
        f"by={by!r} gives each level of {by} its own {part} coefficients, so {by} in the {part} "
        "formula is collinear with them. Take it out of the formula"
    )
    if part != "mean":
        return f"{cause}."
    return (
        f"{cause} or, to give each level just its own covariance, pass "
        f'by={{"variance": "{by}", "dependence": "{by}"}} '
        f"(--by variance={by} --by dependence={by})."
    )
