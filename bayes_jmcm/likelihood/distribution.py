"""The likelihood alone, for a PyMC model of the user's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable
from pytensor.raise_op import Assert

from bayes_jmcm import decompositions
from bayes_jmcm.arrays import Floats, Tensor, pairs, positions
from bayes_jmcm.covariance.noise import Noise
from bayes_jmcm.covariance.part import Added
from bayes_jmcm.covariance.random import RandomEffects
from bayes_jmcm.covariance.serial import Serial, counts_visits, serial_part, takes_repeats
from bayes_jmcm.covariance.total import Covariance
from bayes_jmcm.data.columns import as_frame
from bayes_jmcm.data.table import Table, check_table
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.gaps import GAPS, Plan, Series, planned_times
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.design.sizes import check_sizes
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.families import FAMILIES
from bayes_jmcm.families.base import FAMILY
from bayes_jmcm.likelihood.variable import RaggedVariable
from bayes_jmcm.limits import MAX_PAIRS
from bayes_jmcm.parallel import building_graphs


class JointNormal:
    """The joint mean-covariance likelihood, for use inside your own PyMC model.

    It is a vector with an element for each visit, in the order of your rows, and has one log
    density for each subject, in the sorted order of their ids.

    Parameters
    ----------
    name
        The variable's name.
    mu, log_variance
        A tensor with a value for each row, or one value for all. `log_variance` may also be a
        function from the array of times to such a tensor, which missed visits need.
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
    gaps, schedule
        As for `Model`. With "integrate", `JointNormal.pairs` takes the same two.
    random
        (U, G): an array with a row for each row and a column for each random effect, and the
        effects' covariance matrix, which may be a tensor. The effects are integrated out.
    noise
        The log of the noise's variance: a value for each row, or one for all.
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
        gaps: str = "skip",
        schedule: Any = None,
        random: tuple[Any, Tensor] | None = None,
        noise: Tensor | None = None,
        **kwargs: Any,
    ) -> Tensor:
        values = {"mean": mu, "variance": log_variance, "dependence": dependence}
        values |= {"random": random, "noise": noise, FAMILY: nu}
        parameters, options = _arguments(
            name, values, subject, time, decomposition, fused, gaps, schedule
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
        gaps: str = "skip",
        schedule: Any = None,
        random: tuple[Any, Tensor] | None = None,
        noise: Tensor | None = None,
    ) -> Tensor:
        """The distribution outside a model, for `pm.draw` and `pm.logp`.

        Parameters
        ----------
        mu, log_variance, dependence, subject, time, decomposition, nu, fused
            As for `JointNormal`.
        gaps, schedule, random, noise
            As for `JointNormal`.

        Returns
        -------
        Tensor
            A random vector with an element for each row.

        Examples
        --------
        >>> bj.JointNormal.dist(0.0, 0.0, 1.0, subject=["a", "a", "b"], time=[0, 1, 0]).ndim
        1
        """
        values = {"mean": mu, "variance": log_variance, "dependence": dependence}
        values |= {"random": random, "noise": noise, FAMILY: nu}
        parameters, options = _arguments(
            "joint", values, subject, time, decomposition, fused, gaps, schedule
        )
        return pm.CustomDist.dist(*parameters, **options)

    @staticmethod
    def pairs(subject: Any, time: Any, *, gaps: str = "skip", schedule: Any = None) -> pd.DataFrame:
        """The pairs of visits, in the order that `dependence` follows.

        Parameters
        ----------
        subject, time, gaps, schedule
            As for `JointNormal`, and with the same values.

        Returns
        -------
        DataFrame
            `later` and `earlier`, the positions of the two rows, and `lag`. A missed visit has the
            position -1.

        Examples
        --------
        >>> bj.JointNormal.pairs(["a", "a", "a"], [0, 1, 3])
           later  earlier  lag
        0      1        0  1.0
        1      2        0  3.0
        2      2        1  2.0
        """
        check_choice("gaps", gaps, GAPS)
        table = _table(subject, time)
        series = _series(table, planned_times(table, schedule) if gaps == "integrate" else None)
        rows, times = np.full(len(series.frame), -1), series.frame["time"].to_numpy()
        rows[series.attended] = table.rows
        later, earlier = pairs(series.sizes)
        lag = times[later] - times[earlier]
        return pd.DataFrame({"later": rows[later], "earlier": rows[earlier], "lag": lag})


def _table(subject: Any, time: Any, repeats: bool = False) -> Table:
    data = as_frame({"subject": pd.Series(subject).array, "time": pd.Series(time).array})
    none: dict[str, Any] = {"numbers": (), "covariates": (), "factors": ()}
    table = check_table(data, "subject", "time", missing="raise", repeats=repeats, **none)
    check_sizes(table, MAX_PAIRS)
    return table


