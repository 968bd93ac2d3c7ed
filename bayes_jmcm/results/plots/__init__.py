"""The figures of a result. matplotlib is imported when the first is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.results import curves
from bayes_jmcm.results.draws import Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type At = Mapping[str, Any] | None


class Plots:
    """Each method returns a matplotlib Figure, and none calls `show`."""

    @property
    def _draws(self) -> Draws:
        raise NotImplementedError

    def plot_curves(
        self,
        times: Any = None,
        lags: Any = None,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        simultaneous: bool = False,
        others: Mapping[str, "Plots"] | None = None,
        label: str = "this result",
    ) -> "Figure":
        """The mean over the data, the log variance and the dependence, with bands.

        Parameters
        ----------
        times, lags, at, ci_prob
            As for `curves`.
        simultaneous
            Whether to draw dotted simultaneous bands beside the pointwise ones.
        others
            More results of the same decomposition to overlay, by their labels.
        label
            What to call this result among `others`.

        Returns
        -------
        Figure
            A panel for each curve.

        Examples
        --------
        >>> figure = fit.plot_curves(simultaneous=True)
        """
        from bayes_jmcm.results.plots import bands

        named = self._with(others, label)
        return bands.overlay(named, None, times, lags, at, ci_prob, simultaneous)

    def plot_implied(
        self,
        times: Any = None,
        lags: Any = None,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        simultaneous: bool = False,
        others: Mapping[str, "Plots"] | None = None,
        label: str = "this result",
    ) -> "Figure":
        """The `implied` standard deviation and correlation, with bands.

        Parameters
        ----------
        times, lags, at, ci_prob, simultaneous, label
            As for `plot_curves`.
        others
            More results to overlay, by their labels. They may be of any decomposition.

        Returns
        -------
        Figure
            The standard deviation by time, and the correlation by lag.

        Examples
        --------
        >>> other = model.update(decomposition="mcd").fit()
        >>> figure = fit.plot_implied(others={"MCD": other}, label="HPC")
        """
        from bayes_jmcm.results.plots import bands

        named = self._with(others, label)
        return bands.overlay(named, curves.IMPLIED, times, lags, at, ci_prob, simultaneous)

    def plot_difference(
        self,
        column: str,
        first: Any,
        second: Any,
        at: At = None,
        ci_prob: float = 0.95,
        *,
        simultaneous: bool = False,
        implied: bool = False,
    ) -> "Figure":
        """The `difference` between the curves at two values of a covariate, with bands.

        Parameters
        ----------
        column, first, second, at, ci_prob, implied
            As for `difference`.
        simultaneous
            Whether to draw dotted simultaneous bands beside the pointwise ones.

        Returns
        -------
        Figure
            A panel for each curve's difference.

        Examples
        --------
        >>> figure = trial_fit.plot_difference("arm", "high", "placebo")
        """
        from bayes_jmcm.results.plots import bands

        parts, contrast = curves.IMPLIED if implied else None, (column, first, second)
        return bands.overlay(
            {"": self._draws}, parts, None, None, at, ci_prob, simultaneous, contrast
        )

    def plot_regressogram(
        self,
        ci_prob: float = 0.95,
        *,
        others: Mapping[str, "Plots"] | None = None,
        label: str = "this result",
    ) -> "Figure":
        """The decomposition of the sample covariance, with the fitted curves and bands.

        Unbalanced data are binned in time, and the figure says so.

        Parameters
        ----------
        ci_prob
            The bands' probability.
        others, label
            As for `plot_curves`.

        Returns
        -------
        Figure
            The log variances by time, and the dependence by lag.

        References
        ----------
        Pourahmadi (1999), Biometrika 86, 677.

        Examples
        --------
        >>> figure = fit.plot_regressogram()
        """
        from bayes_jmcm.results.plots import matrices

        return matrices.regressogram(self._with(others, label), ci_prob)

    def plot_correlation(self, times: Any = None, at: At = None, ci_prob: float = 0.95) -> "Figure":
        """The fitted correlation matrix, and how well it is known.

        Parameters
        ----------
        times, at, ci_prob
            As for `covariance`.

        Returns
        -------
        Figure
            A heat map of the correlations, beside one of the widths of their intervals.

        Examples
        --------
        >>> figure = fit.plot_correlation([1, 4, 8, 12])
        """
        from bayes_jmcm.results.plots import matrices

        return matrices.heat_maps(self._draws, times, at, ci_prob)

    def plot_fitted_correlations(self) -> "Figure":
        """The fitted correlation of each two times, against the sample's.

        Returns
        -------
        Figure
            The one against the other, and beside that both by lag.

        Examples
        --------
        >>> figure = fit.plot_fitted_correlations()
        """
        from bayes_jmcm.results.plots import matrices

        return matrices.fitted_against_sample(self._draws)

    def plot_trajectories(self, subjects: Sequence[Any] | None = None) -> "Figure":
        """Subjects' responses over time, with the fitted mean.

        Parameters
        ----------
        subjects
            Those to draw. By default all, or 300 if there are more.

        Returns
        -------
        Figure
            A line for each subject, under the mean of each `by` group.

        Examples
        --------
        >>> figure = fit.plot_trajectories([4601, 4602])
        """
        from bayes_jmcm.results.plots import subjects as plots

        return plots.trajectories(self._draws.model, subjects, self._draws)

    def plot_forecast(
        self,
        subject: Any,
        times: Any = None,
        *,
        until: Any = None,
        history: Any = None,
        new_data: Any = None,
        scale: str = "model",
        given: str = "earlier",
    ) -> "Figure":
        """One subject's history, and a fan of 50%, 80% and 95% intervals for later visits.

        Parameters
        ----------
        subject
            A subject of the model's data, or of `history`.
        times
            When to forecast. By default, the planned visits after the history.
        until
            The last time that counts as history; later visits are drawn as held out. By default
            it is just before the first of `times`, or else the subject's middle visit if no
            planned visit remains.
        history
            The subject's visits, if it is not in the model's data.
        new_data
            Rows to forecast, in place of `times`. Otherwise covariates stay as last seen.
        scale
            As for `predict`.
        given
            With "all", every visit counts as history, and `times` are filled in from both sides.
            By default those are the planned visits that the subject missed.

        Returns
        -------
        Figure
            The subject's visits, and the intervals by time.

        Examples
        --------
        >>> figure = fit.plot_forecast(4601, until=8)
        """
        from bayes_jmcm.results.plots import subjects as plots

        check_choice("given", given, ("earlier", "all"))
        draw = plots.forecast if given == "earlier" else plots.filled_in
        return draw(self._draws, subject, times, until, history, new_data, scale)

    def plot_residuals(self) -> "Figure":
        """Check the normalized residuals, which should be independent standard normals.

        Returns
        -------
        Figure
            A Q-Q plot, their spread by time, and their correlation by lag.

        Examples
        --------
        >>> figure = fit.plot_residuals()
        """
        from bayes_jmcm.results.plots import checks

        return checks.residuals(self._draws)

    def plot_predictive_check(
        self, n: int = 200, ci_prob: float = 0.95, random_seed: int = 0
    ) -> "Figure":
        """Check the data against data sets that are simulated from this result.

        Parameters
        ----------
        n
            The number of data sets.
        ci_prob
            The share of them that a band holds at each point.
        random_seed
            Repeats the simulation.

        Returns
        -------
        Figure
            The data's variance by time and variogram, over the simulated ones' bands.

        Examples
        --------
        >>> figure = fit.plot_predictive_check(n=50)
        """
        from bayes_jmcm.results.plots import checks

        return checks.predictive(self._draws, n, ci_prob, random_seed)

    def _with(self, others: Mapping[str, "Plots"] | None, label: str) -> dict[str, Draws]:
        named = {label if others else "": self._draws}
        if not isinstance(others, Mapping | None) or label in (others or {}):
            raise ModelError(f"others must be a dict of results, whose labels are not {label!r}.")
        return named | {str(name): other._draws for name, other in (others or {}).items()}
