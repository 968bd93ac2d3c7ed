"""The result of NUTS."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_jmcm.arrays import Floats
from bayes_jmcm.inference.mixing import Mixing
from bayes_jmcm.inference.nuts import Sampler
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.inference.tuning import History
from bayes_jmcm.limits import MAX_VALUES, check_values
from bayes_jmcm.parallel import Seed, resolve_seed
from bayes_jmcm.results import by_visit, idata, loo, sensitivity, verdicts
from bayes_jmcm.results.base import At, Result
from bayes_jmcm.results.describe import prior_facts
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.prior_predictive import PriorPredictive
from bayes_jmcm.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Posterior draws. `Model.sample` makes it.

    It reports means, standard deviations and equal-tailed intervals.

    Attributes
    ----------
    idata
        An ArviZ DataTree with `posterior`, `sample_stats`, `observed_data`, `log_likelihood` (one
        value for each subject) and, for the parts whose priors are not flat, `log_prior`.
    priors
        The priors that were used, which are also those of `model`.
    random_seed
        The seed that repeats the draws.
    converged
        Whether R-hat is at most 1.01, effective sample sizes are at least 400, and nothing
        diverged.

    References
    ----------
    Vehtari and others (2021), Bayesian Analysis 16, 667, for R-hat and the effective sample sizes.

    Examples
    --------
    >>> posterior.converged, posterior.divergences
    (True, 0)
    """

    model: Specification
    _thetas: Floats
    idata: xr.DataTree
    priors: Priors
    _sampler: Sampler
    random_seed: int
    _history: History = field(default_factory=History)
    _diagnosed: Mixing | None = None  # by the sampler. A loaded posterior has to do it again

    def __post_init__(self) -> None:
        # `whitened` depends on the priors, so `model.to_pymc()` must have the sampled ones.
        model = copy.copy(self.model)
        model.priors = self.priors
        vars(self).update(model=model)
        vars(self).update(converged=not self._problems())

    @property
    def divergences(self) -> int:
        """The number of divergent transitions, with those between the draws of a thinned run."""
        stats = self.idata["sample_stats"]
        return int(stats["n_divergent" if "n_divergent" in stats else "diverging"].sum())

    @property
    def runs(self) -> pd.DataFrame:
        """Every run of NUTS, with its settings and checks. The draws are those of the last.

        Examples
        --------
        >>> posterior.runs[["purpose", "tune", "divergences"]]
          purpose  tune  divergences
        0   short   100            0
        """
        return pd.DataFrame(self._history.runs)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The table of coefficients, with the checks of their chains.

        Parameters
        ----------
        ci_prob
            The equal-tailed intervals' probability.

        Returns
        -------
        DataFrame
            By (part, term): the mean `estimate`, the standard deviation `se`, `lower`, `upper`,
            `r_hat`, `ess_bulk` and `ess_tail`.

        Examples
        --------
        >>> round(float(posterior.summary().loc[("dependence", "Intercept"), "estimate"]), 1)
        0.7
        """
        table = super().summary(ci_prob)
        mixing = self._mixing.iloc[: len(table)].round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0})
        return table.assign(**{str(name): column.to_numpy() for name, column in mixing.items()})

    def add_predictive(self, random_seed: Seed = None) -> xr.DataTree:
        """Add a `posterior_predictive` group to `idata`, with a replicate for each draw.

        Parameters
        ----------
        random_seed
            Repeats the replicates.

        Returns
        -------
        DataTree
            `idata` itself, with the new group.

        Examples
        --------
        >>> posterior.add_predictive(random_seed=1)["posterior_predictive"]["y"].dims
        ('chain', 'draw', 'row')
        """
        rng = np.random.default_rng(resolve_seed(random_seed))
        values = self.model.density.simulate(self.model.design.data, self._thetas, 1, rng)
        self.idata["posterior_predictive"] = idata.by_row(self.idata, values)
        return self.idata

    def by_visit(self, random_seed: Seed = None, *, max_values: int = MAX_VALUES) -> xr.DataTree:
        """A DataTree in which the unit that is left out is one visit, not one subject.

        `az.loo`, `az.loo_pit`, `az.plot_loo_pit` and `az.loo_expectations` then ask how well a
        visit is predicted from all the other data, its own subject's other visits included.

        Parameters
        ----------
        random_seed
            Repeats the replicates. By default it is the posterior's own.
        max_values
            More draws times visits than this are refused. Each takes 16 bytes.

        Returns
        -------
        DataTree
            The groups of `idata`, with `log_likelihood` and `posterior_predictive` holding each
            visit's log density and a replicate, given its subject's other visits, for each draw.

        References
        ----------
        Bürkner, Gabry and Vehtari (2021). Efficient leave-one-out cross-validation for Bayesian
        non-factorized normal and Student-t models. Computational Statistics 36.

        Examples
        --------
        >>> visits = posterior.by_visit()
        >>> dict(visits["log_likelihood"]["y"].sizes)
        {'chain': 4, 'draw': 1000, 'row': 861}
        """
        check_values(len(self._thetas), self.model.n_obs, max_values)
        seed = self.random_seed if random_seed is None else resolve_seed(random_seed)
        return by_visit.tree(self.model, self._thetas, self.idata, np.random.default_rng(seed))

    def loo(
        self,
        refit: bool | Sequence[Any] = False,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Each subject's leave-one-out log density, by Pareto-smoothed importance sampling.

        Parameters
        ----------
        refit
            True samples again without each subject whose Pareto k is over 0.7, to get its value
            exactly. A list of subjects does so for those.
        n_jobs, progressbar
            How to run the refits.

        Returns
        -------
        DataFrame
            By subject: `elpd`, its Monte Carlo error `mcse`, `pareto_k`, and `refitted`.

        References
        ----------
        Vehtari, Gelman and Gabry (2017), Statistics and Computing 27, 1413.

        Examples
        --------
        >>> posterior.loo(refit=True).columns.tolist()
        ['elpd', 'mcse', 'pareto_k', 'refitted']
        """
        return loo.leave_one_out(self, refit, n_jobs, progressbar)

    def power_scale(
        self, powers: Sequence[float] = (0.5, 2.0), component: str = "prior"
    ) -> sensitivity.Sensitivity:
        """How the posterior moves when the prior or the likelihood is raised to a power.

        The draws are reweighted, so nothing is sampled again.

        Parameters
        ----------
        powers
            The powers to try. Doubling that of a normal prior divides its standard deviation by √2.
        component
            "prior" or "likelihood".

        Returns
        -------
        Sensitivity
            This posterior as the reference, and one for each power.

        References
        ----------
        Kallioinen, Paananen, Bürkner and Vehtari (2024), Statistics and Computing 34, 57.

        Examples
        --------
        >>> moves = posterior.power_scale().table
        >>> bool(moves.loc[("mean", "(curve)")].max() < 0.2)
        True
        """
        return sensitivity.power_scale(self, powers, component)

    def plot_prior_posterior(
        self, at: At = None, ci_prob: float = 0.95, draws: int = 1000
    ) -> "Figure":
        """The prior's bands behind the posterior's.

        Parameters
        ----------
        at, ci_prob
            As for `curves`.
        draws
            The number of draws from the prior.

        Returns
        -------
        Figure
            A panel for each curve.

        Examples
        --------
        >>> figure = posterior.plot_prior_posterior(draws=100)
        """
        from bayes_jmcm.results.plots import bands

        prior = PriorPredictive.of(self.model, draws, self.random_seed, self.priors)
        both = {"prior": prior._draws, "posterior": self._draws}
        return bands.overlay(both, at=at, ci_prob=ci_prob)

    @cached_property
    def _draws(self) -> Draws:
        return Draws.of_distribution(self.model, self._thetas)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return idata.mixing(self.idata, self.model.coefficients, self._diagnosed)

    def _problems(self) -> list[str]:
        return verdicts.problems(self._mixing, self.divergences, self._sampler, self._history)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        details = {
            "priors": self.priors,
            "sampler": vars(self._sampler),
            "history": asdict(self._history),
            "random_seed": self.random_seed,
        }
        return details, {"point": self._draws.stack[:1], "draws": self._thetas}

    def _facts(self) -> dict[str, str]:
        facts = prior_facts(self.model, self.priors) | verdicts.method(self._sampler, self._history)
        return facts | {"Seed": str(self.random_seed)}

    def _verdicts(self) -> list[str]:
        if found := self._problems():
            return found
        agreement = (
            f"The chains agree (R-hat is at most {self._mixing['r_hat'].max():.3f}), give at least "
            f"{self._mixing[['ess_bulk', 'ess_tail']].min().min():,.0f} effective draws of every "
            "coefficient, and did not diverge."
        )
        if several := verdicts.modes(self._history):
            return [agreement, f"{several} The draws cover them all, but a fit finds only one."]
        return [agreement]