def _series(table: Table, planned: Floats | None) -> Series:
    series = Series.whole(table.frame, table.sizes)
    if planned is None:
        return series
    check_sizes(table, MAX_PAIRS, planned)
    return Plan.of(planned, table, ()).fill(series)


@building_graphs()
def _arguments(
    name: str,
    given: dict[str, Any],
    subject: Any,
    time: Any,
    decomposition: str | Decomposition,
    fused: bool,
    gaps: str,
    schedule: Any,
) -> tuple[list[Tensor], dict[str, Any]]:
    check_choice("gaps", gaps, GAPS)
    chosen = decompositions.resolve(decomposition)
    table = _table(subject, time, takes_repeats(chosen, given["noise"] is not None))
    times = planned_times(table, schedule) if counts_visits(chosen) else np.unique(table.times)
    serial, count = serial_part(chosen, times), len(table.rows)
    integrate = gaps == "integrate" and serial.minds_gaps
    series = _series(table, planned_times(table, schedule) if integrate else None)
    layout = Layout(np.arange(len(table.sizes)), table.sizes, table.times)
    if not series.is_whole:
        planned = Layout(layout.pattern, series.sizes, series.frame["time"].to_numpy())
        layout = replace(layout, planned=planned, slots=positions(series.sizes)[series.attended])

    values = {"mean": _vector(given["mean"], count, "mu", "row")}
    values |= _serial_predictors(serial, layout, table, given["variance"], given["dependence"])
    added: list[Added] = []
    if given["random"] is not None:
        effects, values["random"] = _effects(given["random"], count)
        layout = replace(layout, effects=np.ascontiguousarray(effects[table.rows]))
        added.append(RandomEffects(effects.shape[1], direct=True))
    if given["noise"] is not None:
        values["noise"] = _vector(given["noise"], count, "noise", "row")[table.rows]
        added.append(Noise())
    if (nu := _degrees_of_freedom(given[FAMILY])) is not None:
        values[FAMILY] = nu
    family = FAMILIES["student_t" if FAMILY in values else "normal"]
    covariance = Covariance(serial, tuple(added))
    variable = RaggedVariable(covariance, family, layout, fused, table.rows, f"{name}_layout")
    return variable.arguments(values)


def _serial_predictors(
    serial: Serial, layout: Layout, table: Table, log_variance: Any, dependence: Any
) -> dict[str, Tensor]:
    planned = layout.planned or layout
    if callable(log_variance):
        variance = _vector(log_variance(planned.times), len(planned.times), "log_variance", "time")
    else:
        rows = np.zeros(len(planned.times), np.int64)
        rows[layout.source] = table.rows
        variance = _vector(log_variance, len(table.rows), "log_variance", "row")[rows]
        # A missed visit's variance counts only where later visits are built from its innovation.
        if layout.planned and not serial.decomposition.marginal and np.ndim(log_variance) > 0:
            raise ModelError(
                "Missed visits have no row, but need a log variance too. Give log_variance as one "
                "value, or as a function of the array of times."
            )
    if serial.own is None:
        later, earlier = pairs(planned.lengths)
        lags = planned.times[later] - planned.times[earlier]
        values = dependence(lags) if callable(dependence) else dependence
        dependence = _vector(values, len(lags), "dependence", "pair of visits")
    elif serial.own:
        dependence = _vector(dependence, len(serial.own), "dependence", "parameter")
    else:
        return {"variance": variance}
    return {"variance": variance, "dependence": dependence}


def _degrees_of_freedom(nu: Any) -> Tensor | None:
    """None for the normal, which an infinite nu also means."""
    if nu is None:
        return None
    if isinstance(nu, Variable) and not isinstance(nu, Constant) and nu.ndim == 0:
        return nu.astype("float64")
    number = np.asarray(None if isinstance(nu, Variable) else nu)
    number = np.asarray(nu.data) if isinstance(nu, Constant) else number
    if number.ndim == 0 and number.dtype.kind in "iuf" and number > 0:
        return None if number == np.inf else pt.constant(float(number), dtype="float64")
    raise ModelError(f"nu must be one positive number, or None for the normal, not {nu!r}.")


def _effects(random: Any, count: int) -> tuple[Floats, Tensor]:
    """The columns U, and G row by row."""
    if not isinstance(random, tuple | list) or len(random) != 2:
        raise ModelError("random must be (U, G): the effects' columns, and their covariance.")
    columns = np.asarray(random[0], dtype=float)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != count or not np.isfinite(columns).all():
        raise ModelError(f"random's U needs a row of finite numbers for each row: {count:,}.")
    g, size = pt.atleast_2d(pt.as_tensor(random[1])), columns.shape[1]
    if g.ndim != 2 or any(length not in (None, size) for length in g.type.shape):
        raise ModelError(f"random's G must be {size} by {size}, but its shape is {g.type.shape}.")
    return columns, _vector(((g + g.T) / 2).ravel(), size**2, "random's G", "pair of effects")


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
