"""Predictions for new rows, from the population or from each subject's own history."""

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, batches, offsets, pair_counts, pairs, positions
from bayes_jmcm.data.columns import label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.design import with_visits
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.ragged import Block
from bayes_jmcm.design.schedule import Schedule
from bayes_jmcm.design.scope import Scope
from bayes_jmcm.design.series import Past, series_for
from bayes_jmcm.errors import DataWarning, ModelError, check_choice, listing, warn
from bayes_jmcm.likelihood.factors import Factors
from bayes_jmcm.likelihood.family import conditional, mixture_quantile
from bayes_jmcm.results.cautions import (
    check_density,
    check_range,
    check_valid,
    check_visit,
    check_waits,
)
from bayes_jmcm.results.draws import Draws

if TYPE_CHECKING:
    from bayes_jmcm.model import Model

_CELLS = 250_000  # numbers in any one working array, which bounds the memory
COLUMNS = ["estimate", "lower", "upper", "mean_lower", "mean_upper"]


def predict(
    draws: Draws, new_data: Any, history: Any, schedule: Any, ci_prob: float, scale: str
) -> pd.DataFrame:
    """See `Result.predict`."""
    check_choice("scale", scale, ("model", "original"))
    model, design = draws.model, draws.model.design
    table, response = design.table, design.response.formula
    back = undo(response) if scale == "original" else None
    given = None if schedule is None else Schedule.given(table.to_times(schedule, "schedule"))
    check_visit(model, new_data)
    if history is None:
        targets, past = table.conform(new_data, design.covariates, "new_data"), None
    else:
        targets, past = _with_history(draws, new_data, history)
    values = np.empty((len(targets), len(COLUMNS)))
    for scope, rows in model.scopes.split(targets):
        if given is not None:
            check_density(model, scope, given.times, np.array([len(given.times)]))
            scope = replace(scope, schedule=given)
        values[rows] = _in_scope(
            draws, scope, targets.iloc[rows], past and past.take(rows), ci_prob
        )
    frame = pd.DataFrame(values if back is None else back(values), targets.index, COLUMNS)
    frame.attrs = {
        "ci_prob": ci_prob,
        "scale": response.title if back is None else response.columns[0],
    }
    # Named so that a printed table says which scale it is on.
    return frame.rename_axis(columns=frame.attrs["scale"] if _wrapper(response) != "" else None)


def last_rows(draws: Draws, block: Block) -> Iterator[tuple[Floats, Factors, Floats]]:
    """For a few draws at a time: the means, the factors, and each series' last row of C."""
    cost = np.full(len(draws.stack), block.dependence.shape[1] + len(block.y))
    for some in batches(cost, _CELLS):
        mean, factors = draws.model.form.moments(draws.stack[some], block)
        rows = factors.last_rows().reshape(len(some), -1)
        yield mean, factors, rows[:, block.layout.visit_of_row]


def _in_scope(
    draws: Draws, scope: Scope, targets: pd.DataFrame, past: Past | None, ci_prob: float
) -> Floats:
    """Predict a few rows at a time, and warn once of all that they reach beyond."""
    model, plan = draws.model, scope.schedule
    seen = np.zeros(len(targets), int) if past is None else past.seen
    check_range("time", targets[model.time].to_numpy(), scope.times)
    results, lags, waits, invalid = [], [], [], []
    # A row costs its draws, or the pairs of a long series.
    costs = np.maximum(pair_counts(len(plan.times) + seen + 1), len(draws.stack))
    for rows in batches(costs, _CELLS):
        some = past and past.take(rows)
        series = series_for(
            model.profiles, plan, targets.iloc[rows], some, model.ignores_earlier_visits
        )
        result, failed = _predict(draws, series.block(), seen[rows], ci_prob)
        results.append(result)
        invalid.append(failed[:, np.argmax(failed.sum(axis=0) + len(failed) * failed[0])])
        (later, earlier), last = pairs(series.sizes), offsets(series.sizes)[1:][seen[rows] > 0] - 1
        lags.append(np.unique(series.times[later] - series.times[earlier]))
        waits.append(series.times[last] - series.times[last - 1])
    if model.design.has_lag_curve:
        check_range("lag", np.concatenate(lags), scope.lags)
        if plan.irregular:
            check_waits(scope, np.concatenate(waits))
    check_valid(model, np.array(invalid).T, "at the lags of these predictions")
    return np.concatenate(results)


