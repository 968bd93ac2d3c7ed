"""What the priors expect before the responses are seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.inference import bootstrap
from bayes_jmcm.results import curves
from bayes_jmcm.results.draws import Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive:
    """Draws from the priors. `Model.prior_predictive` makes it."""

    _draws: Draws
    _seed: int

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients, with a row for each draw."""
        coefficients = self._draws.model.coefficients
        return pd.DataFrame(coefficients.report(self._draws.stack[1:]), columns=coefficients.index)

    @cached_property
    def responses(self) -> pd.DataFrame:
        """Responses on the input's index, with a column for each draw."""
        model, rng = self._draws.model, np.random.default_rng([self._seed, 1])
        values = bootstrap.simulate(model.form, model.design.data, self._draws.stack[1:], 1, rng)
        return model.design.table.align(values.T).rename_axis(columns="draw")

    def curves(
        self,
        times: Any = None,
        lags: Any = None,
        at: Mapping[str, Any] | None = None,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """The prior's mean curves and bands, as `Result.curves` gives the posterior's."""
        return curves.tabulate(self._draws, PARTS, times, lags, at, ci_prob, simultaneous=False)

    def plot(self, at: Mapping[str, Any] | None = None, ci_prob: float = 0.95) -> "Figure":
        """Bands with some of the drawn curves, and the drawn responses against the data."""
        from bayes_jmcm.results.plots import checks

        return checks.prior(self, at, ci_prob)

    def __repr__(self) -> str:
        return f"<{len(self._draws.stack) - 1:,} prior draws: see curves(), responses and plot()>"
