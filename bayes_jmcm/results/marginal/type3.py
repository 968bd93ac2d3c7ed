"""The type III hypothesis of each term of the mean, whatever the coding of its factors.

A term is some factors times some numbers. On a grid that has every combination of levels once, take
the part of the mean that goes with the same numbers, and project it on what the term adds to the
terms inside it. The hypothesis is that nothing is left. So other factors are averaged over with
equal weights, and other numbers are at 0, as in SAS.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from scipy import linalg

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import plain
from bayes_jmcm.design.cells import crossed
from bayes_jmcm.design.formula import quote
from bayes_jmcm.design.regression import Regression
from bayes_jmcm.design.terms import Terms, spell

_SAMPLE = 60  # the fewest rows of numbers, where there are so many, on which a term is looked at
_GROUP = "by="  # stands among the factors for the groups that have coefficients of their own


@dataclass(frozen=True)
class _Term:
    """A term of the formula with its `columns`, a `power` of time, or with neither a constant."""

    name: str
    factors: frozenset[str] = frozenset()
    numbers: frozenset[str] = frozenset()
    columns: tuple[int, ...] = ()
    power: int = 0

    def is_inside(self, other: "_Term") -> bool:
        """Whether `other` has the same numbers, and at least these factors."""
        return self.factors <= other.factors and self.numbers == other.numbers


def hypotheses(mean: Regression, data: pd.DataFrame) -> Iterator[tuple[str, Floats, Floats]]:
    """Each term's name, and its hypothesis as rows of working coefficients with departures."""
    factors, numbers = _ingredients(mean, data)
    terms = _terms(mean, set(factors))
    for term in (term for term in terms if term.name != "1"):
        around = [other for other in terms if term.is_inside(other)]
        needed = [name for name in factors if any(name in other.factors for other in around)]
        sample = data.iloc[:1]
        if term.numbers:
            names = sorted({name for each in term.numbers for name in numbers.get(each, [mean.x])})
            distinct = data.drop_duplicates(names).sort_values(names)
            spaced = np.linspace(0, len(distinct) - 1, _SAMPLE + 3 * len(term.columns))
            sample = distinct.iloc[np.unique(spaced.astype(int))]
        grid = _Grid(mean, crossed([sample, *(factors[name] for name in needed)]))
        contrasts = grid.added_by(term, [other for other in terms if other.is_inside(term)])
        levels = [(len(factors[name]), name in term.factors) for name in needed]
        yield term.name, *grid.rows(_against_the_average(contrasts, levels), around)


class _Grid:
    def __init__(self, mean: Regression, points: pd.DataFrame) -> None:
        self.mean, self.values = mean, mean.terms.columns(points)
        self.times = points[mean.x].to_numpy()
        groups = [points[mean.by] == g if mean.by else np.ones(len(points)) for g in mean.bases]
        self.groups = np.array(groups, float)

    def added_by(self, term: _Term, inside: list[_Term]) -> Floats:
        """Orthonormal rows that span what a term adds to the others inside it."""
        others = [self._columns(other) for other in inside if other != term]
        known = _span(np.concatenate([np.empty((0, len(self.times))), *others]))
        whole = _span(self._columns(term))
        _, lengths, added = linalg.svd(whole - whole @ known.T @ known, full_matrices=False)
        return added[lengths > 1e-7]

    def rows(self, contrasts: Floats, terms: list[_Term]) -> tuple[Floats, Floats]:
        """Contrasts of the part of the mean that these terms make, with their departures."""
        chosen = np.isin(np.arange(len(self.values)), [i for term in terms for i in term.columns])
        powers, rows, departures = {term.power for term in terms}, [], []
        contrasts = contrasts / np.abs(contrasts).sum(axis=1).max(initial=0)
        for members, basis in zip(self.groups, self.mean.bases.values(), strict=True):
            weights = (contrasts * members).T
            of_powers = [self.times**power @ weights * (power in powers) for power in basis.powers]
            of_terms = (self.values * chosen[:, None]) @ weights
            shape = len(of_powers), len(contrasts)
            rows.append(basis.combined(np.reshape(of_powers, shape), of_terms))
            departures.append(basis.departures(rows[-1], of_terms))
        return np.concatenate(rows).T, np.concatenate(departures).T

    def _columns(self, term: _Term) -> Floats:
        own = self.values[list(term.columns)] if term.columns else self.times[None] ** term.power
        return np.concatenate(self.groups[:, None] * own) if _GROUP in term.factors else own


