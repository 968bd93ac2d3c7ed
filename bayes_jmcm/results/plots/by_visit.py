"""Marginal means and their contrasts at each visit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_jmcm.data.columns import label
from bayes_jmcm.results.marginal.grid import usual_times, visit_column
from bayes_jmcm.results.plots import canvas
from bayes_jmcm.specification import Specification

_MOST_TICKS = 12
_LETTERS_ACROSS = 52  # of a legend that is as wide as its panel
_LETTERS_OF_A_KEY = 8


def by_visit(
    model: Specification, means: pd.DataFrame | None = None, contrasts: pd.DataFrame | None = None
) -> Figure:
    """A panel for each table, whose first column is the visit and whose second names the lines."""
    tables = [table for table in (means, contrasts) if table is not None]
    with canvas.panels(len(tables), height=3.9) as (figure, axes):
        for panel, table in zip(axes, tables, strict=True):
            canvas.name_axes(panel, model, "mean")
            what = "mean"
            if table is contrasts:
                is_ratio = tables[-1].attrs["ratio"]
                what = "ratio of" if is_ratio else "difference in"
                panel.axhline(int(is_ratio), color=canvas.GREY, linewidth=0.8)
            panel.set_ylabel(f"{what} {panel.get_ylabel()}")
            _lines(panel, model, table, _colours(table, tables[0]))
        about = tables[-1].attrs
        together = (
            f"; those of the contrasts hold together ({about['adjust']})" if about["adjust"] else ""
        )
        canvas.caption(
            figure,
            f"Bars: {100 * about['ci_prob']:g}% intervals{together}.",
            about["held"] and f"Means are {about['held']}.",
        )
    return figure


def _colours(table: pd.DataFrame, first: pd.DataFrame) -> list[int]:
    """Beside the means, a contrast with the reference has the colour of its other level."""
    names, levels = (each.iloc[:, 1].map(label).unique() for each in (table, first))
    own = [i for name in names for i, level in enumerate(levels) if name.startswith(f"{level} - ")]
    if len(set(own)) == len(own) == len(names):
        return own
    start = 0 if table is first else len(levels)
    return list(range(start, start + len(names)))


def _lines(axes: Axes, model: Specification, table: pd.DataFrame, colours: list[int]) -> None:
    times = usual_times(model, visit_column(model), table.iloc[:, 0])
    visits, first = np.unique(times, return_index=True)
    codes, names = pd.factorize(table.iloc[:, 1])
    # Side by side, so that one line's bars do not hide another's.
    room = min(np.diff(visits).min() / 2, np.ptp(visits) / 20) if len(visits) > 1 else 0.2
    for which, name in enumerate(names):
        rows, shade = table[codes == which], canvas.colour(colours[which])
        x = times[codes == which] + room * (which - (len(names) - 1) / 2) / len(names)
        axes.vlines(x, rows["lower"], rows["upper"], color=shade, linewidth=1.2)
        axes.plot(x, rows["estimate"], "o-", color=shade, markersize=4, label=label(name))
    if visit_column(model) != model.time:
        axes.set_xlabel(visit_column(model))
    if len(visits) <= _MOST_TICKS and table.iloc[:, 0].dtype.kind == "O":
        shown = table.iloc[first, 0].map(label)
        axes.set_xticks(visits, shown, rotation=45, ha="right", rotation_mode="anchor")
    elif len(visits) <= _MOST_TICKS:
        axes.set_xticks(visits, [f"{visit:.4g}" for visit in table.iloc[first, 0]])
    entry = max(len(label(name)) for name in names) + _LETTERS_OF_A_KEY
    columns = int(np.clip(_LETTERS_ACROSS // entry, 1, 3 if len(names) == 3 else 2))
    canvas.legend(axes, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)
