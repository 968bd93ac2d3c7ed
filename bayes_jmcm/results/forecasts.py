"""Predictions for new rows, from the population or from each subject's own history."""

import ast
from dataclasses import replace
from itertools import batched
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, batches, offsets, pair_counts, pairs
from bayes_jmcm.data.columns import as_frame, find_column, label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.design import with_visits
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.gaps import Unanswered, unanswered_rows
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.design.schedule import Schedule
from bayes_jmcm.design.scope import Scope
from bayes_jmcm.design.series import History, series_for
from bayes_jmcm.design.sizes import check_visits
from bayes_jmcm.errors import DataWarning, ModelError, check_choice, listing, warn
from bayes_jmcm.families.mixture import mixture_quantile
from bayes_jmcm.limits import check_schedule
from bayes_jmcm.results import delta
from bayes_jmcm.results.cautions import (
    check_density,
    check_range,
    check_valid,
    check_visit,
    check_waits,
)
from bayes_jmcm.results.draws import CELLS, Draws
from bayes_jmcm.results.unseen import check_pairs
from bayes_jmcm.specification import Specification

COLUMNS = ["estimate", "lower", "upper", "mean_lower", "mean_upper"]


def predict(
    draws: Draws,
    new_data: Any,
    history: Any,
    schedule: Any,
    ci_prob: float,
    scale: str,
    given: str = "earlier",
) -> pd.DataFrame:
    """See `Result.predict`."""
    check_choice("scale", scale, ("model", "original"))
    check_choice("given", given, ("earlier", "all"))
    if given == "all" and history is None:
        raise ModelError("given='all' conditions on a subject's visits: pass them as history=.")
    model, design = draws.model, draws.model.design
    table, response = design.table, design.response.formula
    back = undo(response) if scale == "original" else None
    check_schedule(schedule, model.settings.max_visits)
    plan = None if schedule is None else Schedule.given(table.to_times(schedule, "schedule"))
    check_visit(model, new_data)
    if history is None:
        rows = table.conform(new_data, design.covariates, "new_data")
        known = History.empty(rows)
    else:
        rows, known = _with_history(model, new_data, history, given)
    values = np.empty((len(rows), len(COLUMNS)))
    for scope, some in model.scopes.split(rows):
        if plan is not None:
            check_density(model, scope, plan.times, np.array([len(plan.times)]))
            scope = replace(scope, schedule=plan)
        values[some] = _in_scope(draws, scope, rows.iloc[some], known.take(some), ci_prob)
    frame = pd.DataFrame(values if back is None else back(values), rows.index, COLUMNS)
    frame.attrs = {
        "ci_prob": ci_prob,
        "scale": response.title if back is None else response.columns[0],
    }
    # Named so that a printed table says which scale it is on.
    return frame.rename_axis(columns=frame.attrs["scale"] if _wrapper(response) != "" else None)


