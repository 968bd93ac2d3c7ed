"""The two ways from an imputation model to analyses: multiple imputation, and the jackknife."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.dropout import refits
from bayes_jmcm.dropout.ancova import Ancova, Replicates
from bayes_jmcm.dropout.arms import Arms
from bayes_jmcm.dropout.events import Events
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.imputation import draw
from bayes_jmcm.dropout.imputer import Imputer
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.parallel import serial_blas
from bayes_jmcm.results.base import Result

MOST_ERROR = 0.03  # the Monte Carlo error that is accepted, as a share of the standard error
_IMPUTATIONS = (1000, 4000)  # the second is taken if the first leaves more than that


@dataclass(frozen=True)
class Scenario:
    """One strategy: its imputation model's result, its events, and its analyses at each visit."""

    result: Result
    imputer: Imputer
    events: Events
    by_visit: list[Replicates]


@dataclass(frozen=True)
class Method(ABC):
    """What both need: the grid, each visit's ANCOVA, and the shift of each imputed response."""

    grid: Grid
    ancovas: list[Ancova]
    shifts: Floats
    n_jobs: int | None
    progressbar: bool

    def scenarios(self, given: Model | Result, assumed: dict[str, Events]) -> dict[str, Scenario]:
        """Analyse each strategy. Those that leave the same responses out share their fits."""
        fits: dict[bytes, tuple[Result, Imputer, Floats]] = {}
        found = {}
        for name, events in assumed.items():
            rows = events.left_out(self.grid)
            if rows.tobytes() not in fits:
                result, thetas = self.fit(given, rows)
                fits[rows.tobytes()] = result, Imputer(result.model, self.grid), thetas
            result, imputer, thetas = fits[rows.tobytes()]
            imputer.check(result._draws.point, events)
            found[name] = Scenario(result, imputer, events, self.analyse(imputer, thetas, events))
        return found

    @abstractmethod
    def fit(self, given: Model | Result, rows: Ints) -> tuple[Result, Floats]:
        """The imputation model's result without some rows, and the coefficients to impute with."""

    @abstractmethod
    def analyse(self, imputer: Imputer, thetas: Floats, events: Events) -> list[Replicates]:
        """The analyses at each visit."""

    def _at_each_visit(self, values: Floats) -> Iterator[tuple[Ancova, Floats]]:
        """Each visit's ANCOVA, and its responses in each completion."""
        grid = self.grid
        for ancova, rows in zip(self.ancovas, grid.cells.T, strict=True):
            y, missing = np.tile(grid.y[rows], (len(values), 1)), ~grid.observed[rows]
            columns = grid.among_missing[rows[missing]]
            y[:, missing] = values[:, columns] + self.shifts[columns]
            yield ancova, y


@dataclass(frozen=True)
class ConditionalMeans(Method):
    """Conditional means at the estimate, and at the estimate without each subject."""

    def fit(self, given: Model | Result, rows: Ints) -> tuple[Result, Floats]:
        model = refits.without(as_model(given), rows, self.grid.planned)
        fit = model.fit("reml" if (model.family, model.link) == ("normal", "identity") else "ml")
        return fit, refits.jackknife(fit, self.grid, self.n_jobs, self.progressbar)

    def analyse(self, imputer: Imputer, thetas: Floats, events: Events) -> list[Replicates]:
        values = imputer.values(thetas, events)
        if (invalid := ~np.isfinite(values[1:]).all(axis=1)).any():
            raise ModelError(
                f"Without subject {self.grid.ids[invalid.argmax()]}, the model's covariance is not "
                "valid over all the planned visits. Use another decomposition, such as 'un'."
            )
        with serial_blas():
            return [ancova.jackknife(y) for ancova, y in self._at_each_visit(values)]


@dataclass(frozen=True)
class Bayes(Method):
    """Imputations from draws that are spread evenly over the chains."""

    seed: int
    n_imputations: int | None
    sampling: Mapping[str, Any] | None

    def fit(self, given: Model | Result, rows: Ints) -> tuple[Result, Floats]:
        if isinstance(given, Result):
            result = refits.refit(given, rows, self.grid.planned, self.n_jobs, self.progressbar)
        else:
            result = refits.without(given, rows, self.grid.planned).sample(**self._keywords())
        return result, result._draws.stack[1:]

    def analyse(self, imputer: Imputer, thetas: Floats, events: Events) -> list[Replicates]:
        for count in [self.n_imputations] if self.n_imputations else _IMPUTATIONS:
            chosen = thetas[np.arange(count) * len(thetas) // count]
            # A stream of its own, which has nothing in common with the chains'.
            values = draw(imputer, chosen, events, np.random.default_rng([1, self.seed]))
            with serial_blas():
                found: list[Replicates] = [a.imputations(y) for a, y in self._at_each_visit(values)]
            if monte_carlo_share(found, self.grid.arms) <= MOST_ERROR:
                break
        return found

    def _keywords(self) -> dict[str, Any]:
        accepted = set(inspect.signature(Model.sample).parameters) - {"self", "random_seed"}
        for name in self.sampling or {}:
            check_choice("A keyword of sampling", name, sorted(accepted))
        cores = None if self.n_jobs == -1 else self.n_jobs
        usual = {"cores": cores, "progressbar": self.progressbar, "log_likelihood": False}
        return usual | dict(self.sampling or {}) | {"random_seed": self.seed}


def monte_carlo_share(by_visit: list[Replicates], arms: Arms) -> float:
    """The largest Monte Carlo error of any contrast, over its standard error."""
    none = np.zeros((1, len(arms.names)))
    pooled = [each.pooled(arms.contrast(a), none, 0.95) for each in by_visit for a in arms.active]
    return max((float(p["mcse"][0] / p["se"][0]) for p in pooled if p["se"][0] > 0), default=0.0)
