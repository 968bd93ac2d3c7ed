"""The analysis of covariance at one visit, of many completions of the data at once.

Least squares is linear in the responses. So each arm's indicator of being imputed is analysed
beside them, and the answer for any shifts of the imputed values follows with no further fit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_covariate, label
from bayes_jmcm.design import formula as formulas
from bayes_jmcm.design.terms import Terms
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.pooling import rubin, with_intervals
from bayes_jmcm.errors import DataError, ModelError, listing

_BATCHES = 40
# Where the response is a covariate, as at baseline, what is left must not pass for an effect.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Replicates(ABC):
    """An analysis of each completion.

    `estimates` is completions × outcomes × arms. The outcomes are the response, and then each
    arm's indicator of being imputed. The values are the arms' adjusted means.
    """

    estimates: Floats

    @abstractmethod
    def pooled(self, arms: Floats, shifts: Floats, ci_prob: float) -> dict[str, Floats]:
        """A combination of the arms' means, for each row of shifts of the arms' imputed values."""

    def combined(self, arms: Floats, shifts: Floats) -> Floats:
        """That combination in each completion, as completions × shifts."""
        found = self.estimates @ arms @ _with_response(shifts).T
        return np.where(np.abs(found) < _ROUNDING * np.abs(self.estimates[:, 0]).max(), 0, found)


@dataclass(frozen=True)
class Imputations(Replicates):
    """Of multiple imputations, with each one's residual covariance of the outcomes."""

    residual: Floats
    unscaled: Floats  # the covariance of the arms' means, for a residual variance of 1
    df: int

    def pooled(self, arms: Floats, shifts: Floats, ci_prob: float) -> dict[str, Floats]:
        weights = _with_response(shifts)
        variances = np.einsum("gj,rjk,gk->rg", weights, self.residual, weights, optimize=True)
        variances = variances * (arms @ self.unscaled @ arms)
        estimates = self.combined(arms, shifts)
        pooled = rubin(estimates, variances, self.df, ci_prob)
        if len(estimates) >= 10 * _BATCHES:  # they follow the chains, which may move slowly
            steps = np.array_split(estimates - estimates[0], _BATCHES)
            by_batch = np.std([each.mean(axis=0) for each in steps], axis=0, ddof=1)
            pooled["mcse"] = np.maximum(pooled["mcse"], by_batch / np.sqrt(_BATCHES))
        return pooled


@dataclass(frozen=True)
class Jackknife(Replicates):
    """Of the conditional means: with all subjects, and then without each in turn."""

    def pooled(self, arms: Floats, shifts: Floats, ci_prob: float) -> dict[str, Floats]:
        estimates = self.combined(arms, shifts)
        se = np.sqrt((len(estimates) - 2) * estimates[1:].var(axis=0))
        return with_intervals(estimates[0], se, np.inf, ci_prob)


