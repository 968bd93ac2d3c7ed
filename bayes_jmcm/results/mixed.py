"""What users ask of a model with random effects or noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_jmcm.errors import ConvergenceWarning, warn
from bayes_jmcm.limits import MAX_TIMES
from bayes_jmcm.results import components, effects
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.plots import At

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MixedParts:
    """The members of a result that look at the parts of its covariance."""

    @property
    def _draws(self) -> Draws:
        raise NotImplementedError

    @property
    def se(self) -> pd.Series:
        raise NotImplementedError

    def random_effects(self, errors: bool = False, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each subject's predicted random effects, given its visits.

        They add to the mean on the response's own scale, under the log link too.

        Parameters
        ----------
        errors
            Whether to add `se[term]`, `lower[term]` and `upper[term]`. They measure how far a
            subject's true effect may lie from the prediction, and allow for the uncertainty of
            all the coefficients.
        ci_prob
            The intervals' probability.

        Returns
        -------
        DataFrame
            A row for each subject, and a column for each term of `random`.

        Examples
        --------
        >>> mixed = model.update(decomposition="independent", degrees=(2, 0, 0), random="1 + week")
        >>> effects = mixed.fit().random_effects(errors=True)
        >>> effects.loc[4601, ["Intercept", "week", "se[week]"]].round(2).tolist()
        [-0.62, -0.09, 0.18]

        References
        ----------
        Laird and Ware (1982), Random-effects models for longitudinal data, Biometrics 38, 963-974.
        """
        return effects.random_effects(self._draws, errors, ci_prob)

    def smooth(
        self,
        subject: Any,
        times: Any = None,
        ci_prob: float = 0.95,
        *,
        history: Any = None,
        scale: str = "model",
        max_times: int = MAX_TIMES,
    ) -> pd.DataFrame:
        """One subject's trajectory without the noise, given all its visits.

        That is the mean, plus its random effects, plus its serial part. Under "independent" the
        serial part is the noise. With no noise, the trajectory passes through the data.

        Parameters
        ----------
        subject
            A subject of the model's data, or of `history`.
        times
            By default, its visits and a fine grid between them; or the planned visits between
            them, if the serial part counts visits. Covariates stay as last seen.
        ci_prob
            The interval's probability.
        history
            The subject's visits, if it is not in the model's data.
        scale
            As for `predict`. The "original" scale has no `se`.
        max_times
            The most times to accept.

        Returns
        -------
        DataFrame
            By time: `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> noisy = model.update(decomposition="ar1", degrees=(3, 2, 0), noise="1").fit()
        >>> noisy.smooth(4601, [6, 6.5])[["estimate", "se"]].round(1)
              estimate   se
        week
        6.0       55.2  0.7
        6.5       57.6  1.1
        """
        self._check_split()
        return effects.smooth(self._draws, subject, times, history, ci_prob, scale, max_times)

    def variance_parts(
        self, times: Any = None, at: At = None, ci_prob: float = 0.95, *, max_times: int = MAX_TIMES
    ) -> pd.DataFrame:
        """The response's variance by time, and how much of it each part of the covariance gives.

        Parameters
        ----------
        times, at, ci_prob, max_times
            As for `implied`.

        Returns
        -------
        DataFrame
            As `curves`. The parts are "serial", any of "random" and "noise", and their "total".

        Examples
        --------
        >>> noisy = model.update(decomposition="ar1", degrees=(3, 2, 0), noise="1").fit()
        >>> noisy.variance_parts([6]).set_index("part")["estimate"].round(1).to_dict()
        {'serial': 46.2, 'noise': 0.5, 'total': 46.7}
        """
        self._check_split()
        return components.variance_parts(self._draws, times, at, ci_prob, max_times)

    def variogram(self, bins: int = 20) -> pd.DataFrame:
        """Half the mean squared change of the raw residuals by lag, and what the model expects.

        The fitted value is averaged over the same pairs of visits as the sample's, so the two
        can be compared even where the variance changes with time.

        Parameters
        ----------
        bins
            The most lags. If the data have more, they are put in this many bins of equal width.

        Returns
        -------
        DataFrame
            `lag`, the number of `pairs`, `sample`, `fitted`, and the pairs' fitted `variance`,
            which the variogram would reach if they were uncorrelated; and any `by` column.

        Examples
        --------
        >>> fit.variogram().head(2).round(1)
           lag  pairs  sample  fitted  variance
        0  1.0    789     2.7     3.0      38.9
        1  2.0    717     4.6     5.6      38.5

        References
        ----------
        Diggle (1988), An approach to the analysis of repeated measurements, Biometrics 44, 959-971.
        """
        return components.variogram(self._draws, bins)

    def plot_random_effects(self, ci_prob: float = 0.95) -> "Figure":
        """A caterpillar plot of `random_effects`.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        Figure
            For each random effect, the subjects in its order, with intervals.

        Examples
        --------
        >>> mixed = model.update(decomposition="independent", degrees=(2, 0, 0), random="1")
        >>> figure = mixed.fit().plot_random_effects()
        """
        from bayes_jmcm.results.plots import mixed

        return mixed.caterpillar(self._draws, ci_prob)

    def plot_smooth(
        self,
        subjects: Sequence[Any] | None = None,
        times: Any = None,
        ci_prob: float = 0.95,
        *,
        history: Any = None,
        scale: str = "model",
    ) -> "Figure":
        """Subjects' `smooth` trajectories over their data.

        Parameters
        ----------
        subjects
            Those to draw. By default, six.
        times, ci_prob, history, scale
            As for `smooth`.

        Returns
        -------
        Figure
            A panel for each subject.

        Examples
        --------
        >>> noisy = model.update(decomposition="ar1", degrees=(3, 2, 0), noise="1").fit()
        >>> figure = noisy.plot_smooth([4601])
        """
        from bayes_jmcm.results.plots import mixed

        self._check_split()
        return mixed.trajectories(self._draws, subjects, times, history, ci_prob, scale)

    def plot_variance_parts(
        self, times: Any = None, at: At = None, ci_prob: float = 0.95
    ) -> "Figure":
        """How much of the variance each part of the covariance gives, by time.

        Parameters
        ----------
        times, at, ci_prob
            As for `variance_parts`.

        Returns
        -------
        Figure
            The parts stacked up to the total, and beside that as shares of it.

        Examples
        --------
        >>> noisy = model.update(decomposition="ar1", degrees=(3, 2, 0), noise="1").fit()
        >>> figure = noisy.plot_variance_parts([1, 6, 12])
        """
        from bayes_jmcm.results.plots import mixed

        self._check_split()
        return mixed.variance_parts(self._draws, times, at, ci_prob)

    def plot_variogram(self, bins: int = 20) -> "Figure":
        """The sample `variogram` with the fitted one.

        Parameters
        ----------
        bins
            As for `variogram`.

        Returns
        -------
        Figure
            Both variograms by lag.

        Examples
        --------
        >>> figure = fit.plot_variogram()
        """
        from bayes_jmcm.results.plots import mixed

        return mixed.variogram(self._draws, bins)

    def _check_split(self) -> None:
        undetermined = self.se.isna().groupby(level="part").any()
        if undetermined.get("noise", False) and undetermined["variance"]:
            warn(
                "The data do not say how much of the variance is noise and how much is the serial "
                "part's, so this answer rests on an arbitrary split. Leave out noise=.",
                ConvergenceWarning,
            )