def _in_scope(
    draws: Draws, scope: Scope, rows: pd.DataFrame, history: History, ci_prob: float
) -> Floats:
    """Predict a few rows at a time, and warn once of all that they reach beyond."""
    model, plan, seen = draws.model, scope.schedule, history.seen
    check_range("time", rows[model.time].to_numpy(), scope.times)
    results, lags, waits = np.full((len(rows), len(COLUMNS)), np.nan), [], []
    invalid, points = [np.zeros(len(draws.stack), bool)], delta.axes(draws)
    for some in batches(pair_counts(len(plan.times) + seen + 1), CELLS):
        series = series_for(
            model.profiles,
            plan if model.minds_gaps else None,
            rows.iloc[some],
            history.take(some),
            model.ignores_earlier_visits,
        )
        if seen[some].any():
            check_pairs(model, series)
        if points is not None:
            results[some] = delta.forecast(points, series.chunk(), seen[some], ci_prob)
        left = np.flatnonzero(np.isnan(results[some]).any(axis=1))
        for few in batched(left, 1 + CELLS // len(draws.stack)):
            at, chunk = some[list(few)], series.chunk(np.array(few))
            results[at], failed = _predict(draws, chunk, seen[at], ci_prob)
            invalid.append(failed[:, np.argmax(failed.sum(axis=0) + len(failed) * failed[0])])
        later, earlier = pairs(series.sizes)
        lags.append(np.unique(np.abs(series.times[later] - series.times[earlier])))
        is_forecast = (seen[some] > 0) & (history.later[some] == 0)
        last = offsets(series.sizes)[1:][is_forecast] - 1
        waits.append(series.times[last] - series.times[last - 1])
    if model.design.has_lag_curve:
        check_range("lag", np.concatenate(lags), scope.lags)
        if plan.irregular:
            check_waits(scope, np.concatenate(waits))
    check_valid(model, np.array(invalid).T, "at the lags of these predictions")
    return results


def _predict(draws: Draws, chunk: Chunk, seen: Ints, ci_prob: float) -> tuple[Floats, np.ndarray]:
    """Each series' last visit given its first `seen`, mixed over the draws, and which fail."""
    model, last = draws.model, offsets(chunk.layout.sizes)[1:] - 1
    pieces = [gaussian.condition(chunk.y, seen) for gaussian in draws.gaussians(chunk)]
    centre, scale, shape = np.concatenate(pieces, axis=1)
    if draws.kind == "replicates":
        # A replicate's variance is biased below the estimate's, as that is below the truth.
        scale[1:] *= scale[0] / np.exp(np.ma.masked_invalid(np.log(scale[1:])).mean(axis=0).data)

    columns = chunk.columns["mean"][:, last[seen == 0]]
    predictor = draws.stack[:, model.coefficients.slices["mean"]] @ columns
    band = np.empty((3, len(seen)))
    band[:, seen == 0] = draws.summarise(
        predictor, ci_prob, model.density.link, linear=True, of_mean=columns.T
    )
    band[:, seen > 0] = draws.summarise(centre[:, seen > 0], ci_prob)
    limits = [
        mixture_quantile(model.density.family, tail, centre[1:], scale[1:], shape[1:])
        for tail in ((1 - ci_prob) / 2, (1 + ci_prob) / 2)
    ]
    limits = [np.where(np.isnan(band[0]), np.nan, limit) for limit in limits]
    return np.column_stack([band[0], *limits, *band[1:]]), np.isnan(scale)


def read_history(model: Specification, history: Any) -> tuple[Table, Floats]:
    """Observed visits as a table, and their responses on the model's scale."""
    design = model.design
    names = [name for name in design.response.formula.columns if name in design.table.frame]
    visits = design.table.arrange(
        history, [*design.covariates, *names], "history", model.missing == "drop"
    )
    check_visits(visits, model.settings.max_visits, "history")
    for note in visits.notes:
        warn(f"In history: {note}", DataWarning)
    return visits, design.response.columns(with_visits(visits.frame, visits.sizes, design.table))[0]


def _with_history(
    model: Specification, new_data: Any, history: Any, given: str
) -> tuple[pd.DataFrame, History]:
    design, table = model.design, model.table
    visits, y = read_history(model, history)
    subjects = table.subjects_in(new_data, "new_data")
    rows = replace(table, origins=visits.origins).conform(new_data, design.covariates, "new_data")
    if strangers := sorted(set(map(label, subjects.cat.categories)) - set(map(label, visits.ids))):
        warn(
            f"history has no rows for subjects {listing(strangers)}, who get the population's "
            "prediction.",
            DataWarning,
        )
    check_range("time", visits.times, table.times)
    unanswered = None
    if design.plan is not None and design.plan.needed:
        frame = as_frame(history, "history")
        names = [*model.response_columns, table.subject, table.time, *design.plan.needed]
        frame = pd.DataFrame({n: frame[find_column(n, frame, "in history")] for n in names})
        empty = unanswered_rows(frame, table.subject, table.time, model.response_columns)
        unanswered = Unanswered.of(empty, visits)
    return rows, History.of(visits, y, subjects, rows[table.time].to_numpy(), given, unanswered)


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
