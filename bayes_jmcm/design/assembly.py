"""From regressions and a series of visits to the arrays that a likelihood reads."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, offsets, positions
from bayes_jmcm.data.columns import codes_of, is_factor
from bayes_jmcm.design.gaps import Series
from bayes_jmcm.design.pairs import all_pairs
from bayes_jmcm.design.ragged import Grouping, Planned, Ragged, find_patterns
from bayes_jmcm.design.regression import Regression, group_codes

SERIAL = ("variance", "dependence")  # the regressions that have rows for missed visits too


def replayed(regression: Regression, series: Series, times: Floats) -> Floats:
    """A regression's working columns on the series, whose planned visits are at `times`."""
    rows = series.frame if regression.part in SERIAL else series.attended_frame
    if regression.part == "dependence":
        rows = all_pairs(rows, times, series.sizes, regression.terms.formula, regression.by)
    return regression.columns(rows) if len(rows) else np.empty((len(regression.names), 0))


def shaping_columns(parts: Mapping[str, Regression], by: Mapping[str, str]) -> set[str]:
    """The columns on which the covariance depends, apart from time."""
    used = {name for part in parts if part != "mean" for name in parts[part].columns_used}
    return {*used, *(by[part] for part in by if part != "mean")} - {parts["mean"].x}


def patterns(series: Series, times: Floats, shaping: Collection[str]) -> Ints:
    """A number for each subject, the same where the visits and the `shaping` columns are."""
    shared: list[Any] = [times]
    for name in shaping:
        values = series.frame[name]
        shared.append(codes_of(values) if is_factor(values) else values.to_numpy())
    if not series.is_whole:
        rank = np.full(len(times), -1)
        rank[series.attended] = positions(series.counts)
        shared.append(rank)
    return find_patterns(np.column_stack(shared), series.sizes)


def assemble(
    series: Series,
    times: Floats,
    y: Floats,
    pattern: Ints,
    columns: Mapping[str, Floats],
    by: Mapping[str, str],
    groups: Mapping[str, list[Any]],
) -> Ragged:
    """All of these together, with the groups of the parameters that are no regression's."""
    groupings = {}
    for block in ["random"] if "dependence" in columns else ["dependence", "random"]:
        groupings[block] = Grouping(np.zeros(len(series.sizes), np.int64), 1)
        if block in by:
            firsts = series.frame[by[block]].iloc[offsets(series.sizes)[:-1]]
            levels = groups[by[block]]
            groupings[block] = Grouping(group_codes(firsts, levels), len(levels))
    planned = None
    if not series.is_whole:
        planned = Planned(series.sizes, times, positions(series.sizes)[series.attended])
    return Ragged(y, times[series.attended], series.counts, pattern, columns, groupings, planned)
