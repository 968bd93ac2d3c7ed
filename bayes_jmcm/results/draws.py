"""A point estimate with draws about it, and how they turn into intervals."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats, Ints, batches, pair_counts
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.errors import check_probability
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.likelihood.gaussian import Gaussian
from bayes_jmcm.links import IDENTITY, Link
from bayes_jmcm.specification import Specification

CELLS = 250_000  # numbers in any one working array, which bounds the memory
_STEP = 1e-5  # the share of a draw's distance from the estimate at which a tangent is taken
_WIDEST = 0.5  # the standard deviation of a log variance, up to which normal draws are trusted


@dataclass(frozen=True)
class Draws:
    """Working coefficients: the point estimate in the first row, and a draw in each other.

    `kind` is "normal" for draws with exactly the estimate's asymptotic mean and covariance,
    "replicates" for a bootstrap's, and "distribution" for a posterior or a prior. A fit whose
    mean has t intervals gives their `degrees`.
    """

    model: Specification
    stack: Floats
    kind: Literal["normal", "replicates", "distribution"]
    degrees: Degrees | None = field(default=None, repr=False)

    @classmethod
    def of_distribution(cls, model: Specification, thetas: Floats) -> Self:
        """Draws from a posterior or a prior, with their mean for the point estimate."""
        return cls(model, np.vstack([thetas.mean(axis=0), thetas]), "distribution")

    @property
    def point(self) -> Floats:
        """The point estimate."""
        return self.stack[0]

    @property
    def for_simulation(self) -> Floats:
        """The coefficients that replicates come from: a distribution's draws, or the estimate."""
        return self.stack[1:] if self.kind == "distribution" else self.stack[:1]

    def thinned(self, most: int) -> Self:
        """At most about this many draws, evenly spaced."""
        step = -(-(len(self.stack) - 1) // max(most, 100))
        return replace(self, stack=np.concatenate([self.stack[:1], self.stack[1::step]]))

    def tempered(self) -> Self:
        """The draws for what needs the parts of a covariance, and not just their sum.

        In a sum, a small part's log variance can have a standard error of 5 or 50. Normal draws of
        that would swamp the whole, which the data determine well, so such directions are shrunk.
        """
        density = self.model.density
        if self.kind != "normal" or not density.covariance.added or np.isnan(self.stack).any():
            return self
        own, stack = density.covariance_slice, self.stack.copy()
        steps = stack[1:, own] - self.point[own]
        variances, directions = np.linalg.eigh(steps.T @ steps / len(steps))
        shares = _WIDEST / np.sqrt(np.maximum(variances, _WIDEST**2))
        stack[1:, own] = self.point[own] + steps @ directions * shares @ directions.T
        return replace(self, stack=stack)

    def gaussian(self, chunk: Chunk, rows: Any = slice(None)) -> Gaussian:
        """A chunk's distributions under rows of `stack`.

        The data can determine a sum of parts well, and each part badly. Normal draws of the parts
        would then leave the curved ridge on which the sum is right, and inflate it. So for a fit,
        the factor of a sum follows its tangent at the estimate, as in the delta method.
        """
        density, thetas = self.model.density, self.stack[rows]
        if self.kind != "normal" or not density.covariance.added:
            return density.gaussian(thetas, chunk)
        own, near = density.covariance_slice, thetas.copy()
        near[:, own] = self.point[own] + _STEP * (thetas[:, own] - self.point[own])
        moved, centre = density.gaussian(near, chunk), density.gaussian(self.point, chunk)
        diag = centre.diag * (moved.diag.reshape(len(near), -1) / centre.diag) ** (1 / _STEP)
        lower = centre.lower + (moved.lower.reshape(len(near), -1) - centre.lower) / _STEP
        return replace(moved, diag=diag.ravel(), lower=lower.ravel())

    def gaussians(self, chunk: Chunk) -> Iterator[Gaussian]:
        """A chunk's distributions under the rows of `stack`, a few at a time."""
        for rows in self._batches(chunk):
            yield self.gaussian(chunk, rows)

    def exact_gaussians(self, chunk: Chunk) -> Iterator[tuple[Floats, Gaussian]]:
        """A few rows of `stack` at a time, with their exact distributions, whose parts add up."""
        for rows in self._batches(chunk):
            yield self.stack[rows], self.model.density.gaussian(self.stack[rows], chunk)

    def _batches(self, chunk: Chunk) -> list[Ints]:
        planned = (chunk.layout.planned or chunk.layout).lengths
        return batches(np.full(len(self.stack), pair_counts(planned).sum() + len(chunk.y)), CELLS)

    def summarise(
        self,
        values: Floats,
        ci_prob: float,
        link: Link = IDENTITY,
        *,
        linear: bool = False,
        simultaneous: bool = False,
        of_mean: Floats | None = None,
    ) -> Floats:
        """The estimate and the two limits of `link.inverse(values)`, as three rows.

        `values` has a row for each of `stack`'s. Draws of NaN are left out. If the values are
        `linear` in the coefficients, a fit's interval is exactly Wald's. A `simultaneous` band
        holds all columns at once, by the largest standardised deviation. `of_mean` has each
        column's gradient in the mean's coefficients as a row, if it depends on those alone.
        """
        check_probability("ci_prob", ci_prob)
        tails, draws = np.array([1 - ci_prob, 1 + ci_prob]) / 2, values[1:]
        quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "All-NaN|Mean of empty|Degrees of", RuntimeWarning)
            centre, estimate = values[0], link.inverse(values[0])
            if self.kind == "distribution":
                centre, estimate = np.nanmean(draws, 0), np.nanmean(link.inverse(draws), 0)
            if linear and self.kind == "normal":
                limits = centre + special.ndtri(tails)[:, None] * np.nanstd(draws, axis=0)
            else:
                limits = quantile(draws, tails, axis=0)
            if simultaneous:
                sd = np.nanstd(draws, axis=0)
                worst = np.nanmax(np.abs(draws - centre) / np.where(sd > 0, sd, np.inf), axis=1)
                reach = np.nanquantile(worst, ci_prob) * sd
                limits = np.fmin(limits[0], centre - reach), np.fmax(limits[1], centre + reach)
            if self.degrees is not None and of_mean is not None:
                # Each limit moves out to the t quantile with the same tail as its normal one.
                sd, df = np.nanstd(draws, axis=0), self.degrees.each(of_mean)
                z = (np.array(limits) - centre) / sd
                t = -np.sign(z) * special.stdtrit(df, special.ndtr(-np.abs(z)))
                limits = np.where(np.isfinite(t), centre + t * sd, limits)
            return np.where(np.isnan(estimate), np.nan, [estimate, *link.inverse(np.array(limits))])
