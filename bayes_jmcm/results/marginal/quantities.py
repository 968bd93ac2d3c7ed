"""What is estimated: marginal means, and combinations of them or of coefficients, at each draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import label
from bayes_jmcm.design.regression import estimable
from bayes_jmcm.errors import ModelError, listing
from bayes_jmcm.limits import check_limit
from bayes_jmcm.links import IDENTITY, Link
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.marginal.grid import Grid

_MOST_CONTRASTS = 5_000


@dataclass(frozen=True)
class Quantities:
    """Some functions of the coefficients, each reported as `link.inverse` of its values.

    Attributes
    ----------
    values
        A column for each, with a row for the estimate and for each draw. A fit's are linear in the
        draws, which makes its errors those of the delta method.
    rows
        Each one's gradient in the mean's working coefficients; NaN if it depends on others too.
    known
        Whether the data can estimate it.
    """

    values: Floats
    rows: Floats
    known: np.ndarray
    link: Link = IDENTITY

    @classmethod
    def of_predictor(cls, draws: Draws, rows: Floats, departures: Floats, link: Link) -> Self:
        """Combinations of the mean's working coefficients."""
        values = draws.stack[:, draws.model.coefficients.slices["mean"]] @ rows.T
        return cls(values, rows, estimable(departures.T), link)

    @classmethod
    def of_means(cls, draws: Draws, grid: Grid, weights: Floats) -> Self:
        """Combinations of marginal means, on the response's scale."""
        link = draws.model.density.link
        if link is IDENTITY:  # a difference may be estimable where its two means are not
            return cls.of_predictor(draws, weights @ grid.rows, weights @ grid.departures, link)
        means = cls.of_predictor(draws, grid.rows, grid.departures, link)
        at, slopes = means.values[0], weights * link.slope(means.values[0])
        if draws.kind == "normal":
            values = weights @ link.inverse(at) + (means.values - at) @ slopes.T
        else:
            values = link.inverse(means.values) @ weights.T
        return cls(values, slopes @ grid.rows, ~weights[:, ~means.known].any(axis=1))

    @classmethod
    def of_coefficients(cls, draws: Draws, weights: Floats) -> Self:
        """Combinations of the reported coefficients."""
        coefficients, mean = draws.model.coefficients, draws.model.coefficients.slices["mean"]
        link_slopes = coefficients.linked(coefficients.before_link(draws.point), "slope")
        slopes = (weights * link_slopes) @ coefficients.slopes(draws.point)
        if draws.kind == "normal":
            values = weights @ coefficients.report(draws.point)
            values = values + (draws.stack - draws.point) @ slopes.T
        else:
            values = coefficients.report(draws.stack) @ weights.T
        rows = np.where(weights[:, mean.stop :].any(axis=1)[:, None], np.nan, slopes[:, mean])
        return cls(values, rows, np.ones(len(weights), bool))


def pairs_of(keys: pd.DataFrame, reference: Any, sign: str) -> tuple[pd.DataFrame, Floats]:
    """Contrasts between the levels of the last column, within those of the others.

    Each level is compared with the `reference`, or else with each level before it.
    """
    *by, factor = keys
    names = keys[factor].map(label)
    if reference is not None and label(reference) not in set(names):
        raise ModelError(
            f"The reference {reference!r} is not a level of {factor}. Its levels are "
            f"{listing(map(repr, names.unique()), 12)}."
        )
    groups = [rows.index for _, rows in keys.groupby(by, sort=False)] if by else [keys.index]
    if reference is None:
        pairs = [pair for rows in groups for pair in combinations(rows, 2)]
    else:
        pairs = [
            (base, other)
            for rows in groups
            for base in rows[names[rows] == label(reference)]
            for other in rows.drop(base)
        ]
    if not pairs:
        within = f" at each level of {listing(by)}" if by else ""
        raise ModelError(f"{factor} has only one level{within}, so there is nothing to compare.")
    what, slip = f"These levels make {len(pairs):,} contrasts", "Give a reference, or fewer levels."
    check_limit(len(pairs), _MOST_CONTRASTS, None, what, slip)
    base, other = np.array(pairs).T
    table = keys[by].iloc[other].reset_index(drop=True)
    table = table.rename(columns={"contrast": "contrast_"})
    table["contrast"] = [f"{names[b]} {sign} {names[a]}" for a, b in pairs]
    identity = np.eye(len(keys))
    return table, identity[other] - identity[base]


def read_weights(given: Any, names: list[tuple[Any, ...]], what: str) -> tuple[list[str], Floats]:
    """The titles of a user's combinations, and their weights on the things with these names."""
    if isinstance(given, pd.DataFrame):
        given = dict(given.iterrows())
    if isinstance(given, Mapping) and given and all(map(pd.api.types.is_list_like, given.values())):
        titled = {str(title): each for title, each in given.items()}
    else:
        several = isinstance(given, list | tuple | np.ndarray) and len(given) > 0
        several = several and (isinstance(given[0], str) or pd.api.types.is_list_like(given[0]))
        titled = {str(i + 1): each for i, each in enumerate(given if several else [given])}
    spelled = [tuple(map(label, name)) for name in names]
    weights = np.array([_one_row(each, spelled, what) for each in titled.values()])
    if not np.isfinite(weights).all() or not weights.any(axis=1).all():
        raise ModelError("Each combination needs finite weights, of which at least one is not 0.")
    return list(titled), weights


def _one_row(given: Any, names: list[tuple[str, ...]], what: str) -> Floats:
    given = {given: 1} if isinstance(given, str) else given
    try:
        if not isinstance(given, Mapping | pd.Series):
            return np.asarray(given, float).reshape(len(names))
        weights = {key: float(weight) for key, weight in given.items()}
    except (TypeError, ValueError):
        raise ModelError(
            f"A combination is a dict from {what} to numbers, or {len(names)} numbers in their "
            f"order, not {given!r}."
        ) from None
    row = np.zeros(len(names))
    for key, weight in weights.items():
        name = tuple(map(label, key if isinstance(key, tuple) else [key]))
        found = [each for each in (name, ("mean", *name)) if each in names]
        if not found:
            shown = (repr(each if len(each) > 1 else each[0]) for each in names)
            raise ModelError(f"{key!r} is not among the {what}: {listing(shown, 20)}.")
        row[names.index(found[0])] += weight
    return row
