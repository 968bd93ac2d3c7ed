"""Where the imputation model's coefficients come from: refits, draws and the jackknife."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.data.columns import label
from bayes_jmcm.design.gaps import missed_visits
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.errors import ConvergenceWarning, JmcmError, ModelError, listing, warn
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.parallel import run_many
from bayes_jmcm.results.base import Result
from bayes_jmcm.results.bootstrap import Bootstrap
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.results.posterior import Posterior
from bayes_jmcm.specification import Source, Specification


def skipped_gaps(model: Specification, planned: Floats) -> int:
    """How many missed visits the model's covariance closes up, though that changes it."""
    if model.gaps != "skip" or not model.minds_gaps:
        return 0
    return len(missed_visits(planned, model.table.times, model.table.sizes)[0])


def notes_on_gaps(model: Specification, planned: Floats) -> list[str]:
    """A warning that a model which skips gaps is not one model for a subject's planned visits."""
    if not (count := skipped_gaps(model, planned)):
        return []
    return [
        f"The model was built on the attended visits alone, though {count:,} were missed before "
        "a later one. Imputing needs its covariance over all the planned visits, which such a "
        "fit estimates with a bias. Give the model gaps='integrate' (--gaps integrate)."
    ]


def without(model: Model, rows: Ints, planned: Floats) -> Model:
    """A model without some of its data's rows, on the same time axis and plan."""
    kept = ~np.isin(model.table.rows, rows)
    if kept.all():
        return model
    if not kept.any():
        raise ModelError("Every response follows an event, so none is left to fit the model to.")
    table = replace(model.table, frame=model.table.frame[kept], rows=model.table.rows[kept])
    arguments: dict[str, Any] = model.settings.arguments | {"schedule": planned}
    smaller = Model(data=Source(model.data, table), **arguments)
    if not np.allclose(smaller.design.data.y, model.design.data.y[kept], rtol=1e-12, atol=0):
        raise ModelError(
            f"The response {model.design.response.formula.text} changes when those after events "
            "are left out of the fit. Compute it as a column of the table first."
        )
    return smaller


def refit(
    result: Result, rows: Ints, planned: Floats, n_jobs: int | None, progressbar: bool
) -> Result:
    """A result that is got as this one was, but without some of the data's rows."""
    if len(rows) == 0:
        return result
    model = without(as_model(result), rows, planned)
    if isinstance(result, Posterior):
        cores = None if n_jobs == -1 else n_jobs
        again = model._sample(result._sampler, None, result.random_seed, cores, progressbar, False)
        for problem in again._problems():
            warn(problem, ConvergenceWarning)
        return again
    if isinstance(result, Fit):
        return model.fit(result.method, se=result.se_type)
    assert isinstance(result, Bootstrap)
    count = len(result._thetas) + result.n_failed
    return model.fit(result.fit.method).bootstrap(
        count, result.random_seed, n_jobs, kind=result.kind, progressbar=progressbar
    )


def drawn(result: Result) -> Floats:
    """A result's draws of the coefficients, as rows."""
    thetas = result._draws.tempered().stack[1:]
    if not np.isfinite(thetas).all():
        raise ModelError(
            "This fit has no standard errors, so its coefficients cannot be drawn. Simplify the "
            "model, or impute from model.sample()."
        )
    if not result.converged:
        warn(
            "The imputations come from a result that did not converge, and are not reliable.",
            ConvergenceWarning,
        )
    return thetas


def jackknife(fit: Fit, grid: Grid, n_jobs: int | None, progressbar: bool) -> Floats:
    """The estimate, and then that without each of the grid's subjects in turn, as rows."""
    if not fit.converged:
        raise ModelError(
            f"The imputation model did not converge, so it has no jackknife: {fit.message}."
        )
    ids = [label(subject) for subject in fit.model.table.ids]
    task = partial(_without_subject, fit.model._problem(fit._objective), fit._theta)
    found = run_many(task, range(len(ids)), n_jobs=n_jobs, progress=progressbar, label="Jackknife")
    if failed := {who: why for who, why in zip(ids, found, strict=True) if isinstance(why, str)}:
        raise ModelError(
            f"The jackknife needs every refit, but the model cannot be fitted without subject "
            f"{listing(failed)}: {next(iter(failed.values())).rstrip('.')}. If a subject is alone "
            "in a level of a factor, merge that level with another. Otherwise simplify the model, "
            "or use method='bayes'."
        )
    thetas = np.tile(fit._theta, (1 + len(grid.ids), 1))  # a subject may have no part in the fit
    thetas[1 + grid.ids.get_indexer(ids)] = found
    return thetas


def _without_subject(problem: Problem, theta: Floats, subject: int) -> Floats | str:
    """The estimate without one subject, or why there is none."""
    problem = problem.on(np.delete(np.arange(len(problem.design.data.sizes)), subject))
    for start in (theta, None):
        try:
            mode = problem.mode(start)
        except JmcmError:
            reason = "the others' data do not determine every coefficient"
            continue
        if mode.optimum.converged:
            return mode.theta
        reason = mode.optimum.message
    return reason
