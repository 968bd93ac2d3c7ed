"""Curves with bands, for one result or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_jmcm.data.columns import label as as_typed
from bayes_jmcm.errors import ModelError
from bayes_jmcm.results import curves
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.plots import canvas
from bayes_jmcm.specification import Specification


def own_parts(model: Specification) -> tuple[str, ...]:
    """The panels. Without a curve over lag, the third is the implied correlation.

    Noise has one only if it is more than a constant.
    """
    parts = ("mean", "variance", "dependence" if model.design.has_lag_curve else "correlation")
    return (*parts, "noise") if len(model.coefficients.terms.get("noise", ())) > 1 else parts


def overlay(
    named: Mapping[str, Draws],
    parts: tuple[str, ...] | None = None,
    times: Any = None,
    lags: Any = None,
    at: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    contrast: tuple[str, Any, Any] | None = None,
) -> Figure:
    """A panel for each part, with each result's curves in colours of their own."""
    model = next(iter(named.values())).model
    parts = parts or own_parts(model)
    columns, rows = (2, 2) if len(parts) == 4 else (len(parts), 1)
    with canvas.panels(columns, rows) as (figure, axes):
        notes = draw(axes, named, parts, times, lags, at, ci_prob, simultaneous, contrast)
        if contrast:
            for panel in axes:
                panel.axhline(0, color=canvas.GREY, linewidth=0.8)
                panel.set_ylabel(f"difference in\n{panel.get_ylabel()}")
            figure.suptitle(f"{contrast[0]}: {as_typed(contrast[1])} less {as_typed(contrast[2])}")
        elif parts[0] == "mean":
            scatter_data(axes[0], model, coloured=len(named) == 1 and not at)
        for panel in axes:  # the first whose curves have names
            canvas.legend(panel)
            if panel.get_legend():
                break
        canvas.caption(figure, *notes)
    return figure


def draw(
    axes: Sequence[Axes],
    named: Mapping[str, Draws],
    parts: tuple[str, ...],
    times: Any = None,
    lags: Any = None,
    at: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    contrast: tuple[str, Any, Any] | None = None,
) -> list[str]:
    """Draw the curves on existing axes, and return sentences for the caption."""
    models = [draws.model for draws in named.values()]
    if "variance" in parts and len({type(model.decomposition) for model in models}) > 1:
        raise ModelError(
            "The variance and the dependence mean different things under different "
            "decompositions. Overlay these results with plot_implied."
        )
    if "noise" in parts and any(model.noise is None for model in models):
        raise ModelError("Only some of these results have noise. Overlay them with plot_implied.")
    if len({model.design.response.formula.text for model in models}) > 1:
        raise ModelError("Results can be overlaid only if they have the same response.")
    for panel, part in zip(axes, parts, strict=True):
        canvas.name_axes(panel, models[0], part)
    used, held, shared = 0, "", set[str]()
    for name, draws in named.items():
        for wide in (False, True) if simultaneous else (False,):
            table = curves.tabulate(draws, parts, times, lags, at, ci_prob, wide, contrast)
            series = by_covariates(table)
            shared = _shared(series, parts) if len(named) == 1 else set()
            for which, (title, rows) in enumerate(series, start=used):
                title = ", ".join(filter(None, [name, title]))
                for panel, part in zip(axes, parts, strict=True):
                    line = rows[rows["part"] == part].sort_values("x")
                    if part not in shared:
                        _band(panel, line, canvas.colour(which), title, wide, len(named) > 1)
                    elif which == 0:
                        _band(panel, line, canvas.GREY, "", wide, edged=False)
        used, held = used + len(series), held or table.attrs["held"]
    style = "Shaded, with dashed edges" if len(named) > 1 else "Shaded"
    return [
        f"{style}: {100 * ci_prob:g}% pointwise bands.",
        f"Dotted: {100 * ci_prob:g}% simultaneous bands." if simultaneous else "",
        "A grey curve is that of every group." if shared else "",
        held and f"At {held}.",
    ]


def _shared(series: list[tuple[str, pd.DataFrame]], parts: tuple[str, ...]) -> set[str]:
    """The parts of the covariance in which several groups' curves would hide each other."""
    found = set()
    for part in set(parts) - {"mean"}:
        first, *rest = (rows.loc[rows["part"] == part, ["x", "estimate"]] for _, rows in series)
        same = [each.shape == first.shape and np.allclose(each, first, atol=0) for each in rest]
        if same and all(same):
            found.add(part)
    return found


def scatter_data(axes: Axes, model: Specification, coloured: bool) -> None:
    """The responses, faintly, behind a mean curve."""
    data, sets = model.design.data, canvas.groups(model)
    alpha = float(np.clip(12 / np.sqrt(min(len(data.y), 10_000)), 0.1, 0.6))
    for which, (_, rows) in enumerate(sets):
        shown = np.flatnonzero(rows)[canvas.thin(rows.sum(), 10_000 // len(sets))]
        shade = canvas.colour(which) if coloured and len(sets) > 1 else canvas.GREY
        axes.scatter(
            data.times[shown], data.y[shown], 6, shade, alpha=alpha, linewidths=0, zorder=0
        )


def by_covariates(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The name and the rows of each curve, in a table whose covariates follow its five columns."""
    varied = table.attrs["varied"]
    if not varied:
        return [("", table)]
    return [
        (canvas.describe(dict(zip(varied, values, strict=True))), rows)
        for values, rows in table.groupby(varied, sort=False)
    ]


def _band(axes: Axes, line: pd.DataFrame, shade: str, title: str, wide: bool, edged: bool) -> None:
    x, limits = line["x"].to_numpy(), line[["lower", "upper"]].to_numpy()
    if wide:
        axes.plot(x, limits, color=shade, linestyle=":", linewidth=1.2)
        return
    axes.fill_between(x, *limits.T, color=shade, alpha=0.12 if edged else 0.25, linewidth=0)
    if edged:
        axes.plot(x, limits, color=shade, linestyle="--", linewidth=0.7)
    if len(x) == 1:
        axes.vlines(x, *limits.T, color=shade)
    marker = "." if len(x) < 30 else None
    axes.plot(x, line["estimate"], color=shade, marker=marker, label=title or None)
