"""A trial's answer in one piece, for the command and the report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.results import describe
from bayes_jmcm.results.marginal import Marginal
from bayes_jmcm.results.marginal.grid import Grid, visit_column
from bayes_jmcm.results.marginal.multiplicity import LARGEST_T, STEPWISE
from bayes_jmcm.results.marginal.quantities import pairs_of
from bayes_jmcm.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {
    "means": "Marginal means by visit",
    "contrasts": "Differences by visit",
    "anova": "Type III tests",
}


@dataclass(frozen=True)
class Question:
    """Whose levels to compare at each visit, with which `reference`, and how to `adjust`."""

    factor: str
    reference: Any = None
    adjust: str | None = None

    def check(self, model: Specification) -> None:
        """Refuse a question that no result of this model could answer, before it is fitted."""
        if self.adjust is not None:
            check_choice("adjust", self.adjust, (*STEPWISE, *LARGEST_T))
        if self.factor == visit_column(model):
            raise ModelError(f"Groups are compared at each {self.factor}. Name their column.")
        grid = Grid.of(model, [visit_column(model), self.factor], None, "equal")
        pairs_of(grid.keys, self.reference, "-")


@dataclass(frozen=True)
class Comparison:
    """The `tables` under the names of `TITLES`, and the `notes` that they warned of."""

    model: Specification
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @classmethod
    def of(cls, result: Marginal, question: Question) -> Self:
        """Answer a question. A posterior has no type III tests."""
        model, factor = result._draws.model, question.factor
        question.check(model)
        visit = visit_column(model)
        tables = {
            "means": result.means([visit, factor]),
            "contrasts": result.contrasts(factor, visit, question.reference, None, question.adjust),
        }
        notes = [note for table in tables.values() for note in table.attrs["notes"]]
        if result._draws.kind != "distribution":
            tests = result.anova()
            notes += tests.attrs["notes"]
            tables["anova"] = tests.reset_index()
        return cls(model, tables, notes)

    @property
    def factor(self) -> str:
        """The column whose levels are compared."""
        return str(self.tables["means"].columns[1])

    @property
    def explanation(self) -> str:
        """How to read the tables."""
        about = self.tables["contrasts"].attrs
        words = f"Means are {about['held']}. " if about["held"] else ""
        words += f"Intervals are {100 * about['ci_prob']:g}%"
        if about["adjust"]:
            return f"{words}, and the differences' hold together ({about['adjust']})."
        return f"{words}, with no adjustment for their number."

    def figure(self) -> "Figure":
        """The means beside their differences."""
        from bayes_jmcm.results.plots.by_visit import by_visit

        return by_visit(self.model, self.tables["means"], self.tables["contrasts"])

    def shown(self) -> dict[str, pd.DataFrame]:
        """The tables by their titles, with numbers rounded for reading."""
        return {
            TITLES[name]: describe.as_text(table, _decimals(table))
            for name, table in self.tables.items()
        }

    def __str__(self) -> str:
        tables = [
            f"{title}:\n{each.to_string(index=False)}" for title, each in self.shown().items()
        ]
        return "\n\n".join([*tables, "\n".join([self.explanation, *self.notes])])


def _decimals(table: pd.DataFrame) -> int | None:
    """The places that give a table's smallest standard error four digits, if any will do."""
    least = table["se"][table["se"] > 0].min() if "se" in table else np.nan
    return max(0, 3 - int(np.floor(np.log10(least)))) if 1e-6 < least < np.inf else None
