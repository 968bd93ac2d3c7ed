"""Wald's tests that some of a fit's coefficients are zero."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError, check_choice, listing
from bayes_jmcm.parameters import Coefficients, ParameterBlock


def table(
    coefficients: Coefficients,
    theta: Floats,
    root: Floats,
    held: np.ndarray,
    part: str | None,
    terms: str | Sequence[str] | None,
) -> pd.DataFrame:
    """See `Fit.wald_test`. R R′ is θ's covariance, and `held` marks the estimates at a bound."""
    parts = [name for name, block in coefficients.blocks.items() if not block.variable]
    if part is not None or terms is not None:
        check_choice("part", part, parts)
    rows = {}
    for name in parts if part is None else [part]:
        at, block = coefficients.slices[name], coefficients.blocks[name]
        # There is no test if zero is on the edge of the range, or if the estimate is.
        on_edge = held[at] | (block.link.inverse(np.zeros(len(block.terms))) != 0)
        for title, chosen in _hypotheses(block, terms).items():
            df, statistic = int(chosen.sum()), np.nan
            if not on_edge[chosen].any():
                statistic = _statistic(block, theta[at], root[at], chosen)
            rows[name, title] = statistic, df, special.chdtrc(df, statistic)
    index = pd.MultiIndex.from_tuples(rows, names=["part", "term"])
    return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p_value"])


def _hypotheses(block: ParameterBlock, terms: str | Sequence[str] | None) -> dict[str, np.ndarray]:
    """Which of a part's coefficients each test is about, by its title."""
    owners, names = np.array(block.owners), np.array(block.terms)
    if terms is None:
        return {str(term): owners == term for term in dict.fromkeys(owners)}
    terms = [terms] if isinstance(terms, str) else list(terms)
    if (unknown := set(terms) - {*owners, *names}) or not terms:
        raise ModelError(
            f"The {block.name} has no term {listing(unknown)}. It has {listing(names, 20)}."
        )
    return {", ".join(terms): np.isin(owners, terms) | np.isin(names, terms)}


def _statistic(block: ParameterBlock, theta: Floats, root: Floats, chosen: np.ndarray) -> float:
    # Raw powers are nearly collinear, so test an orthonormal basis of the same hypothesis.
    basis, scales = np.linalg.qr(block.slopes(theta)[chosen].T)
    values = basis.T @ theta
    if block.regression is None:
        values = np.linalg.solve(scales.T, block.before_link(theta)[chosen])
    triangle = np.linalg.qr((basis.T @ root).T, mode="r")
    return float(np.sum(np.linalg.solve(triangle.T, values) ** 2))
