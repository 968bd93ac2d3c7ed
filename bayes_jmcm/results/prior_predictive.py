"""What the priors expect before the responses are seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.errors import check_count
from bayes_jmcm.inference.objective import Objective
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.inference.target import draw_prior
from bayes_jmcm.limits import (
    MAX_REPLICATES,
    MAX_TIMES,
    MAX_VALUES,
    SEED_SLIP,
    check_limit,
    check_values,
)
from bayes_jmcm.parallel import Seed, resolve_seed
from bayes_jmcm.results import curves
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive:
    """Draws from the priors. `Model.prior_predictive` makes it.

    Examples
    --------
    >>> model.prior_predictive(20, random_seed=1).coefficients.shape
    (20, 10)
    """

    _draws: Draws
    _seed: int
    _max_values: int

    @classmethod
    def of(
        cls,
        model: Specification,
        draws: int,
        random_seed: Seed,
        priors: Priors | str | None,
        max_draws: int = MAX_REPLICATES,
        max_values: int = MAX_VALUES,
    ) -> Self:
        """See `Model.prior_predictive`."""
        check_count("draws", draws)
        check_limit(draws, max_draws, "max_draws", f"{draws:,} draws were asked for", SEED_SLIP)
        problem = model._problem(Objective("map", model._priors(priors)))
        seed = resolve_seed(random_seed)
        coordinates, _ = draw_prior(problem, draws, np.random.default_rng(seed))
        return cls(Draws.of_distribution(model, problem.prior.theta(coordinates)), seed, max_values)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients, with a row for each draw."""
        coefficients = self._draws.model.coefficients
        return pd.DataFrame(coefficients.report(self._draws.stack[1:]), columns=coefficients.index)

    @cached_property
    def responses(self) -> pd.DataFrame:
        """Responses on the input's index, with a column for each draw."""
        model, rng = self._draws.model, np.random.default_rng([self._seed, 1])
        check_values(len(self._draws.stack) - 1, len(model.table.index), self._max_values)
        values = model.density.simulate(model.design.data, self._draws.stack[1:], 1, rng)
        return model.table.align(values.T).rename_axis(columns="draw")

    def curves(
        self,
        times: Any = None,
        lags: Any = None,
        at: Mapping[str, Any] | None = None,
        ci_prob: float = 0.95,
        *,
        max_times: int = MAX_TIMES,
    ) -> pd.DataFrame:
        """The prior's mean curves, with pointwise bands.

        Parameters
        ----------
        times, lags, at, ci_prob, max_times
            As for `Fit.curves`.

        Returns
        -------
        DataFrame
            As `Fit.curves`.

        Examples
        --------
        >>> model.prior_predictive(20, random_seed=1).curves([6], [1])["part"].tolist()
        ['mean', 'variance', 'dependence']
        """
        return curves.tabulate(
            self._draws,
            curves.REGRESSIONS,
            times,
            lags,
            at,
            ci_prob,
            simultaneous=False,
            max_times=max_times,
        )

    def plot(self, at: Mapping[str, Any] | None = None, ci_prob: float = 0.95) -> "Figure":
        """What the priors expect, beside the data.

        Parameters
        ----------
        at, ci_prob
            As for `curves`.

        Returns
        -------
        Figure
            Bands with some of the drawn curves, and the drawn responses against the data.

        Examples
        --------
        >>> figure = model.prior_predictive(20, random_seed=1).plot()
        """
        from bayes_jmcm.results.plots import checks

        return checks.prior(self, at, ci_prob)

    def __repr__(self) -> str:
        return f"<{len(self._draws.stack) - 1:,} prior draws: see curves(), responses and plot()>"
