"""Choosing the covariance for a given mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.errors import (
    ConvergenceWarning,
    DataWarning,
    JmcmError,
    ModelError,
    check_choice,
    check_count,
    warn,
)
from bayes_jmcm.limits import MAX_FITS, check_limit
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.parallel import run_many
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.selection.bounds import MARGIN, SCORES, BoundedSearch
from bayes_jmcm.selection.call import as_call
from bayes_jmcm.selection.candidates import candidates
from bayes_jmcm.selection.compare import check_bic
from bayes_jmcm.selection.search import Selection, method_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SINGULAR = 0.002  # an eigenvalue of a correlation matrix
_ENOUGH = 5  # subjects for each of the covariance's parameters, with whom such a one is believed


@dataclass(frozen=True, eq=False, repr=False)
class CovarianceSelection(Selection):
    """The outcome of `select_covariance`. `table` names each `candidate` in words.

    Attributes
    ----------
    left_out
        Each `candidate` that was not fitted, with the `reason`.

    Examples
    --------
    >>> found = bj.select_covariance(model, (1, 0), decompositions=["ar1"], max_effects=0)
    >>> found.best.model.decomposition.name
    'ar1'
    """

    left_out: pd.DataFrame

    @property
    def call(self) -> str:
        """The Python call that builds the best model, from a table named `data`."""
        return as_call(self.best.model.settings)

    def plot(self) -> "Figure":
        """How the covariances compare.

        Returns
        -------
        Figure
            Each serial part's best criterion: alone, and with random effects or noise.

        Examples
        --------
        >>> found = bj.select_covariance(model, (1, 0), decompositions=["ar1"], max_effects=0)
        >>> figure = found.plot()
        """
        from bayes_jmcm.selection.plot import plot_covariances

        return plot_covariances(self.table, self.criterion)

    def __repr__(self) -> str:
        top = self.table[self.table["converged"]].head(10)
        lines = [f"{r.delta:8.2f}  {r.n_params:10d}  {r.candidate}" for r in top.itertuples()]
        failed = (~self.table["converged"]).sum()
        return "\n".join(
            [
                f"The best of {len(self.table):,} covariances by {self.criterion.upper()} "
                f"({failed} failed; {len(self.left_out):,} more were ruled out without a fit):",
                "   delta  parameters  candidate",
                *lines,
                f"The best is {self.call}",
            ]
        )


def select_covariance(
    model: Model,
    max_degrees: Sequence[int] = (2, 3),
    *,
    decompositions: Sequence[str | Decomposition] | None = None,
    max_effects: int = 2,
    noise: bool = True,
    criterion: str = "bic",
    method: str | None = None,
    exhaustive: bool = False,
    max_fits: int = MAX_FITS,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> CovarianceSelection:
    """Find the best covariance for a model's mean: serial part, degrees, random effects and noise.

    A candidate's likelihood cannot exceed that of a larger one that contains it. So the largest
    are fitted first, and a sum of parts is left out if that bound puts it well behind the best.

    Parameters
    ----------
    model
        Its mean, `by`, `gaps`, family and link are kept, and so is a formula of the variance or
        the dependence that uses covariates other than time. If `gaps` is unset and planned visits
        were missed, each decomposition is tried both ways.
    max_degrees
        The highest degrees of the log variance in time, and of the dependence in lag.
    decompositions
        The serial parts to try. By default, all those that suit the data.
    max_effects
        The most random effects: 0, 1 for an intercept, 2 for a slope too, 3 for a quadratic.
    noise
        Whether to try measurement noise.
    criterion
        "bic" or "aic".
    method
        "ml" or "reml". The candidates share their mean, so either can rank them. By default it is
        "ml", unless `model` is a REML fit.
    exhaustive
        Whether to fit even the candidates that the bound rules out.
    max_fits
        The most candidates to accept for one serial part.
    n_jobs, progressbar
        joblib's workers (-1 for all cores), and whether to show progress.

    Returns
    -------
    CovarianceSelection
        `best` is the winner's fit, `call` its `Model(...)` call, `table` the ranking, and `plot()`
        the figure.

    Examples
    --------
    >>> found = bj.select_covariance(model, decompositions=["independent", "ar1"])
    >>> found.table["candidate"][0], round(found.best.total_bic, 2)
    ('AR(1) process, quadratic log variance, noise', 3921.28)

    References
    ----------
    Furnival and Wilson (1974), Regressions by leaps and bounds, Technometrics 16, 499-511.
    """
    method, model = method_of(model, method), as_model(model)
    check_choice("criterion", criterion, ("bic", "aic"))
    check_choice("method", method, ("ml", "reml"))
    check_count("max_effects", max_effects, least=0)
    if not isinstance(max_degrees, Sequence) or len(max_degrees) != 2:
        raise ModelError(
            "max_degrees must be two whole numbers, for the variance and the lag, such as (2, 3), "
            f"not {max_degrees!r}. The mean's degree is the model's."
        )
    for degree in max_degrees:
        check_count("Each of max_degrees", degree, least=0)
    size = (max_degrees[0] + 1) * (max_degrees[1] + 1) * (max_effects + 1) * (1 + bool(noise))
    slip = "Are the degrees, or the number of effects, too high?"
    check_limit(size, max_fits, "max_fits", f"Each decomposition has {size:,} candidates", slip)
    if criterion == "bic":
        check_bic(model)
    every = candidates(model, decompositions, (max_degrees[0], max_degrees[1]), max_effects, noise)
    if not every:
        raise ModelError("No serial part can be built on these data with this model's settings.")

    search = BoundedSearch(model, every, criterion, np.inf if exhaustive else MARGIN)
    task = partial(_score, model, method)
    while batch := search.next_batch():
        changes = [candidate.changes(model) for candidate in batch]
        scores = run_many(task, changes, n_jobs=n_jobs, progress=progressbar, label="Fits")
        search.scores |= zip(batch, scores, strict=True)
    ranked = search.ranked()
    best = _with_priors(model.update(**ranked[0].changes(model)), model).fit(method)
    _check_not_singular(best)
    return CovarianceSelection(best, search.table(ranked), criterion, search.left_out())


def _score(model: Model, method: str, changes: dict[str, Any]) -> dict[str, Any]:
    """A candidate's scores, which it lacks if it is not a model that the data could determine."""
    try:
        fit = model.update(**changes)._fit(method)
    except JmcmError as error:
        return {"converged": False, "message": str(error)}
    return {name: getattr(fit, name) for name in (*SCORES, "converged", "message")}


