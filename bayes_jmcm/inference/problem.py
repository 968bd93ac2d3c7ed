"""A likelihood and a prior, and the mode of their product."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.design.design import Design
from bayes_jmcm.errors import DataError, ModelError, check_count
from bayes_jmcm.inference.optimise import Maximand, Optimum, inverse_root, maximise
from bayes_jmcm.inference.prior_density import SCALE_CENTRE, PriorDensity, scale_terms
from bayes_jmcm.inference.starts import (
    ROUGH_STEPS,
    ROUGH_TOLERANCE,
    explore,
    highest,
    with_workable_range,
)
from bayes_jmcm.inference.walls import Walls
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.likelihood.evaluate import Likelihood
from bayes_jmcm.likelihood.restricted import RestrictedLikelihood
from bayes_jmcm.links import IDENTITY
from bayes_jmcm.parallel import serial_blas

MAX_ITERATIONS, TOLERANCE = 500, 1e-5
_SAMPLE = 10_000  # subjects, where there are over four times as many, who show the way first
_SHORT = 40  # steps
_REACH = 2.0  # the furthest that a log, or the like, may move in one step


@dataclass(frozen=True)
class Mode:
    """The top of the posterior, at the smoothing scales that maximise the Laplace marginal."""

    theta: Floats
    loglik: float
    log_scales: Floats
    optimum: Optimum


@dataclass(frozen=True)
class Problem:
    """A model's likelihood on its `subjects` (all, if None; they may repeat), and a prior."""

    design: Design
    density: Density
    prior: PriorDensity
    restricted: bool = False
    subjects: Ints | None = None

    def __getstate__(self) -> dict[str, Any]:
        cached = ("likelihood", "sample")
        return {name: value for name, value in vars(self).items() if name not in cached}

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood of the subjects."""
        kind = RestrictedLikelihood if self.restricted else Likelihood
        return kind(self.density, self.design.data.chunks(self.subjects))

    @property
    def size(self) -> int:
        """The number of subjects."""
        return len(self.design.data.sizes if self.subjects is None else self.subjects)

    @cached_property
    def sample(self) -> "Problem | None":
        """The problem on a fixed few of its subjects, if they are very many."""
        if self.size <= 4 * _SAMPLE or self.prior.smooth:
            return None
        subjects = np.arange(self.size) if self.subjects is None else self.subjects
        return self.on(np.sort(np.random.default_rng(0).choice(subjects, _SAMPLE, replace=False)))

    def on(self, subjects: Ints) -> "Problem":
        """The same model and prior on other subjects."""
        return replace(self, subjects=subjects)

    def independence(self) -> Floats:
        """θ for least squares, a constant variance and independent visits."""
        data, link = self.design.data, self.density.link
        columns = data.columns["mean"]
        if np.ptp(data.y) == 0:
            raise DataError("The response is the same in every row, so there is nothing to fit.")
        if link is not IDENTITY and data.y.mean() <= 0:
            raise DataError("The log link needs a positive mean, but the response's is not.")
        target = (
            data.y if link is IDENTITY else link.forward(np.maximum(data.y, data.y.mean() / 10))
        )
        mean = columns @ target / np.einsum("kn,kn->k", columns, columns)
        variance = np.mean((data.y - link.inverse(mean @ columns)) ** 2)
        if variance <= 1e-20 * data.y.var():
            raise DataError("The mean model fits the response exactly, so it has no variance left.")
        theta = self.density.coefficients.centre(0.0, np.log(variance))
        theta[: len(mean)] = mean
        return with_workable_range(
            self.design, self.density, theta, lambda at: self.likelihood.value_and_gradient(at)[0]
        )

    def mode(
        self,
        start: Floats | None = None,
        max_iterations: int = MAX_ITERATIONS,
        tolerance: float = TOLERANCE,
    ) -> Mode:
        """Find the mode. It reports a failure to converge, and does not warn of it."""
        check_count("max_iterations", max_iterations, least=0)
        if not (isinstance(tolerance, int | float) and 0 < tolerance < np.inf):
            raise ModelError(f"tolerance must be a positive number, not {tolerance!r}.")
        if start is None:
            start = self._from_sample(max_iterations, tolerance)
        if start is not None:
            mode = self._climb(start, max_iterations, tolerance)
            # A plateau is too flat to leave, so one that a start led to must be confirmed.
            if mode.optimum.flat.size == 0:
                return mode
        modes = [] if start is None else [mode]
        if not self.density.covariance.added:
            return highest([*modes, self._climb(self.independence(), max_iterations, tolerance)])
        steps = min(max_iterations, ROUGH_STEPS)
        rough = partial(self._climb, max_iterations=steps, tolerance=ROUGH_TOLERANCE)
        for top in explore(self.design, self.density, self.independence(), rough):
            taken = min(top.optimum.iterations, steps)
            modes.append(self._climb(top.theta, max_iterations, tolerance, taken))
            if modes[-1].optimum.converged:
                break
        return highest(modes)

    def near(self, start: Floats, metric: Floats, tolerance: float = TOLERANCE) -> Floats | None:
        """The θ of a mode close to `start`, or None if a short climb does not find one.

        It saves computing the information, by taking the `metric` of a similar problem's optimum.
        """
        maximand = self.maximand(np.full(len(self.prior.smooth), SCALE_CENTRE))
        maximand = replace(maximand, metric=lambda _: metric)
        with serial_blas():
            point = self.prior.coordinates(start)
            optimum = maximise(maximand, point, _SHORT, tolerance, scoring=False)
        found = optimum.converged and np.isfinite(optimum.value) and optimum.flat.size == 0
        return self.prior.theta(optimum.point) if found else None

    def maximand(self, log_scales: Floats) -> Maximand:
        """The log posterior in the prior's coordinates, at these smoothing scales."""
        prior, precision = self.prior, self.prior.total_precision(log_scales)
        open_ended = self.density.coefficients.each("open_ended") & (precision == 0)
        open_ended[[named.index for named in prior.named]] = False
        if prior.is_flat:
            evaluate, metric = self.likelihood.value_and_gradient, self.likelihood.information
            return Maximand(evaluate, metric, *self._bounds, open_ended)

        def log_posterior(a: Floats) -> tuple[float, Floats]:
            value, gradient = self.likelihood.value_and_gradient(prior.theta(a))
            value, gradient = (
                value - 0.5 * precision @ a**2,
                gradient @ prior.matrix - precision * a,
            )
            for named in prior.named:
                density, slope, _ = named.derivatives(a[named.index])
                value += density if np.isfinite(density + slope) else -np.inf
                gradient[named.index] += slope
            return value, gradient

        def curvature(a: Floats) -> Floats:
            information = self.likelihood.information(prior.theta(a))
            matrix = prior.matrix.T @ information @ prior.matrix + np.diag(precision)
            for named in prior.named:
                matrix[named.index, named.index] += max(-named.derivatives(a[named.index])[2], 0)
            return matrix

        return Maximand(log_posterior, curvature, *self._bounds, open_ended)

    def _from_sample(self, steps: int, tolerance: float) -> Floats | None:
        """A start at the very top, by way of the sample's mode and with its metric."""
        if self.sample is None or steps < _SHORT:
            return None
        mode = self.sample.mode(None, steps, 0.01)
        if not mode.optimum.converged:
            return None
        return self.near(mode.theta, mode.optimum.metric * self.size / _SAMPLE, tolerance / 2)

    def _climb(self, start: Floats, max_iterations: int, tolerance: float, taken: int = 0) -> Mode:
        with serial_blas():
            log_scales, iterations = np.full(len(self.prior.smooth), SCALE_CENTRE), 0
            a = self._first_point(start)
            walls = Walls.of(self.design, self.density) if self.prior.is_flat else None
            climb = maximise if walls is None else walls.climb
            for _ in range(100):
                optimum = climb(
                    self.maximand(log_scales), a, max_iterations, tolerance, taken=taken
                )
                a, iterations, taken = optimum.point, iterations + optimum.iterations, 0
                if not (self.prior.smooth and optimum.converged):
                    break
                better = self._best_scales(optimum, log_scales)
                if np.abs(better - log_scales).max() < 1e-3:
                    break
                log_scales = better
            else:
                optimum = replace(
                    optimum, converged=False, message="the smoothing scales did not settle"
                )
            theta = self.prior.theta(a)
            loglik = optimum.value
            if not self.prior.is_flat:
                loglik = float(self.likelihood.value_and_gradient(theta)[0])
        if not optimum.converged and self._at_wall(theta):
            optimum = replace(
                optimum, message=self.density.covariance.serial.decomposition.at_limit
            )
        return Mode(theta, loglik, log_scales, replace(optimum, iterations=iterations))

    def _at_wall(self, theta: Floats) -> bool:
        decomposition = self.density.covariance.serial.decomposition
        if (at := self.density.coefficients.slices.get("dependence")) is None:
            return False
        columns = self.design.data.columns.get("dependence")
        predictor = theta[at] if columns is None else theta[at] @ columns
        dependence = decomposition.link.inverse(predictor)
        low, high = decomposition.limits
        return bool(min(dependence.min() - low, high - dependence.max()) < 1e-4)

    def _first_point(self, theta: Floats) -> Floats:
        a = self.prior.start_near(theta, lambda trial: self.likelihood.value_and_gradient(trial)[0])
        if not np.isfinite(self.likelihood.value_and_gradient(self.prior.theta(a))[0]):
            low, high = self.density.covariance.serial.decomposition.limits
            raise ModelError(
                "The starting values give no valid covariance"
                + (
                    f": the dependence must lie between {low:g} and {high:.4g}"
                    if high < np.inf
                    else ""
                )
                + ". Pass another start, and check that the dependence formula has an intercept"
                + (" and that the priors allow such values." if self.prior.named else ".")
            )
        return np.clip(a, *self._bounds[:2])

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats, Floats]:
        """Each prior coordinate's limits, and the most that it may move in a step."""
        coefficients, prior = self.density.coefficients, self.prior
        bounds, scales = coefficients.each("bounds"), np.diag(prior.matrix)
        bounded = np.isfinite(bounds).any(axis=1)
        lower, upper = bounds.T.copy()
        lower[bounded], upper[bounded] = (bounds.T - prior.offset)[:, bounded] / scales[bounded]
        reach = np.where(bounded | coefficients.each("open_ended"), _REACH, np.inf)
        for named in prior.named:
            lower[named.index] = max(lower[named.index], named.bounds[0])
            upper[named.index] = min(upper[named.index], named.bounds[1])
        return lower, upper, reach

    def _best_scales(self, optimum: Optimum, log_scales: Floats) -> Floats:
        """The log τ that maximise the marginal, with the likelihood taken as quadratic."""
        from scipy.optimize import minimize

        now = self.prior.total_precision(log_scales)
        normal = self.prior.precision > 0

        def loss(trial: Floats) -> float:
            precision = self.prior.total_precision(trial)
            root = inverse_root(optimum.metric + np.diag(precision - now), np.ones(len(now), bool))
            if root is None:
                return np.inf
            # The exponent is written as a change from the present mode, to keep its digits.
            shift = (precision - now) * optimum.point
            evidence = 0.5 * (np.sum((shift @ root) ** 2) - shift @ optimum.point)
            evidence += np.log(np.diag(root)).sum() + 0.5 * np.log(precision[normal]).sum()
            return -evidence - scale_terms(trial).sum()

        bounds = [(scale - 2, scale + 2) for scale in log_scales]
        return minimize(loss, log_scales, method="L-BFGS-B", jac="3-point", bounds=bounds).x
