"""The planned visits, and the place of each of the data's rows among them."""

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.data.columns import is_blank
from bayes_jmcm.data.labels import is_baseline
from bayes_jmcm.design.gaps import planned_times, precedes_study
from bayes_jmcm.design.schedule import nearest_planned, shared_times
from bayes_jmcm.errors import DataError, listing
from bayes_jmcm.results.cautions import check_range
from bayes_jmcm.specification import Specification


def plan_of(model: Specification) -> Floats:
    """The planned times."""
    table, schedule = model.table, model.settings.schedule
    if schedule is None and shared_times(table.times, table.sizes) is None:
        raise DataError(
            f"Subjects do not share their times ({table.time!r} has "
            f"{len(np.unique(table.times)):,} distinct values), so there is no telling which "
            "visits were missed. Give the model the planned times as schedule= (--schedule)."
        )
    planned = planned_times(table, schedule)
    # A planned visit is within the data if a response takes its place.
    attended = nearest_planned(planned, table.times)
    check_range("time", planned, np.r_[table.times, planned[attended[attended >= 0]]])
    return planned


def given_rows(
    model: Specification, planned: Floats, owner: Ints
) -> tuple[pd.DataFrame, list[str]]:
    """The data's rows that have a place in the grid, and a note of any others."""
    data, table = model.data, model.table
    blanks = [is_blank(data[name]) for name in model.response_columns if name != table.time]
    observed = ~np.any(blanks, axis=0)
    times = _times(model, planned, owner >= 0, observed)

    source = np.flatnonzero(~np.isnan(times))
    number = nearest_planned(planned, times[source])
    rows = pd.DataFrame({"subject": owner[source], "number": number, "times": times[source]})
    rows = rows.assign(source=source, observed=observed[source])
    # Of several rows near a planned visit, the nearest with a response takes its place.
    rows = rows.iloc[np.lexsort((np.abs(times[source] - planned[number]), ~observed[source]))]
    rows.loc[rows.duplicated(["subject", "number"]), "number"] = -1
    rows = rows[(rows["number"] >= 0) | rows["observed"]]

    lost = np.ones(len(data), bool)
    lost[rows["source"]] = False
    lost &= observed | (owner < 0) | ~np.isnan(times)  # a row may serve just to name a subject
    if not lost.any():
        return rows, []
    return rows, [
        f"{lost.sum():,} of the data's rows ({listing(data.index[lost], 3)}) are left out of "
        "the completed data. They lack a subject or a time, or they have no response and are "
        "at no planned visit. If visits are missing from the plan, give it as schedule=."
    ]


def _times(
    model: Specification, planned: Floats, named: np.ndarray, observed: np.ndarray
) -> Floats:
    """The time of each of the data's rows, or NaN if it has no subject, no time or no visit."""
    table, column = model.table, model.data[model.time]
    times = np.full(len(column), np.nan)
    times[table.rows] = table.times
    dropped = np.isnan(times) & named & ~is_blank(column)
    if table.axis.kind == "label" and precedes_study(np.zeros(1), planned, table).all():
        # Placing the baseline's label would warn, to no purpose.
        baselines = [text for text in column[dropped].unique() if is_baseline(str(text))]
        dropped &= observed | ~column.isin(baselines).to_numpy()
    if dropped.any():
        times[dropped] = table.conform(model.data[dropped], [], "data")[table.time]
    return np.where(~observed & precedes_study(times, planned, table), np.nan, times)
