"""What the user asked for, as one value that cannot change."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from bayes_jmcm import decompositions
from bayes_jmcm.covariance import ADDED
from bayes_jmcm.design import formula as formulas
from bayes_jmcm.design.gaps import GAPS
from bayes_jmcm.design.settings import check_degrees
from bayes_jmcm.errors import ModelError, check_choice, check_count
from bayes_jmcm.families import FAMILIES
from bayes_jmcm.inference.priors import as_priors
from bayes_jmcm.limits import MAX_COEFFICIENTS, MAX_GROUPS, MAX_PAIRS, MAX_VISITS, check_schedule
from bayes_jmcm.links import MEAN_LINKS

SAVED_LIMITS = ("max_visits", "max_coefficients", "max_groups")


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `Model`, which documents them, checked as far as can be without data."""

    formula: str
    subject: str
    time: str
    variance: str = "1"
    dependence: str = "1"
    degrees: Any = None
    by: Any = None
    decomposition: Any = "hpc"
    family: str = "normal"
    link: str = "identity"
    priors: Any = None
    missing: str = "raise"
    schedule: Any = None
    time_unit: str | None = None
    time_origin: Any = None
    context: Any = field(default_factory=dict)
    max_pairs: int = MAX_PAIRS
    gaps: str | None = None
    random: str | None = None
    noise: str | None = None
    max_visits: int = MAX_VISITS
    max_coefficients: int = MAX_COEFFICIENTS
    max_groups: int = MAX_GROUPS

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        check_choice("missing", self.missing, ("raise", "drop"))
        check_choice("link", self.link, MEAN_LINKS)
        for limit in ("max_pairs", *SAVED_LIMITS):
            check_count(limit, getattr(self, limit))
        check_schedule(self.schedule, self.max_visits)
        if self.gaps is not None:
            check_choice("gaps", self.gaps, GAPS)
        checked = {
            "degrees": check_degrees(self.degrees),
            "decomposition": decompositions.resolve(self.decomposition),
            "priors": as_priors(self.priors),
            # Copies, so that the caller's later edits do not reach them.
            "by": copy.copy(self.by),
            "schedule": copy.copy(self.schedule),
            "context": dict(self.context or {}),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def arguments(self) -> dict[str, Any]:
        """The settings as keywords for `Model`."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def added(self) -> dict[str, str]:
        """The formula of each part that is added to the serial one."""
        return {name: getattr(self, name) for name in ADDED if getattr(self, name) is not None}

    def reads_as(self, other: "Settings") -> bool:
        """Whether `formulas` gives the same for both."""
        own, theirs = (
            (s.formula, s.variance, s.dependence, s.added, s.decomposition.unstructured)
            for s in (self, other)
        )
        return own == theirs and not (self.context or other.context)

    def formulas(self, columns: Collection[str], time: str) -> Mapping[str, formulas.Formula]:
        """The response and each part's formula, read against the data's columns."""
        by_time = time if self.decomposition.unstructured else None
        parsed = formulas.parse_all(
            self.formula, self.variance, self.dependence, columns, self.context, by_time
        )
        for name, text in self.added.items():
            if isinstance(text, str) and len(formulas.split_at(text.strip("~( )"), "|")) > 1:
                raise ModelError(
                    f"{name}={text!r} needs no '|': it always belongs to each subject, so write "
                    "just its terms, such as '1' or '1 + week'. Other groupings are not offered."
                )
            parsed[name] = formulas.parse(text, name, columns, self.context)
        return parsed
