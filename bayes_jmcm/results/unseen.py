"""Pairs of visits that no subject has, whose unstructured correlation the data cannot tell."""

import numpy as np

from bayes_jmcm.arrays import Ints
from bayes_jmcm.data.columns import label
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.design.schedule import nearest_planned
from bayes_jmcm.errors import ExtrapolationWarning, listing, warn
from bayes_jmcm.specification import Specification


def check_pairs(model: Specification, series: Ragged) -> np.ndarray | None:
    """Warn if some of these series join two such visits.

    Returns which pairs of planned visits they are, or None if there is none.
    """
    if not model.decomposition.unstructured:
        return None
    unseen = _together(model, series) & ~_together(model, model.design.data)
    if not unseen.any():
        return None
    unseen = unseen.any(axis=0)
    names = [label(model.table.axis.label_of(time)) for time in model.serial.times]
    if found := [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(unseen, 1))]:
        group = f" of that {model.by['dependence']}" if "dependence" in model.by else ""
        warn(
            f"No subject{group} was seen at both {listing(found, 3)} of {model.time}, so the data "
            "say nothing of that correlation. What depends on it is NaN, or else is arbitrary. "
            "Use a structured covariance, such as 'ad' or 'ar1', to bridge them.",
            ExtrapolationWarning,
        )
    return unseen


def visit_numbers(model: Specification, times: np.ndarray) -> Ints:
    """The planned visit that each time stands for."""
    return nearest_planned(model.serial.times, times)


def _together(model: Specification, series: Ragged) -> np.ndarray:
    """For each group and each two planned visits, whether some series has both."""
    groups, subjects = series.groups["dependence"], np.arange(len(series.sizes))
    numbers = visit_numbers(model, series.times)
    attended = np.zeros((len(subjects), len(model.serial.times)))
    attended[np.repeat(subjects, series.sizes)[numbers >= 0], numbers[numbers >= 0]] = 1
    each = (attended[groups.codes == group] for group in range(groups.count))
    return np.array([rows.T @ rows > 0 for rows in each])
