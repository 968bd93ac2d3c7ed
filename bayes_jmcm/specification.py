"""From a model's arguments to its design, likelihood and priors."""

from functools import cached_property
from typing import Any, Self

import pandas as pd

from bayes_jmcm import decompositions
from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import find_column
from bayes_jmcm.data.table import Table, check_table
from bayes_jmcm.design import formula as formulas
from bayes_jmcm.design.design import Design, check_sizes
from bayes_jmcm.design.profiles import Profiles
from bayes_jmcm.design.schedule import Schedule
from bayes_jmcm.design.scope import Scopes
from bayes_jmcm.design.settings import PARTS, check_by, check_degrees
from bayes_jmcm.errors import (
    ModelError,
    check_choice,
    check_count,
)
from bayes_jmcm.inference.coefficients import Coefficients
from bayes_jmcm.inference.prior_density import PriorDensity
from bayes_jmcm.inference.priors import Priors, as_priors
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.inference.target import Target
from bayes_jmcm.likelihood.evaluate import Form
from bayes_jmcm.likelihood.family import FAMILIES
from bayes_jmcm.likelihood.structure import Structure
from bayes_jmcm.links import MEAN_LINKS
from bayes_jmcm.parallel import serial_blas


class Specification:
    """What a model is, apart from what a user does with it. `Model` documents the arguments."""

    design: Design
    _roles: dict[str, set[str]]

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return len(self.design.table.sizes)

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return len(self.design.table.rows)

    @property
    def terms(self) -> pd.MultiIndex:
        """The (part, term) of each coefficient."""
        return self.coefficients.index

    @property
    def schedule(self) -> Floats:
        """The reference schedule: the planned times of a subject's visits."""
        return self.scopes.whole.schedule.times.copy()

    @cached_property
    def scopes(self) -> Scopes:
        """What the data cover, and their schedules."""
        given = self._arguments["schedule"]
        if given is not None:
            given = Schedule.given(self.design.table.to_times(given, "schedule"))
        return Scopes.of(self.design, given)

    @cached_property
    def profiles(self) -> Profiles:
        """The covariates at which curves are evaluated."""
        return Profiles.of(self.design)

    @property
    def ignores_earlier_visits(self) -> bool:
        """Whether a visit's mean and variance are the same whatever visits precede it."""
        counts = any(formulas.VISIT in self.design.parts[part].columns_used for part in PARTS[:2])
        return self.decomposition.marginal and not (
            counts and formulas.VISIT not in self.design.table.frame
        )

    @classmethod
    def _assemble(
        cls, data: pd.DataFrame, arguments: dict[str, Any], parent: "Specification | Table"
    ) -> Self:
        """A model on the rows and the time axis of `parent`, made without warnings."""
        model = cls.__new__(cls)
        model._build(data, arguments, parent)
        return model

    def _build(
        self, data: pd.DataFrame, arguments: dict[str, Any], parent: "Specification | Table | None"
    ) -> None:
        check_choice("family", arguments["family"], FAMILIES)
        check_choice("missing", arguments["missing"], ("raise", "drop"))
        check_choice("link", arguments["link"], MEAN_LINKS)
        check_count("max_pairs", arguments["max_pairs"])
        self.data, self._arguments, columns = data, arguments, list(data.columns)
        self.formula: str = arguments["formula"]
        self.variance: str = arguments["variance"]
        self.dependence: str = arguments["dependence"]
        self.family: str = arguments["family"]
        self.missing: str = arguments["missing"]
        self.link: str = arguments["link"]
        self.subject = find_column(arguments["subject"], columns, "the subject")
        self.time = find_column(arguments["time"], columns, "the time")
        self.by = check_by(arguments["by"], columns)
        self.degrees = check_degrees(arguments["degrees"])
        self.decomposition = decompositions.resolve(arguments["decomposition"])
        self.priors = as_priors(arguments["priors"])

        context = dict(arguments["context"] or {})
        by_time = self.time if self.decomposition.unstructured else None
        parsed = formulas.parse_all(
            self.formula, self.variance, self.dependence, columns, context, by_time
        )
        covariates = [name for part in PARTS for name in parsed[part].columns if name in columns]
        measured = set(parsed["response"].columns) - {self.time, formulas.VISIT}
        if measured and measured <= {*covariates, *self.by.values()}:
            raise ModelError(
                f"The response {parsed['response'].text} cannot also be a covariate: the "
                "likelihood would no longer be its density. Earlier responses enter through the "
                "dependence."
            )
        roles = {
            "numbers": set(parsed["response"].columns) & set(columns) - set(covariates),
            "covariates": {*covariates, *self.by.values()},
            "factors": {*self.by.values(), *(name for f in parsed.values() for name in f.factors)},
        }
        # A search changes only degrees, so it need not check the same columns again.
        sibling = (
            parent.design if isinstance(parent, Specification) and parent._roles == roles else None
        )
        self._roles = roles
        if sibling:
            table = sibling.table
        else:
            table = check_table(
                data,
                self.subject,
                self.time,
                numbers=sorted(roles["numbers"]),
                covariates=sorted(roles["covariates"]),
                factors=roles["factors"],
                **{name: arguments[name] for name in ("missing", "time_unit", "time_origin")},
                parent=parent.design.table if isinstance(parent, Specification) else parent,
            )
        check_sizes(table, arguments["max_pairs"])
        structure = Structure.on(self.decomposition, table.times)
        own = None if structure.own is None else [name for name, _ in structure.own]
        with serial_blas():
            self.design = Design.build(table, parsed, self.degrees, self.by, context, own, sibling)
        p, d, q = (len(part.names) for part in self.design.parts.values())
        self.form = Form(structure, MEAN_LINKS[self.link], self.family == "student_t", (p, d, q))
        self.coefficients = Coefficients.of(self.design, self.form)
        self.priors.check_against(self.coefficients.terms)

    def _priors(self, priors: Priors | str | None) -> Priors:
        chosen = self.priors if priors is None else as_priors(priors)
        chosen.check_against(self.coefficients.terms)
        return chosen

    def _problem(self, priors: Priors | None) -> Problem:
        """The likelihood with these priors, or with None those of maximum likelihood."""
        if priors is None:
            return Problem(self.design, self.form, PriorDensity.flat(self.form.size))
        return Problem(
            self.design,
            self.form,
            PriorDensity.of(priors, self.design, self.form, self.coefficients),
        )

    def _target(self, priors: Priors | str | None) -> Target:
        return Target.of(self._problem(self._priors(priors)), self.coefficients)