def _with_priors(best: Model, model: Model) -> Model:
    try:
        best.priors = model.priors
    except ModelError as error:
        warn(f"The best model has the default priors, as yours do not fit it: {error}", DataWarning)
    return best


def _check_not_singular(best: Fit) -> None:
    """Warn of a winner whose curves may have been bent to fit a few subjects almost exactly.

    Where Σ can become singular along a subject's residuals, the likelihood has a spike or no bound.
    """
    model, own = best.model, best.model.density.covariance_slice
    count = own.stop - own.start
    if not model.design.has_lag_curve or model.n_subjects >= _ENOUGH * count:
        return
    least = 1.0
    for subject in range(model.n_subjects):
        chunk = model.design.data.chunk(np.array([subject]))
        (covariance,) = model.density.gaussian(best._theta, chunk).covariances()
        sd = np.sqrt(covariance.diagonal())
        least = min(least, np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0])
    if least < _SINGULAR:
        warn(
            f"The best covariance is nearly singular: a subject's correlations have an eigenvalue "
            f"of {least:.1g}. With {count} parameters for {model.n_subjects} subjects, it may have "
            "won by fitting a few of them almost exactly. Compare it with simpler candidates by "
            "bj.cross_validate, or search again with lower max_degrees or max_effects.",
            ConvergenceWarning,
        )
