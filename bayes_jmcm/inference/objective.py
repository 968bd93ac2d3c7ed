"""What a fit maximises."""

from dataclasses import dataclass

from bayes_jmcm.design.design import Design
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.inference.prior_density import PriorDensity
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.inference.problem import Problem
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.links import IDENTITY

METHODS = {
    "ml": "maximum likelihood",
    "reml": "restricted maximum likelihood (REML)",
    "map": "posterior mode (MAP)",
}


@dataclass(frozen=True)
class Objective:
    """The likelihood ("ml"), the restricted one ("reml"), or the likelihood × `priors` ("map")."""

    method: str = "ml"
    priors: Priors | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)

    def problem(self, design: Design, density: Density) -> Problem:
        """This objective for a model."""
        if self.priors is not None:
            return Problem(design, density, PriorDensity.of(self.priors, design, density))
        if self.method == "reml" and not density.is_linear:
            has = (
                "the log link"
                if density.link is not IDENTITY
                else f"the {density.family.name} family"
            )
            raise ModelError(
                "REML integrates the mean's coefficients out exactly, which needs the normal "
                f"family and the identity link, but this model has {has}. Use method='ml', or "
                "sample, which allows for the mean's uncertainty too."
            )
        prior = PriorDensity.flat(density.coefficients.size)
        return Problem(design, density, prior, restricted=self.method == "reml")
