"""Holding out whole subjects."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.errors import ConvergenceWarning, JmcmError, ModelError, check_count, listing, warn
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.likelihood.evaluate import Likelihood
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.parallel import Seed, resolve_seed, run_many
from bayes_jmcm.results.fit import Fit

_SCORES = ["mean_error", "covariance_error", "log_density"]


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """How well a model predicts subjects that it has not seen.

    Attributes
    ----------
    table
        By subject: its `fold`, whether that fold's fit `converged`, and the three scores.

    Examples
    --------
    >>> bj.cross_validate(model, folds=2).table.columns.tolist()
    ['mean_error', 'covariance_error', 'log_density', 'fold', 'converged']
    """

    table: pd.DataFrame

    @property
    def mean_error(self) -> float:
        """The mean over subjects of ‖y - ŷ‖."""
        return float(self.table["mean_error"].mean())

    @property
    def covariance_error(self) -> float:
        """The mean over subjects of the Frobenius norm ‖rr' - Σ‖, where r = y - ŷ."""
        return float(self.table["covariance_error"].mean())

    @property
    def log_density(self) -> float:
        """The summed held-out log density, with its 2π term; NaN if a fold failed."""
        return float(self.table["log_density"].sum(skipna=False))

    def __repr__(self) -> str:
        scores = ", ".join(f"{name}={getattr(self, name):.6g}" for name in _SCORES)
        return f"CrossValidation({scores}, folds={self.table['fold'].nunique()})"


def cross_validate(
    model: Model | Fit,
    folds: int | None = None,
    *,
    method: str | None = None,
    random_seed: Seed = 0,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> CrossValidation:
    """Refit without each subject, or each fold of subjects, and score those left out.

    Parameters
    ----------
    model
        A model, or a fit of one. Knots and centres stay those of all its data.
    folds
        The number of folds. By default each subject is one.
    method
        "ml", "reml" or "map", as for `Model.fit`. By default it is the fit's own, or "ml".
    random_seed
        Deals the subjects into folds. It is fixed by default, so that models share their folds.
    n_jobs, progressbar
        joblib's workers (-1 for all cores), and whether to show progress.

    Returns
    -------
    CrossValidation
        Each subject's scores, and their summaries.

    References
    ----------
    Zhang and Leng (2012), Biometrika 99, 141, for the errors of the mean and the covariance.

    Examples
    --------
    >>> bj.cross_validate(model, folds=5).table.shape
    (72, 5)
    """
    method = method or getattr(model, "method", "ml")
    model = as_model(model)
    count = model.n_subjects
    fold = np.arange(count)
    if folds is not None:
        check_count("folds", folds, least=2)
        if folds > count:
            raise ModelError(f"{count} subjects cannot fill {folds} folds.")
        fold = np.random.default_rng(resolve_seed(random_seed)).permutation(count) % folds
    fit = model._fit(method)
    task = partial(_hold_out, model._problem(fit._objective), fit._theta if fit.converged else None)
    held = [np.flatnonzero(fold == which) for which in range(fold.max() + 1)]
    scores = np.empty((count, 3))
    scores[np.concatenate(held)] = np.concatenate(
        run_many(task, held, n_jobs=n_jobs, progress=progressbar, label="Folds")
    )
    table = pd.DataFrame(scores, model.table.ids, _SCORES)
    table = table.assign(fold=fold, converged=table["mean_error"].notna())
    if len(failed := table.index[~table["converged"]]):
        warn(
            f"The fits without subjects {listing(failed)} failed, so they have no scores.",
            ConvergenceWarning,
        )
    if len(invalid := table.index[np.isneginf(table["log_density"])]):
        warn(
            f"Held out, subjects {listing(invalid)} have no valid covariance: their log density is "
            "-inf, and they are left out of the covariance error.",
            ConvergenceWarning,
        )
    return CrossValidation(table)


def _hold_out(problem: Problem, start: Floats | None, held: Ints) -> Floats:
    density, data = problem.density, problem.design.data
    scores = np.full((len(held), 3), np.nan)
    try:
        mode = problem.on(np.delete(np.arange(len(data.sizes)), held)).mode(start)
    except JmcmError:
        return scores
    if not mode.optimum.converged:
        return scores
    for row in range(len(held)):
        chunk = data.chunk(held[[row]])
        gaussian = density.gaussian(mode.theta, chunk)
        r, (covariance,) = chunk.y - gaussian.mean, gaussian.covariances()
        logp = Likelihood(density, [chunk]).pointwise(mode.theta[None])[0, 0]
        scores[row] = np.linalg.norm(r), np.linalg.norm(np.outer(r, r) - covariance), logp
    return scores