def _ingredients(
    mean: Regression, data: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], dict[str, list[str]]]:
    """Rows that give each factor each of its levels once, and the columns behind each number."""
    terms, formula = mean.terms, mean.terms.formula
    factors, numbers = {}, {}
    for factor, variables in terms.spec.factor_variables.items() if terms.spec else ():
        names = [formula.variables[v] for v in map(str, variables) if v in formula.variables]
        name = formula.display(factor.expr)
        if factor in terms.spec.factor_contrasts or (name in data and data[name].dtype == bool):
            # A factor such as C(age > 60) has fewer levels than its column has values.
            distinct = _in_order(data, sorted(names))
            own = {alias: column for alias, column in formula.variables.items() if column in names}
            alone = replace(formula, code=f"0 + {spell(Term([factor]))}", variables=own)
            levels = Terms.learn(alone, distinct, terms.context)[1]
            factors[name] = distinct.iloc[np.sort(np.unique(levels, True, axis=1)[1])]
        else:
            numbers[name] = sorted(names)
    return factors | ({_GROUP: _in_order(data, [mean.by])} if mean.by else {}), numbers


def _in_order(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Distinct values in the order of numbers or of the alphabet, whatever order they declare."""
    return data[names].drop_duplicates().sort_values(names, key=plain)


def _terms(mean: Regression, factors: set[str]) -> list[_Term]:
    spec, formula = mean.terms.spec, mean.terms.formula
    powers = sorted({power for basis in mean.bases.values() for power in basis.powers})
    titles = {power: mean.x if power == 1 else f"{mean.x}^{power}" for power in powers}
    found = [_Term(name, numbers=frozenset([name]), power=power) for power, name in titles.items()]
    for term, columns in spec.term_indices.items() if spec else ():
        names = frozenset(formula.display(factor.expr) for factor in term.factors) - {"1"}
        name = formula.source(spell(term))
        found.append(_Term(name, names & factors, names - factors, tuple(columns)))
    if spec is None:
        found.insert(0, _Term("1", columns=(0,)))
    elif any(not term.numbers for term in found) and all(term.name != "1" for term in found):
        found.insert(0, _Term("1"))  # factors without an intercept still hold a constant
    if mean.by:
        found += [
            replace(
                term,
                name=quote(mean.by) if term.name == "1" else f"{quote(mean.by)}:{term.name}",
                factors=term.factors | {_GROUP},
            )
            for term in found
        ]
    return found


def _against_the_average(contrasts: Floats, levels: list[tuple[int, bool]]) -> Floats:
    """The same hypothesis as each level but the last less their average, if it can be put so.

    Satterthwaite's degrees of freedom for a joint test depend on that choice, which is also that of
    R's mmrm. `levels` has each factor's number of levels, and whether the term has it.
    """
    pieces = [np.eye(n)[:-1] - 1 / n if own else np.ones((1, n)) for n, own in levels]
    differences: Floats = np.ones((1, 1))
    for piece in pieces:
        differences = np.kron(differences, piece).astype(np.float64)
    if len(differences) != len(contrasts):
        return contrasts
    by_sample = contrasts.reshape(len(contrasts), -1, differences.shape[1])
    change = differences @ by_sample[:, np.argmax(np.sum(by_sample**2, axis=(0, 2)))].T
    return change @ contrasts if np.linalg.cond(change) < 1e6 else contrasts


def _span(columns: Floats) -> Floats:
    """Orthonormal rows with the span of these."""
    lengths = np.linalg.norm(columns, axis=1)
    if not lengths.any():
        return columns[:0]
    return linalg.orth((columns[lengths > 0] / lengths[lengths > 0, None]).T, 1e-10).T
