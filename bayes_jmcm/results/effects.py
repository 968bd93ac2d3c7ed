"""What a subject's visits say of its random effects, and of its path without the noise."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, batches, offsets, pair_counts
from bayes_jmcm.covariance.random import EffectsBlock
from bayes_jmcm.data.table import Table
from bayes_jmcm.decompositions.correlation import ByVisit
from bayes_jmcm.decompositions.independent import Independent
from bayes_jmcm.design.gaps import Series
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.design.schedule import nearest_planned
from bayes_jmcm.design.series import History, series_for
from bayes_jmcm.errors import ModelError, check_choice, check_probability
from bayes_jmcm.families.mixture import mixture_quantile
from bayes_jmcm.likelihood.gaussian import Gaussian
from bayes_jmcm.limits import check_grid
from bayes_jmcm.results import forecasts
from bayes_jmcm.results.cautions import check_range, check_valid
from bayes_jmcm.results.draws import CELLS, Draws
from bayes_jmcm.specification import Specification

COLUMNS = ["estimate", "se", "lower", "upper"]
_WORK = 20_000_000  # draws × rows, beyond which draws are thinned
_TAIL_DRAWS = 400


def effects_block(model: Specification) -> EffectsBlock:
    """The parameters of the random effects, which the model must have."""
    block = model.coefficients.blocks.get("random")
    if not isinstance(block, EffectsBlock):
        raise ModelError(
            "This model has no random effects. Add them with model.update(random='1'), or "
            f"random='1 + {model.time}' for a slope too."
        )
    return block


def effect_covariances(model: Specification, thetas: Floats) -> Floats:
    """G for the working effects, as (θ, group, effect, effect)."""
    own = thetas[:, model.coefficients.slices["random"]]
    matrices = effects_block(model).covariances(own.ravel())
    return matrices.reshape(len(thetas), -1, *matrices.shape[1:])


def noise_variances(model: Specification, thetas: Floats, chunk: Chunk) -> Floats:
    """The scale of the noise in each row, for rows of θ. Independent errors are all noise."""
    predictors, layout = model.density.predictors(thetas, chunk.columns), chunk.layout
    total = np.zeros((len(thetas), len(layout.times)))
    if model.noise is not None:
        total += np.exp(predictors["noise"])
    if isinstance(model.decomposition, Independent):
        total += np.exp(predictors["variance"][:, layout.source])
    return total[:, layout.visit_of_row]


def random_effects(draws: Draws, errors: bool, ci_prob: float) -> pd.DataFrame:
    """See `MixedParts.random_effects`."""
    model, data = draws.model, draws.model.design.data
    effects_block(model)
    names = model.design.parts["random"].names
    check_probability("ci_prob", ci_prob)
    draws = draws.tempered().thinned(_WORK // len(data.y))
    if not errors and draws.kind != "distribution":
        draws = Draws(model, draws.stack[:1], draws.kind)
    found = []
    for subjects in batches(data.sizes * len(draws.stack), 8 * CELLS):
        chunk = data.chunk(subjects)
        pieces = [_effects_given(model, *each, chunk) for each in draws.exact_gaussians(chunk)]
        mixed = np.concatenate(pieces, axis=1).reshape(3, len(draws.stack), -1)
        found.append(_summarise(draws, mixed, ci_prob) if errors else _estimate(draws, mixed[0]))
    values = np.concatenate(found, axis=-1).reshape(-1, model.n_subjects, len(names))
    titles = [names, *([f"{what}[{name}]" for name in names] for what in COLUMNS[1:])]
    columns = [title for each in titles[: len(values)] for title in each]
    return pd.DataFrame(np.hstack(list(values)), model.table.ids, columns)


def smooth(
    draws: Draws,
    subject: Any,
    times: Any,
    history: Any,
    ci_prob: float,
    scale: str,
    max_times: int | None = None,
) -> pd.DataFrame:
    """See `MixedParts.smooth`."""
    check_choice("scale", scale, ("model", "original"))
    check_probability("ci_prob", ci_prob)
    model, draws = draws.model, draws.tempered()
    response = model.design.response.formula
    back = forecasts.undo(response) if scale == "original" else None
    table, frame, y = visits_of(model, subject, history)
    seen = frame[model.time].to_numpy()
    asked = _default_times(model, frame) if times is None else table.to_times(times)
    check_grid(len(asked), None, max_times)
    is_seen = np.isin(asked, seen)

    found = np.empty((3, len(draws.stack), len(asked)))
    if is_seen.any():
        found[..., is_seen] = _at_visits(draws, frame, y)[..., seen.searchsorted(asked[is_seen])]
    if not is_seen.all():
        found[..., ~is_seen] = _between_visits(draws, frame, y, asked[~is_seen])
    check_valid(model, np.isnan(found[1]), "at these times")
    result = pd.DataFrame(_summarise(draws, found, ci_prob).T, columns=COLUMNS)
    if back is not None:
        result = result.drop(columns="se").apply(back)
    result.index = pd.Index(asked, name=model.time)
    result.attrs = {"ci_prob": ci_prob, "scale": response.columns[0] if back else response.title}
    return result


def visits_of(
    model: Specification, subject: Any, history: Any
) -> tuple[Table, pd.DataFrame, Floats]:
    """The table that holds a subject, its rows there, and its responses."""
    table, y = model.table, model.design.data.y
    if history is not None:
        table, y = forecasts.read_history(model, history)
    visits = table.visits_of(subject)
    return table, table.frame.iloc[visits], y[visits]


def _effects_given(
    model: Specification, thetas: Floats, gaussian: Gaussian, chunk: Chunk
) -> Floats:
    """The centre, scale and shape of each effect given y, as (3, θ, subject, effect).

    With W = C⁻¹U and e = C⁻¹(y − μ), the centre is G W′e and the scale matrix G − G W′W G.
    """
    layout, starts = chunk.layout, offsets(chunk.layout.sizes)[:-1]
    columns = layout.effects[layout.visit_of_row].T
    w = gaussian.whiten(np.repeat(columns[:, None], len(thetas), axis=1))
    e = gaussian.whiten(chunk.y - gaussian.mean)
    we = np.moveaxis(np.add.reduceat(w * e, starts, axis=-1), 0, -1)
    ww = np.moveaxis(np.add.reduceat(w[:, None] * w, starts, axis=-1), (0, 1), (-2, -1))

    to_reported = effects_block(model).to_reported
    g = to_reported @ effect_covariances(model, thetas)
    g = g[:, layout.group_of("random")[layout.pattern]]
    variance = np.sum(g * (to_reported - g @ ww), axis=-1).clip(0)
    distance = np.add.reduceat(e**2, starts, axis=-1)
    shape, inflation = gaussian.family.conditional(gaussian.shape[:, None], layout.sizes, distance)
    centre, scale = np.sum(g * we[..., None, :], axis=-1), np.sqrt(variance * _last(inflation))
    return np.array(np.broadcast_arrays(centre, scale, _last(shape)))


def _last(values: Any) -> Floats:
    return np.asarray(values)[..., None]


def _at_visits(draws: Draws, frame: pd.DataFrame, y: Floats) -> Floats:
    """The centre, scale and shape of the path at a subject's own visits, as (3, θ, visit).

    With T the noise's variances, the noise is centred at T Σ⁻¹ (y − μ), with scale T − T Σ⁻¹ T.
    """
    model, sizes = draws.model, np.array([len(y)])
    chunk = model.design.replay(Series.whole(frame, sizes), y).chunk()
    pieces = []
    for thetas, gaussian in draws.exact_gaussians(chunk):
        tau = noise_variances(model, thetas, chunk)
        inverse = gaussian.whiten(np.repeat(np.eye(len(y))[:, None], len(tau), axis=1))
        e = gaussian.whiten(y - gaussian.mean)
        distance = np.sum(e**2, axis=1, keepdims=True)
        shape, inflation = gaussian.family.conditional(gaussian.shape[:, None], sizes, distance)
        centre = y - tau * np.sum(inverse * e, axis=-1).T
        variance = (tau - tau**2 * np.sum(inverse**2, axis=-1).T).clip(0)
        pieces.append(np.broadcast_arrays(centre, np.sqrt(variance * inflation), shape))
    return np.concatenate(pieces, axis=1)


def _between_visits(draws: Draws, frame: pd.DataFrame, y: Floats, times: Floats) -> Floats:
    """Likewise at other times: a new measurement given all the visits, less its own noise."""
    model, seen = draws.model, frame[draws.model.time].to_numpy()
    scope = next(model.scopes.split(frame))[0]
    check_range("time", times, scope.times)
    earlier = seen.searchsorted(times)
    rows = frame.iloc[np.maximum(earlier - 1, 0)].assign(**model.profiles.following(times))
    rows = rows.assign(**{model.time: times})
    if model.design.has_lag_curve:
        check_range("lag", np.maximum(times - seen[0], seen[-1] - times), np.r_[0, scope.lags])
    history = History(frame, y, 0 * earlier, earlier, len(y) - earlier, 0 * earlier + len(y))
    plan, found = scope.schedule if model.minds_gaps else None, []
    for some in batches(np.full(len(times), pair_counts(np.array(len(y) + 1))), CELLS):
        chunk = series_for(model.profiles, plan, rows.iloc[some], history.take(some)).chunk()
        edges, known = offsets(chunk.layout.sizes), np.full(len(some), len(y))
        pieces = []
        for thetas, gaussian in draws.exact_gaussians(chunk):
            centre, scale, shape = gaussian.condition(chunk.y, known)
            tau = noise_variances(model, thetas, chunk)[:, edges[1:] - 1]
            # The last entry of C is a new measurement's scale, before the t inflates it.
            share = 1 - tau / gaussian.last_rows()[:, edges[1:] - 1] ** 2
            pieces.append([centre, scale * np.sqrt(share.clip(0)), shape])
        found.append(np.concatenate(pieces, axis=1))
    return np.concatenate(found, axis=-1)


def _default_times(model: Specification, frame: pd.DataFrame) -> Floats:
    """The subject's visits and, between them, a fine grid; or the plan, if the model counts it."""
    seen, scope = frame[model.time].to_numpy(), next(model.scopes.split(frame))[0]
    if not model.minds_gaps and not isinstance(model.decomposition, ByVisit):
        # A regression that has time as a factor has no grid, but only the data's times.
        grids = [model.profiles.grid(part, scope.times) for part in model.design.parts]
        between = next((grid for grid in grids if np.isin(grid, scope.times).all()), grids[0])
    elif scope.schedule.irregular:
        between = seen
    else:
        planned = scope.schedule.times
        between = np.delete(planned, (taken := nearest_planned(planned, seen))[taken >= 0])
    return np.union1d(seen, between[(between > seen[0]) & (between < seen[-1])])


