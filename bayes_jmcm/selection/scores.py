"""Scoring a search's candidates: each from independence, or from its neighbour's optimum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, block_diag
from bayes_jmcm.errors import JmcmError
from bayes_jmcm.model import Model
from bayes_jmcm.results.fit import Fit

_CLOSE = 0.1  # the most that the covariance may move, in squared errors of one subject

type Changes = Mapping[str, Any]  # to a model's arguments
type Score = dict[str, Any]


def score_run(model: Model, method: str, run: Sequence[Changes]) -> list[Score]:
    """Score candidates that share their covariance model, and differ in the mean alone.

    The first starts from independence. Each of the others starts from the one before it, and from
    independence too if that fails. Its score is marked `warm`.
    """
    scores: list[Score] = []
    last: Fit | None = None
    metric = None
    for changes in run:
        try:
            model = model.update(**changes)
            fit = None if last is None or metric is None else _near(model, last, metric)
            is_warm = fit is not None
            if fit is None:
                fit = model._fit(method)
                metric = _covariance_metric(fit) if len(run) > 1 else None
        except JmcmError as error:
            scores.append({"converged": False, "message": str(error)})
            continue
        score: Score = {"n_params": fit.n_params, "converged": fit.converged, "warm": is_warm}
        if fit.converged:
            score |= {"loglik": fit.loglik, "bic": fit.bic, "aic": fit.aic}
        scores.append(score | {"message": fit.message})
        last = fit
    return scores


def _covariance_metric(fit: Fit) -> Floats | None:
    """The information in the covariance's parameters, if neighbours can start from this fit."""
    density, root = fit.model.density, fit._root
    regular = fit.converged and root.shape[0] == root.shape[1]
    if not (regular and fit.method == "ml" and density.is_linear) or density.covariance.added:
        return None
    own = root[density.covariance_slice]
    return np.linalg.inv(own @ own.T)


def _near(model: Model, last: Fit, metric: Floats) -> Fit | None:
    """A fit without errors, from generalised least squares under its neighbour's covariance."""
    problem, start = model._problem(), np.zeros(model.coefficients.size)
    own = model.density.covariance_slice
    start[own] = last._theta[last.model.density.covariance_slice]
    products = np.zeros((own.start, own.start + 1))
    for piece in problem.likelihood.pieces:
        columns = np.vstack([piece.chunk.columns["mean"], piece.chunk.y])
        white = piece.whiten(piece.factorise(start)[1], columns)
        products += white[:-1] @ white.T
    information, moments = np.hsplit(products, [own.start])
    start[: own.start] = np.linalg.solve(information, moments[:, 0])
    slope = problem.likelihood.value_and_gradient(start)[1][own]
    if slope @ np.linalg.solve(metric, slope) > _CLOSE * model.n_subjects:
        return None  # so far away there may be another maximum, which independence would lead to
    # A thousandth of a standard error from the top, the log-likelihood is within 1e-6 of it.
    if (theta := problem.near(start, block_diag(information, metric), 1e-3)) is None:
        return None
    loglik = float(problem.likelihood.value_and_gradient(theta)[0])
    return Fit(model, theta, np.empty((len(theta), 0)), loglik, True, "", 0, None, "expected")
