"""Forecasts from a fit to many subjects, by the delta method in place of thousands of draws."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.parallel import serial_blas
from bayes_jmcm.results.draws import Draws

_SUBJECTS = 20  # for each coefficient, from which on the draws would add only their own noise
_REACH = 2.0  # standard errors, over which a forecast must be close to linear
_BEND, _SPREAD = 0.1, 0.1  # the most curvature, beside the slope; the most SD of the log scale


def axes(draws: Draws) -> Draws | None:
    """The estimate with a step either way along each of its errors' axes, if those will do."""
    model, steps = draws.model, draws.stack[1:] - draws.point
    many = model.n_subjects >= _SUBJECTS * len(draws.point)
    plain = model.density.is_linear and draws.kind == "normal" and draws.degrees is None
    if not (many and plain and np.isfinite(steps).all()):
        return None
    with serial_blas():
        root = _REACH * np.linalg.qr(steps / np.sqrt(len(steps)), mode="r")
    return replace(draws, stack=draws.point + np.vstack([0 * draws.point, root, -root]))


def forecast(points: Draws, chunk: Chunk, seen: Ints, ci_prob: float) -> Floats:
    """`forecasts.COLUMNS` from the `axes`, with NaN for the series that are not close to linear."""
    pieces = [gaussian.condition(chunk.y, seen)[:2] for gaussian in points.gaussians(chunk)]
    centre, scale = np.concatenate(pieces, axis=1)
    (centre_sd, centre_bends), (log_sd, log_bends) = _moments(centre), _moments(np.log(scale))
    middle, tail = centre[0] + centre_bends.sum(axis=0), (1 + ci_prob) / 2

    # The mixture over an uncertain scale is taken as the t with its variance and kurtosis.
    variance = scale[0] ** 2 * np.exp(2 * log_bends.sum(axis=0) + 2 * log_sd**2) + centre_sd**2
    df = 4 + 1 / np.maximum(2 * log_sd**2, 1e-12)
    wide = special.stdtrit(df, tail) * np.sqrt(variance * (1 - 2 / df))
    narrow = special.ndtri(tail) * centre_sd
    found = [centre[0], middle - wide, middle + wide, middle - narrow, middle + narrow]
    linear = (np.abs(centre_bends).sum(axis=0) <= _BEND * centre_sd) & (log_sd <= _SPREAD)
    return np.where(linear, found, np.nan).T


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """Each column's standard deviation, and what each axis adds to its expected value."""
    up, down = np.split(values[1:], 2)
    sd = np.linalg.norm(up - down, axis=0) / (2 * _REACH)
    return sd, (up + down - 2 * values[0]) / (2 * _REACH**2)