def _estimate(draws: Draws, centre: Floats) -> Floats:
    """A posterior's mean, or else the value at the estimate, as one row."""
    return np.nanmean(centre[1:], axis=0)[None] if draws.kind == "distribution" else centre[:1]


def _summarise(draws: Draws, laws: Floats, ci_prob: float) -> Floats:
    """`COLUMNS` as rows, for a mixture over the draws of each column's centre, scale and shape."""
    family, estimate = draws.model.density.family, _estimate(draws, laws[0])[0]
    centre, scale, shape = laws[:, 1:]
    valid = np.isfinite(centre + scale)
    squares = (centre - estimate) ** 2 + scale**2 * family.variance_ratio(shape)
    with np.errstate(invalid="ignore"):
        se = np.sqrt(np.sum(squares, axis=0, where=valid) / valid.sum(axis=0))
    scale = np.maximum(scale, 1e-12 * (se + np.abs(estimate)) + 1e-150)  # what is known exactly
    tails = (1 - ci_prob) / 2, (1 + ci_prob) / 2
    # A t's distribution function is slow, and a mixture of fewer draws has much the same tails.
    some = slice(None, None, max(min(len(centre) // _TAIL_DRAWS, centre.size // 50_000), 1))
    limits = [mixture_quantile(family, p, centre[some], scale[some], shape[some]) for p in tails]
    return np.array([estimate, se, *limits])
