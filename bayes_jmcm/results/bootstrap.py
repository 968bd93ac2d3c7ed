"""The result of a bootstrap."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.results.base import Result
from bayes_jmcm.results.draws import Draws

if TYPE_CHECKING:
    from bayes_jmcm.results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """A fit's estimates with percentile intervals. `Fit.bootstrap` makes it.

    Attributes
    ----------
    fit
        The fit that was bootstrapped.
    n_failed
        The replicates that did not converge, and are left out.
    kind
        "subjects" or "parametric".
    random_seed
        The seed that repeats it.

    Examples
    --------
    >>> fit.bootstrap(10, random_seed=1).replicates.shape
    (10, 10)
    """

    fit: "Fit"
    _thetas: Floats
    n_failed: int
    kind: str
    random_seed: int

    def __post_init__(self) -> None:
        vars(self).update(model=self.fit.model, converged=self.fit.converged)

    @property
    def replicates(self) -> pd.DataFrame:
        """The estimates, with a row for each replicate that converged."""
        coefficients = self.model.coefficients
        return pd.DataFrame(coefficients.report(self._thetas), columns=coefficients.index)

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self.model, np.vstack([self.fit._theta, self._thetas]), "replicates")

    @property
    def _trusts_covariance(self) -> bool:
        return self.kind == "parametric"

    def _stored(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        details, thetas = self.fit._stored()
        own = {"n_failed": self.n_failed, "kind": self.kind, "random_seed": self.random_seed}
        return details | {"bootstrap": own}, thetas | {"draws": self._thetas}

    def _facts(self) -> dict[str, str]:
        how = {"subjects": "resampling subjects", "parametric": "simulated from the fit"}[self.kind]
        facts = self.fit._facts()
        return facts | {
            "Method": facts["Method"].split(";")[0] + "; percentile intervals from a bootstrap",
            "Bootstrap": f"{len(self._thetas) + self.n_failed:,} replicates, {how}",
            "Seed": str(self.random_seed),
        }

    def _problems(self) -> list[str]:
        return [*self.fit._problems(), *([self._outcome] if self.n_failed else [])]

    def _verdicts(self) -> list[str]:
        return [*self.fit._verdicts(), self._outcome]

    @property
    def _outcome(self) -> str:
        if not self.n_failed:
            return "Every replicate converged."
        return (
            f"{self.n_failed:,} replicates failed and are left out, so intervals may be too narrow."
        )
