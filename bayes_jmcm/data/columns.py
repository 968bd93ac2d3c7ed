"""Finding a column by name, and reducing its values to numbers or a factor."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.unreadable import refuse_unreadable
from bayes_jmcm.errors import DataError, listing

_MOST_CODES = 20  # more distinct whole numbers than this, held as text, are not group codes
_AMOUNT = re.compile(r"\s*[<>≤≥~$€£]?\s*[-+]?\d[\d.,]*\s*\D{0,8}")
# What two spellings of one label may differ by. Signs stay, as A+ and A- are different groups.
_SLIPS = re.compile(
    r"""[ \u00ad\u200b-\u200f\ufeff]  # spaces, seen or not
    | ^[,;:'"`_]+ | [.,;:"`_]+$ | (?<=\w\w\w)[*?!']+$  # punctuation at either end
    | (?<=[^\W\d])[-_.](?=[^\W\d])  # or between letters
    """,
    re.VERBOSE | re.MULTILINE,
)
_IDLE_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$", re.MULTILINE)


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A pandas frame with text for column names, which the caller's later edits do not reach.

    The named levels of its index are columns too, so that they can be the subject and the time.
    """
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"{what} cannot be made into a table: {error}.") from error
    elif not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{what} must be a DataFrame, not {type(data).__name__}. Read a file with "
            "bj.read_table(path)."
        )
    if len(data) == 0:
        raise DataError(f"{what} is empty: it has no rows.")
    named = data.columns.dtype == "str" and not (data.columns.hasnans or data.columns.name)
    data = data.copy(deep=False) if named else data.set_axis([*map(str, data.columns)], axis=1)
    for level, name in enumerate(data.index.names):
        if isinstance(name, str) and fold(name) not in map(fold, data.columns):
            data[name] = data.index.get_level_values(level)
    return data


def as_series(values: Any, name: str) -> pd.Series:
    """One value or several as a Series, with dates and durations kept as such."""
    several = pd.api.types.is_list_like(values) and np.ndim(values) > 0
    return pd.Series(list(values) if several else [np.asarray(values)[()]], name=name)


def fold(text: str) -> str:
    """Text without its differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def match_column(name: str, columns: Iterable[str]) -> str | None:
    """The column of this name, or else the only one that differs from it just in case."""
    columns = list(columns)
    found = [c for c in columns if c == name] or [c for c in columns if fold(c) == fold(name)]
    if len(found) > 1:
        raise DataError(
            f"{name!r} could mean more than one column: {listing(map(repr, found))}. "
            "Spell it exactly, and give each column its own name."
        )
    return found[0] if found else None


def find_column(name: object, columns: Iterable[str], where: str) -> str:
    """As `match_column`, but an unknown name is an error that suggests the nearest."""
    columns = list(columns)
    if not isinstance(name, str | int):
        raise DataError(f"Give the name of a column for {where}, not a {type(name).__name__}.")
    if (found := match_column(str(name), columns)) is not None:
        return found
    folded = {fold(column): column for column in columns}
    near = difflib.get_close_matches(fold(str(name)), folded, n=1)
    hint = f"Did you mean {folded[near[0]]!r}? " if near else ""
    raise DataError(
        f"There is no column {name!r} ({where}). {hint}The columns are {listing(columns, 15)}."
    )


def label(value: object) -> str:
    """A value as a user would type it: 7, not 7.0."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def is_factor(values: pd.Series) -> bool:
    """Whether a column is categorical."""
    return isinstance(values.dtype, pd.CategoricalDtype)


def codes_of(factor: pd.Series) -> np.ndarray:
    """Each value's place among a factor's levels, in the smallest integers that will do."""
    return cast(pd.Categorical, factor.array).codes


def plain(values: pd.Series) -> pd.Series:
    """Values without missing ones, in NumPy's types rather than nullable, Arrow or categorical."""
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    values = values.astype(object)
    if (kind := pd.api.types.infer_dtype(values)) == "string":
        return values
    refuse_unreadable(values)
    if kind in ("decimal", "mixed-integer-float"):
        return values.astype(float)
    return values.infer_objects()


def is_blank(values: pd.Series) -> np.ndarray:
    """Which values are missing, counting empty text."""
    blank = np.asarray(values.array.isna())
    if values.dtype.kind in "biufmM":
        return blank
    empty = [
        text for text in values.unique().tolist() if isinstance(text, str) and not text.strip()
    ]
    return blank | values.isin(empty).to_numpy() if empty else blank


