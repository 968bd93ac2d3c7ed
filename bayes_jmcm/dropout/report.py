"""A dropout analysis as one self-contained HTML page, for a clinician."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.dropout.strategies import STRATEGIES
from bayes_jmcm.dropout.words import decimals, interval, p_value, when
from bayes_jmcm.results import describe
from bayes_jmcm.results.pages import Picture, drawn, fill

if TYPE_CHECKING:
    from bayes_jmcm.dropout.result import DropoutAnalysis

_SAID = ("Model", "Mean", "Data", "Time")  # facts of the model that the page gives in other words
_MEANINGS = {
    "mar": "They would have fared like similar patients of their own arm who stayed.",
    "jr": "On leaving, they at once lose whatever their treatment did for them, and from then on "
    "fare like patients on {reference}.",
    "cr": "They are treated as if they had been on {reference} all along, so that what their "
    "treatment did for them fades gradually.",
    "cir": "They keep what their treatment had done for them when they left, and from then on "
    "change as patients on {reference} do.",
    "lmcf": "In every arm, their average stays where it was when they left.",
}


def pictures(analysis: "DropoutAnalysis", number: int) -> list[Picture]:
    """The four figures, for one planned visit."""
    time = analysis._grid.visits[number]
    figures: list[tuple[str, str, Any]] = [
        ("forest", "The difference under each assumption", partial(analysis.plot_forest, time)),
        ("missing", "Who is missing when", analysis.plot_missing),
        ("paths", "The average course that each assumption implies", analysis.plot_paths),
        ("tipping_point", "The tipping points", partial(analysis.plot_tipping_point, time=time)),
    ]
    return list(drawn((name, title, "", plot) for name, title, plot in figures))


def render(
    analysis: "DropoutAnalysis", number: int, figures: list[Picture], command: str | None = None
) -> str:
    """The page. `command` is the command line that made the analysis, if one did."""
    grid, table = analysis._grid, analysis.table
    arms, time = grid.arms, grid.visits[number]
    now, points = table[table["time"] == time], analysis.tipping_points(time)
    digits, first = decimals(now["se"].to_numpy()), next(iter(analysis._scenarios.values()))
    attendance = analysis.attendance[analysis.attendance["time"] == time]
    model = describe.model_facts(first.result.model)
    facts = analysis._facts() | {name: model[name] for name in model if name not in _SAID}
    of_the_fit = [f"In fitting the imputation model: {note}" for note in grid.model.design.notes]
    return fill(
        "dropout/report.html",
        figures,
        command,
        response=grid.response,
        visit=when(grid, number),
        reference=arms.reference_name,
        level=f"{100 * analysis.ci_prob:g}%",
        method=analysis.method,
        converged=analysis.converged and not analysis._monte_carlo_problems(),
        verdicts=analysis._verdicts(),
        findings=[_finding(analysis, now, arm, digits) for arm in arms.active],
        attendance=attendance.to_dict("records"),
        notes=[*of_the_fit, *analysis.notes],
        meanings={
            STRATEGIES[name]: _MEANINGS[name].format(reference=arms.reference_name)
            for name in analysis._scenarios
        },
        own_events=first.events.listed,
        tipping=[_tipping(row, now.iloc[i], digits) for i, row in points.iterrows()],
        spread=f"{np.nanstd(grid.y[grid.cells[:, number]]):.{max(digits - 1, 0)}f}",
        rows=[
            row | {"strategy": STRATEGIES[row["strategy"]], "interval": interval(row, digits)}
            for row in table.assign(p=table["p"].map(p_value)).to_dict("records")
        ],
        time=grid.model.time,
        model=facts,
    )


def _direction(row: Any) -> str:
    return (
        "lower" if row["upper"] < 0 else "higher" if row["lower"] > 0 else "not clearly different"
    )


def _finding(analysis: "DropoutAnalysis", now: pd.DataFrame, arm: int, digits: int) -> Any:
    """Whether the strategies agree about one active arm, and what they find in words."""
    arms, response = analysis._grid.arms, analysis._grid.response
    rows, found = now[now["contrast"] == arms.versus(arm)], dict[str, list[str]]()
    for row in rows.to_dict("records"):
        found.setdefault(_direction(row), []).append(STRATEGIES[row["strategy"]])
    start = f"On {arms.names[arm]}, compared with {arms.reference_name}, {response} is"
    if len(rows) == 1:
        ((direction, (name,)),) = found.items()
        by = interval(rows.iloc[0].to_dict(), digits)
        return True, f"{start} {direction} under {name}. The difference is {by}."
    low, high = (f"{x:z.{digits}f}".replace("-", "−") for x in rows["estimate"].agg(["min", "max"]))
    span = f"The estimated difference runs from {low} to {high}."
    if len(found) == 1:
        (way,) = found
        return True, f"{start} {way}, whichever of the assumptions below is made. {span}"
    each = "; and ".join(f"{way} under {', '.join(names)}" for way, names in found.items())
    return False, f"The conclusion depends on the assumption. {start} {each}. {span}"


def _tipping(point: pd.Series, row: pd.Series, digits: int) -> dict[str, str]:
    shift, clear = point["shift"], row["lower"] > 0 or row["upper"] < 0
    change = "no shift changes this"
    if np.isfinite(shift):
        by = f"{abs(shift):.{digits}f} {'higher' if shift > 0 else 'lower'}"
        change = f"{by}: the difference {'is no longer' if clear else 'becomes'} clear"
    names = {"strategy": STRATEGIES[row["strategy"]], "contrast": row["contrast"]}
    return names | {"now": _direction(row), "change": change}
