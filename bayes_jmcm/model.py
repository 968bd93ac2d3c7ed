"""The model: the user's front door."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_frame
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.constant import constant_response
from bayes_jmcm.errors import ConvergenceWarning, DataWarning, ModelError, warn
from bayes_jmcm.inference.objective import Objective
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.inference.problem import MAX_ITERATIONS, TOLERANCE
from bayes_jmcm.inference.small_sample.errors import assess, check_se
from bayes_jmcm.inference.target import WHITENED
from bayes_jmcm.inference.uncertainty import undetermined
from bayes_jmcm.limits import (
    MAX_COEFFICIENTS,
    MAX_DRAWS,
    MAX_GROUPS,
    MAX_PAIRS,
    MAX_REPLICATES,
    MAX_VALUES,
    MAX_VISITS,
    check_draws,
)
from bayes_jmcm.parallel import Seed, resolve_seed, serial_blas
from bayes_jmcm.results import describe, simulation
from bayes_jmcm.results.cautions import check_density, check_gaps
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.results.prior_predictive import PriorPredictive
from bayes_jmcm.settings import Settings
from bayes_jmcm.specification import Source, Specification

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

    from bayes_jmcm.inference.nuts import Sampler
    from bayes_jmcm.results.posterior import Posterior


class Model(Specification):
    """Regressions for the mean, the log variance and the dependence of repeated measurements.

    Parameters
    ----------
    formula
        "response ~ terms of the mean". Formulas are formulaic's, with `sqrt`, `log`, `exp`, `np`,
        `C`, `I`, `poly`, `center`, `scale` and the splines `bs`, `cr` and `cc`. `visit` is the
        visit's number within its subject, unless the data has such a column.
    data
        A pandas or Polars table with a row for each visit. It is never changed.
    subject, time
        The names of two columns, or of levels of the index. Time may be numbers, dates, durations,
        labels like "Baseline" and "Week 2", or an ordered categorical of names.
    variance
        The terms of the log variance.
    dependence
        The terms of the dependence, for each pair of visits. `lag` is the later time minus the
        earlier, a column is its value at the later visit, and `earlier(column)` at the earlier.
    degrees
        (p, d, q) adds polynomials of time to the mean and the variance, and of lag to the
        dependence, reported as raw powers. A tuple such as (1, 3) in place of a degree keeps just
        those powers. A dict from group to triple gives each group its own.
    by
        A column whose groups each get their own coefficients, or a dict from part to column.
    decomposition
        The serial part: "mcd", "acd", "hpc" or "ma"; "independent"; a process in continuous time,
        "ar1", "matern32", "matern52" or "gaussian"; "cs"; by planned visit, "ar1-visits", "toep",
        "ad" or "un" (also "us"); or a `Decomposition`.
    family
        "normal", or "student_t" for a multivariate t on each subject.
    link
        The mean's link: "identity" or "log".
    priors
        `Priors`, "flat" or "smooth". By default they are weak, and scale with the data.
    missing
        "raise", or "drop" to leave out incomplete rows and say how many.
    schedule
        The planned times of visits, for gaps, predictions and implied curves. By default they are
        read from the data.
    time_unit, time_origin
        For dates and durations, the unit: "days" by default, or from "seconds" to "years". For
        dates, time 0: the earliest by default, a date, or "subject" for each one's first visit.
    context
        Your own functions and constants, by the names that the formulas use.
    max_pairs
        The most pairs of visits to accept. A model takes 100 to 150 bytes a pair.
    gaps
        What a visit that was missed before a subject's last does to a decomposition. "integrate"
        builds the covariance on the planned visits and keeps the attended ones. "skip" builds it
        on the attended ones alone, as the papers do. Unset, it is "skip", and may warn.
    random
        The terms of random effects for each subject, such as "1 + week", with an unstructured
        covariance. They are integrated out.
    noise
        The terms of the log variance of independent measurement error: "1" for a constant one.
    max_visits, max_coefficients, max_groups
        The most visits of one subject, coefficients of one regression, and groups of `by`. They
        stop a slip, such as an id used as a factor, before it fills the memory.

    References
    ----------
    Pourahmadi (1999), Biometrika 86, 677, for "mcd"; Chen and Dunson (2003), Biometrics 59, 762,
    for "acd"; Zhang and Leng (2012), Biometrika 99, 141, for "ma"; Zhang, Leng and Tang (2015),
    Journal of the Royal Statistical Society B 77, 219, for "hpc".

    Diggle (1988), Biometrics 44, 959, for the sum of random effects, a serial part and noise.

    Lange, Little and Taylor (1989), Journal of the American Statistical Association 84, 881, for
    Student's t.

    Examples
    --------
    >>> model = bj.Model("weight ~ 1", pigs, subject="pig", time="week", degrees=(3, 2, 2))
    >>> round(model.fit().bic, 3)
    33.531
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        subject: str,
        time: str,
        variance: str = "1",
        dependence: str = "1",
        degrees: Any = None,
        by: str | Mapping[str, str] | None = None,
        decomposition: str | Decomposition = "hpc",
        family: str = "normal",
        link: str = "identity",
        priors: Priors | str | None = None,
        missing: str = "raise",
        schedule: Any = None,
        time_unit: str | None = None,
        time_origin: Any = None,
        context: Mapping[str, Any] | None = None,
        max_pairs: int = MAX_PAIRS,
        gaps: str | None = None,
        random: str | None = None,
        noise: str | None = None,
        max_visits: int = MAX_VISITS,
        max_coefficients: int = MAX_COEFFICIENTS,
        max_groups: int = MAX_GROUPS,
    ) -> None:
        settings = Settings(
            formula=formula,
            subject=subject,
            time=time,
            variance=variance,
            dependence=dependence,
            degrees=degrees,
            by=by,
            decomposition=decomposition,
            family=family,
            link=link,
            priors=priors,
            missing=missing,
            schedule=schedule,
            time_unit=time_unit,
            time_origin=time_origin,
            context=context,
            max_pairs=max_pairs,
            gaps=gaps,
            random=random,
            noise=noise,
            max_visits=max_visits,
            max_coefficients=max_coefficients,
            max_groups=max_groups,
        )
        source = data if isinstance(data, Source) else Source(as_frame(data))
        super().__init__(settings, source)
        is_loaded = source.table is not None and source.sibling is None
        if not is_loaded:
            self._announce(source.sibling)

    def update(self, **changes: Any) -> Self:
        """A model on the same rows, with some of the constructor's arguments changed.

        Rows that were dropped stay dropped, so that the two can be compared.

        Parameters
        ----------
        **changes
            Any arguments of `Model`. With `data=`, it is the same model on other data.

        Returns
        -------
        Model
            A new model. This one is not changed.

        Examples
        --------
        >>> model.update(decomposition="mcd", degrees=(3, 1, 1)).degrees
        (3, 1, 1)
        """
        arguments = {"data": self.data} | self.settings.arguments
        if unknown := set(changes) - set(arguments):
            raise ModelError(f"Model has no argument {unknown.pop()!r}.")
        if set(changes).isdisjoint({"data", "subject", "time", "time_unit", "time_origin"}):
            arguments["data"] = Source(self.data, self.table, self)
        return type(self)(**(arguments | changes))

    def fit(
        self,
        method: str = "ml",
        *,
        start: Any = None,
        max_iterations: int = MAX_ITERATIONS,
        tolerance: float = TOLERANCE,
        se: str = "expected",
        priors: Priors | str | None = None,
    ) -> Fit:
        """Find the mode. A fit that does not converge warns, and has `converged=False`.

        Parameters
        ----------
        method
            "ml" for maximum likelihood, "reml" for restricted maximum likelihood, or "map" for
            the posterior's mode under the model's priors.
        start
            A `Fit`, a Series like its `params`, or a dict from part to values. The default is
            least squares with independent visits.
        max_iterations
            The most steps to take.
        tolerance
            How long the gradient may be at the end, in standard errors.
        se
            "expected" for the expected information, or "sandwich" for errors that hold even if
            the covariance model or the family is wrong, given many subjects. For the mean in a
            small sample: "kenward-roger", under REML, allows for the covariance's being estimated,
            and "cr2" and "cr3" are sandwiches corrected for their bias.
        priors
            For "map", priors in place of the model's.

        Returns
        -------
        Fit
            The estimates, with their standard errors and the log-likelihood.

        References
        ----------
        Patterson and Thompson (1971), Biometrika 58, 545, for REML.

        Kenward and Roger (1997), Biometrics 53, 983, whose linear form is used.

        White (1982), Econometrica 50, 1, for "sandwich", which under REML is that of Liang and
        Zeger (1986), Biometrika 73, 13; Bell and McCaffrey (2002), Survey Methodology 28, 169, for
        "cr2"; Mancl and DeRouen (2001), Biometrics 57, 126, for "cr3".

        Examples
        --------
        >>> round(model.fit().loglik, 2)
        -1185.73
        """
        fit = self._fit(method, start, max_iterations, tolerance, se, priors)
        for problem in fit._problems():
            warn(problem, ConvergenceWarning)
        return fit

    def sample(
        self,
        draws: int | None = None,
        chains: int = 4,
        random_seed: Seed = None,
        *,
        tune: int | str | None = None,
        target_accept: float | None = None,
        priors: Priors | str | None = None,
        cores: int | None = None,
        progressbar: bool = True,
        log_likelihood: bool = True,
        max_draws: int = MAX_DRAWS,
    ) -> "Posterior":
        """Sample the posterior with NUTS, and warn if the chains should not be trusted.

        If none of `draws`, `tune` and `target_accept` is given, the settings are chosen to suit the
        posterior, and the result's `runs` says how. If one is given, there is a single run, and the
        others are 1,000, 500 and 0.9.

        Parameters
        ----------
        draws, chains
            The draws to keep from each chain, and the chains.
        tune
            The draws spent on tuning, or "auto" to have the settings chosen for any `draws`.
        random_seed
            Repeats the draws, whatever `cores` is.
        target_accept
            Raise it towards 1 if there are divergences.
        priors
            Priors in place of the model's.
        cores
            How many chains run at once. By default, as many as there are cores.
        progressbar
            Whether to show progress.
        log_likelihood
            Whether `idata` holds each subject's log density, at 8 bytes a subject and draw.
        max_draws
            More draws than this, over all chains and with the tuning, are refused.

        Returns
        -------
        Posterior
            The draws, with their checks.

        References
        ----------
        Hoffman and Gelman (2014), Journal of Machine Learning Research 15, 1593.

        Examples
        --------
        >>> posterior = model.sample(random_seed=1, progressbar=False)
        >>> posterior.converged
        True
        """
        from bayes_jmcm.inference.nuts import Sampler

        sampler = Sampler.asked(draws, chains, tune, target_accept)
        check_draws(sampler.draws, sampler.chains, sampler.tune, max_draws)
        posterior = self._sample(sampler, priors, random_seed, cores, progressbar, log_likelihood)
        for problem in posterior._problems():
            warn(problem, ConvergenceWarning)
        return posterior

    def to_pymc(self, fused: bool = True, *, priors: Priors | str | None = None) -> "pm.Model":
        """The PyMC model.

        Its one free variable, `whitened`, is zero at the mode. The deterministics `mean_coef`,
        `variance_coef`, `dependence_coef` and `nu` are the coefficients as reported. The observed
        variable `y` holds the responses in order of subject and time.

        Parameters
        ----------
        fused
            Whether to use the compiled kernel. If not, the graph has stock operations only.
        priors
            Priors in place of the model's.

        Returns
        -------
        pymc.Model
            A new model, which you may add to and sample as you like.

        Examples
        --------
        >>> model.to_pymc().free_RVs
        [whitened]
        """
        from bayes_jmcm.inference.pymc_model import build

        return build(self._target(priors), self.design.data.chunk(), fused)

    def initvals(
        self, params: Any = None, *, priors: Priors | str | None = None
    ) -> dict[str, Floats]:
        """Coefficients as `initvals` for `to_pymc()`.

        Parameters
        ----------
        params
            As `fit`'s `start`. The default is least squares with independent visits.
        priors
            The priors that `to_pymc` was given, if any.

        Returns
        -------
        dict
            The value of the free variable, `whitened`.

        Examples
        --------
        >>> list(model.initvals(fit.params))
        ['whitened']
        """
        target = self._target(priors)
        theta = target.problem.independence()
        return {
            WHITENED: target.whiten(
                theta if params is None else self.coefficients.working(params, theta)
            )
        }

    def prior_predictive(
        self,
        draws: int = 500,
        random_seed: Seed = None,
        *,
        priors: Priors | str | None = None,
        max_draws: int = MAX_REPLICATES,
        max_values: int = MAX_VALUES,
    ) -> PriorPredictive:
        """Draw curves and responses from the priors, to see what they say.

        Parameters
        ----------
        draws
            The number of draws.
        random_seed
            Repeats the draws.
        priors
            Priors in place of the model's.
        max_draws, max_values
            More draws than the first are refused, and more responses in all than the second.

        Returns
        -------
        PriorPredictive
            The drawn coefficients, with their curves and responses.

        Examples
        --------
        >>> model.prior_predictive(20, random_seed=1).responses.shape
        (861, 20)
        """
        return PriorPredictive.of(self, draws, random_seed, priors, max_draws, max_values)

    def simulate(
        self,
        params: Any,
        new_data: Any = None,
        n: int = 1,
        random_seed: Seed = None,
        *,
        max_values: int = MAX_VALUES,
    ) -> pd.DataFrame:
        """Draw responses from given coefficients, to plan a study.

        The model's own response is not used, so a column of zeros will do.

        Parameters
        ----------
        params
            A Series indexed like `terms`, or a dict from part to values.
        new_data
            Subjects, times and covariates, in place of the model's. Without a subject column it is
            one subject.
        n
            The number of replicates.
        random_seed
            Repeats the draws.
        max_values
            More responses than this in all are refused.

        Returns
        -------
        DataFrame
            On the rows' index, with a column for each replicate, on the scale of the formula's
            response.

        Examples
        --------
        >>> line = bj.Model("weight ~ week", pigs, subject="pig", time="week", decomposition="mcd")
        >>> line.simulate({"mean": [16, 7], "variance": [1.5], "dependence": [0.1]}, n=3).shape
        (861, 3)
        """
        return simulation.simulate(
            self, self.coefficients.working(params)[None], new_data, n, random_seed, max_values
        )

    def plot_trajectories(self, subjects: Any = None) -> "Figure":
        """Subjects' responses over time.

        Parameters
        ----------
        subjects
            Those to draw. By default all, or 300 if there are more.

        Returns
        -------
        Figure
            A line for each subject, coloured by any `by` group.

        Examples
        --------
        >>> figure = model.plot_trajectories([4601, 4602])
        """
        from bayes_jmcm.results.plots.subjects import trajectories

        return trajectories(self, subjects, None)

    def __repr__(self) -> str:
        return describe.aligned(
            describe.model_facts(self) | describe.prior_facts(self, self.priors)
        )

    def _announce(self, sibling: Specification | None) -> None:
        """Warn of what is doubtful in the data or the schedule, unless `sibling` has done so."""
        for note in self.design.notes:
            if sibling is None or note not in sibling.design.notes:
                warn(note, DataWarning)
        response = self.design.response.formula
        is_new = sibling is None or (sibling.design.response.formula, sibling.by) != (
            response,
            self.by,
        )
        if is_new and (constant := constant_response(self.design)):
            warn(f"In the data, {constant}.", DataWarning)
        schedule = self.settings.schedule
        known = sibling is not None and np.array_equal(schedule, sibling.settings.schedule)
        if schedule is not None and not known and self.design.plan is None:
            check_density(self, self.scopes.whole, self.schedule, np.array([len(self.schedule)]))
        warned = sibling is not None and sibling.settings.gaps is None and sibling.serial.minds_gaps
        if self.settings.gaps is None and not (known and warned):
            check_gaps(self)

    def _fit(
        self,
        method: str = "ml",
        start: Any = None,
        max_iterations: int = MAX_ITERATIONS,
        tolerance: float = TOLERANCE,
        se: str = "expected",
        priors: Priors | str | None = None,
    ) -> Fit:
        objective = Objective(method, self._priors(priors) if method == "map" else None)
        if method != "map" and priors not in (None, "flat"):
            raise ModelError("Maximum likelihood uses no priors. Pass method='map' with them.")
        problem = self._problem(objective)
        check_se(se, method, problem)
        theta = None if start is None else self.coefficients.working(start, problem.independence())
        mode = problem.mode(theta, max_iterations, tolerance)
        mode, root, degrees = assess(problem, mode, se, method)
        optimum = mode.optimum
        cause = None if optimum.converged else constant_response(self.design)
        fit = Fit(
            self,
            mode.theta,
            root,
            mode.loglik,
            optimum.converged,
            cause or optimum.message,
            optimum.iterations,
            objective.priors,
            se,
            method,
            undetermined(problem, mode),
        )
        if degrees is not None:
            vars(fit)["_degrees"] = degrees  # which it would otherwise work out again
        return fit

    def _sample(
        self,
        sampler: "Sampler",
        priors: Priors | str | None,
        random_seed: Seed,
        cores: int | None = None,
        progressbar: bool = False,
        log_likelihood: bool = True,
    ) -> "Posterior":
        from bayes_jmcm.inference.tuning import sample
        from bayes_jmcm.results.idata import assemble
        from bayes_jmcm.results.posterior import Posterior

        seed, used, target = resolve_seed(random_seed), self._priors(priors), self._target(priors)
        run = sample(target, sampler, seed, cores, progressbar)
        with serial_blas():
            idata = assemble(target, run.z, run.stats, log_likelihood)
            thetas = target.theta(np.concatenate(run.z))
        return Posterior(self, thetas, idata, used, run.sampler, seed, run.history, run.mixing)


def as_model(given: Any) -> Model:
    """A model, or a result's model with that result's priors."""
    model = getattr(given, "model", given)
    if not isinstance(model, Model):
        raise ModelError(
            f"This needs a bj.Model, or a result of one, not a {type(given).__name__}."
        )
    priors = getattr(getattr(given, "fit", given), "priors", None)
    return model if priors in (None, model.priors) else model.update(priors=priors)