def first_bad(values: pd.Series, bad: Any) -> str:
    """The start of a message about the first of some bad values."""
    where = np.flatnonzero(bad)
    value = values.iloc[where[0]]
    shown = repr(value) if isinstance(value, str) else str(value)
    more = f" (and in {len(where) - 1:,} more)" if len(where) > 1 else ""
    return f"Column {values.name!r} has {shown} in row {values.index[where[0]]}{more}"


def as_numbers(values: pd.Series) -> pd.Series:
    """`as_floats`, on the values' own index."""
    return pd.Series(as_floats(values), values.index, name=values.name)


def as_floats(values: pd.Series) -> Floats:
    """Finite floats, or an error that names the first row with something else."""
    labelled, values = is_factor(values), plain(values)
    if values.dtype.kind in "mMc":
        raise DataError(
            f"Column {values.name!r} holds {values.dtype} values. Convert it to real numbers."
        )
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy().astype(float, copy=False)
    else:
        numbers = pd.to_numeric(values, errors="coerce").astype(float).to_numpy()
    if not np.isfinite(numbers).all():
        advice = (
            "If these are the labels of a score in a Stata, SPSS or R file, read its codes with "
            "value_labels=False (--no-value-labels)."
            if labelled
            else "Correct it, or mark it as missing."
        )
        raise DataError(
            f"{first_bad(values, ~np.isfinite(numbers))}, where a finite number is needed. {advice}"
        )
    return numbers


def as_factor(values: pd.Series) -> pd.Series:
    """A categorical whose levels are numbers or text, in the user's order if they gave one."""
    if is_factor(values):
        used, codes = np.unique(codes_of(values), return_inverse=True)
        levels = plain(pd.Series(values.cat.categories).iloc[used])
    else:
        values = plain(values)
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            values = values.map(label)
        codes, levels = pd.factorize(
            values.to_numpy() if values.dtype.kind in "biufO" else values, sort=True
        )
    if levels.dtype.kind not in "biuf":
        names = pd.Index([label(level) for level in levels])
    elif levels.dtype.kind == "f" and all(v.is_integer() and abs(v) < 2**53 for v in levels):
        names = pd.Index(np.asarray(levels, np.int64))
    else:
        names = pd.Index(np.asarray(levels))
    factor = pd.Categorical.from_codes(codes, names, validate=False)
    return pd.Series(factor, values.index, name=values.name, copy=False)


def as_covariate(values: pd.Series, declared_factor: bool) -> pd.Series:
    """Numbers, truth values or a factor, refusing numbers that a stray entry made text."""
    if is_factor(values):
        return as_factor(values)
    values = plain(values)
    if values.dtype == bool:
        return values
    if values.dtype.kind in "iuf":
        return as_numbers(values)
    if declared_factor:
        return as_factor(values)
    if values.dtype.kind in "mMc":
        return as_numbers(values)
    codes, distinct = pd.factorize(values.to_numpy())
    numbers = pd.to_numeric(distinct, errors="coerce").astype(float)
    words = np.isnan(numbers)[codes]
    way_out = f"If it is a factor, write C({values.name}) in the formula."
    if 0 < words.mean() < 0.5:
        raise DataError(
            f"{first_bad(values, words)}, among numbers. Correct it, or mark it as "
            f"missing. {way_out}"
        )
    many = len(distinct) > _MOST_CODES and are_amounts(distinct)
    if many or (not words.any() and (numbers[np.isfinite(numbers)] % 1).any()):
        raise DataError(
            f"Column {values.name!r} holds numbers as text, such as {values.iloc[0]!r}. Convert it "
            f"to plain numbers, without units or signs such as < and %. {way_out}"
        )
    return as_factor(values)


def lookalikes(name: object, levels: Iterable[object], zeros: bool = False) -> list[str]:
    """A message, if some levels differ only in case, spacing, punctuation or, if asked, zeros."""
    texts = [level for level in levels if isinstance(level, str)]
    lines = "\n".join(map(fold, texts))  # one pass for all, as there may be a million ids
    keys = _SLIPS.sub("", _IDLE_ZEROS.sub("", lines) if zeros else lines).split("\n")
    alike = defaultdict(list)
    for text, key in zip(texts, keys, strict=False):
        alike[key].append(text)
    sets = [" and ".join(map(repr, found)) for found in alike.values() if len(found) > 1]
    if not sets:
        return []
    return [
        f"Column {name!r} has labels that differ only in case or spacing, punctuation or zeros: "
        f"{listing(sets, 3)}. They count as different. If they are the same, spell them alike."
    ]


def are_amounts(distinct: Any) -> bool:
    """Whether most of these texts are numbers, perhaps with a unit or a sign such as <."""
    return sum(bool(_AMOUNT.fullmatch(str(text))) for text in distinct) > len(distinct) / 2
