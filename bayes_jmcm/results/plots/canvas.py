"""What all figures share: panels, colours, captions, and users' text kept as text."""

import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_jmcm.data.columns import label
from bayes_jmcm.results.plots.fonts import LabelledFigure
from bayes_jmcm.specification import Specification

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")
GREY = "#777777"
_STYLE: Any = {
    "text.parse_math": False,  # a column named $a$ is not TeX
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
}


def colour(which: int) -> str:
    """The colour of the nth series."""
    return _COLOURS[which % len(_COLOURS)]


@contextmanager
def panels(columns: int, rows: int = 1, height: float = 3.5) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure and its axes. Everything must be drawn inside the block."""
    # The first figure switches a notebook to interactive mode, which the context would undo.
    size = (max(3.9 * columns, 6.5), height * rows)
    figure: Any = plt.figure(figsize=size, layout="constrained", FigureClass=LabelledFigure)
    try:
        with plt.rc_context(_STYLE):
            yield figure, list(figure.subplots(rows, columns, squeeze=False).ravel())
        figure.check_letters()
    except BaseException:
        plt.close(figure)
        raise


def caption(figure: Figure, *sentences: str) -> None:
    """Say under a figure what it shows."""
    text = textwrap.fill(" ".join(filter(None, sentences)), int(13 * figure.get_figwidth()))
    figure.supxlabel(text, fontsize="small", color="#444444")


def legend(axes: Axes, **placement: Any) -> None:
    """A legend of the labelled lines and points, keeping labels that start with an underscore."""
    named = [
        a for a in (*axes.lines, *axes.collections) if not str(a.get_label()).startswith("_child")
    ]
    if named:
        axes.legend(named, [str(artist.get_label()) for artist in named], **placement)


def name_axes(axes: Axes, model: Specification, part: str) -> None:
    """Label a panel of one part, in the decomposition's own words."""
    table, decomposition = model.table, model.decomposition
    response, variance = model.design.response.formula.title, decomposition.variance_label
    if model.density.covariance.added:
        variance += " of the serial part"
    names = {
        "mean": response,
        "variance": variance + (" (of the t's scale)" if model.family == "student_t" else ""),
        "dependence": decomposition.dependence_label,
        "noise": "log variance of the noise",
        "sd": f"standard deviation of {response}",
        "correlation": "correlation with the first visit",
    }
    axes.set_ylabel(names.get(part, part))
    if part in ("dependence", "correlation"):
        axes.set_xlabel(f"lag ({table.axis.unit})" if table.axis.unit else "lag")
    else:
        axes.set_xlabel(
            f"{table.time} ({table.axis.description})" if table.axis.unit else table.time
        )


def groups(
    model: Specification, at: Mapping[str, Any] | None = None
) -> list[tuple[str, np.ndarray]]:
    """The name and the rows of each group that gets curves, in the curves' order."""
    frame, found = model.table.frame, []
    for settings in model.profiles.expand(at)[1]:
        rows = np.ones(len(frame), bool)
        for name, value in settings.items():
            rows &= (frame[name] == value).to_numpy()
        found.append((describe(settings), rows))
    return found


def describe(settings: dict[Any, Any]) -> str:
    """Covariates' values in words."""
    return ", ".join(f"{name} = {label(value)}" for name, value in settings.items())


def thin(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions among `count`."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
