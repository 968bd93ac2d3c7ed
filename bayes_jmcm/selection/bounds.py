"""Branch and bound over nested covariances: which to fit next, and their ranking."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.errors import ConvergenceWarning, ModelError, warn
from bayes_jmcm.model import Model
from bayes_jmcm.selection.candidates import Candidate, Kind

MARGIN = 2.0  # a candidate is fitted unless it is sure to be this far behind the best
SCORES = ["n_params", "loglik", "bic", "aic", "total_bic"]


@dataclass
class BoundedSearch:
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
            row: dict[str, Any] = {"candidate": each.words, "serial": each.kind.words}
            row |= {"decomposition": each.kind.decomposition.name}
            row |= {"d": each.variance, "q": each.lag}
            row |= {name: changes[name] for name in ("random", "noise", "gaps")}
            scores = {name: score[name] if score["converged"] else np.nan for name in SCORES}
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
