"""The figures of a dropout analysis."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import label
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.strategies import STRATEGIES, assumed
from bayes_jmcm.dropout.words import decimals, interval, p_value, when
from bayes_jmcm.errors import ModelError
from bayes_jmcm.results.plots.canvas import GREY, caption, colour, panels, thin

if TYPE_CHECKING:
    from bayes_jmcm.dropout.result import DropoutAnalysis

_STATUS = {"attended": "#D5E5F0", "missed, but came back": "#E69F00", "had left": "#555555"}
_REGIONS = ("#A8CFE8", "#F4F4F4", "#F3C9A5")  # lower, no clear difference, higher
_MOST_PATHS = 4


def missing(analysis: "DropoutAnalysis") -> Figure:
    """See `DropoutAnalysis.plot_missing`."""
    grid = analysis._grid
    arms, count = grid.arms, len(grid.planned)
    with panels(len(arms.names), height=4.2) as (figure, axes):
        for which, panel in enumerate(axes):
            status = grid.status[arms.of_subject == which]
            status = status[np.lexsort((*status.T[::-1], (status == 2).sum(axis=1)))]
            style: Any = {"cmap": ListedColormap([*_STATUS.values()]), "vmin": 0, "vmax": 2}
            extent = (-0.5, count - 0.5, len(status), 0)
            panel.imshow(status, aspect="auto", interpolation="nearest", extent=extent, **style)
            shown, shares = thin(count, 6), (status > 0).mean(axis=0)
            panel.set_xticks(shown, [f"{label(grid.visits[v])}\n{shares[v]:.0%}" for v in shown])
            panel.tick_params(axis="x", labelsize="small")
            panel.set(title=f"{arms.names[which]}: {len(status):,} subjects", ylabel="subjects")
            panel.set_xlabel(f"{grid.model.time}, and the share missing")
        patches = [Patch(facecolor=shade) for shade in _STATUS.values()]
        figure.legend(patches, list(_STATUS), loc="outside upper center", ncols=3)
        caption(figure, "Each row is a subject, in order of how long they stayed.")
    return figure


def paths(analysis: "DropoutAnalysis", chosen: list[int]) -> Figure:
    """See `DropoutAnalysis.plot_paths`."""
    grid, scenarios = analysis._grid, analysis._scenarios
    arms, count = grid.arms, len(grid.planned)
    # Several arms get a column each. One arm's panels take two rows if there are over three.
    columns = len(chosen)
    if columns == 1:
        columns = len(scenarios) if len(scenarios) < 4 else -(-len(scenarios) // 2)
    rows = -(-len(chosen) * len(scenarios) // columns)
    with panels(columns, rows, height=3.1 if rows < 3 else 2.5) as (figure, axes):
        for panel in axes[1:]:
            panel.sharey(axes[0])
        places = iter(axes)
        for name, scenario in scenarios.items():
            for arm, panel in zip(chosen, places, strict=False):
                theta = scenario.result._draws.point
                own, reference = scenario.imputer.planned(theta, arms.of_subject == arm)
                means = [joint.mean.mean(axis=(0, 1)) for joint in (reference, own)]
                lines = [
                    panel.plot(grid.planned, mean, "o-", color=shade, lw=2.5, ms=4)[0]
                    for mean, shade in zip(means, (GREY, colour(0)), strict=True)
                ]
                for start in 1 + thin(count - 1, _MOST_PATHS):
                    path = assumed(name, own, reference, start).mean.mean(axis=(0, 1))[start - 1 :]
                    style: Any = {"color": colour(1), "lw": 1.3, "ms": 3}
                    lines += panel.plot(grid.planned[start - 1 :], path, "o--", **style)
                panel.set_title(f"{arms.names[arm]}: {STRATEGIES[name]}", fontsize="medium")
                _name_visits(panel, grid)
        for panel in places:
            panel.remove()
        names = [f"on {arms.reference_name}", "staying on the arm", "after leaving it"]
        figure.legend(lines[:3], names, loc="outside upper center", ncols=3)
        caption(
            figure,
            "The model's means for the arm's subjects. A dashed line starts at a last attended "
            "visit. A subject's imputed values also follow its own earlier responses.",
        )
    return figure


def forest(analysis: "DropoutAnalysis", number: int) -> Figure:
    """See `DropoutAnalysis.plot_forest`."""
    grid = analysis._grid
    table = analysis.table[analysis.table["time"] == grid.visits[number]]
    contrasts = list(table.groupby("contrast", sort=False))
    digits = decimals(table["se"].to_numpy())
    with panels(2, len(contrasts), 1.2 + 0.35 * len(analysis._scenarios)) as (figure, axes):
        for panel in axes[2::2]:
            panel.sharex(axes[0])
        for (contrast, rows), panel, words in zip(contrasts, axes[::2], axes[1::2], strict=True):
            at = np.arange(len(rows))
            panel.axvline(0, color=GREY, lw=1)
            panel.hlines(at, rows["lower"], rows["upper"], color=colour(0), lw=2)
            panel.plot(rows["estimate"], at, "s", color=colour(0))
            panel.set_yticks(at, [STRATEGIES[name] for name in rows["strategy"]])
            panel.set(ylim=(len(rows) - 0.5, -0.5), title=f"{contrast}, at {when(grid, number)}")
            for y, row in enumerate(rows.to_dict("records")):
                words.text(0, y, interval(row, digits), va="center")
                words.text(1, y, p_value(row["p"]), va="center", ha="right")
            words.set(ylim=panel.get_ylim())
            words.set_title(f"estimate ({100 * analysis.ci_prob:g}% interval)", loc="left", size=10)
            words.set_title("p", loc="right", size=10)
            words.set_axis_off()
        axes[-2].set_xlabel(f"difference in {grid.response}")
    return figure


def tipping_map(
    analysis: "DropoutAnalysis",
    shifts: Any,
    reference_shifts: Any,
    strategy: str,
    chosen: list[int],
    number: int,
) -> Figure:
    """See `DropoutAnalysis.plot_tipping_point`."""
    grid = analysis._grid
    arms, time = grid.arms, grid.visits[number]
    with panels(len(chosen), height=5) as (figure, axes):
        for arm, panel in zip(chosen, axes, strict=True):
            found = analysis.tipping_grid(
                shifts, reference_shifts, strategy=strategy, arm=arms.names[arm], time=time
            ).drop_duplicates(["shift", "reference_shift"])
            wide = found.pivot(index="reference_shift", columns="shift")
            x, y = wide["p"].columns.to_numpy(float), wide.index.to_numpy(float)
            if min(len(x), len(y)) < 2:
                raise ModelError("A map needs two shifts for each arm. tipping_grid takes one.")
            panel.set_facecolor(_REGIONS[1])
            _shade(panel, x, y, -wide["upper"].to_numpy(), _REGIONS[0])
            _shade(panel, x, y, wide["lower"].to_numpy(), _REGIONS[2])
            if np.ptp(estimates := wide["estimate"].to_numpy()) > 0:
                lines = panel.contour(x, y, estimates, 6, colors=GREY, linewidths=0.6)
                lines.set_linestyle("solid")
                panel.clabel(lines, fontsize="small")
            panel.plot(0, 0, "k+", ms=12, mew=2)
            panel.set_title(f"{arms.versus(arm)}, at {when(grid, number)}")
            panel.set_xlabel(f"added to imputed values: {arms.names[arm]}")
            panel.set_ylabel(f"added to imputed values: {arms.reference_name}")
        names = ["lower than the reference", "no clear difference", "higher"]
        patches = [Patch(facecolor=shade, edgecolor=GREY, lw=0.5) for shade in _REGIONS]
        figure.legend(patches, names, loc="outside upper center", ncols=3)
        caption(
            figure,
            f"The cross is the analysis under {STRATEGIES[strategy]}. Thin lines give the "
            f"difference in {grid.response}. On a thick line its {100 * analysis.ci_prob:g}% "
            "interval touches 0.",
        )
    return figure


def _shade(panel: Axes, x: Floats, y: Floats, margin: Floats, shade: str) -> None:
    """Colour the region in which a margin is positive, and draw its edge."""
    if margin.max() > 0:
        panel.contourf(x, y, margin, [0, 2 * margin.max()], colors=[shade])
    if margin.max() > 0 > margin.min():
        panel.contour(x, y, margin, [0], colors="black", linewidths=1.8)


def _name_visits(panel: Axes, grid: Grid) -> None:
    numbered = not any(isinstance(visit, str) for visit in grid.visits)
    shown = thin(len(grid.planned), 8)
    panel.set_xticks(grid.planned[shown], [label(grid.visits[v]) for v in shown])
    panel.tick_params(axis="x", labelsize="small", rotation=0 if numbered else 60)
    panel.set(xlabel=grid.model.time, ylabel=grid.response)
