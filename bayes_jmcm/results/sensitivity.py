"""How far a posterior moves when its prior changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ConvergenceWarning, ModelError, check_choice, warn
from bayes_jmcm.results import curves, loo
from bayes_jmcm.results.draws import Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_jmcm.results.posterior import Posterior

CURVE = "(curve)"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Posteriors under several priors, the first being the reference.

    Attributes
    ----------
    posteriors
        The posteriors that were sampled, by label.

    Examples
    --------
    >>> posterior.power_scale([2.0]).table.index.names
    FrozenList(['part', 'term'])
    """

    _draws: Mapping[str, Draws]
    posteriors: Mapping[str, "Posterior"] = field(default_factory=dict)

    @cached_property
    def table(self) -> pd.DataFrame:
        """How far each posterior mean moves, in the reference's posterior standard deviations.

        It has a column for each label and a row for each coefficient. A part's row "(curve)"
        holds the largest move, without its sign, anywhere along its curves.
        """
        values = {label: _quantities(draws) for label, draws in self._draws.items()}
        reference = next(iter(values.values()))
        table: dict[str, dict[tuple[str, str], Any]] = {}
        for label, quantities in values.items():
            table[label] = column = {}
            for key, own in quantities.items():
                spread = reference[key].std(axis=0)
                shift = (own.mean(axis=0) - reference[key].mean(axis=0)) / np.where(
                    spread, spread, np.inf
                )
                column[key] = np.abs(shift).max() if key[1] == CURVE else shift
        return pd.DataFrame(table).rename_axis(["part", "term"])

    def plot(self, at: Mapping[str, Any] | None = None, ci_prob: float = 0.95) -> "Figure":
        """The curves of all the posteriors, overlaid.

        Parameters
        ----------
        at, ci_prob
            As for `Posterior.curves`.

        Returns
        -------
        Figure
            A panel for each curve, with a band for each posterior.

        Examples
        --------
        >>> figure = posterior.power_scale([2.0]).plot()
        """
        from bayes_jmcm.results.plots import bands

        return bands.overlay(self._draws, at=at, ci_prob=ci_prob)

    def __repr__(self) -> str:
        return f"Moves, in posterior standard deviations:\n{self.table.round(2).to_string()}"


def power_scale(posterior: "Posterior", powers: Sequence[float], component: str) -> Sensitivity:
    """See `Posterior.power_scale`."""
    check_choice("component", component, ("prior", "likelihood"))
    powers = np.atleast_1d(powers).tolist()
    if not powers or not all(isinstance(p, int | float) and 0 < p < np.inf for p in powers):
        raise ModelError(f"powers must be positive numbers, not {powers!r}.")
    if component == "likelihood":
        density = loo.pointwise(posterior).sum(axis=1)
    elif "log_prior" in posterior.idata:
        density = (
            posterior.idata["log_prior"].to_dataset().to_dataarray().to_numpy().sum(axis=0).ravel()
        )
    else:
        raise ModelError(
            "A flat prior is the same at every power, so it cannot be power-scaled. Sample with "
            "proper priors, or compare priors with bj.prior_sensitivity."
        )
    draws, order = {"as sampled": posterior._draws}, np.argsort(density)
    for power in powers:
        label, chosen = f"{component} ^ {power:g}", order
        if power != 1:
            (weights,), (pareto_k,) = loo.smoothed_weights((power - 1) * density[None])
            if pareto_k > loo.MAX_PARETO_K:
                warn(
                    f"The weights for {label} are not reliable (Pareto k is {pareto_k:.2f}). Use "
                    "powers nearer 1, or sample again with bj.prior_sensitivity.",
                    ConvergenceWarning,
                )
            # Systematic resampling, in order of weight, adds little noise and no randomness.
            steps = (np.arange(5 * len(order)) + 0.5) / (5 * len(order))
            chosen = order[np.searchsorted(np.cumsum(np.exp(weights[order])), steps)]
        draws[label] = Draws.of_distribution(posterior.model, posterior._thetas[chosen])
    return Sensitivity(draws)


def _quantities(draws: Draws) -> dict[tuple[str, str], Floats]:
    """The draws of each coefficient, and of each part's curves side by side."""
    coefficients, profiles = draws.model.coefficients, draws.model.profiles.expand(None)[1]
    found = [
        curve
        for each in profiles
        for curve in curves.evaluate(draws, curves.REGRESSIONS, None, None, each)
    ]
    reported, quantities = coefficients.report(draws.stack[1:]), {}
    for part, at in coefficients.slices.items():
        if lines := [curve.link.inverse(curve.values[1:]) for curve in found if curve.part == part]:
            quantities[part, CURVE] = np.hstack(lines)
        terms = zip(coefficients.terms[part], reported[:, at].T, strict=True)
        quantities |= {(part, term): values for term, values in terms}
    return quantities
