"""The likelihood as a PyMC random variable, with one log density for each subject."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from bayes_jmcm.arrays import Ints, Tensor
from bayes_jmcm.covariance.steps import Predictors
from bayes_jmcm.covariance.total import Covariance
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.families.base import FAMILY, Family
from bayes_jmcm.likelihood import graph
from bayes_jmcm.parallel import building_graphs


@dataclass(frozen=True)
class RaggedVariable:
    """Makes the random variable for one layout.

    `rows`, if given, says where each of the layout's rows lies in the variable. The layout's
    arrays are shared variables whose names begin with `name`.
    """

    covariance: Covariance
    family: Family
    layout: Layout
    fused: bool
    rows: Ints | None = None
    name: str = "layout"

    def arguments(self, values: Predictors) -> tuple[list[Tensor], dict[str, Any]]:
        """What `pm.CustomDist` takes, for the mean, the predictors and any shape of the family."""
        names = ["mean", *(name for name in values if name != "mean")]
        cores = ",".join("()" if name == FAMILY else f"({name})" for name in names)
        return [values[name] for name in names], {
            "dist": lambda *given: self._draw(dict(zip(names, given, strict=False))),
            "logp": lambda y, *given: self._logp(y, dict(zip(names, given, strict=True))),
            "support_point": lambda rv, size, mean, *_: mean,
            "signature": f"{cores}->(mean)",
            "dtype": "float64",
            "class_name": f"Joint{type(self.family).__name__}",
        }

    @building_graphs()
    def _logp(self, y: Tensor, values: Predictors) -> Tensor:
        residual, shape = y - values["mean"], values.get(FAMILY)
        residual = residual if self.rows is None else residual[self.rows]
        if self.fused and self.covariance.serial.is_compiled:
            route = self.covariance.route(self.layout)
            return graph.fused_density(route, self.family, residual, values, shape, self.name)
        return graph.stock_density(
            self.covariance, self.layout, self.family, residual, values, shape
        )

    @building_graphs()
    def _draw(self, values: Predictors) -> Tensor:
        sizes = self.layout.sizes
        noise = pm.Normal.dist(size=int(sizes.sum()))
        radii = self.family.radii_graph(values.get(FAMILY), len(sizes))
        noise = noise * radii[np.repeat(np.arange(len(sizes)), sizes)]
        error = graph.colour(self.covariance, self.layout, noise, values)
        return values["mean"] + (error if self.rows is None else error[np.argsort(self.rows)])
