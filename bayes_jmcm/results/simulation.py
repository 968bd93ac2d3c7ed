"""Replicate responses on the fitted design or a new one."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_frame, match_column
from bayes_jmcm.design.gaps import Series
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
    table, data = model.table, model.design.data
    if new_data is not None:
        new_data = as_frame(new_data, "new_data")
        if match_column(table.subject, new_data) is None:
            new_data = new_data.assign(**{table.subject: 0})
        table = table.arrange(new_data, model.design.covariates, "new_data")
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

    check_values(n, len(table.index), max_values)
    rng = np.random.default_rng(resolve_seed(seed))
    if len(thetas) == 1:
        responses = model.density.simulate(data, thetas, n, rng)
    else:
        responses = np.full((n, len(data.y)), np.nan)
        order, used = np.resize(rng.permutation(len(thetas)), 20 * n), 0
        # A draw that is valid on the data's lags may not be on new ones, and is passed over.
        while (todo := np.isnan(responses).any(axis=1)).any() and used + todo.sum() <= len(order):
            chosen = order[used : used + todo.sum()]
            responses[todo] = model.density.simulate(data, thetas[chosen], 1, rng)
            used += len(chosen)
        check_valid(model, np.arange(-1, used) >= n, "on the times of new_data")
    if np.isnan(responses).any():
        raise ModelError(
            "These coefficients give no valid covariance on these times. For HPC, every angle must "
            "lie between 0 and π."
        )
    return table.align(responses.T).rename_axis(columns="replicate")
