"""An orthonormal basis for one regression, with the way back to the reported coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from bayes_jmcm.arrays import Floats
from bayes_jmcm.design.terms import INTERCEPT
from bayes_jmcm.errors import ModelError, listing

_FOR_GROUPS = (
    "For a curve in each group, name the groups in by= (--by) and not in the formula, or set this "
    "degree to 0 and write all the terms in the formula."
)
_COLLINEAR = 1e-10  # of a column's length, the least that the columns before it may leave
_LONGEST = 1e154  # of a column, whose square must not overflow


class CollinearError(ModelError):
    """The column called `name` is a combination of those before it."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Lost:
    """The formula's columns that are left out because cells are empty.

    In the data each is a combination of the working columns, given by a row of `weights`. The data
    can estimate the regression at just those points where that still holds.

    Attributes
    ----------
    positions
        Where they are among the formula's columns.
    sizes
        Their typical sizes, by which a departure from the combination is judged.
    cells
        The empty cells, in words.
    """

    positions: tuple[int, ...]
    names: tuple[str, ...]
    weights: Floats
    sizes: Floats
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Basis:
    """The intercept, the powers of x (time or lag) and the formula's other columns.

    Raw powers are too nearly collinear to compute with. So the *scaled* columns use powers of
    (x - centre) / width, and the *working* columns are these made orthonormal over the data.

    Attributes
    ----------
    centred
        How many of the powers are centred. Centring keeps the span only if all lower powers,
        and the constant, are there too.
    to_scaled, to_reported
        Matrices that take working coefficients to scaled and to reported ones.
    lost
        The columns that are left out, if any. They are not among `names`.
    """

    names: tuple[str, ...]
    powers: tuple[int, ...]
    centred: int
    centre: float
    width: float
    to_scaled: Floats
    to_reported: Floats
    lost: Lost | None = None

    @classmethod
    def learn(
        cls,
        x: Floats,
        x_name: str,
        powers: tuple[int, ...],
        terms: Floats,
        term_names: Sequence[str],
        where: str,
    ) -> Self:
        """Build the basis on the data, refusing columns that the data cannot tell apart."""
        lead = int(INTERCEPT in term_names[:1])
        power_names = [x_name if power == 1 else f"{x_name}^{power}" for power in powers]
        names = (*term_names[:lead], *power_names, *term_names[lead:])
        if not names or len(x) == 0:
            raise ModelError(f"There are no {'rows' if names else 'terms'} in {where}.")
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ModelError(
                f"In {where}, {twice} is collinear with itself: both degrees= and the formula "
                f"add it. Remove it from the formula. {_FOR_GROUPS}"
            )

        identity = np.eye(len(names))
        constant = identity[0] if lead else _constant_in(terms, len(powers))
        centred = 0 if constant is None else sum(p == i + 1 for i, p in enumerate(powers))
        low, high = x.min(), x.max()
        centre, width = (high + low) / 2, (high - low) / 2 or 1.0
        draft = cls(names, powers, centred, centre, width, identity, identity)
        to_scaled = draft._orthonormaliser(x, terms, x_name, where)

        # The binomial theorem gives each scaled power in raw ones.
        expansion = identity.copy()
        for slot, power in enumerate(powers, start=lead):
            if constant is not None and power <= centred:
                parts = [comb(power, k) * (-centre) ** (power - k) for k in range(power + 1)]
                expansion[:, slot] = constant * parts[0]
                expansion[lead : slot + 1, slot] = parts[1:]
            expansion[:, slot] /= width**power
        return cls(names, powers, centred, centre, width, to_scaled, expansion @ to_scaled)

    def columns(self, x: Floats, terms: Floats) -> Floats:
        """The working columns at any rows, from all the formula's columns there."""
        kept = np.delete(terms, self.lost.positions, axis=0) if self.lost else terms
        columns = np.empty((len(self.names), len(x)))
        for some in _slabs(len(x)):
            np.matmul(self.to_scaled.T, self._scaled(x[some], kept[:, some]), out=columns[:, some])
        return columns

    def combined(self, powers: Floats, terms: Floats) -> Floats:
        """The working columns of any mixtures of rows, from their raw powers and their terms."""
        kept = np.delete(terms, self.lost.positions, axis=0) if self.lost else terms
        lead = int(self.names[0] == INTERCEPT)
        return self.to_reported.T @ np.concatenate([kept[:lead], powers, kept[lead:]])

    def departures(self, columns: Floats, terms: Floats) -> Floats:
        """For each lost column, how far rows are from what the data can estimate: 0 if they can."""
        if self.lost is None:
            return np.zeros((0, columns.shape[1]))
        lost = self.lost
        return (terms[list(lost.positions)] - lost.weights @ columns) / lost.sizes[:, None]

    def raw(self) -> Self:
        """The basis whose working columns are the reported ones."""
        identity = np.eye(len(self.names))
        lost = self.lost and replace(self.lost, weights=self.lost.weights @ self.to_reported.T)
        return replace(
            self, centred=0, width=1.0, to_scaled=identity, to_reported=identity, lost=lost
        )

    def _scaled(self, x: Floats, terms: Floats) -> Floats:
        lead, count = int(self.names[0] == INTERCEPT), len(self.powers)
        scaled = np.empty((len(self.names), len(x)))
        scaled[:lead], scaled[lead + count :] = terms[:lead], terms[lead:]
        unit = (x - self.centre) / self.width if self.centred else x
        for slot, power in enumerate(self.powers, start=lead):
            if power > self.centred:
                scaled[slot] = (x / self.width) ** power
            else:
                scaled[slot] = unit if power == 1 else scaled[slot - 1] * unit
        return scaled

    def _orthonormaliser(self, x: Floats, terms: Floats, x_name: str, where: str) -> Floats:
        # LAPACK is called directly, because SciPy's checks cost more than a small model's sums.
        size = len(self.names)
        triangle = np.zeros((size, size))
        for some in _slabs(len(x)):
            scaled = self._scaled(x[some], terms[:, some])
            if some.start:  # the triangle of the rows so far stands for them
                scaled = np.hstack([triangle.T, scaled])
            found = lapack.dgeqrf(scaled.T, lwork=32 * size, overwrite_a=True)[0][:size]
            triangle[: len(found)] = np.triu(found)
        diagonal, lengths = triangle.diagonal(), np.hypot.reduce(triangle, axis=0)
        if not (fits := lengths < _LONGEST).all():
            name = self.names[fits.argmin()]
            raise ModelError(f"In {where}, {name} is too large to compute with. Rescale it.")
        if (lost := abs(diagonal) <= _COLLINEAR * lengths).any():
            at = int(lost.argmax())
            why = self._why_collinear(at, triangle, x, x_name, where)
            raise CollinearError(why, self.names[at])
        triangle *= np.sign(diagonal)[:, None] / len(x) ** 0.5
        return lapack.dtrtrs(triangle, np.eye(size))[0]

    def _why_collinear(self, at: int, triangle: Floats, x: Floats, x_name: str, where: str) -> str:
        lead = int(self.names[0] == INTERCEPT)
        if lead <= at < lead + len(self.powers):
            distinct = len(np.unique(np.round((x - self.centre) / self.width, 9)))
            return (
                f"Degree {self.powers[-1]} is too high for {where}: its {distinct} distinct values "
                f"of {x_name} support at most degree {at - lead}. Lower it."
            )
        if not triangle[:, at].any():
            return f"In {where}, {self.names[at]} is zero in every row. Remove it."
        weights = linalg.solve_triangular(triangle[:at, :at], triangle[:at, at])
        shares = np.abs(weights) * np.linalg.norm(triangle[:, :at], axis=0)
        others = [self.names[i] for i in np.flatnonzero(shares > 1e-6 * shares.max())]
        advice = "Remove one of them."
        if 1 in self.powers and x_name in others and x_name in self.names[at].split(":"):
            advice = f"It is degrees= that adds {x_name}. {_FOR_GROUPS}"
        return (
            f"In {where}, {self.names[at]} is collinear with {listing(others)}, so the data cannot "
            f"tell their coefficients apart. {advice}"
        )


def _slabs(count: int) -> list[slice]:
    """Rows in runs that fit a processor's cache."""
    return [slice(first, first + 30_000) for first in range(0, count, 30_000)]


def _constant_in(terms: Floats, powers: int) -> Floats | None:
    """The combination of columns that is 1 in every row, as in "0 + group", if there is one.

    It begins with a 0 for each of the powers, which come first where there is no intercept.
    """
    if len(terms) == 0:
        return None
    weights = np.linalg.lstsq(terms.T, np.ones(terms.shape[1]))[0]
    return np.r_[np.zeros(powers), weights] if np.abs(weights @ terms - 1).max() < 1e-10 else None
