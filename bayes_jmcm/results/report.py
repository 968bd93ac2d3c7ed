"""A result as one self-contained HTML page."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import label
from bayes_jmcm.errors import JmcmError, JmcmWarning
from bayes_jmcm.files import as_path, write_file
from bayes_jmcm.results import describe
from bayes_jmcm.results.marginal.comparison import Comparison, Question
from bayes_jmcm.results.marginal.grid import visit_column
from bayes_jmcm.results.pages import Picture, drawn, fill

if TYPE_CHECKING:
    from bayes_jmcm.results.base import Result

_FIGURES = {
    "trajectories": ("The data", "Each line is one subject."),
    "curves": (
        "The fitted curves",
        "The mean, the variance, and how a visit depends on earlier ones. A wider band means that "
        "the data say less there.",
    ),
    "implied": (
        "What they imply",
        "How much subjects differ at each time, and how strongly a later visit is correlated with "
        "the first.",
    ),
    "residuals": ("Residuals", "What the model leaves unexplained should look like plain noise."),
    "predictive_check": (
        "Does the model reproduce the data's covariance?",
        "Many points outside the bands would mean that it does not.",
    ),
}
_OF_A_SUM = {
    "variance_parts": (
        "Where the variance comes from",
        "Random effects are lasting differences between subjects, the serial part is each "
        "subject's own ups and downs, and noise is new at every measurement.",
    ),
    "random_effects": (
        "Each subject's random effects",
        "An interval that misses 0 marks a subject who differs from the population's mean.",
    ),
    "variogram": (
        "How much a subject changes between visits",
        "The points should scatter about the line.",
    ),
}


def pictures(result: "Result", comparison: Comparison | None = None) -> Iterator[Picture]:
    """The report's figures. Those that need standard errors are left out if there are none."""
    chosen = _FIGURES | (_OF_A_SUM if result.model.settings.added else {})
    if result.model.random is None:
        chosen.pop("random_effects", None)
    figures = {name: (getattr(result, f"plot_{name}"), *words) for name, words in chosen.items()}
    if comparison is not None:
        title = f"Means and differences by {comparison.factor}"
        figures["comparison"] = comparison.figure, title, comparison.explanation
        figures |= _for_each_level(result, comparison)
    usable = figures if result.se.notna().any() else {}
    return drawn((name, title, text, draw) for name, (draw, title, text) in usable.items())


def _for_each_level(result: "Result", comparison: Comparison) -> dict[str, Any]:
    """The figures of the mean, with a curve for each group that is compared."""
    from bayes_jmcm.results.plots.subjects import trajectories

    model, factor = result.model, comparison.factor
    owners = np.repeat(np.arange(model.n_subjects), model.table.sizes)
    if (
        factor in model.design.groups
        or model.table.frame[factor].groupby(owners).nunique().max() > 1
    ):
        return {}  # they have their curves already, or subjects cross over
    at = {factor: list(comparison.tables["means"][factor].unique())}
    draw = {
        "trajectories": partial(trajectories, model, None, result._draws, at),
        "curves": partial(result.plot_curves, at=at),
    }
    return {name: (draw[name], *_FIGURES[name]) for name in draw}


def render(
    result: "Result",
    figures: list[Picture],
    command: str | None = None,
    comparison: Comparison | None = None,
) -> str:
    """The page. `command` is the command line that made the result, if one did."""
    model, distances = result.model, result.distances()
    far = distances[distances["p_value"] < 0.05 / len(distances)].sort_values("p_value")
    facts, y = describe.model_facts(model), pd.Series(model.design.data.y)
    data = {name: facts.pop(name) for name in ("Data", "Time")}
    data["Response"] = (
        f"mean {y.mean():.4g}, standard deviation {y.std():.4g}, from {y.min():.4g} to "
        f"{y.max():.4g}"
    )
    bases = [basis for part in model.design.parts.values() for basis in part.bases.values()]
    return fill(
        "results/report.html",
        figures,
        command,
        response=model.design.response.formula.title,
        time=model.time,
        verdicts=result._verdicts(),
        problems=result._problems(),
        data=data,
        notes=model.design.notes,
        model=facts | result._facts(),
        summary=describe.as_text(result.summary()),
        has_powers=any(basis.powers for basis in bases),
        far=[label(subject) for subject in far.index],
        comparison=comparison,
        trusts_covariance=result._trusts_covariance,
        doubts=_doubts(result, comparison),
    )


def _doubts(result: "Result", comparison: Comparison | None) -> list[str] | None:
    """What the check of the mean's errors against robust ones says; None if it cannot be made."""
    if result.se.isna().all():
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=JmcmWarning):
            visit = visit_column(result.model)
            tables = list(comparison.tables.values()) if comparison else [result.means(visit)]
    except JmcmError:
        return None
    return [table.attrs["doubt"] for table in tables if table.attrs.get("doubt")]


def write_report(result: "Result", path: str | Path, question: Question | None) -> None:
    """See `Result.report`."""
    path, comparison = as_path(path), Comparison.of(result, question) if question else None
    page = render(result, list(pictures(result, comparison)), comparison=comparison)
    write_file(path, page.encode())
