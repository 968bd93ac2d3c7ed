"""One of the three regressions: its terms, and a basis for each group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, block_diag
from bayes_jmcm.data.columns import first_bad, label
from bayes_jmcm.design.basis import Basis, CollinearError
from bayes_jmcm.design.cells import basis_without_empty_cells
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.terms import INTERCEPT, Terms
from bayes_jmcm.errors import DataError, ExtrapolationWarning, ModelError, listing, warn

type Powers = Mapping[str | None, tuple[int, ...]]  # by group; None stands for every group
_ESTIMABLE = 1e-7  # the largest departure that is put down to rounding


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
        What it is the regression of, for messages.
    """

    terms: Terms
    x: str
    by: str | None
    bases: dict[Any, Basis]
    part: str = ""

    @classmethod
    def learn(
        cls,
        part: str,
        formula: Formula,
        frame: pd.DataFrame,
        x: str,
        powers: Powers,
        by: str | None,
        levels: Sequence[Any],
        context: Mapping[str, Any],
    ) -> tuple[Self, Floats]:
        """The regression, and its working columns on `frame`."""
        terms, values = Terms.learn(formula, frame, context)
        bases = {}
        for level in levels:
            rows = _rows_of(frame, by, level)
            own = powers[None if None in powers else label(level)]
            where = f"the {part} model" + (f" of {by} {label(level)}" if by else "")
            try:
                bases[level] = Basis.learn(
                    frame[x].to_numpy()[rows], x, own, values[:, rows], terms.names, where
                )
            except CollinearError:
                if by in formula.columns:
                    raise ModelError(_by_meets_formula(part, by)) from None
                bases[level] = basis_without_empty_cells(terms, frame, rows, x, own, where)
        regression = cls(terms, x, by, bases, part)
        return regression, regression._working(frame, values)[0]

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
        sizes = np.array([len(basis.names) for basis in self.bases.values()])
        return np.repeat(sizes**-0.5, sizes)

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
        return self._working(frame, self.terms.columns(frame))

    def cannot_estimate(self, what: str) -> str:
        """The note that goes with a NaN."""
        return (
            f"The data cannot estimate {what}, because no row has {listing(self.empty_cells, 4)}. "
            "The answer there is NaN."
        )

    def raw(self) -> Self:
        """The regression whose working columns are the reported ones."""
        return replace(self, bases={level: basis.raw() for level, basis in self.bases.items()})

    def _working(self, frame: pd.DataFrame, values: Floats) -> tuple[Floats, Floats]:
        x = frame[self.x].to_numpy()
        if self.by is None:
            columns = self.bases[None].columns(x, values)
            return columns, self.bases[None].departures(columns, values)
        if not (known := frame[self.by].isin(list(self.bases))).all():
            raise DataError(
                f"{first_bad(frame[self.by], ~known)}, a level that the model has not seen. It "
                f"knows {listing(map(label, self.bases))}."
            )
        columns, first, departures = np.zeros((len(self.names), len(frame))), 0, []
        for level, basis in self.bases.items():
            rows = _rows_of(frame, self.by, level)
            own = values[:, rows]
            working = basis.columns(x[rows], own)
            columns[first : first + len(basis.names), rows] = working
            first += len(basis.names)
            found = basis.departures(working, own)
            departures.append(np.zeros((len(found), len(frame))))
            departures[-1][:, rows] = found
        return columns, np.concatenate(departures)


def estimable(departures: Floats) -> np.ndarray:
    """Which columns of `departures` belong to something that the data can estimate."""
    return (np.abs(departures) <= _ESTIMABLE).all(axis=0)


def _rows_of(frame: pd.DataFrame, by: str | None, level: Any) -> Any:
    return slice(None) if by is None else (frame[by] == level).to_numpy()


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
