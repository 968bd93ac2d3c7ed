"""The result of a dropout analysis."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_numbers, as_series
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.methods import MOST_ERROR, Scenario, monte_carlo_share
from bayes_jmcm.dropout.strategies import strategy_named
from bayes_jmcm.dropout.tipping import default_shifts, tipping_point
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.files import as_path, write_file
from bayes_jmcm.results import describe
from bayes_jmcm.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DropoutAnalysis:
    """Treatment effects under several strategies. `bj.dropout_analysis` makes it.

    Wherever a method takes a `time`, the default is the last planned visit.

    Attributes
    ----------
    method
        "bayes" or "jackknife".
    covariates
        The ANCOVA's terms besides the arm.
    ci_prob
        The intervals' probability. A conclusion is whether an interval excludes 0.
    random_seed
        The seed that repeats "bayes"; None for the jackknife.
    notes
        What the analysis warned of in the data and the model.

    Examples
    --------
    >>> analysis.table.query("time == 12")["estimate"].round(2).tolist()
    [-1.45, -3.4]
    """

    method: str
    covariates: str
    ci_prob: float
    random_seed: int | None
    notes: tuple[str, ...]
    _grid: Grid
    _scenarios: dict[str, Scenario]
    _shifts: Floats

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each `strategy`, `time` and `contrast` of an active arm with the reference.

        The other columns are `estimate`, `se`, `lower`, `upper` and `p`, and for "bayes" `df`, the
        Monte Carlo error `mcse` and `missing_share`, as from `bj.pool`.
        """
        arms = self._grid.arms
        return self._tabulate("contrast", {arms.versus(a): arms.contrast(a) for a in arms.active})

    @cached_property
    def means(self) -> pd.DataFrame:
        """As `table`, for each `arm`'s mean, averaged over all the subjects' covariates."""
        names = self._grid.arms.names
        means = self._tabulate("arm", dict(zip(names, np.eye(len(names)), strict=True)))
        return means.drop(columns="p")

    @cached_property
    def attendance(self) -> pd.DataFrame:
        """By `arm` and `time`, how many `attended`, `missed` it but came back, or had `left`."""
        grid, rows = self._grid, []
        for which, name in enumerate(grid.arms.names):
            status = grid.status[grid.arms.of_subject == which]
            for time, column in zip(grid.visits, status.T, strict=True):
                rows.append((name, time, *np.bincount(column, minlength=3)))
        return pd.DataFrame(rows, columns=["arm", "time", "attended", "missed", "left"])

    @property
    def results(self) -> dict[str, Result]:
        """Each strategy's imputation model: a `Posterior` or a `Fit`."""
        return {name: scenario.result for name, scenario in self._scenarios.items()}

    @property
    def n_imputations(self) -> int | None:
        """For "bayes", the fewest imputations that any strategy has."""
        counts = (len(each.by_visit[0].estimates) for each in self._scenarios.values())
        return min(counts) if self.method == "bayes" else None

    @property
    def converged(self) -> bool:
        """Whether every imputation model passed its checks."""
        return all(result.converged for result in self.results.values())

    def tipping_points(self, time: Any = None) -> pd.DataFrame:
        """How far an active arm's imputed responses must be shifted to change the conclusion.

        The shift is added to every imputed response of that arm at that visit, and the reference
        arm's are left alone. Nothing is fitted or imputed again.

        Parameters
        ----------
        time
            The visit: by default, the last.

        Returns
        -------
        DataFrame
            For each `strategy` and `contrast` at this `time`: the `estimate` and `p` as they
            stand, the `shift` nearest to 0 at which the interval just touches 0, and the
            `shifted_estimate` there. `shift` is NaN if there is none.

        Examples
        --------
        >>> analysis.tipping_points()["contrast"].tolist()
        ['low - placebo', 'high - placebo']
        """
        number, arms, rows = self._visit(time), self._grid.arms, []
        for (name, scenario), arm in product(self._scenarios.items(), arms.active):
            analyses, contrast = scenario.by_visit[number], arms.contrast(arm)
            shift = tipping_point(analyses, contrast, arm, self.ci_prob)
            shifts = np.outer([0, shift], np.eye(len(arms.names))[arm])
            found = analyses.pooled(contrast, shifts, self.ci_prob)
            (estimate, shifted), where = found["estimate"], (name, self._grid.visits[number])
            rows.append((*where, arms.versus(arm), estimate, found["p"][0], shift, shifted))
        columns = ["strategy", "time", "contrast", "estimate", "p", "shift", "shifted_estimate"]
        return pd.DataFrame(rows, columns=columns)

    def tipping_grid(
        self,
        shifts: Any = None,
        reference_shifts: Any = None,
        *,
        strategy: str | None = None,
        arm: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """One contrast at every pair of shifts of the two arms' imputed responses.

        Parameters
        ----------
        shifts, reference_shifts
            What to add in the active arm and in the reference. By default both run past the
            tipping point on either side of 0.
        strategy
            The strategy to shift from: by default, the first.
        arm
            The active arm, if there are several.
        time
            The visit.

        Returns
        -------
        DataFrame
            `shift`, `reference_shift`, and the columns of `table` from `estimate` on.

        Examples
        --------
        >>> analysis.tipping_grid([0], [0], arm="high")["estimate"].round(2).tolist()
        [-3.4]
        """
        arms, which = self._grid.arms, self._active(arm)
        analyses = self._scenarios[self._strategy(strategy)].by_visit[self._visit(time)]
        contrast = arms.contrast(which)
        usual = default_shifts(analyses, contrast, which, self.ci_prob, self._grid.y)
        axes = {
            name: usual if given is None else as_numbers(as_series(given, name)).to_numpy()
            for name, given in (("shift", shifts), ("reference_shift", reference_shifts))
        }
        if not all(map(len, axes.values())):
            raise ModelError("Give at least one shift for each arm, or None for the usual ones.")
        pairs = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        by_arm = pairs.to_numpy() @ np.array([contrast > 0, contrast < 0])
        pieces = np.array_split(by_arm, 1 + len(by_arm) // 500)
        found = [pd.DataFrame(analyses.pooled(contrast, each, self.ci_prob)) for each in pieces]
        return pairs.join(pd.concat(found, ignore_index=True))

    def plot_missing(self) -> "Figure":
        """Who is missing when.

        Returns
        -------
        Figure
            A row for each subject, and a panel for each arm.

        Examples
        --------
        >>> figure = analysis.plot_missing()
        """
        from bayes_jmcm.dropout import plots

        return plots.missing(self)

    def plot_paths(self, arm: Any = None) -> "Figure":
        """The mean that each strategy assumes for those who leave an active arm.

        Parameters
        ----------
        arm
            The active arm. By default, each.

        Returns
        -------
        Figure
            The assumed means by time.

        Examples
        --------
        >>> figure = analysis.plot_paths("high")
        """
        from bayes_jmcm.dropout import plots

        return plots.paths(self, self._chosen(arm))

    def plot_forest(self, time: Any = None) -> "Figure":
        """Each strategy's estimate and interval at one visit.

        Parameters
        ----------
        time
            The visit: by default, the last.

        Returns
        -------
        Figure
            A forest plot of the differences from the reference.

        Examples
        --------
        >>> figure = analysis.plot_forest()
        """
        from bayes_jmcm.dropout import plots

        return plots.forest(self, self._visit(time))

    def plot_tipping_point(
        self,
        shifts: Any = None,
        reference_shifts: Any = None,
        *,
        strategy: str | None = None,
        arm: Any = None,
        time: Any = None,
    ) -> "Figure":
        """A map of the conclusion over a `tipping_grid`.

        Parameters
        ----------
        shifts, reference_shifts, strategy, time
            As for `tipping_grid`.
        arm
            The active arm. By default, each.

        Returns
        -------
        Figure
            A map for each of those arms.

        Examples
        --------
        >>> figure = analysis.plot_tipping_point(arm="high")
        """
        from bayes_jmcm.dropout import plots

        where = (self._strategy(strategy), self._chosen(arm), self._visit(time))
        return plots.tipping_map(self, shifts, reference_shifts, *where)

    def report(self, path: str | Path, time: Any = None) -> None:
        """Write a self-contained HTML page about one visit, in words that a clinician can read.

        Parameters
        ----------
        path
            The file.
        time
            The visit: by default, the last.

        Examples
        --------
        >>> analysis.report(folder / "dropout.html")
        """
        from bayes_jmcm.dropout import report

        number = self._visit(time)
        write_file(
            as_path(path), report.render(self, number, report.pictures(self, number)).encode()
        )

    def __repr__(self) -> str:
        columns = [name for name in self.table if name not in ("df", "missing_share")]
        table = self.table[columns].to_string(index=False, float_format=lambda x: f"{x:.4g}")
        table = f"Differences from the reference, with {100 * self.ci_prob:g}% intervals:\n{table}"
        return "\n\n".join([describe.aligned(self._facts()), table, "\n".join(self._verdicts())])

    def _tabulate(self, name: str, combinations: dict[str, Floats]) -> pd.DataFrame:
        rows, none = [], np.zeros((1, len(self._grid.arms.names)))
        for strategy, scenario in self._scenarios.items():
            for time, analyses in zip(self._grid.visits, scenario.by_visit, strict=True):
                for text, weights in combinations.items():
                    found = analyses.pooled(weights, none, self.ci_prob)
                    keys = {"strategy": strategy, "time": time, name: text}
                    rows.append(keys | {column: values[0] for column, values in found.items()})
        return pd.DataFrame(rows)

    def _visit(self, time: Any) -> int:
        grid = self._grid
        return len(grid.planned) - 1 if time is None else grid.find_visit(time, "in time=")

    def _strategy(self, strategy: str | None) -> str:
        name = next(iter(self._scenarios)) if strategy is None else strategy_named(strategy)
        check_choice("strategy, among those that were analysed,", name, self._scenarios)
        return name

    def _chosen(self, arm: Any) -> list[int]:
        arms = self._grid.arms
        if arm is not None and arms.find(arm) == arms.reference:
            raise ModelError(f"{arm!r} is the reference. Give an active arm as arm=.")
        return arms.active if arm is None else [arms.find(arm)]

    def _active(self, arm: Any) -> int:
        if len(chosen := self._chosen(arm)) > 1:
            names = " or ".join(repr(self._grid.arms.names[which]) for which in chosen)
            raise ModelError(f"There are several active arms. Choose one with arm={names}.")
        return chosen[0]

    def _facts(self) -> dict[str, str]:
        grid, first = self._grid, next(iter(self.results.values()))
        arms, model = grid.arms, describe.model_facts(first.model)
        counts = zip(arms.names, np.bincount(arms.of_subject), strict=True)
        terms = arms.column
        if self.covariates.strip() != "1":
            terms = f"{terms} + {self.covariates}"
        facts = {
            "Arms": ", ".join(f"{name} ({count:,} subjects)" for name, count in counts),
            "Imputed": f"{(~grid.observed).sum():,} of {grid.cells.size:,} planned responses",
            "Analysis": f"ANCOVA at each visit: {grid.response} ~ {terms}",
            "Imputation model": f"{model['Mean']}; {model['Model']}",
        }
        if self._shifts.any():
            low, high = self._shifts.min(), self._shifts.max()
            by = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
            facts["Delta"] = f"the imputed responses are shifted by {by}"
        if left_out := max(len(each.events.left_out(grid)) for each in self._scenarios.values()):
            facts["Events"] = f"up to {left_out:,} responses after them are left out of its fit"
        if self.method == "jackknife":
            fitted = getattr(first, "method", "").upper()
            return facts | {"Method": f"conditional means under {fitted}, with the jackknife"}
        how = f"{self.n_imputations:,} imputations from NUTS, pooled by Rubin's rules"
        return facts | {"Method": how, "Seed": str(self.random_seed)}

    def _monte_carlo_share(self) -> float:
        return max(monte_carlo_share(s.by_visit, self._grid.arms) for s in self._scenarios.values())

    def _monte_carlo_problems(self) -> list[str]:
        if self.method != "bayes" or (share := self._monte_carlo_share()) <= MOST_ERROR:
            return []
        return [
            f"The Monte Carlo error is up to {share:.1%} of a standard error, and should be under "
            f"{MOST_ERROR:.0%}. Take more imputations, or more draws."
        ]

    def _verdicts(self) -> list[str]:
        found = [text for result in self.results.values() for text in result._verdicts()]
        if self.method == "jackknife":
            return [*dict.fromkeys(found), "Every refit of the jackknife converged."]
        share = (
            f"The Monte Carlo error is at most {self._monte_carlo_share():.1%} of a standard error."
        )
        return [*dict.fromkeys(found), *(self._monte_carlo_problems() or [share])]
