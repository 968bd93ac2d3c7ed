"""Residuals, and each subject's distance from the model, at the point estimate."""

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, offsets, positions
from bayes_jmcm.likelihood import family
from bayes_jmcm.results.draws import Draws

KINDS = ("normalized", "raw", "pearson")


def by_visit(draws: Draws) -> dict[str, Floats]:
    """Each kind of residual, and the whitened errors, in the table's order."""
    data, form = draws.model.design.data, draws.model.form
    raw, white, variance = np.empty((3, len(data.y)))
    for block in data.blocks():
        mean, factors = form.moments(draws.point, block)
        raw[block.rows] = block.y - mean
        white[block.rows] = factors.whiten(block.y - mean)
        variance[block.rows] = factors.variances()[block.layout.visit_of_row]
    # Under the t, each whitened error is a t again given those before it.
    squares = pd.Series(white**2).groupby(np.repeat(np.arange(len(data.sizes)), data.sizes))
    before = squares.cumsum().to_numpy() - white**2
    nu, inflation = family.conditional(form.nu(draws.point), positions(data.sizes), before)
    return {
        "raw": raw,
        "pearson": raw / np.sqrt(variance * family.variance_ratio(form.nu(draws.point))),
        "normalized": family.normal_scores(nu, white / np.sqrt(inflation)),
        "white": white,
    }


def distances(draws: Draws) -> pd.DataFrame:
    """See `Result.distances`."""
    table, nu = draws.model.design.table, draws.model.form.nu(draws.point)
    squared = np.add.reduceat(by_visit(draws)["white"] ** 2, offsets(table.sizes)[:-1])
    columns = {
        "visits": table.sizes,
        "distance": np.sqrt(squared / family.variance_ratio(nu)),
        "p_value": family.tail_probability(float(nu), table.sizes, squared),
    }
    return pd.DataFrame(columns, table.ids)
