"""The result of maximum likelihood, of REML, or of the posterior's mode."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import (
    ConvergenceWarning,
    ModelError,
    check_count,
    check_probability,
    warn,
)
from bayes_jmcm.inference.bootstrap import replicates
from bayes_jmcm.inference.objective import METHODS, Objective
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.inference.small_sample import errors
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.inference.small_sample.robust import POWERS
from bayes_jmcm.limits import MAX_REPLICATES, SEED_SLIP, check_limit
from bayes_jmcm.parallel import Seed, resolve_seed, serial_blas
from bayes_jmcm.results import boundary, wald
from bayes_jmcm.results.base import Result
from bayes_jmcm.results.bootstrap import Bootstrap
from bayes_jmcm.results.describe import prior_facts
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.specification import Specification

_SUBJECTS_EACH = 10  # fewer for each coefficient of the covariance are few: see docs/validation.md


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A point estimate with asymptotic standard errors. `Model.fit` makes it.

    Attributes
    ----------
    full_loglik
        The log-likelihood at the estimate, with its 2π term. Under REML it is the restricted one,
        on SAS's scale, which depends on how the mean is coded.
    converged
        Whether the gradient is within the tolerance of zero.
    message
        Why not, if it is not.
    iterations
        The optimiser's steps.
    priors
        The priors of a MAP fit; None for maximum likelihood.
    se_type
        "expected", "sandwich", "kenward-roger", "cr2" or "cr3".
    method
        "ml", "reml" or "map".

    Examples
    --------
    >>> round(fit.loglik, 2), fit.converged
    (-1185.73, True)
    """

    model: Specification
    _theta: Floats
    _root: Floats  # R R' is the covariance of θ
    full_loglik: float
    converged: bool
    message: str
    iterations: int
    priors: Priors | None
    se_type: str
    method: str = "ml"
    _undetermined: list[int] = field(default_factory=list)  # the coefficients on a boundary

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return self.model.n_subjects

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return self.model.n_obs

    @property
    def n_params(self) -> int:
        """The number of coefficients."""
        return len(self._theta)

    @property
    def loglik(self) -> float:
        """The log-likelihood without its 2π term, as in the papers."""
        return float(self.full_loglik + (self.n_obs - self._integrated) * np.log(2 * np.pi) / 2)

    @property
    def bic(self) -> float:
        """(-2 loglik + parameters × log subjects) / subjects, as in the papers.

        Under REML every criterion counts the covariance's parameters alone, as SAS does.
        """
        return float(-2 * self.loglik + self._counted * np.log(self.n_subjects)) / self.n_subjects

    @property
    def aic(self) -> float:
        """(-2 loglik + 2 parameters) / subjects."""
        return (-2 * self.loglik + 2 * self._counted) / self.n_subjects

    @property
    def full_bic(self) -> float:
        """`bic` with the 2π term."""
        return self.total_bic / self.n_subjects

    @property
    def total_bic(self) -> float:
        """`full_bic` times the subjects: the usual scale, on which differences are judged."""
        return float(-2 * self.full_loglik + self._counted * np.log(self.n_subjects))

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix.

        Returns
        -------
        DataFrame
            With (part, term) on both axes. The roots of its diagonal are `se`.

        Examples
        --------
        >>> np.allclose(np.diag(fit.cov_params()), fit.se**2)
        True
        """
        coefficients = self.model.coefficients
        slopes = coefficients.linked(coefficients.before_link(self._theta), "slope")
        root = slopes[:, None] * self._slopes @ self._root
        root[self._undetermined] = np.nan
        return pd.DataFrame(root @ root.T, coefficients.index, coefficients.index)

    def wald_test(
        self, part: str | None = None, terms: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Wald tests that coefficients are zero, against the χ² distribution.

        For F tests of the mean's terms in a small sample, use `anova`.

        Parameters
        ----------
        part
            The part to test, such as "variance". By default, all.
        terms
            Terms or single coefficients of `part`, to test jointly in one row. By default each term
            has a row, with a factor's or a spline's columns, in all groups, taken together.

        Returns
        -------
        DataFrame
            By (part, term): `statistic`, `df` and `p_value`. There is no test, but NaN, where zero
            or the estimate is at the edge of a coefficient's range.

        Examples
        --------
        >>> fit.wald_test("dependence", ["lag", "lag^2"])["df"].tolist()
        [2]
        """
        return wald.table(self.model.coefficients, self._theta, self._root, self._held, part, terms)

    def bootstrap(
        self,
        n: int = 1000,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        *,
        kind: str = "subjects",
        progressbar: bool = True,
        max_replicates: int = MAX_REPLICATES,
    ) -> Bootstrap:
        """Refit to `n` replicates of the data, for percentile intervals.

        Parameters
        ----------
        n
            The number of replicates. Those that fail are left out, counted and warned of.
        random_seed
            Repeats the result, whatever `n_jobs` is.
        n_jobs
            joblib's workers; -1 for all cores.
        kind
            "subjects" resamples whole subjects. "parametric" simulates from this fit.
        progressbar
            Whether to show progress.
        max_replicates
            A larger `n` is refused.

        Returns
        -------
        Bootstrap
            This fit's estimates, with errors and intervals from the replicates.

        References
        ----------
        Efron and Tibshirani (1993), An Introduction to the Bootstrap, Chapman and Hall.

        Examples
        --------
        >>> fit.bootstrap(50, random_seed=1).n_failed
        0
        """
        if not self.converged:
            raise ModelError(
                f"This fit did not converge, so it cannot be bootstrapped: {self.message}."
            )
        check_count("n", n)
        what = f"{n:,} replicates were asked for"
        check_limit(n, max_replicates, "max_replicates", what, SEED_SLIP)
        seed, problem = resolve_seed(random_seed), self.model._problem(self._objective)
        thetas, failures = replicates(problem, self._theta, n, kind, seed, n_jobs, progressbar)
        if failures:
            commonest = Counter(reason.split(",")[0] for reason in failures).most_common(1)[0][0]
            message = (
                f"{len(failures):,} of {n:,} bootstrap replicates failed, most often because "
                f"{commonest}."
            )
            if len(thetas) < 2:
                raise ModelError(message)
            warn(
                f"{message} The intervals leave them out, and may be too narrow.",
                ConvergenceWarning,
            )
        return Bootstrap(self, thetas, len(failures), kind, seed)

    @cached_property
    @serial_blas()
    def _draws(self) -> Draws:
        # Fixed, mirrored and with exactly unit covariance, so that linear summaries are analytic.
        size = self._root.shape[1]
        half = np.random.default_rng(0).standard_normal((max(1000, 2 * size), size))
        half = np.linalg.qr(half)[0] * np.sqrt(len(half))
        steps = np.concatenate([np.zeros((1, size)), half, -half]) @ self._root.T
        coefficients = self.model.coefficients
        draws = coefficients.displaced(self._theta, steps).clip(*coefficients.each("bounds").T)
        degrees = self._degrees if self._is_small_sample else None
        return Draws(self.model, np.vstack([self._theta, draws[1:]]), "normal", degrees)

    @property
    def _is_small_sample(self) -> bool:
        return errors.is_small_sample(self.se_type, self.method)

    @property
    def _trusts_covariance(self) -> bool:
        return self.se_type not in POWERS

    @cached_property
    def _degrees(self) -> Degrees:
        problem = self.model._problem(self._objective)
        return errors.degrees_for(self.se_type, self.method, problem, self._theta, self._root)

    @property
    def _objective(self) -> Objective:
        return Objective(self.method, self.priors)

    @property
    def _integrated(self) -> int:
        """How many coefficients the likelihood has integrated out."""
        return len(self.model.coefficients.terms["mean"]) if self.method == "reml" else 0

    @property
    def _counted(self) -> int:
        """How many coefficients the criteria count."""
        return self.n_params - self._integrated

    @serial_blas()
    def _estimates(self, ci_prob: float) -> dict[str, Floats]:
        check_probability("ci_prob", ci_prob)
        coefficients = self.model.coefficients
        centre = coefficients.before_link(self._theta)
        spread = np.linalg.norm(self._slopes @ self._root, axis=1)
        spread[self._held] = np.nan
        columns = {
            "estimate": coefficients.linked(centre),
            "se": spread * coefficients.linked(centre, "slope"),
        }
        df = np.full(len(spread), np.inf)
        if self._is_small_sample:
            df[coefficients.slices["mean"]] = self._degrees.each(coefficients.blocks["mean"].matrix)
            columns["df"] = df
        steps = special.stdtrit(df, (1 + ci_prob) / 2) * np.array([-spread, spread])
        with np.errstate(over="ignore"):
            lower, upper = coefficients.linked(coefficients.displaced(centre, steps))
        return columns | {"lower": lower, "upper": upper}

    @cached_property
    def _slopes(self) -> Floats:
        """The Jacobian in θ of the coefficients before their links."""
        return self.model.coefficients.slopes(self._theta)

    @cached_property
    def _held(self) -> np.ndarray:
        """Which coefficients are at a bound, and so have no spread."""
        spread = np.linalg.norm(self._slopes @ self._root, axis=1)
        held = spread <= 1e-10 * np.linalg.norm(np.abs(self._slopes) @ np.abs(self._root), axis=1)
        held[self._undetermined] = True
        return held

    def _problems(self) -> list[str]:
        at_bounds = boundary.explain(self.model, self._theta, self._held, self._undetermined)
        if self.converged:
            return at_bounds
        failure = f"The fit did not converge: {self.message}. Do not trust the estimates."
        return [failure, *at_bounds]

    def _stored(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        names = ("full_loglik", "converged", "message", "iterations", "se_type", "method")
        details: dict[str, Any] = {
            "priors": self.priors,
            "fit": {name: getattr(self, name) for name in names},
            "undetermined": self._undetermined,
        }
        return details, {"point": self._theta[None], "root": self._root.T}

    def _facts(self) -> dict[str, str]:
        source = f"standard errors from {errors.SE_TYPES[self.se_type]}"
        if self._is_small_sample:
            source = f"the mean's {source}, with {errors.whose_degrees(self.se_type)} df"
        facts = {} if self.priors is None else prior_facts(self.model, self.priors)
        return facts | {
            "Method": f"{METHODS[self.method]}; {source}",
            "Log-likelihood": f"{self.loglik:.4f} ({self.full_loglik:.4f} with the 2π term)",
            "BIC": f"{self.bic:.4f} a subject ({self.total_bic:.2f} in all, with the 2π term)",
        }

    def __repr__(self) -> str:
        at, subjects = self.model.density.covariance_slice, self.model.n_subjects
        count = at.stop - at.start
        if not self.converged or subjects >= _SUBJECTS_EACH * count:
            return super().__repr__()
        mean = " The mean's intervals already allow for the small sample."
        return (
            f"{super().__repr__()}\nWith {subjects:,} subjects for {count:,} coefficients of the "
            f"covariance, the intervals of those {count:,} are likely to be too short. The "
            "posterior's, from model.sample(), cover better."
            f"{mean if self._is_small_sample else ''}"
        )

    def _verdicts(self) -> list[str]:
        if not self.converged:
            return self._problems()
        return [f"The fit converged in {self.iterations} iterations.", *self._problems()]
