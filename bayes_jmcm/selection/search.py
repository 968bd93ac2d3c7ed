"""Fitting many variants of one model, and ranking them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.errors import ConvergenceWarning, ModelError, check_choice, warn
from bayes_jmcm.model import Model
from bayes_jmcm.parallel import run_many
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.selection.compare import check_bic
from bayes_jmcm.selection.scores import score_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEADERS = 3

type Key = tuple[Any, ...]  # a candidate's entries in the table's first columns


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The outcome of a search.

    Attributes
    ----------
    best
        The fit with the lowest criterion.
    table
        Every candidate that was tried, best first. `delta` is the criterion's excess over the
        best, on the usual scale (not divided by the subjects). Candidates that failed come last,
        with `converged` False and the reason in `message`.
    criterion
        "bic" or "aic".

    Examples
    --------
    >>> found = bj.select_degrees(model, (3, 1, 1))
    >>> float(found.table["delta"].iloc[0]), found.best.converged
    (0.0, True)
    """

    best: Fit
    table: pd.DataFrame
    criterion: str

    @property
    def degrees(self) -> Any:
        """The best model's degrees."""
        return self.best.model.degrees

    def plot(self) -> "Figure":
        """How the criterion changes over the search.

        Returns
        -------
        Figure
            The best criterion at each degree of each part, or at each number of coefficients.

        Examples
        --------
        >>> figure = bj.select_degrees(model, (3, 1, 1)).plot()
        """
        from bayes_jmcm.selection.plot import plot_search

        return plot_search(self.table, self.criterion)

    def __repr__(self) -> str:
        failed = (~self.table["converged"]).sum()
        top = self.table.drop(columns=["converged", "message"]).head(10).round(4).to_string()
        title = f"The best of {len(self.table):,} candidates by {self.criterion.upper()}"
        return f"{title} ({failed} failed):\n{top}"


@dataclass
class Search:
    """The candidates tried so far.

    Those that differ only in the mean's degree form a run, in which each starts from the last. Runs
    do not depend on each other, so results do not depend on the workers. A warm start could end
    beyond one of HPC's walls, so the leaders are always fitted from independence too.
    """

    model: Model
    columns: Sequence[str]
    criterion: str
    n_jobs: int | None
    progress: bool
    method: str = "ml"
    changes: dict[Key, Mapping[str, Any]] = field(default_factory=dict)
    scores: dict[Key, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, ("bic", "aic"))
        check_choice("method", self.method, ("ml", "reml"))
        if self.criterion == "bic":
            check_bic(self.model)

    def best_of(self, candidates: Mapping[Key, Mapping[str, Any]]) -> Key:
        """Fit those not yet tried, given as changes to the model, and name the best.

        If all of them fail, that is the first.
        """
        new = {key: changes for key, changes in candidates.items() if key not in self.scores}
        runs: dict[Any, list[Key]] = {}
        for key, changes in reversed(new.items()):
            only_degrees = set(changes) == {"degrees", "decomposition"}
            shared = (
                (changes["decomposition"].name, changes["degrees"][1:]) if only_degrees else key
            )
            runs.setdefault(shared, []).append(key)
        self.changes |= new
        self.scores |= {key: {} for key in new}  # ties go to the first that was given
        self._score(list(runs.values()))
        while True:
            ranked = sorted(
                candidates, key=lambda key: self.scores[key].get(self.criterion, np.inf)
            )
            if not (warm := [[key] for key in ranked[:_LEADERS] if self.scores[key].get("warm")]):
                return ranked[0]
            self._score(warm)

    def _score(self, runs: list[list[Key]]) -> None:
        task = partial(score_run, self.model, self.method)
        work = [[self.changes[key] for key in run] for run in runs]
        found = run_many(task, work, n_jobs=self.n_jobs, progress=self.progress, label="Fits")
        for run, scores in zip(runs, found, strict=True):
            self.scores |= zip(run, scores, strict=True)

    def finish(self) -> Selection:
        """The ranking of all that were tried."""
        keys = sorted(self.scores, key=lambda key: self.scores[key].get(self.criterion, np.inf))
        rows = [dict(zip(self.columns, key, strict=True)) | self.scores[key] for key in keys]
        names = [*self.columns, "n_params", "loglik", "bic", "aic", "delta", "converged", "message"]
        table = pd.DataFrame(rows, columns=names).astype({"n_params": "Int64"})
        failed = table[~table["converged"]]
        if len(failed) == len(table):
            raise ModelError(f"No candidate could be fitted. The first: {table['message'][0]}")
        if len(failed):
            warn(
                f"{len(failed):,} of {len(table):,} candidates failed, and are marked in the "
                f"table. The first: {failed['message'].iloc[0]}",
                ConvergenceWarning,
            )
        table["delta"] = (table[self.criterion] - table[self.criterion][0]) * self.model.n_subjects
        best = self.model.update(**self.changes[keys[0]]).fit(self.method)
        return Selection(best, table, self.criterion)


def method_of(given: Any, method: str | None) -> str:
    """The method of a search: the one asked for, or else REML if it starts from a REML fit."""
    return method or ("reml" if getattr(given, "method", None) == "reml" else "ml")
