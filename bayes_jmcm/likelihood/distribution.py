"""The likelihood as a PyMC random variable, with one log density for each subject."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from bayes_jmcm import decompositions
from bayes_jmcm.arrays import Ints, Tensor, pairs
from bayes_jmcm.data.columns import as_frame
from bayes_jmcm.data.table import Table, check_table
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.design import MAX_PAIRS, check_sizes
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.errors import ModelError
from bayes_jmcm.likelihood import graph
from bayes_jmcm.likelihood.structure import Structure


@dataclass(frozen=True)
class RaggedVariable:
    """Makes the random variable for one layout.

    `rows`, if given, says where each of the layout's rows lies in the variable.
    """

    structure: Structure
    layout: Layout
    fused: bool
    rows: Ints | None = None

    def arguments(
        self, mean: Tensor, log_variance: Tensor, dependence: Tensor, nu: Tensor | None
    ) -> tuple[list[Tensor], dict[str, Any]]:
        """What `pm.CustomDist` takes."""
        indices = [
            pytensor.shared(self.layout.table, "layout_table"),
            pytensor.shared(self.layout.position, "layout_position"),
        ]
        parameters = [mean, log_variance, dependence, *indices, *([] if nu is None else [nu])]
        return parameters, {
            "dist": self._draw,
            "logp": self._logp,
            "support_point": lambda rv, size, mean, *_: mean,
            "signature": f"(n),(v),(p),(s,c),(v){'' if nu is None else ',()'}->(n)",
            "class_name": "JointNormal" if nu is None else "JointStudentT",
        }

    def _logp(
        self,
        value: Tensor,
        mean: Tensor,
        log_variance: Tensor,
        dependence: Tensor,
        table: Tensor,
        position: Tensor,
        nu: Tensor | None = None,
    ) -> Tensor:
        residual = value - mean if self.rows is None else (value - mean)[self.rows]
        if self.fused and self.structure.decomposition.kernel is not None:
            indices = (table, position)
            return graph.fused_density(
                self.structure, indices, residual, log_variance, dependence, nu
            )
        return graph.stock_density(
            self.structure, self.layout, residual, log_variance, dependence, nu
        )

    def _draw(
        self, mean: Tensor, log_variance: Tensor, dependence: Tensor, *rest: Tensor
    ) -> Tensor:
        sizes, nu = self.layout.sizes, rest[2:-1]
        noise = pm.Normal.dist(size=int(sizes.sum()))
        if nu:
            radius = pt.sqrt(nu[0] / pm.ChiSquared.dist(nu[0], size=len(sizes)))
            noise = noise * radius[np.repeat(np.arange(len(sizes)), sizes)]
        error = graph.colour(self.structure, self.layout, noise, log_variance, dependence)
        return mean + (error if self.rows is None else error[np.argsort(self.rows)])


class JointNormal:
    """The joint mean-covariance likelihood, for use inside your own PyMC model.

    It is a vector with an element for each visit, in the order of your rows, and has one log
    density for each subject, in the sorted order of their ids.

    Parameters
    ----------
    name
        The variable's name.
    mu, log_variance
        A tensor with a value for each row, or one value for all.
    dependence
        The dependence predictor: a tensor with a value for each row of `JointNormal.pairs`, one
        value for all, or a function from the array of lags to such a tensor. For a decomposition
        with parameters of its own, their values before its link.
    subject, time
        Arrays with each row's subject and time.
    decomposition
        A name or a `Decomposition`.
    nu
        Degrees of freedom, to make it a multivariate t with that scale matrix.
    fused
        Whether to use the compiled kernel, where the decomposition has one.
    **kwargs
        Passed to PyMC: `observed`, `dims` and so on.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as own:
    ...     growth, angle = pm.Normal("growth", 7, 3), pm.Uniform("angle", 0, np.pi)
    ...     weight = bj.JointNormal(
    ...         "weight", 16 + growth * pigs["week"].to_numpy(), 3.5, angle,
    ...         subject=pigs["pig"], time=pigs["week"], observed=pigs["weight"])
    >>> own.observed_RVs
    [weight]
    """

    def __new__(
        cls,
        name: str,
        mu: Tensor,
        log_variance: Tensor,
        dependence: Tensor,
        *,
        subject: Any,
        time: Any,
        decomposition: str | Decomposition = "hpc",
        nu: Tensor | None = None,
        fused: bool = True,
        **kwargs: Any,
    ) -> Tensor:
        parameters, options = _arguments(
            mu, log_variance, dependence, subject, time, decomposition, nu, fused
        )
        if (observed := kwargs.get("observed")) is not None and not hasattr(observed, "owner"):
            observed = kwargs["observed"] = np.asarray(observed, dtype=float)
            if observed.shape != (len(subject),) or not np.isfinite(observed).all():
                raise ModelError("observed must hold one finite number for each row.")
        return pm.CustomDist(name, *parameters, **options, **kwargs)

    @staticmethod
    def dist(
        mu: Tensor,
        log_variance: Tensor,
        dependence: Tensor,
        *,
        subject: Any,
        time: Any,
        decomposition: str | Decomposition = "hpc",
        nu: Tensor | None = None,
        fused: bool = True,
    ) -> Tensor:
        """The distribution outside a model, for `pm.draw` and `pm.logp`."""
        parameters, options = _arguments(
            mu, log_variance, dependence, subject, time, decomposition, nu, fused
        )
        return pm.CustomDist.dist(*parameters, **options)

    @staticmethod
    def pairs(subject: Any, time: Any) -> pd.DataFrame:
        """The pairs of visits, in the order that `dependence` follows.

        Its columns are `later` and `earlier`, the positions of the two rows, and `lag`.
        """
        return _pairs(_table(subject, time))


def _table(subject: Any, time: Any) -> Table:
    data = as_frame({"subject": pd.Series(subject).array, "time": pd.Series(time).array})
    table = check_table(
        data, "subject", "time", numbers=(), covariates=(), factors=(), missing="raise"
    )
    check_sizes(table, MAX_PAIRS)
    return table


def _pairs(table: Table) -> pd.DataFrame:
    later, earlier = pairs(table.sizes)
    lag = table.times[later] - table.times[earlier]
    return pd.DataFrame({"later": table.rows[later], "earlier": table.rows[earlier], "lag": lag})


def _arguments(
    mu: Tensor,
    log_variance: Tensor,
    dependence: Tensor,
    subject: Any,
    time: Any,
    decomposition: str | Decomposition,
    nu: Tensor | None,
    fused: bool,
) -> tuple[list[Tensor], dict[str, Any]]:
    table = _table(subject, time)
    structure = Structure.on(decompositions.resolve(decomposition), table.times)
    if structure.own is None:
        lags = _pairs(table)["lag"].to_numpy()
        values = dependence(lags) if callable(dependence) else dependence
        dependence = _vector(values, len(lags), "dependence", "pair of visits")
    else:
        values = _vector(dependence, len(structure.own), "dependence", "parameter")
        dependence = pt.tile(values, len(table.sizes))
    layout = Layout(np.arange(len(table.sizes)), table.sizes, table.times)
    return RaggedVariable(structure, layout, fused, table.rows).arguments(
        _vector(mu, len(table.rows), "mu", "row"),
        _vector(log_variance, len(table.rows), "log_variance", "row")[table.rows],
        dependence,
        None if nu is None else pt.as_tensor(nu).astype("float64"),
    )


def _vector(values: Tensor, length: int, name: str, each: str) -> Tensor:
    """A vector of this length. The kernels do not check bounds, so this must."""
    values = pt.as_tensor(values.to_numpy() if isinstance(values, pd.Series) else values)
    values, message = (
        values.astype("float64"),
        f"{name} needs one value for each {each}: {length:,}.",
    )
    if values.type.shape in ((), (1,)):
        return pt.broadcast_to(values, (length,))
    if values.type.shape not in ((None,), (length,)):
        raise ModelError(f"{message} Its shape is {values.type.shape}.")
    return pt.specify_shape(Assert(message)(values, pt.eq(values.shape[0], length)), (length,))
