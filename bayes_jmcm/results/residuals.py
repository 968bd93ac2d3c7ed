"""Residuals, and each subject's distance from the model, at the point estimate."""

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, offsets, positions
from bayes_jmcm.results.draws import Draws

KINDS = ("normalized", "raw", "pearson")


def by_visit(draws: Draws) -> dict[str, Floats]:
    """Each kind of residual, and the whitened errors, in the table's order."""
    data, density = draws.model.design.data, draws.model.density
    family, shape = density.family, density.shape(draws.point)
    raw, white, variance = np.empty((3, len(data.y)))
    for chunk in data.chunks():
        gaussian = density.gaussian(draws.point, chunk)
        raw[chunk.rows] = chunk.y - gaussian.mean
        white[chunk.rows] = gaussian.whiten(chunk.y - gaussian.mean)
        variance[chunk.rows] = gaussian.variances()
    # Under the t, each whitened error is a t again given those before it.
    squares = pd.Series(white**2).groupby(np.repeat(np.arange(len(data.sizes)), data.sizes))
    before = squares.cumsum().to_numpy() - white**2
    shapes, inflation = family.conditional(shape, positions(data.sizes), before)
    return {
        "raw": raw,
        "pearson": raw / np.sqrt(variance),
        "normalized": family.normal_scores(white / np.sqrt(inflation), shapes),
        "white": white,
    }


def distances(draws: Draws) -> pd.DataFrame:
    """See `Result.distances`."""
    table, density = draws.model.table, draws.model.density
    squared = np.add.reduceat(by_visit(draws)["white"] ** 2, offsets(table.sizes)[:-1])
    columns = {
        "visits": table.sizes,
        "distance": np.sqrt(squared / density.variance_ratio(draws.point)),
        "p_value": density.family.tail_probability(
            squared, table.sizes, density.shape(draws.point)
        ),
    }
    return pd.DataFrame(columns, table.ids)
