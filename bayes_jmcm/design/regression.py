"""One of the three regressions: its terms, and a basis for each group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import first_bad, label
from bayes_jmcm.design.basis import Basis
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.terms import INTERCEPT, Terms
from bayes_jmcm.errors import DataError, listing

type Powers = Mapping[str | None, tuple[int, ...]]  # by group; None stands for every group


@dataclass(frozen=True)
class Regression:
    """Makes the working columns of one part from any rows.

    Attributes
    ----------
    x
        The column of which `degrees` adds powers: time, or lag.
    bases
        One for each level of the column `by`, or a single one under the key None.
    """

    terms: Terms
    x: str
    by: str | None
    bases: dict[Any, Basis]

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
            bases[level] = Basis.learn(
                frame[x].to_numpy()[rows],
                x,
                powers[None if None in powers else label(level)],
                values[:, rows],
                terms.names,
                f"the {part} model" + (f" of {by} {label(level)}" if by else ""),
            )
        regression = cls(terms, x, by, bases)
        return regression, regression._working(frame, values)

    @classmethod
    def of_parameters(
        cls, formula: Formula, names: Sequence[str], by: str | None, levels: Sequence[Any]
    ) -> Self:
        """A decomposition's own parameters, which stand in for a regression over lag."""
        identity = np.eye(len(names))
        basis = Basis(tuple(names), (), 0, 0.0, 1.0, identity, identity)
        return cls(Terms(formula, {}, names=tuple(names)), "", by, dict.fromkeys(levels, basis))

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
        terms = dict(zip(self.terms.names, self.terms.owners, strict=True)) if self.x else {}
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
        return np.repeat(sizes**-0.5 if self.x else np.ones(len(sizes)), sizes)

    def columns(self, frame: pd.DataFrame) -> Floats:
        """The working columns at any rows, as an array of coefficients by rows."""
        return self._working(frame, self.terms.columns(frame))

    def raw(self) -> Self:
        """The regression whose working columns are the reported ones."""
        return replace(self, bases={level: basis.raw() for level, basis in self.bases.items()})

    def _working(self, frame: pd.DataFrame, values: Floats) -> Floats:
        x = frame[self.x].to_numpy()
        if self.by is None:
            return self.bases[None].columns(x, values)
        if not (known := frame[self.by].isin(list(self.bases))).all():
            raise DataError(
                f"{first_bad(frame[self.by], ~known)}, a level that the model has not seen. It "
                f"knows {listing(map(label, self.bases))}."
            )
        columns, first = np.zeros((len(self.names), len(frame))), 0
        for level, basis in self.bases.items():
            rows = _rows_of(frame, self.by, level)
            columns[first : first + len(basis.names), rows] = basis.columns(
                x[rows], values[:, rows]
            )
            first += len(basis.names)
        return columns


def _rows_of(frame: pd.DataFrame, by: str | None, level: Any) -> Any:
    return slice(None) if by is None else (frame[by] == level).to_numpy()
