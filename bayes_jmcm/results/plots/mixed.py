"""Figures of the parts of a covariance, and of what they say about single subjects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayes_jmcm.arrays import offsets
from bayes_jmcm.data.columns import label
from bayes_jmcm.errors import ModelError
from bayes_jmcm.results import components, curves, effects, forecasts
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.plots import canvas
from bayes_jmcm.results.plots.bands import by_covariates

_MOST, _MOST_NAMED, _MOST_PANELS = 400, 40, 24
_PARTS = {"random": "random effects", "serial": "serial part", "noise": "noise"}


def caterpillar(draws: Draws, ci_prob: float) -> Figure:
    """See `MixedParts.plot_random_effects`."""
    model, found = draws.model, effects.random_effects(draws, True, ci_prob)
    names, sets = model.design.parts["random"].names, canvas.groups(model)
    count, firsts = min(model.n_subjects, _MOST), offsets(model.table.sizes)[:-1]
    height = max(3.5, 1.3 + 0.14 * count) if count <= _MOST_NAMED else 4.8
    with canvas.panels(len(names), height=height) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            order = np.argsort(found[name].to_numpy())[canvas.thin(model.n_subjects, _MOST)]
            for which, (title, rows) in enumerate(sets):
                rank = np.flatnonzero(rows[firsts[order]])
                some, shade = found.iloc[order[rank]], canvas.colour(which)
                limits = some[f"lower[{name}]"], some[f"upper[{name}]"]
                panel.hlines(rank, *limits, shade, alpha=0.5, linewidth=min(1.5, 120 / count))
                panel.scatter(
                    some[name], rank, min(16, 2 + 500 / count), shade, label=title or None
                )
            panel.axvline(0, color=canvas.GREY, linewidth=0.8)
            named = order if count <= _MOST_NAMED else order[:0]
            panel.set_yticks(range(len(named)), map(label, found.index[named]), fontsize="x-small")
            panel.set(xlabel=f"random effect: {name}", ylabel=f"{model.subject}, in order")
        canvas.legend(axes[0])
        canvas.caption(
            figure,
            f"Each subject's predicted effect, with a {100 * ci_prob:g}% interval.",
            f"{count} of {model.n_subjects:,} subjects are drawn."
            if count < model.n_subjects
            else "",
        )
    return figure


def trajectories(
    draws: Draws,
    subjects: Sequence[Any] | None,
    times: Any,
    history: Any,
    ci_prob: float,
    scale: str,
) -> Figure:
    """See `MixedParts.plot_smooth`."""
    model = draws.model
    ids = (model.table if history is None else forecasts.read_history(model, history)[0]).ids
    chosen = list(ids[canvas.thin(len(ids), 6)] if subjects is None else np.atleast_1d(subjects))
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise ModelError(f"Name from 1 to {_MOST_PANELS} subjects: each gets a panel.")
    columns = min(len(chosen), 3)
    rows, shade = -(-len(chosen) // columns), canvas.colour(0)
    with canvas.panels(columns, rows, 3.8 if rows == 1 else 2.8) as (figure, axes):
        for panel, subject in zip(axes, chosen, strict=False):
            path = effects.smooth(draws, subject, times, history, ci_prob, scale).sort_index()
            _, frame, y = effects.visits_of(model, subject, history)
            y = forecasts.undo(model.design.response.formula)(y) if scale == "original" else y
            panel.fill_between(
                path.index, path["lower"], path["upper"], color=shade, alpha=0.25, lw=0
            )
            panel.plot(path["estimate"], color=shade, marker="." if len(path) < 3 else None)
            panel.plot(frame[model.time], y, "o", color="#222222", markersize=3)
            canvas.name_axes(panel, model, path.attrs["scale"])
            panel.set(ylabel=path.attrs["scale"], title=f"{model.subject} {label(subject)}")
        for panel in axes[len(chosen) :]:
            panel.set_visible(False)
        canvas.caption(
            figure,
            "Points: the data. Line: the subject's trajectory without the noise, with its "
            f"{100 * ci_prob:g}% pointwise band.",
        )
    return figure


def variance_parts(
    draws: Draws, times: Any, at: Mapping[str, Any] | None, ci_prob: float
) -> Figure:
    """See `MixedParts.plot_variance_parts`."""
    model, table = draws.model, components.variance_parts(draws, times, at, ci_prob)
    series = by_covariates(table)
    with canvas.panels(2, len(series), 3.8 if len(series) == 1 else 3) as (figure, axes):
        for (title, rows), stack, shares in zip(series, axes[::2], axes[1::2], strict=True):
            parts = {part: own.sort_values("x") for part, own in rows.groupby(curves.COLUMNS[0])}
            total, below = parts["total"], 0.0
            x, whole = total["x"].to_numpy(), total["estimate"].to_numpy()
            for which, (part, words) in enumerate(_PARTS.items()):
                if part in parts:
                    above = below + parts[part]["estimate"].to_numpy()
                    style: Any = {"color": canvas.colour(which), "alpha": 0.6, "linewidth": 0}
                    stack.fill_between(x, below, above, label=words, **style)
                    shares.fill_between(x, below / whole, above / whole, **style)
                    below = above
            stack.plot(x, whole, color="#222222", label="total")
            stack.plot(x, total[["lower", "upper"]], color="#222222", linestyle="--", linewidth=0.7)
            canvas.name_axes(stack, model, f"variance of {model.design.response.formula.title}")
            canvas.name_axes(shares, model, "share of the variance")
            stack.set(title=title, ylim=(0, None))
            shares.set(title=title, ylim=(0, 1))
            shares.yaxis.set_major_formatter(PercentFormatter(1))
            if stack is not axes[0]:
                top = max(stack.get_ylim()[1], axes[0].get_ylim()[1])
                stack.sharey(axes[0])
                stack.set_ylim(0, top)
        canvas.legend(axes[0])
        canvas.caption(
            figure,
            f"Dashed: the total's {100 * ci_prob:g}% pointwise band. The data determine the total "
            "better than its parts.",
            table.attrs["held"] and f"At {table.attrs['held']}.",
        )
    return figure


def variogram(draws: Draws, bins: int) -> Figure:
    """See `MixedParts.plot_variogram`."""
    model, table = draws.model, components.variogram(draws, bins)
    # A mean of a few squares is mostly noise, and would set the scale.
    few = table["pairs"] < min(10, table["pairs"].max() / 4)
    variance_fits = table["variance"].max() < 4 * table["fitted"].max()
    with canvas.panels(1, height=4.2) as (figure, (axes,)):
        for which, (title, rows) in enumerate(by_covariates(table[~few])):
            shade, sizes = canvas.colour(which), 10 + 60 * rows["pairs"] / table["pairs"].max()
            axes.plot(rows["lag"], rows["fitted"], color=shade, label=title or None)
            if variance_fits:
                axes.plot(rows["lag"], rows["variance"], color=shade, linestyle=":", linewidth=1)
            axes.scatter(rows["lag"], rows["sample"], sizes, shade, alpha=0.7, linewidths=0)
        canvas.name_axes(axes, model, "correlation")
        axes.set(ylabel="variogram (half the mean squared change)", xlim=(0, None), ylim=(0, None))
        canvas.legend(axes)
        canvas.caption(
            figure,
            "Points: the sample, larger where there are more pairs of visits. Line: the model.",
            "Dotted: the variance, which uncorrelated visits would reach." if variance_fits else "",
            "Lags with few pairs are left out." if few.any() else "",
        )
    return figure
