"""How much each combination of a regression's coefficients bends its curve."""

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.design.design import Design

_ROWS, _STEP = 1000, 1 / 50


def curvature(design: Design, part: str) -> Floats:
    """A matrix D for which |D θ|² is the curve's mean squared second derivative.

    It is summed over time or lag and the numeric covariates, each scaled to a range of 1, and
    found by differences, so that it serves polynomials, splines and interactions alike.
    """
    regression, rows = design.parts[part], design.rows(part)
    spread = np.linspace(_STEP, 1 - _STEP, _ROWS)
    sample = rows.iloc[np.random.default_rng(0).integers(len(rows), size=_ROWS)]
    blocks = [np.zeros((len(regression.names),) * 2)]
    for name in dict.fromkeys([regression.x, *regression.terms.formula.variables.values()]):
        if rows[name].dtype != float or name == regression.by or name in regression.terms.discrete:
            continue
        low, width = rows[name].min(), np.ptp(rows[name])
        before, at, after = (
            regression.columns(sample.assign(**{name: low + width * (spread + shift).clip(0, 1)}))
            for shift in (-_STEP, 0, _STEP)
        )
        blocks.append((before - 2 * at + after).T / (_STEP**2 * np.sqrt(_ROWS)))
    return np.concatenate(blocks)
