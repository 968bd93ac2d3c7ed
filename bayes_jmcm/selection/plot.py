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


def plot_covariances(table: pd.DataFrame, criterion: str) -> Figure:
    """See `CovarianceSelection.plot`."""
    table = table[table["converged"]]
    rows = {name: row for row, name in enumerate(table["serial"].unique())}
    random, noise = table["random"].notna(), table["noise"].notna()
    sums = {
        "alone": (~random & ~noise, "o"),
        "with noise": (~random & noise, "s"),
        "with random effects": (random & ~noise, "^"),
        "with both": (random & noise, "D"),
    }
    with canvas.panels(1, height=1.9 + 0.3 * len(rows)) as (figure, (axes,)):
        figure.set_figwidth(8)
        for which, (name, (chosen, marker)) in enumerate(sums.items()):
            lowest = table[chosen].groupby("serial")["delta"].min()
            if len(lowest):
                y = lowest.index.map(rows) + 0.12 * (which - 1.5)
                axes.scatter(
                    lowest, y, 26, canvas.colour(which), marker=marker, label=name, zorder=2
                )
        axes.set_xscale("symlog", linthresh=10)
        ticks = [t for t in (0, 5, 10, 30, 100, 300, 1000, 10_000) if t < 2 * table["delta"].max()]
        axes.set_xticks(ticks or [0], [f"{tick:,}" for tick in ticks or [0]])
        axes.set_yticks(range(len(rows)), list(rows))
        axes.set(xlabel=f"{criterion.upper()} above the best", xlim=(-0.7, None))
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.grid(axis="y", color="#eeeeee")
        canvas.legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
        canvas.caption(
            figure,
            f"The best: {table['candidate'].iloc[0]}.",
            "Each point is the lowest of the candidates of its kind that were fitted.",
        )
    return figure
