"""The built model: from settings and data to a design, a density and priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.covariance import ADDED
from bayes_jmcm.covariance.serial import Serial, counts_visits, serial_part, takes_repeats
from bayes_jmcm.covariance.total import Covariance
from bayes_jmcm.data.columns import find_column
from bayes_jmcm.data.table import Table, check_table
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.assembly import SERIAL
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.formula import VISIT, Formula
from bayes_jmcm.design.gaps import Plan, Series, Unanswered, planned_times, unanswered_rows
from bayes_jmcm.design.levels import with_levels
from bayes_jmcm.design.profiles import Profiles
from bayes_jmcm.design.schedule import Schedule, shared_times
from bayes_jmcm.design.scope import Scopes
from bayes_jmcm.design.settings import PARTS, check_by
from bayes_jmcm.design.sizes import check_groups, check_sizes, check_visits
from bayes_jmcm.errors import ModelError
from bayes_jmcm.families import FAMILIES
from bayes_jmcm.inference.objective import Objective
from bayes_jmcm.inference.priors import Priors, as_priors
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.inference.target import Target
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.likelihood.identified import check_identified
from bayes_jmcm.links import MEAN_LINKS
from bayes_jmcm.parallel import serial_blas
from bayes_jmcm.settings import Settings


@dataclass(frozen=True)
class Source:
    """A user's data, and what is already known of it.

    Attributes
    ----------
    table
        A table of this data, whose rows and time axis are kept.
    sibling
        A model on that table, which lends what it has checked, and has given its warnings.
    """

    data: pd.DataFrame
    table: Table | None = None
    sibling: "Specification | None" = None


def _setting(name: str) -> Any:
    def refuse(self: Any, value: Any) -> None:
        raise AttributeError(f"A model cannot be changed. Make another: model.update({name}=...).")

    doc = f"The argument `{name}`, as checked."
    return property(lambda self: getattr(self.settings, name), refuse, doc=doc)


class Specification:
    """What a model is, apart from what a user does with it. `Model` documents the arguments."""

    design: Design
    settings: Settings
    _parsed: Mapping[str, Formula]
    formula = _setting("formula")
    """The response and the mean's terms."""
    variance = _setting("variance")
    """The log variance's terms."""
    dependence = _setting("dependence")
    """The dependence's terms."""
    random = _setting("random")
    """The random effects' terms, or None."""
    noise = _setting("noise")
    """The terms of the noise's log variance, or None."""
    degrees = _setting("degrees")
    """The degrees of the mean, the variance and the dependence."""
    decomposition = _setting("decomposition")
    """The serial part, as a `Decomposition`."""
    family = _setting("family")
    """The family's name."""
    link = _setting("link")
    """The name of the mean's link."""
    missing = _setting("missing")
    """What is done with incomplete rows."""

    def __init__(self, settings: Settings, source: Source) -> None:
        self.settings, self.data, columns = settings, source.data, list(source.data.columns)
        subject = find_column(settings.subject, columns, "the subject")
        time = find_column(settings.time, columns, "the time")
        by = check_by(settings.by, columns, (*PARTS, *settings.added))
        sibling = source.sibling
        known = sibling is not None and settings.reads_as(sibling.settings)
        self._parsed = sibling._parsed if sibling and known else settings.formulas(columns, time)
        parsed = dict(self._parsed)
        self._roles = _roles(parsed, by, columns, time)
        self._roles["repeats"] = takes_repeats(self.decomposition, self.noise is not None)
        # A search changes only degrees, so it need not check the same columns again.
        lent = sibling.design if sibling is not None and sibling._roles == self._roles else None
        table = lent.table if lent else self._table(source, subject, time)
        check_sizes(table, settings.max_pairs)
        check_visits(table, settings.max_visits)
        for column in set(by.values()):
            check_groups(table, column, settings.max_groups)
        parsed = {part: with_levels(formula, table) for part, formula in parsed.items()}

        serial = Serial(self.decomposition)
        if counts_visits(self.decomposition):
            serial = serial_part(self.decomposition, planned_times(table, settings.schedule))
        elif type(self.decomposition).parameters is not Decomposition.parameters:
            serial = serial_part(self.decomposition, np.unique(table.times))
        if serial.own is not None:
            self._refuse_lag_terms(parsed.pop("dependence"))
        plan, series = self._gaps(serial, table, parsed)
        with serial_blas():
            self.design = Design.build(
                table,
                parsed,
                self.degrees,
                by,
                settings.context,
                plan,
                series,
                lent,
                settings.max_coefficients,
            )
        added = tuple(ADDED[name].of(self.design) for name in settings.added)
        link, family = MEAN_LINKS[self.link], FAMILIES[self.family]
        self.density = Density.of(self.design, link, Covariance(serial, added), family)
        self.coefficients = self.density.coefficients
        self.priors.check_against(self.coefficients.terms)
        check_identified(self.design, self.density)

    @property
    def table(self) -> Table:
        """The checked rows, in order of subject and time."""
        return self.design.table

    @property
    def subject(self) -> str:
        """The column of subjects."""
        return self.table.subject

    @property
    def time(self) -> str:
        """The column of times."""
        return self.table.time

    @property
    def by(self) -> dict[str, str]:
        """The column of groups of each part that has one."""
        return dict(self.design.by)

    @property
    def gaps(self) -> str:
        """What is done with missed visits: "integrate" or "skip"."""
        return self.settings.gaps or "skip"

    @property
    def priors(self) -> Priors:
        """The priors that `fit("map")` and `sample` use unless they are given others."""
        return self.settings.priors

    @priors.setter
    def priors(self, priors: Priors | str | None) -> None:
        self.settings = replace(self.settings, priors=self._priors(as_priors(priors)))

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return len(self.table.sizes)

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return len(self.table.rows)

    @property
    def terms(self) -> pd.MultiIndex:
        """The (part, term) of each coefficient."""
        return self.coefficients.index

    @property
    def schedule(self) -> Floats:
        """The reference schedule: the planned times of a subject's visits."""
        return self.scopes.whole.schedule.times.copy()

    @property
    def serial(self) -> Serial:
        """The serial part of the covariance."""
        return self.density.covariance.serial

    @cached_property
    def scopes(self) -> Scopes:
        """What the data cover, and their schedules."""
        plan, given = self.design.plan, self.settings.schedule
        if plan is not None:
            # Where the data's visits stray from the plan, so may those that are asked about.
            exact = np.isin(self.table.times, plan.times).all()
            return Scopes.of(
                self.design, Schedule(plan.times) if exact else Schedule(plan.times, near=0.5)
            )
        if counts_visits(self.decomposition):
            return Scopes.of(self.design, Schedule(self.serial.times))
        if given is None and self.gaps == "integrate":
            shared = shared_times(self.table.times, self.table.sizes)
            return Scopes.of(self.design, None if shared is None else Schedule(shared))
        schedule = None if given is None else Schedule(planned_times(self.table, given))
        return Scopes.of(self.design, schedule)

    @cached_property
    def profiles(self) -> Profiles:
        """The covariates at which curves are evaluated."""
        return Profiles.of(self.design)

    @property
    def ignores_earlier_visits(self) -> bool:
        """Whether a visit's mean and variance are the same whatever visits precede it."""
        own = set(self.design.parts) - {"dependence"}
        return self.decomposition.marginal and not self.design.counts_visits(own)

    @property
    def minds_gaps(self) -> bool:
        """Whether anything about two visits depends on which other visits there are."""
        return self.serial.minds_gaps or self.design.counts_visits()

    @property
    def response_columns(self) -> list[str]:
        """The columns that the response alone is made from."""
        return self._roles["numbers"]

    def _table(self, source: Source, subject: str, time: str) -> Table:
        settings = self.settings
        return check_table(
            source.data,
            subject,
            time,
            **self._roles,
            missing=settings.missing,
            time_unit=settings.time_unit,
            time_origin=settings.time_origin,
            parent=source.table,
        )

    def _refuse_lag_terms(self, dependence: Formula) -> None:
        triples = self.degrees.values() if isinstance(self.degrees, dict) else [self.degrees]
        if dependence.code != "1" or any(triple[2] for triple in triples):
            raise ModelError(
                "This decomposition has parameters of its own in place of a regression "
                "over lag. Leave dependence at '1' and its degree at 0; by= still works."
            )

    def _gaps(
        self, serial: Serial, table: Table, parsed: Mapping[str, Formula]
    ) -> tuple[Plan | None, Series | None]:
        """The plan and the series with their missed visits, if those are integrated out."""
        counted = VISIT not in table.frame and any(VISIT in f.columns for f in parsed.values())
        if self.gaps == "skip" or not (serial.minds_gaps or counted):
            return None, None
        times = planned_times(table, self.settings.schedule)
        check_sizes(table, self.settings.max_pairs, times)
        needed = [name for part in SERIAL if part in parsed for name in parsed[part].columns]
        plan = Plan.of(times, table, needed if serial.minds_gaps else ())
        unanswered = None
        if plan.needed:
            rows = unanswered_rows(self.data, table.subject, table.time, self.response_columns)
            unanswered = Unanswered.of(rows, table)
        return plan, plan.fill(Series.whole(table.frame, table.sizes), unanswered)

    def _priors(self, priors: Priors | str | None) -> Priors:
        chosen = self.priors if priors is None else as_priors(priors)
        chosen.check_against(self.coefficients.terms)
        return chosen

    def _problem(self, objective: Objective | None = None) -> Problem:
        """An objective on this model's data: by default, the likelihood."""
        return (objective or Objective()).problem(self.design, self.density)

    def _target(self, priors: Priors | str | None) -> Target:
        return Target.of(self._problem(Objective("map", self._priors(priors))))


def _roles(
    parsed: Mapping[str, Formula], by: Mapping[str, str], columns: list[str], time: str
) -> dict[str, Any]:
    """What each column that the model uses must hold."""
    response = parsed["response"]
    used = [name for part in parsed if part != "response" for name in parsed[part].columns]
    covariates = {name for name in used if name in columns}
    measured = set(response.columns) - {time, VISIT}
    if measured and measured <= {*covariates, *by.values()}:
        raise ModelError(
            f"The response {response.text} cannot also be a covariate: the likelihood would no "
            "longer be its density. Earlier responses enter through the dependence."
        )
    return {
        "numbers": sorted(set(response.columns) & set(columns) - covariates),
        "covariates": sorted({*covariates, *by.values()}),
        "factors": {*by.values(), *(name for each in parsed.values() for name in each.factors)},
    }