@dataclass(frozen=True)
class Ancova:
    """A regression on the arm and covariates, in an orthonormal basis of its columns.

    Attributes
    ----------
    basis
        Subjects × columns.
    as_if
        Arms × subjects × columns: each subject's row had it been in each arm. An arm's adjusted
        mean is the average over all subjects of what is predicted there.
    imputed
        Subjects × arms: 1 in its own arm for a subject whose response is imputed.
    """

    basis: Floats
    as_if: Floats
    imputed: Floats

    @classmethod
    def at_each_visit(cls, grid: Grid, covariates: Any) -> list[Self]:
        """The regression at each planned visit."""
        model, arms = grid.model, grid.arms
        assert arms.column is not None
        context, columns = model.settings.context, list(model.data.columns)
        formula = formulas.parse(covariates, "covariates", columns, context)
        if outcome := {model.time, *grid.measured} & {*formula.columns}:
            raise ModelError(
                f"The analysis is of the response at one visit, so covariates cannot hold "
                f"{listing(outcome)}. Give those that were known at baseline."
            )
        text = f"{formulas.quote(arms.column)} + {formula.text.removeprefix('~')}"
        formula = formulas.parse(text, "covariates", columns, context)
        rows, frame = grid.cells.ravel(), pd.DataFrame(index=grid.cells.ravel())
        for name in set(formula.columns) - {arms.column}:
            if name not in columns:
                raise ModelError(f"covariates cannot hold {name!r}, which is not in the data.")
            frame[name] = as_covariate(grid.known(name, rows), name in formula.factors).array
        frame[arms.column] = pd.Categorical.from_codes(
            arms.of_subject[grid.subject[rows]], arms.names
        )
        return [cls._at(grid, formula, frame, number) for number in range(len(grid.planned))]

    @classmethod
    def _at(cls, grid: Grid, formula: formulas.Formula, frame: pd.DataFrame, number: int) -> Self:
        arms, rows = grid.arms, grid.cells[:, number]
        assert arms.column is not None
        frame = frame.loc[rows]
        terms, columns = Terms.learn(formula, frame, grid.model.settings.context)
        in_arm = [pd.Categorical([name] * len(rows), arms.names) for name in arms.names]
        as_if = np.array([terms.columns(frame.assign(**{arms.column: a})).T for a in in_arm])

        scale = np.linalg.norm(columns, axis=1).clip(1e-300)
        left, values, right = np.linalg.svd(columns.T / scale, full_matrices=False)
        kept, means = values > 1e-9 * values[0], as_if.mean(axis=1) / scale
        # Covariates may repeat each other, as a site and its region do, but not the arm.
        if np.abs(means @ right[~kept].T).max(initial=0) > 1e-7 * np.abs(means).max():
            raise DataError(
                f"At {grid.model.time} {label(grid.visits[number])}, the covariates cannot be told "
                f"apart from the arm {arms.column!r}. Take out any that it determines, and any "
                "interaction with a factor that lacks a level in some arm."
            )
        if len(rows) <= kept.sum() + 1:
            raise DataError(
                f"The analysis has {kept.sum()} coefficients, too many for {len(rows)} subjects. "
                "Use fewer covariates."
            )
        imputed = np.eye(len(arms.names))[arms.of_subject] * ~grid.observed[rows, None]
        return cls(left[:, kept], as_if / scale @ right[kept].T / values[kept], imputed)

    def imputations(self, y: Floats) -> Imputations:
        """Analyse each row of responses."""
        residuals, others = self._residuals(y), self._residuals(self.imputed.T)
        products = np.empty((len(y), 1 + len(others), 1 + len(others)))
        products[:, 0, 0], products[:, 1:, 1:] = np.sum(residuals**2, axis=1), others @ others.T
        products[:, 0, 1:] = products[:, 1:, 0] = residuals @ others.T
        to_means, df = self.basis @ self._means.T, len(self.basis) - self.basis.shape[1]
        shared = np.tile(self.imputed.T @ to_means, (len(y), 1, 1))
        estimates = np.concatenate([(y @ to_means)[:, None], shared], axis=1)
        return Imputations(estimates, products / df, self._means @ self._means.T, df)

    def jackknife(self, y: Floats) -> Jackknife:
        """Analyse the first row of responses, and then row i + 1 without subject i."""
        outcomes = [y, *(np.broadcast_to(each, y.shape) for each in self.imputed.T)]
        return Jackknife(np.stack([self._leaving_out(each) for each in outcomes], axis=1))

    def _leaving_out(self, y: Floats) -> Floats:
        count, coefficients = len(self.basis), y @ self.basis
        own = y[1:].diagonal() - np.sum(coefficients[1:] * self.basis, axis=1)
        spare = 1 - np.sum(self.basis**2, axis=1)
        # A subject with a coefficient to itself has no say in the others.
        pull = np.divide(own, spare, out=np.zeros(count), where=spare > 1e-9)
        means = (count * self._means[:, None] - self.as_if) / (count - 1)
        without = np.einsum("aik,ik->ia", means, coefficients[1:] - self.basis * pull[:, None])
        return np.vstack([self._means @ coefficients[0], without])

    def _residuals(self, y: Floats) -> Floats:
        found = y - y @ self.basis @ self.basis.T
        return np.where(np.abs(found) < _ROUNDING * np.abs(y).max(), 0, found)

    @cached_property
    def _means(self) -> Floats:
        return self.as_if.mean(axis=1)


def _with_response(shifts: Floats) -> Floats:
    return np.column_stack([np.ones(len(shifts)), shifts])
