"""From the typed columns of another program's file to a table, with codes and labels understood."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import as_frame, label
from bayes_jmcm.errors import DataWarning, listing, warn
from bayes_jmcm.io.cells import MISSING, without_codes
from bayes_jmcm.io.stored import Column, unreadable


def to_table(
    columns: list[Column], missing: Collection[str], value_labels: bool, file: str
) -> pd.DataFrame:
    """The table, with its rows numbered from 1."""
    table = {}
    for column in columns:
        name, values = column.name.strip(), _as_typed(column.values)
        labels = {
            code.strip() if isinstance(code, str) else code: text
            for code, text in column.labels.items()
        }
        values = _without_missing(values, missing, labels if value_labels else {})
        if name in table:
            values = unreadable(len(values), "two values, from columns of one name,", "Rename one.")
        elif value_labels and labels:
            values = _labelled(values.rename(name), labels)
        table[name] = values.set_axis(range(1, len(values) + 1))
    return as_frame(pd.DataFrame(table), file)


def _as_typed(values: pd.Series) -> pd.Series:
    """Numbers in single or half precision as they were typed: 0.7, and not 0.699999988."""
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values
    narrow = values.to_numpy(f"f{values.dtype.itemsize}", na_value=np.nan)
    distinct, places = np.unique(narrow, return_inverse=True)
    whole = distinct == np.floor(distinct)  # these are exact, however many digits they have
    return pd.Series(np.where(whole, distinct, distinct.astype(str).astype(float))[places])


def _without_missing(
    values: pd.Series, missing: Collection[str], labels: Mapping[Any, str]
) -> pd.Series:
    """A usual mark, such as NA, is a value if it is a level or has a label. The user's never is."""
    own = set(missing) - MISSING
    if isinstance(values.dtype, pd.CategoricalDtype):
        marked = [level for level in values.cat.categories if label(level).strip() in own]
        return values.cat.remove_categories(marked) if marked else values
    if pd.api.types.infer_dtype(values) == "string":
        values = values.astype("str").str.strip()
        values = values.mask(values.isin(own | (set(missing) - set(labels))))
    marked = [code for code, text in labels.items() if text.strip() in own]
    return without_codes(values.mask(values.isin(marked)) if marked else values, missing)


def _labelled(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Codes as their labels, in the codes' order, if every code has one."""
    codes = values.dropna().unique().tolist()
    named = sorted(code for code in codes if code in labels)
    if len(named) == len(codes):
        levels = list(dict.fromkeys(labels[code] for code in named))
        return pd.Series(pd.Categorical(values.astype(object).map(labels), levels))
    if named:
        examples = listing(f"{label(code)} = {labels[code]!r}" for code in named)
        warn(
            f"In column {values.name!r} only some values have labels ({examples}), so all were "
            "kept as codes. If one marks a missing value, pass it in na_values= (--na).",
            DataWarning,
        )
    return values
