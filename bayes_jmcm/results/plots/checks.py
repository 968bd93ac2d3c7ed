"""Figures that set the data against what a model expects."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import check_count, check_probability
from bayes_jmcm.limits import MAX_REPLICATES, SEED_SLIP, check_limit
from bayes_jmcm.parallel import Seed, resolve_seed
from bayes_jmcm.results import curves, simulation
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.empirical import Bins
from bayes_jmcm.results.plots import bands, canvas
from bayes_jmcm.results.residuals import by_visit

if TYPE_CHECKING:
    from bayes_jmcm.results.prior_predictive import PriorPredictive

_CELLS = 500_000  # simulated responses that are held at once


def residuals(draws: Draws) -> Figure:
    """See `Plots.plot_residuals`."""
    model, times = draws.model, draws.model.table.times
    values, bins = by_visit(draws)["normalized"], Bins.of(model.table)
    shown, shade = canvas.thin(len(values), 5000), canvas.colour(0)
    with canvas.panels(3) as (figure, (quantiles, spread, left)):
        expected = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        ranks = np.union1d(shown, np.r_[0:50, -50:0] % len(values))  # the tails matter most
        quantiles.scatter(expected[ranks], np.sort(values)[ranks], 8, shade, linewidths=0)
        quantiles.axline((0, 0), slope=1, color=canvas.GREY, linewidth=0.8)
        quantiles.set(xlabel="normal quantile", ylabel="normalized residual")

        spread.scatter(times[shown], values[shown], 6, canvas.GREY, alpha=0.3, linewidths=0)
        sd = np.sqrt(bins.variances(values, np.ones(len(values), bool)))
        for sign in (-2, 2):
            spread.plot(bins.centres, sign * sd, color=shade, marker=".")
            spread.axhline(sign, color=canvas.GREY, linestyle="--", linewidth=0.8)
        canvas.name_axes(spread, model, "normalized residual")

        lags = bins.by_lag(times, np.subtract)
        limit = 1.96 / np.sqrt(np.maximum(bins.pairs_by_lag, 1))
        left.fill_between(lags, -limit, limit, color=canvas.GREY, alpha=0.2, linewidth=0)
        left.plot(lags, bins.by_lag(values, np.multiply), "o", color=shade)
        left.axhline(0, color=canvas.GREY, linewidth=0.8)
        canvas.name_axes(left, model, "correlation")
        left.set_ylabel("correlation of the residuals")
        canvas.caption(
            figure,
            "If the model is right, the points follow the line; two standard deviations (blue) "
            "stay near ±2; and about 95% of the correlations lie in the grey band.",
            bins.note,
        )
    return figure


def predictive(draws: Draws, n: int, ci_prob: float, seed: int) -> Figure:
    """See `Plots.plot_predictive_check`."""
    check_count("n", n, least=2)
    check_limit(n, MAX_REPLICATES, None, f"{n:,} simulated data sets were asked for", SEED_SLIP)
    check_probability("ci_prob", ci_prob)
    model, table = draws.model, draws.model.table
    bins, y, everyone = Bins.of(table), model.design.data.y, np.ones(len(table.rows), bool)
    mean, variances, variograms = y - by_visit(draws)["raw"], [], []
    for response in chain([y], _replicates(draws, n, seed)):
        centred = bins.centred(response - mean, everyone)
        variances.append(bins.variances(centred, everyone))
        variograms.append(bins.by_lag(centred, lambda later, earlier: (later - earlier) ** 2 / 2))
    lags = bins.by_lag(table.times, np.subtract)
    with canvas.panels(2, height=3.9) as (figure, (by_time, by_lag)):
        _against(by_time, bins.centres, np.array(variances), ci_prob)
        _against(by_lag, lags, np.array(variograms), ci_prob)
        canvas.name_axes(by_time, model, "variance about the mean")
        canvas.name_axes(by_lag, model, "correlation")
        by_lag.set_ylabel("variogram (half the mean squared change)")
        canvas.legend(by_time)
        canvas.caption(
            figure, f"Shaded: the central {100 * ci_prob:g}% of {n} simulated data sets.", bins.note
        )
    return figure


def _replicates(draws: Draws, n: int, seed: int) -> Iterator[Floats]:
    """Simulated responses in the table's order, of which large data have few at any time."""
    model, step = draws.model, max(1, _CELLS // draws.model.n_obs)
    for first in range(0, n, step):
        own: Seed = seed if n <= step else np.random.default_rng([resolve_seed(seed), first])
        count = min(step, n - first)
        yield from simulation.responses(model, model.design.data, draws.for_simulation, count, own)


def prior(predictive: "PriorPredictive", at: Mapping[str, Any] | None, ci_prob: float) -> Figure:
    """See `PriorPredictive.plot`."""
    draws, model = predictive._draws, predictive._draws.model
    parts, table = bands.own_parts(model)[:3], model.table
    with canvas.panels(4, height=3.4) as (figure, axes):
        figure.set_figwidth(13)
        notes = bands.draw(axes[:3], {"": draws}, parts, at=at, ci_prob=ci_prob)
        some = curves.evaluate(draws, parts, None, None, model.profiles.expand(at)[1][0])
        for panel, curve in zip(axes, some, strict=False):
            lines = curve.link.inverse(curve.values[1:16]).T
            panel.plot(curve.x, lines, color=canvas.colour(0), linewidth=0.6, alpha=0.6)
        bands.scatter_data(axes[0], model, coloured=False)
        canvas.legend(axes[0])

        bins, responses = Bins.of(table), predictive.responses.to_numpy()[table.rows]
        for share in (ci_prob, 0.5):
            tails = [(1 - share) / 2, (1 + share) / 2]
            limits = [
                np.quantile(responses[bins.of_visit == b], tails) for b in range(len(bins.centres))
            ]
            axes[3].fill_between(
                bins.centres, *np.transpose(limits), color=canvas.colour(1), alpha=0.2, linewidth=0
            )
        bands.scatter_data(axes[3], model, coloured=False)
        canvas.name_axes(axes[3], model, f"drawn {model.design.response.formula.title}")
        right = f"Right: the central 50% and {100 * ci_prob:g}% of drawn responses, over the data."
        canvas.caption(figure, "The prior, with 15 of its draws.", *notes, right)
    return figure


def _against(axes: Axes, x: Floats, values: Floats, ci_prob: float) -> None:
    """The first row of values, against the spread of the others."""
    kept = np.isfinite(x) & np.isfinite(values[0])
    low, middle, high = np.quantile(
        values[1:, kept], [(1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2], axis=0
    )
    axes.fill_between(x[kept], low, high, color=canvas.colour(0), alpha=0.25, linewidth=0)
    axes.plot(x[kept], middle, color=canvas.colour(0), label="simulated")
    axes.plot(x[kept], values[0, kept], "o", color="#222222", markersize=4, label="observed")
