"""What every result can do, from a point estimate and draws of the coefficients."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.limits import MAX_TIMES, MAX_VALUES, MAX_VISITS
from bayes_jmcm.parallel import Seed
from bayes_jmcm.results import curves, describe, forecasts, residuals, simulation
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.marginal import Marginal
from bayes_jmcm.results.marginal.comparison import Question
from bayes_jmcm.results.mixed import MixedParts
from bayes_jmcm.results.plots import At, Plots
from bayes_jmcm.specification import Specification

if TYPE_CHECKING:
    import xarray as xr


class Result(Plots, Marginal, MixedParts, ABC):
    """The members that `Fit`, `Posterior` and `Bootstrap` share.

    Attributes
    ----------
    model
        The model that was fitted.
    converged
        Whether the result passed its own checks.
    """

    model: Specification
    converged: bool

    @property
    @abstractmethod
    def _draws(self) -> Draws: ...

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """How the result was got and how it scores, for print and the report."""

    @abstractmethod
    def _problems(self) -> list[str]:
        """What is wrong or doubtful, in plain words."""

    @abstractmethod
    def _verdicts(self) -> list[str]:
        """The problems, with the checks that passed."""

    @abstractmethod
    def _stored(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What `save` writes: plain values, and arrays whose rows are working coefficients."""

    @property
    def params(self) -> pd.Series:
        """The estimates, indexed by (part, term)."""
        return pd.Series(self._estimates(0.95)["estimate"], self.model.terms, name="estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors or posterior standard deviations, indexed by (part, term)."""
        return pd.Series(self._estimates(0.95)["se"], self.model.terms, name="se")

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The table of coefficients.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        DataFrame
            By (part, term): `estimate`, `se`, `lower` and `upper`. A fit with small-sample errors,
            such as any by REML, also has `df`.

        Examples
        --------
        >>> fit.summary().loc["dependence"].round(3)
                   estimate     se  lower  upper
        term
        Intercept     0.711  0.025  0.662  0.761
        lag           0.116  0.012  0.092  0.139
        lag^2        -0.006  0.001 -0.008 -0.003
        """
        table = pd.DataFrame(self._estimates(ci_prob), self.model.terms)
        table.attrs["ci_prob"] = ci_prob
        return table

    def curves(
        self,
        times: Any = None,
        lags: Any = None,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        simultaneous: bool = False,
        max_times: int = MAX_TIMES,
    ) -> pd.DataFrame:
        """The mean, the log variance, the dependence and any noise's log variance, with bands.

        Parameters
        ----------
        times, lags
            Where to evaluate them. By default, over the data's range.
        at
            Covariates' values. A list gives a curve for each value, and each `by` group gets one.
            Other numbers are held at their means, and other factors at their first levels.
            A column that keeps step with time, such as the planned visit, moves with it.
        ci_prob
            The bands' probability.
        simultaneous
            Whether a band holds the whole curve with that probability, rather than each point.
        max_times
            More times or lags than this, over all the curves, are refused.

        Returns
        -------
        DataFrame
            `part`, `x`, `estimate`, `lower`, `upper`, each covariate that varies, and then
            each that is held fixed.

        Examples
        --------
        >>> fit.curves(times=[6], lags=[1])[["part", "x", "estimate"]].round(2)
                 part    x  estimate
        0        mean  6.0     56.11
        1    variance  6.0      3.42
        2  dependence  1.0      0.82
        """
        return curves.tabulate(
            self._draws,
            curves.REGRESSIONS,
            times,
            lags,
            at,
            ci_prob,
            simultaneous,
            max_times=max_times,
        )

    def implied(
        self,
        times: Any = None,
        lags: Any = None,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        simultaneous: bool = False,
        max_times: int = MAX_TIMES,
    ) -> pd.DataFrame:
        """The standard deviation and the correlation that the model implies, with bands.

        They are those of a subject on the reference schedule, and mean the same under every
        decomposition.

        Parameters
        ----------
        times, lags, at, ci_prob, simultaneous, max_times
            As for `curves`.

        Returns
        -------
        DataFrame
            As `curves`. The parts are "sd", the response's standard deviation by time, and
            "correlation", that between the first planned visit and one a lag later.

        Examples
        --------
        >>> fit.implied(times=[6], lags=[1])["part"].tolist()
        ['sd', 'correlation']
        """
        return curves.tabulate(
            self._draws, curves.IMPLIED, times, lags, at, ci_prob, simultaneous, max_times=max_times
        )

    def difference(
        self,
        column: str,
        first: Any,
        second: Any,
        times: Any = None,
        lags: Any = None,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        simultaneous: bool = False,
        implied: bool = False,
        max_times: int = MAX_TIMES,
    ) -> pd.DataFrame:
        """The curves at one value of a covariate, less those at another, with bands.

        Parameters
        ----------
        column
            The covariate, or the column of `by` groups.
        first, second
            Two of its values. The difference is the first's curve less the second's.
        times, lags, at, ci_prob, simultaneous, max_times
            As for `curves`.
        implied
            Whether to compare the `implied` curves in place of `curves`.

        Returns
        -------
        DataFrame
            As `curves`, for the differences.

        Examples
        --------
        >>> gap = trial_fit.difference("arm", "high", "placebo", times=[12])
        >>> gap.query("part == 'mean'")["estimate"].round(1).tolist()
        [-4.0]
        """
        parts = curves.IMPLIED if implied else curves.REGRESSIONS
        return curves.tabulate(
            self._draws,
            parts,
            times,
            lags,
            at,
            ci_prob,
            simultaneous,
            (column, first, second),
            max_times,
        )

    def covariance(
        self,
        times: Any = None,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        max_times: int = MAX_VISITS,
    ) -> "xr.Dataset":
        """The covariance and the correlation of a subject who is seen at just these times.

        Parameters
        ----------
        times
            By default, the model's schedule.
        at
            Covariates' values, as for `curves`.
        ci_prob
            The intervals' probability.
        max_times
            More times than this are refused.

        Returns
        -------
        xarray.Dataset
            `covariance` and `correlation`. The dimensions are `statistic` (estimate, lower, upper),
            `time` and `other_time`, after one for each covariate that varies. Those that are held
            fixed are coordinates.

        Examples
        --------
        >>> matrix = fit.covariance([1, 2, 3])["correlation"].sel(statistic="estimate")
        >>> round(float(matrix[0, 1]), 2)
        0.68
        """
        from bayes_jmcm.results.covariance import covariance

        return covariance(self._draws, times, at, ci_prob, max_times)

    def matrices(self, subject: Any) -> dict[str, Any]:
        """One subject's labelled vectors and matrices, at the point estimate.

        Parameters
        ----------
        subject
            A subject of the model's data.

        Returns
        -------
        dict
            `response`, `mean`, `log_variance`, `mean_design`, `variance_design`, `cholesky`,
            `covariance`, `correlation` and, with a regression over lag, `dependence` (Φ) and
            `dependence_design`.

        Examples
        --------
        >>> fit.matrices(4601)["covariance"].shape
        (12, 12)
        """
        from bayes_jmcm.results.covariance import matrices

        return matrices(self._draws, subject)

    def predict(
        self,
        new_data: Any,
        history: Any = None,
        schedule: Any = None,
        ci_prob: float = 0.95,
        *,
        scale: str = "model",
        given: str = "earlier",
    ) -> pd.DataFrame:
        """Predict each row of `new_data`, allowing for the uncertainty of the coefficients.

        Parameters
        ----------
        new_data
            Times and covariates, and subjects if there is history.
        history
            Observed visits, with responses, on which their subjects' rows are conditioned.
        schedule
            The planned visits that come before each row, in place of the model's.
        ci_prob
            The intervals' probability.
        scale
            "model" for the scale of the formula's response. "original" undoes a log or a square
            root; `estimate` is then a median, and `mean_lower` and `mean_upper` bound that.
        given
            "earlier" forecasts a row from its subject's strictly earlier visits. "all" fills it in
            from both sides: from every visit of the history that is not at the row's own time.

        Returns
        -------
        DataFrame
            On `new_data`'s index: `estimate`; `lower` and `upper` for a new observation; and
            `mean_lower` and `mean_upper` for the mean. `attrs["scale"]` names the scale.

        Examples
        --------
        >>> pig = pigs[pigs["pig"] == 4601]
        >>> fit.predict(pig.tail(1), history=pig.head(11))[["estimate", "lower", "upper"]].round()
            estimate  lower  upper
        11      99.0   94.0  105.0
        """
        return forecasts.predict(self._draws, new_data, history, schedule, ci_prob, scale, given)

    def simulate(
        self,
        new_data: Any = None,
        n: int = 1,
        random_seed: Seed = None,
        *,
        max_values: int = MAX_VALUES,
    ) -> pd.DataFrame:
        """Draw replicates of the response.

        A posterior uses a different draw for each replicate; the others use their estimate.

        Parameters
        ----------
        new_data
            Subjects, times and covariates, in place of the model's. Without a subject column it is
            one subject.
        n
            The number of replicates.
        random_seed
            Repeats the draws.
        max_values
            More responses than this in all are refused.

        Returns
        -------
        DataFrame
            On the rows' index, with a column for each replicate, on the scale of the formula's
            response.

        Examples
        --------
        >>> fit.simulate(n=3, random_seed=1).shape
        (861, 3)
        """
        return simulation.simulate(
            self.model, self._draws.for_simulation, new_data, n, random_seed, max_values
        )

    def residuals(self, kind: str = "normalized") -> pd.Series:
        """Residuals at the point estimate.

        Parameters
        ----------
        kind
            "raw" is the response less its mean, and "pearson" is that over its standard deviation.
            "normalized" ones are independent standard normals if the model is right, under
            Student's t too.

        Returns
        -------
        Series
            On the input's index, with NaN for dropped rows.

        Examples
        --------
        >>> round(float(fit.residuals().std()), 1)
        1.0
        """
        check_choice("kind", kind, residuals.KINDS)
        values = residuals.by_visit(self._draws)[kind]
        return self.model.table.align(values[:, None])[0].rename(kind)

    def distances(self) -> pd.DataFrame:
        """How far each subject lies from the model, to find outliers.

        Returns
        -------
        DataFrame
            By subject: its number of `visits`, its Mahalanobis `distance`, and the `p_value` of one
            at least as large.

        Examples
        --------
        >>> fit.distances().columns.tolist()
        ['visits', 'distance', 'p_value']
        """
        return residuals.distances(self._draws)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, which `bj.load` reads. It contains the model's data.

        Parameters
        ----------
        path
            The file.

        Examples
        --------
        >>> fit.save(folder / "pigs.nc")
        >>> bj.load(folder / "pigs.nc").n_subjects
        72
        """
        from bayes_jmcm.results.storage import save

        save(self, path)

    def report(
        self,
        path: str | Path,
        compare: str | None = None,
        reference: Any = None,
        adjust: str | None = None,
    ) -> None:
        """Write a self-contained HTML page: the data, the model, the estimates and the checks.

        Parameters
        ----------
        path
            The file.
        compare
            A column, such as the arm, whose means and differences by visit open the page.
        reference, adjust
            As for `contrasts`.

        Examples
        --------
        >>> fit.report(folder / "pigs.html")
        """
        from bayes_jmcm.results.report import write_report

        if compare is None and (reference, adjust) != (None, None):
            raise ModelError("reference and adjust need compare, with the column of arms.")
        write_report(self, path, None if compare is None else Question(compare, reference, adjust))

    def _estimates(self, ci_prob: float) -> dict[str, Floats]:
        """The columns of `summary`."""
        values = self.model.coefficients.report(self._draws.stack)
        estimate, lower, upper = self._draws.summarise(values, ci_prob)
        se = values[1:].std(axis=0, ddof=min(1, len(values) - 2))
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def __repr__(self) -> str:
        lines = describe.aligned(describe.model_facts(self.model) | self._facts())
        table = self.summary().to_string(float_format=describe.number)
        table = f"Estimates, with 95% intervals:\n{table}"
        return "\n\n".join([lines, table, "\n".join(self._verdicts())])
