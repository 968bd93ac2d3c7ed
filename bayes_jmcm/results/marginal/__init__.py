"""Marginal means, their contrasts, and tests of the mean's terms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_jmcm.data.columns import label
from bayes_jmcm.errors import ConvergenceWarning, ExtrapolationWarning, ModelError, listing, warn
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.links import IDENTITY
from bayes_jmcm.parallel import serial_blas
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.marginal import guard, tables, type3
from bayes_jmcm.results.marginal.grid import Grid, visit_column
from bayes_jmcm.results.marginal.quantities import Quantities, pairs_of, read_weights
from bayes_jmcm.results.plots import At

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Columns = str | Sequence[str]


class Marginal:
    """The questions that a trial asks of the mean."""

    @property
    def _draws(self) -> Draws:
        raise NotImplementedError

    @property
    def _degrees(self) -> Degrees:
        return Degrees()

    @property
    def _trusts_covariance(self) -> bool:
        """Whether the mean's errors hold only if the covariance model does."""
        return True

    @serial_blas()
    def means(
        self, factors: Columns, at: At = None, weights: str = "equal", ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Marginal (least-squares) means at each combination of some factors' levels.

        Other factors are averaged over, and other numbers are held at their means over the rows
        used. Under the log link the average is taken before the link is undone. A mean that the
        data cannot estimate is NaN, with a warning. There is a warning too if the model's errors
        fall well short of robust ones.

        Parameters
        ----------
        factors
            A column or a list of them. Time may be one, and its levels are then the visits.
        at
            Values for any covariates. A list gives a factor's levels, or values to average over.
        weights
            "equal" for the levels that are averaged over, or "proportional" to their rows.
        ci_prob
            The intervals' probability.

        Returns
        -------
        DataFrame
            A column for each factor, then `estimate`, `se`, `df`, `lower` and `upper`. `df` is
            infinite where the interval is normal, and NaN for a bootstrap. A posterior has
            `prob_positive` in its place. `attrs` has `held`, which says what was done with the
            other covariates, and `notes`, which repeats any warnings.

        Examples
        --------
        >>> trial_fit.means(["week", "arm"]).tail(3).round(1)
            week      arm  estimate   se     df  lower  upper
        12    12  placebo      -4.2  0.8  108.4   -5.7   -2.6
        13    12      low      -5.7  0.7   99.8   -7.1   -4.2
        14    12     high      -8.2  0.7  103.9   -9.6   -6.7

        References
        ----------
        Searle, Speed and Milliken (1980), The American Statistician 34:216.
        """
        draws, grid = self._draws, Grid.of(self._draws.model, factors, at, weights)
        means = Quantities.of_predictor(draws, grid.rows, grid.departures, draws.model.density.link)
        table = self._tabulate(grid.keys, means, grid.held, ci_prob, None, None)
        return table.drop(columns="p", errors="ignore")

    @serial_blas()
    def contrasts(
        self,
        factor: str,
        by: Columns | None = None,
        reference: Any = None,
        at: At = None,
        adjust: str | None = None,
        *,
        weights: str = "equal",
        ci_prob: float = 0.95,
        margin: float | None = None,
        ratio: bool = False,
    ) -> pd.DataFrame:
        """Differences between the marginal `means` of a factor's levels.

        Parameters
        ----------
        factor
            The column whose levels are compared.
        by
            A column or a list of them, such as time, at each of whose levels to compare.
        reference
            The level to subtract from each other. Without one, all pairs are compared.
        at, weights, ci_prob
            As for `means`.
        adjust
            Makes limits and p-values hold for all the table's rows at once. "mvt" uses the
            multivariate t, as do its other names "dunnett" and "tukey". "holm" and "bonferroni"
            both have Bonferroni's limits. A posterior's probabilities are never adjusted.
        margin
            The difference that `p` tests, in place of 0. A posterior gains the columns `prob_below`
            and `prob_above`, the probabilities of a difference on each side of it.
        ratio
            Under the log link, whether to divide the means rather than subtract them. No difference
            is then a ratio of 1, and `prob_positive` is the probability of more than that.

        Returns
        -------
        DataFrame
            The `by` columns, `contrast`, `estimate`, `se`, `df`, `lower`, `upper` and a two-sided
            `p`. A posterior has `prob_positive` in place of `df` and `p`.

        Examples
        --------
        >>> trial_fit.contrasts("arm", by="week", reference="placebo").tail(2).round(2)
           week        contrast  estimate    se      df  lower  upper     p
        8    12   low - placebo     -1.49  1.06  103.98  -3.59   0.62  0.16
        9    12  high - placebo     -3.98  1.07  105.31  -6.10  -1.86  0.00

        References
        ----------
        Dunnett (1955), JASA 50:1096. Holm (1979), Scandinavian Journal of Statistics 6:65.
        """
        draws, link = self._draws, self._draws.model.density.link
        if ratio and link is IDENTITY:
            raise ModelError("ratio=True needs link='log', under which a ratio is a contrast.")
        grid = Grid.of(draws.model, [*_listed(by), factor], at, weights)
        if grid.keys.columns[-1] == draws.model.time and reference is not None:
            time = draws.model.table.to_times(reference, "reference")[0]
            reference = draws.model.table.axis.label_of(time)
        keys, signs = pairs_of(grid.keys, reference, "/" if ratio else "-")
        if ratio:
            found = Quantities.of_predictor(draws, signs @ grid.rows, signs @ grid.departures, link)
        else:
            found = Quantities.of_means(draws, grid, signs)
        table = self._tabulate(keys, found, grid.held, ci_prob, adjust, margin)
        table.attrs["ratio"] = ratio
        return table

    @serial_blas()
    def hypothesis(
        self,
        combinations: Any,
        factors: Columns | None = None,
        at: At = None,
        adjust: str | None = None,
        *,
        joint: bool = False,
        weights: str = "equal",
        ci_prob: float = 0.95,
        margin: float | None = None,
    ) -> pd.DataFrame:
        """Any linear combinations of coefficients, or of marginal `means`.

        Parameters
        ----------
        combinations
            One combination, a list of them, or a dict of them by their titles. A combination is a
            dict from names to weights, one name, or a weight for everything in order. A name is a
            term of the mean or a (part, term) of `params`; or, with `factors`, a level or a tuple
            of levels.
        factors
            The columns whose marginal means are combined. Without them, coefficients are.
        at, adjust, weights, ci_prob, margin
            As for `contrasts`.
        joint
            Whether to test all the combinations at once. A posterior has no such test.

        Returns
        -------
        DataFrame
            `hypothesis` and the columns of `contrasts`; or, if `joint`, one row of `num_df`,
            `den_df`, `F` and `p`. Degrees of freedom are finite only for the mean.

        Examples
        --------
        >>> doses = {("low", 12): 0.5, ("high", 12): 0.5, ("placebo", 12): -1}
        >>> trial_fit.hypothesis({"any dose": doses}, ["arm", "week"]).round(2)
          hypothesis  estimate    se      df  lower  upper    p
        0   any dose     -2.73  0.93  106.22  -4.59  -0.88  0.0
        """
        draws, held = self._draws, ""
        if factors is not None:
            grid = Grid.of(draws.model, factors, at, weights)
            names = list(grid.keys.itertuples(index=False, name=None))
            titles, signs = read_weights(combinations, names, "means")
            found, held = Quantities.of_means(draws, grid, signs), grid.held
        elif at is not None:
            raise ModelError("at= places marginal means, so it needs their factors too.")
        else:
            titles, signs = read_weights(combinations, list(draws.model.terms), "coefficients")
            found = Quantities.of_coefficients(draws, signs)
        if not joint:
            keys = pd.DataFrame({"hypothesis": titles})
            return self._tabulate(keys, found, held, ci_prob, adjust, margin)
        if adjust is not None:
            raise ModelError("A joint test is one test, so there is nothing to adjust.")
        test = tables.together(draws, self._degrees, found, margin)
        table = pd.DataFrame([test], columns=tables.JOINT)
        table.attrs = self._warn([f"hypothesis {title}" for title in titles], found)
        return table

    @serial_blas()
    def anova(self) -> pd.DataFrame:
        """Type III tests of the mean's terms, which do not depend on how factors are coded.

        A term is tested with the other factors averaged over equally, and with the numbers that it
        interacts with at 0, as in SAS: write `center(x)` to test it at the mean of x. Where cells
        are empty, the part of the hypothesis that the data can estimate is tested, with a warning.
        A posterior has no such tests.

        Returns
        -------
        DataFrame
            By term: `num_df`, `den_df`, `F` and `p`.

        Examples
        --------
        >>> trial_fit.anova().tail(3).round(2)
                     num_df  den_df      F     p
        term
        arm               2  109.52   9.59  0.00
        C(week)           4   95.37  56.09  0.00
        arm:C(week)       8  133.59   2.01  0.05

        References
        ----------
        Fai and Cornelius (1996), Journal of Statistical Computation and Simulation 54:363.
        Kenward and Roger (1997), Biometrics 53:983.
        """
        draws, design, tests, reduced = self._draws, self._draws.model.design, {}, []
        for name, rows, away in type3.hypotheses(design.parts["mean"], design.rows("mean")):
            if away.size and np.abs(away).max() > 1e-7:
                left, spreads, _ = linalg.svd(away)
                rows = left[:, np.sum(spreads > 1e-7) :].T @ rows
                reduced.append(name)
            found = Quantities.of_predictor(draws, rows, np.empty((len(rows), 0)), IDENTITY)
            tests[name] = tables.together(draws, self._degrees, found)
            tests[name][0] = len(rows)
        table = pd.DataFrame(list(tests.values()), pd.Index(tests, name="term"), tables.JOINT)
        table.attrs["notes"] = []
        if reduced:
            table.attrs["notes"] = [
                f"No row has {listing(design.parts['mean'].empty_cells, 4)}, so the tests of "
                f"{listing(reduced)} cover only what the data can estimate: see num_df."
            ]
            warn(table.attrs["notes"][0], ExtrapolationWarning)
        return table

    def plot_means(
        self, factor: str, at: At = None, weights: str = "equal", ci_prob: float = 0.95
    ) -> "Figure":
        """The marginal `means` of a factor's levels at each visit, with intervals.

        Parameters
        ----------
        factor
            The column whose levels get a line each.
        at, weights, ci_prob
            As for `means`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = trial_fit.plot_means("arm")
        """
        from bayes_jmcm.results.plots.by_visit import by_visit

        model = self._draws.model
        return by_visit(
            model, means=self.means([visit_column(model), factor], at, weights, ci_prob)
        )

    def plot_contrasts(
        self, factor: str, reference: Any = None, at: At = None, **options: Any
    ) -> "Figure":
        """The `contrasts` of a factor's levels at each visit, with intervals.

        Parameters
        ----------
        factor, reference, at, options
            As for `contrasts`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = trial_fit.plot_contrasts("arm", "placebo", adjust="dunnett")
        """
        from bayes_jmcm.results.plots.by_visit import by_visit

        model = self._draws.model
        table = self.contrasts(factor, visit_column(model), reference, at, **options)
        return by_visit(model, contrasts=table)

    def _tabulate(
        self,
        keys: pd.DataFrame,
        found: Quantities,
        held: str,
        ci_prob: float,
        adjust: str | None,
        margin: float | None,
    ) -> pd.DataFrame:
        table = tables.one_by_one(self._draws, self._degrees, found, ci_prob, adjust, margin)
        names = [
            ", ".join(f"{name} = {label(value)}" for name, value in row.items()) or "the mean"
            for _, row in keys.astype(object).iterrows()
        ]
        keys = keys.rename(columns={name: f"{name}_" for name in table})
        table = pd.concat([keys, table], axis=1)
        table.attrs = {"ci_prob": ci_prob, "adjust": adjust, "held": held}
        table.attrs |= self._warn(names, found)
        return table

    def _warn(self, names: list[str], found: Quantities) -> dict[str, Any]:
        """Warn of what cannot be estimated, and of errors that are too small: the `doubt`."""
        notes, doubt, draws = [], "", self._draws
        if unknown := [name for name, known in zip(names, found.known, strict=True) if not known]:
            what = listing((f"({name})" for name in unknown), 3)
            notes.append(draws.model.design.parts["mean"].cannot_estimate(what))
            warn(notes[-1], ExtrapolationWarning)
        checked = np.flatnonzero(found.known & np.isfinite(found.rows).all(axis=1))
        if self._trusts_covariance and np.isfinite(draws.stack).all() and len(checked):
            titles = [f"({names[i]})" for i in checked]
            doubt = guard.check(draws.model, draws.point, found.rows[checked], titles)
            if doubt:
                notes.append(doubt)
                warn(doubt, ConvergenceWarning)
        return {"notes": notes, "doubt": doubt}


def _listed(columns: Any) -> list[Any]:
    if columns is None:
        return []
    return list(columns) if pd.api.types.is_list_like(columns) else [columns]
