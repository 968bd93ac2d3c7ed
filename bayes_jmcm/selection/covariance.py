"""Choosing the covariance for a given mean, by branch and bound."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
from bayes_jmcm.selection.call import as_call
from bayes_jmcm.selection.candidates import Candidate, Kind, candidates
from bayes_jmcm.selection.compare import check_bic
from bayes_jmcm.selection.search import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARGIN = 2.0  # a candidate is fitted unless it is sure to be this far behind the best
_SCORES = ["n_params", "loglik", "bic", "aic", "total_bic"]


@dataclass(frozen=True, eq=False, repr=False)
class CovarianceSelection(Selection):
    """The outcome of `select_covariance`. `table` names each `candidate` in words.

    Attributes
    ----------
    left_out
        Each `candidate` that was not fitted, with the `reason`.
    """

    left_out: pd.DataFrame

    @property
    def call(self) -> str:
        """The Python call that builds the best model, from a table named `data`."""
        return as_call(self.best.model.settings)

    def plot(self) -> "Figure":
        """Each serial part's best criterion: alone, and with random effects or noise."""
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
    method: str = "ml",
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
        "ml" or "reml". The candidates share their mean, so either can rank them.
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
    model = as_model(model)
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
    listed = [decompositions] if isinstance(decompositions, str | Decomposition) else decompositions
    every = candidates(model, listed, (max_degrees[0], max_degrees[1]), max_effects, noise)
    if not every:
        raise ModelError("No serial part can be built on these data with this model's settings.")

    search = _Search(model, every, criterion, np.inf if exhaustive else MARGIN)
    while batch := search.next_batch():
        changes = [candidate.changes(model) for candidate in batch]
        task = partial(_score, model, method)
        scores = run_many(task, changes, n_jobs=n_jobs, progress=progressbar, label="Fits")
        search.scores |= zip(batch, scores, strict=True)
    ranked = search.ranked()
    best = _with_priors(model.update(**ranked[0].changes(model)), model).fit(method)
    return CovarianceSelection(best, search.table(ranked), criterion, search.left_out())


@dataclass
class _Search:
    """All the candidates, and the scores of those that have been tried."""

    model: Model
    every: list[Candidate]
    criterion: str
    margin: float
    scores: dict[Candidate, dict[str, Any]] = field(default_factory=dict)

    def total(self, candidate: Candidate) -> float:
        """A fitted candidate's criterion on the usual scale, or infinity if it failed."""
        score = self.scores[candidate]
        return score[self.criterion] * self.model.n_subjects if score["converged"] else np.inf

    def next_batch(self) -> list[Candidate]:
        """The serial parts alone, and then the largest of the sums that might still win."""
        if alone := [each for each in self.every if not each.is_sum and each not in self.scores]:
            return alone
        limit, batch = min(map(self.total, self.scores), default=np.inf) + self.margin, []
        for kind in dict.fromkeys(each.kind for each in self.every):
            waiting = [each for each, bound in self._bounds(kind).items() if bound <= limit]
            batch += [each for each in waiting if not any(big.contains(each) for big in waiting)]
        return batch

    def ranked(self) -> list[Candidate]:
        """Those that were fitted, best first. It warns of a failure that might have won."""
        fitted = sorted(
            (c for c, score in self.scores.items() if "loglik" in score), key=self.total
        )
        if not fitted or not self.scores[fitted[0]]["converged"]:
            first = self.scores[(fitted or self.every)[0]]["message"]
            raise ModelError(f"No candidate could be fitted. The first: {first}")
        lowest = min(fitted, key=lambda each: self.scores[each][self.criterion])
        if not self.scores[lowest]["converged"]:
            warn(
                f"A candidate that did not converge had passed the best one: {lowest.words}. It "
                f"is not ranked, because {self.scores[lowest]['message']}.",
                ConvergenceWarning,
            )
        return fitted

    def table(self, ranked: list[Candidate]) -> pd.DataFrame:
        """See `Selection.table`."""
        rows = []
        for each in ranked:
            changes, score = each.changes(self.model), self.scores[each]
            row = {"candidate": each.words, "serial": each.kind.words}
            row |= {"decomposition": each.kind.decomposition.name}
            row |= {"d": each.variance, "q": each.lag}
            row |= {name: changes[name] for name in ("random", "noise", "gaps")}
            scores = {name: score[name] if score["converged"] else np.nan for name in _SCORES}
            row |= scores | {"n_params": score["n_params"], "delta": self.total(each)}
            rows.append(row | {name: score[name] for name in ("converged", "message")})
        table = pd.DataFrame(rows)
        table["delta"] = (table["delta"] - table["delta"][0]).where(table["converged"])
        return table

    def left_out(self) -> pd.DataFrame:
        """See `CovarianceSelection.left_out`."""
        behind = {"message": "a larger model's likelihood shows that it cannot be the best"}
        scores = ((each, self.scores.get(each, behind)) for each in self.every)
        rows = [(each.words, score["message"]) for each, score in scores if "loglik" not in score]
        return pd.DataFrame(rows, columns=["candidate", "reason"])

    def _bounds(self, kind: Kind) -> dict[Candidate, float]:
        """The lowest criterion that each of a kind's untried candidates could have."""
        nest = [each for each in self.every if each.kind is kind]
        fitted = [each for each in nest if each in self.scores and self.scores[each]["converged"]]
        loglik = {each: self.scores[each]["loglik"] for each in fitted}
        # A fit that a smaller one beats is at a local maximum, and bounds nothing.
        trusted = [
            big
            for big in fitted
            if not any(big.contains(each) and loglik[each] > loglik[big] + 0.01 for each in fitted)
        ]
        groups = {part: len(self.model.design.groups[by]) for part, by in self._by().items()}
        price = np.log(self.model.n_subjects) if self.criterion == "bic" else 2.0
        return {
            each: max(
                (
                    self.total(big) - price * (big.size(groups) - each.size(groups))
                    for big in trusted
                    if big.contains(each)
                ),
                default=-np.inf,
            )
            for each in nest
            if each not in self.scores
        }

    def _by(self) -> dict[str, str]:
        """The column of groups of each part that a candidate might have."""
        by = self.model.by
        if isinstance(self.model.settings.by, str):
            return by | dict.fromkeys(("random", "noise"), by["mean"])
        return by


def _score(model: Model, method: str, changes: dict[str, Any]) -> dict[str, Any]:
    """A candidate's scores, which it lacks if it is not a model that the data could determine."""
    try:
        fit = model.update(**changes)._fit(method)
    except JmcmError as error:
        return {"converged": False, "message": str(error)}
    return {name: getattr(fit, name) for name in (*_SCORES, "converged", "message")}


def _with_priors(best: Model, model: Model) -> Model:
    try:
        best.priors = model.priors
    except ModelError as error:
        warn(f"The best model has the default priors, as yours do not fit it: {error}", DataWarning)
    return best
