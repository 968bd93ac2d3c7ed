"""The figure of a search."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from bayes_jmcm.results.plots import canvas

_DEGREES = {
    "p": "degree of the mean",
    "d": "degree of the variance",
    "q": "degree of the dependence",
}


def plot_search(table: pd.DataFrame, criterion: str) -> Figure:
    """See `Selection.plot`."""
    table = table[table["converged"]]
    names = _DEGREES if "p" in table else {"n_params": "number of coefficients"}
    series = table.groupby("decomposition") if "decomposition" in table else [("", table)]
    with canvas.panels(len(names)) as (figure, axes):
        for panel, (column, title) in zip(axes, names.items(), strict=True):
            for which, (name, rows) in enumerate(series):
                lowest, shade = rows.groupby(column)["delta"].min(), canvas.colour(which)
                panel.scatter(rows[column], rows["delta"], 6, shade, alpha=0.2, linewidths=0)
                panel.plot(
                    lowest.index, lowest, "o-", color=shade, markersize=4, label=name or None
                )
            panel.plot(table[column].iloc[0], 0, "*", color="#222222", markersize=12, clip_on=False)
            panel.set_yscale("symlog", linthresh=10)
            panel.set(xlabel=title, ylabel=f"{criterion.upper()} above the best", ylim=(-1, None))
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.yaxis.set_major_formatter(ScalarFormatter())
        canvas.legend(axes[0])
        canvas.caption(
            figure, "Each point is a candidate, lines join the lowest, and the star is the best."
        )
    return figure