def _predict(draws: Draws, block: Block, seen: Ints, ci_prob: float) -> tuple[Floats, np.ndarray]:
    """With y = μ + C e, the observed visits fix their own e, and the other e stay random."""
    model, sizes = draws.model, block.layout.sizes
    starts, last = offsets(sizes)[:-1], offsets(sizes)[1:] - 1
    known = positions(sizes) < np.repeat(seen, sizes)
    pieces = []
    for mean, factors, rows in last_rows(draws, block):
        e = np.where(known, factors.whiten(block.y - mean), 0) if known.any() else 0 * mean
        sums = (np.where(known, rows * e, 0), np.where(known, 0, rows**2), e**2)
        shift, variance, distance = (np.add.reduceat(terms, starts, axis=1) for terms in sums)
        pieces.append(np.array([mean[:, last] + shift, variance, distance]))
    centre, variance, distance = np.concatenate(pieces, axis=1)
    nu, inflation = conditional(model.form.nu(draws.stack)[:, None], seen, distance)
    scale = np.sqrt(variance * inflation)
    if draws.kind == "replicates":
        # A replicate's variance is biased below the estimate's, as that is below the truth.
        scale[1:] *= scale[0] / np.exp(np.ma.masked_invalid(np.log(scale[1:])).mean(axis=0).data)

    predictor = draws.stack[:, model.coefficients.slices["mean"]] @ block.mean[:, last[seen == 0]]
    band = np.empty((3, len(seen)))
    band[:, seen == 0] = draws.summarise(predictor, ci_prob, model.form.link, linear=True)
    band[:, seen > 0] = draws.summarise(centre[:, seen > 0], ci_prob)
    limits = [
        mixture_quantile(tail, centre[1:], scale[1:], nu[1:])
        for tail in ((1 - ci_prob) / 2, (1 + ci_prob) / 2)
    ]
    limits = [np.where(np.isnan(band[0]), np.nan, limit) for limit in limits]
    return np.column_stack([band[0], *limits, *band[1:]]), np.isnan(scale)


def read_history(model: "Model", history: Any) -> tuple[Table, Floats]:
    """Observed visits as a table, and their responses on the model's scale."""
    design = model.design
    names = [name for name in design.response.formula.columns if name in design.table.frame]
    visits = design.table.arrange(
        history, [*design.covariates, *names], "history", model.missing == "drop"
    )
    for note in visits.notes:
        warn(f"In history: {note}", DataWarning)
    return visits, design.response.columns(with_visits(visits.frame, visits.sizes, design.table))[0]


def _with_history(draws: Draws, new_data: Any, history: Any) -> tuple[pd.DataFrame, Past]:
    design, table = draws.model.design, draws.model.design.table
    visits, y = read_history(draws.model, history)
    subjects = table.subjects_in(new_data, "new_data")
    targets = replace(table, origins=visits.origins).conform(
        new_data, design.covariates, "new_data"
    )
    if strangers := sorted(set(map(label, subjects.cat.categories)) - set(map(label, visits.ids))):
        warn(
            f"history has no rows for subjects {listing(strangers)}, who get the population's "
            "prediction.",
            DataWarning,
        )
    check_range("time", visits.times, table.times)
    return targets, Past.of(visits, y, subjects, targets[table.time].to_numpy())


def _wrapper(response: Formula) -> str | None:
    """The one function around the response's column: "" for none, and None for anything more."""
    node, names = ast.parse(response.code.removeprefix("0 + "), mode="eval").body, []
    while isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        names.append(ast.unparse(node.func).removeprefix("np."))
        node = node.args[0]
    names = [name for name in names if name != "I"]
    return "".join(names) if isinstance(node, ast.Name) and len(names) < 2 else None


def undo(response: Formula) -> Any:
    """The function from the model's scale to that of the response's column."""
    inverses = {
        "": lambda x: x,
        "log": np.exp,
        "log2": np.exp2,
        "log10": lambda x: 10**x,
        "log1p": np.expm1,
        "sqrt": lambda x: np.maximum(x, 0) ** 2,
    }
    if (name := _wrapper(response)) not in inverses:
        raise ModelError(
            f"The original scale is offered for the log or the square root of a column, not for "
            f"{response.text}. Transform the predictions yourself."
        )
    return inverses[str(name)]
