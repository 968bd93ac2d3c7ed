"""Figures of whole covariance matrices: regressograms, heat maps, and fitted against sample."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError
from bayes_jmcm.results import residuals
from bayes_jmcm.results.components import second_moments
from bayes_jmcm.results.covariance import covariance
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.empirical import Bins, cholesky_windows
from bayes_jmcm.results.plots import bands, canvas

_MOST_TICKS = 12


def regressogram(named: Mapping[str, Draws], ci_prob: float) -> Figure:
    """See `Plots.plot_regressogram`."""
    draws = next(iter(named.values()))
    model, bins = draws.model, Bins.of(draws.model.table)
    if model.density.covariance.added:
        raise ModelError(
            "A regressogram decomposes the whole sample covariance, of which this model's curves "
            "describe only the serial part. Use plot_fitted_correlations or plot_predictive_check."
        )
    raw, sets = residuals.by_visit(draws)["raw"], canvas.groups(model)
    with canvas.panels(2, height=3.9) as (figure, axes):
        for which, (_, rows) in enumerate(sets):
            sd = np.sqrt(bins.variances(raw, rows) / model.density.variance_ratio(draws.point))
            shade = canvas.colour(which) if len(sets) > 1 else "#333333"
            points: list[list[tuple[float, float]]] = [[], []]
            for first, factor in cholesky_windows(bins.correlations(raw, rows) * np.outer(sd, sd)):
                log_variance, dependence = model.decomposition.invert(factor)
                *before, time = bins.centres[first : first + len(factor)]
                points[0].append((time, log_variance[-1]))
                points[1] += zip(time - np.array(before), dependence[-1, :-1], strict=True)
            for panel, found in zip(axes, points, strict=True):
                x, y = np.reshape(found, (-1, 2)).T
                panel.scatter(x, y, 14, shade, alpha=0.7, linewidths=0, zorder=3)
        notes = bands.draw(axes, named, ("variance", "dependence"), ci_prob=ci_prob)
        canvas.legend(axes[0])
        ragged = len(raw) < len(bins.centres) * model.n_subjects
        pairwise = (
            "The data are unbalanced: each sample covariance uses the subjects seen at both times."
        )
        canvas.caption(
            figure, "Points: sample values.", *notes, pairwise if ragged else "", bins.note
        )
    return figure


def heat_maps(draws: Draws, times: Any, at: Mapping[str, Any] | None, ci_prob: float) -> Figure:
    """See `Plots.plot_correlation`."""
    dataset = covariance(draws, times, at, ci_prob).sortby(["time", "other_time"])
    correlation, table = dataset["correlation"], draws.model.table
    varied, stamps = correlation.dims[:-3], dataset["time"].to_numpy()
    sets = [
        dict(zip(varied, each, strict=True))
        for each in product(*(dataset[v].values for v in varied))
    ]
    widths = correlation.sel(statistic="upper") - correlation.sel(statistic="lower")
    ticks = canvas.thin(len(stamps), _MOST_TICKS)
    labels = [f"{stamp:.5g}" if abs(stamp) >= 100 else f"{stamp:.3g}" for stamp in stamps[ticks]]
    rotation = 90 if max(map(len, labels)) > 2 else 0
    with canvas.panels(2, len(sets), height=3.6) as (figure, axes):
        for row, settings in enumerate(sets):
            maps = {
                "correlation": (correlation.sel(statistic="estimate"), "RdBu_r", -1, 1),
                f"width of its {100 * ci_prob:g}% interval": (
                    widths,
                    "Purples",
                    0,
                    float(widths.max()),
                ),
            }
            for panel, (title, (values, colours, low, high)) in zip(
                axes[2 * row :], maps.items(), strict=False
            ):
                matrix = values.sel(settings).to_numpy()
                figure.colorbar(panel.imshow(matrix, colours, vmin=low, vmax=high), shrink=0.75)
                panel.set_title(
                    "\n".join(filter(None, [canvas.describe(settings), title])), fontsize="medium"
                )
                panel.set_xticks(ticks, labels, fontsize="small", rotation=rotation)
                panel.set_yticks(ticks, labels, fontsize="small")
                panel.set(xlabel=table.time, ylabel=table.time)
                if len(stamps) <= _MOST_TICKS:
                    _write_cells(panel, matrix, high)
        canvas.caption(figure, dataset.attrs["held"] and f"At {dataset.attrs['held']}.")
    return figure


def _write_cells(panel: Axes, matrix: Floats, darkest: float) -> None:
    """Write the numbers below a heat map's diagonal."""
    for j, k in np.transpose(np.tril_indices(len(matrix), -1)):
        text = f"{matrix[j, k]:.2f}".replace("0.", ".")
        shade = "white" if abs(matrix[j, k]) > 0.6 * darkest else "black"
        panel.text(k, j, text, ha="center", va="center", fontsize=6, color=shade)


def fitted_against_sample(draws: Draws) -> Figure:
    """See `Plots.plot_fitted_correlations`."""
    model, bins = draws.model, Bins.of(draws.model.table)
    raw, variances, covariances = second_moments(draws)
    fitted = covariances / np.sqrt(variances[bins.later] * variances[bins.earlier])
    below = np.tril_indices(len(bins.centres), -1)
    lags = bins.centres[below[0]] - bins.centres[below[1]]
    with canvas.panels(2, height=3.9) as (figure, (against, by_lag)):
        for which, (title, rows) in enumerate(canvas.groups(model)):
            sample, own = bins.correlations(raw, rows)[below], bins.cells(fitted, rows)[below]
            shade = canvas.colour(which)
            against.scatter(own, sample, 14, shade, alpha=0.7, linewidths=0, label=title or None)
            by_lag.scatter(lags, sample, 16, "none", edgecolors=shade, alpha=0.6)
            by_lag.scatter(lags, own, 30, shade, marker="_")
        middle = float(np.mean(against.get_xlim()))
        against.axline((middle, middle), slope=1, color=canvas.GREY, linewidth=0.8)
        against.set(xlabel="fitted correlation", ylabel="sample correlation")
        canvas.name_axes(by_lag, model, "correlation")
        by_lag.set_ylabel("correlation")
        canvas.legend(against)
        canvas.caption(
            figure,
            "A point for each two times. Right: circles are sample values, and dashes fitted ones.",
            bins.note,
        )
    return figure
