"""Replicate responses on the fitted design or a new one."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_frame, match_column
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.gaps import Series
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.design.sizes import check_visits
from bayes_jmcm.errors import ModelError, check_count, listing
from bayes_jmcm.limits import MAX_VALUES, check_values
from bayes_jmcm.parallel import Seed, resolve_seed
from bayes_jmcm.results.cautions import check_series, check_valid, check_visit
from bayes_jmcm.results.unseen import check_pairs
from bayes_jmcm.specification import Specification


def simulate(
    model: Specification,
    thetas: Floats,
    new_data: Any,
    n: int,
    seed: Seed,
    max_values: int = MAX_VALUES,
) -> pd.DataFrame:
    """`n` replicates, from one θ or each from a different row of `thetas`."""
    check_count("n", n)
    table, data = (model.table, model.design.data) if new_data is None else _new(model, new_data)
    check_values(n, len(table.index), max_values)
    return table.align(responses(model, data, thetas, n, seed).T).rename_axis(columns="replicate")


def responses(model: Specification, data: Ragged, thetas: Floats, n: int, seed: Seed) -> Floats:
    """The replicates as rows, in order of subject and time."""
    rng = np.random.default_rng(resolve_seed(seed))
    if len(thetas) == 1:
        drawn = model.density.simulate(data, thetas, n, rng)
    else:
        drawn = np.full((n, len(data.y)), np.nan)
        order, used = np.resize(rng.permutation(len(thetas)), 20 * n), 0
        # A draw that is valid on the data's lags may not be on new ones, and is passed over.
        while (todo := np.isnan(drawn).any(axis=1)).any() and used + todo.sum() <= len(order):
            chosen = order[used : used + todo.sum()]
            drawn[todo] = model.density.simulate(data, thetas[chosen], 1, rng)
            used += len(chosen)
        check_valid(model, np.arange(-1, used) >= n, "on the times of new_data")
    if np.isnan(drawn).any():
        raise ModelError(
            "These coefficients give no valid covariance on these times. For HPC, every angle must "
            "lie between 0 and π."
        )
    return drawn


def _new(model: Specification, new_data: Any) -> tuple[Table, Ragged]:
    """A user's own subjects and times, checked, and the model's columns on them."""
    new_data = as_frame(new_data, "new_data")
    if match_column(model.subject, new_data) is None:
        new_data = new_data.assign(**{model.subject: 0})
    table = model.table.arrange(new_data, model.design.covariates, "new_data")
    check_visits(table, model.settings.max_visits, "new_data")
    check_visit(model, new_data)
    subject = np.repeat(np.arange(len(table.sizes)), table.sizes)
    for scope, rows in model.scopes.split(table.frame):
        sizes = np.unique(subject[rows], return_counts=True)[1]
        check_series(model, scope, table.times[rows], sizes)
    data = model.design.replay(Series.whole(table.frame, table.sizes))
    for part, columns in data.columns.items():
        if np.isnan(columns).any():
            cells = listing(model.design.parts[part].empty_cells, 4)
            raise ModelError(
                f"new_data needs the {part} where the data cannot estimate it, because no row "
                f"has {cells}. Leave those visits out."
            )
    check_pairs(model, data)
    return table, data
