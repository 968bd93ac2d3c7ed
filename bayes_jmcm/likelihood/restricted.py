"""The restricted likelihood (Patterson and Thompson, 1971), in which the mean is integrated out.

It is the greatest value over β of the full likelihood, less half of log|X′Σ⁻¹X|. So that sum can
be maximised over all of θ at once, by the same optimiser and with the same information as metric.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from bayes_jmcm.arrays import Floats
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.families.normal import LOG_2PI
from bayes_jmcm.likelihood.columns import squares_gradient, whiten_rows
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.likelihood.evaluate import Likelihood


class RestrictedLikelihood(Likelihood):
    """On SAS's scale, where X holds the mean's columns as reported."""

    def __init__(self, density: Density, chunks: Sequence[Chunk]) -> None:
        super().__init__(density, chunks)
        to_reported = density.coefficients.blocks["mean"].matrix
        self._constant = len(to_reported) * LOG_2PI / 2 + np.linalg.slogdet(to_reported)[1]
        self._rows = [np.ascontiguousarray(chunk.columns["mean"].T) for chunk in chunks]

    def _total(self, theta: Floats) -> Floats:
        def first_pass(which: int) -> tuple[Any, ...]:
            piece = self.pieces[which]
            mean, factors = piece.factorise(theta)
            white = whiten_rows(
                factors.diag, factors.lower, self._rows[which], piece.layout.table, piece.inverted
            )
            return mean, factors, white, white.T @ white

        found = self.each(first_pass, range(len(self.pieces)))
        root, failed = linalg.lapack.dpotrf(sum(products for *_, products in found), lower=True)
        if failed or not np.isfinite(root).all():
            return np.full(1 + len(theta), np.nan)
        inverse = linalg.lapack.dtrtri(root, lower=True)[0]

        def second_pass(which: int) -> Floats:
            # log|X′Σ⁻¹X| changes as do the squared distances of X's columns, once orthonormal.
            piece, (mean, factors, white, _) = self.pieces[which], found[which]
            logp, d_mean, d_log, d_lower, d_shape = piece.derivatives(theta, mean, factors)
            more_log, more_lower = squares_gradient(
                factors.diag, factors.lower, white @ inverse.T, piece.layout.table, piece.inverted
            )
            d_log, d_lower = d_log + more_log, d_lower + more_lower
            return piece.collect(factors, logp, d_mean, d_log, d_lower, d_shape)

        total: Any = sum(self.each(second_pass, range(len(found))))
        total[0] += self._constant - np.log(np.diag(root)).sum()
        return total
