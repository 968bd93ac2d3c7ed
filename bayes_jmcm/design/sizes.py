"""Models that are too large to be meant, found before any of their columns is made."""

import ast
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, offsets, pair_counts
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.expressions import SPLINES
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.functions import namespace
from bayes_jmcm.design.vetting import factors_of, parse_terms
from bayes_jmcm.errors import DataError
from bayes_jmcm.limits import check_limit


def check_sizes(table: Table, max_pairs: int, planned: Floats | None = None) -> None:
    """Refuse a table with no pair of visits, or with too many to hold, `planned` ones included."""
    sizes = table.sizes
    if sizes.max() == 1:
        raise DataError(
            f"No subject has two visits, so there is no dependence to model. Is {table.subject!r} "
            "the right subject column, and is the table long, with a row for each visit?"
        )
    if planned is not None:
        sizes = np.maximum(sizes, np.searchsorted(planned, table.times[offsets(sizes)[1:] - 1]))
    if (total := int(pair_counts(sizes).sum())) > max_pairs:
        doubt = f"is {table.subject!r} the right subject column"
        if planned is not None:
            doubt = "are these the right times and schedule"
        raise DataError(
            f"The data have {total:,} pairs of visits, more than the limit of {max_pairs:,}. "
            f"Subject {table.ids[sizes.argmax()]} has {sizes.max():,} visits: {doubt}? If so, "
            "raise max_pairs."
        )


def check_visits(table: Table, limit: int, where: str = "the data") -> None:
    """Refuse a table in which a subject has more than `limit` visits."""
    sizes = table.sizes
    if sizes.max() <= limit:
        return
    check_limit(
        int(sizes.max()),
        limit,
        "max_visits" if where == "the data" else "the model's max_visits",
        f"In {where}, subject {table.ids[sizes.argmax()]} has {sizes.max():,} visits",
        f"Is {table.subject!r} the right subject column, or are it and the time, {table.time!r}, "
        "swapped?",
        DataError,
    )


def check_groups(table: Table, column: str, limit: int) -> None:
    """Refuse a column of more than `limit` groups."""
    count = table.frame[column].nunique()
    check_limit(
        count,
        limit,
        "max_groups",
        f"by={column!r} gives coefficients of their own to {count:,} groups",
        "Is it an id or a continuous column? Subjects' own curves are random=, and a continuous "
        "column belongs in a formula.",
    )


def check_width(
    part: str,
    formula: Formula,
    frame: pd.DataFrame,
    context: Mapping[str, Any],
    limit: int,
    groups: int,
    powers: int,
) -> None:
    """Refuse a formula that would give a regression more than `limit` coefficients.

    Each of the `groups` has its own, and `degrees` adds `powers` more in all.
    """
    if formula.code == "1" and groups + powers <= limit:
        return
    names = namespace(formula, context)
    names |= {alias: frame[name] for alias, name in formula.variables.items()}
    widths = {code: _width(code, names) for code in factors_of(formula)}
    terms = [math.prod(widths[f.expr] for f in term.factors) for term in parse_terms(formula)]
    widest = max(widths, key=widths.__getitem__, default="1")
    each = f" in each of {groups:,} groups" if groups > 1 else ""
    name, count = formula.display(widest), groups * sum(terms) + powers
    check_limit(
        count,
        limit,
        "max_coefficients",
        f"The {part} formula {formula.text!r} needs at least {count:,} coefficients",
        f"{name} alone makes {widths.get(widest, 1):,}{each}. "
        "Is an id or a continuous column used as a factor? A level for each subject is "
        "random='1', and a continuous column needs no C().",
    )


def _width(code: str, names: dict[str, Any]) -> int:
    """The fewest columns that one factor makes."""
    node = ast.parse(code, mode="eval").body
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return max(_count(node, names), 1)
    except Exception:  # whatever is wrong, evaluating the formula will report it
        return 1


def _count(node: ast.expr, names: dict[str, Any]) -> int:
    def value(part: ast.expr) -> Any:
        return eval(ast.unparse(part), dict(names))

    function = ast.unparse(node.func) if isinstance(node, ast.Call) else None
    if isinstance(node, ast.Call) and function in SPLINES:
        sizes = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        knots = [len(value(k.value)) for k in node.keywords if k.arg == "knots"]
        return int(max([*map(value, sizes), *knots]))
    if isinstance(node, ast.Call) and function == "C":
        values = pd.unique(value(node.args[0]))
        # As C() does, take numbers that differ only in their last digits for one level.
        return len(np.unique(values.astype("float32")) if values.dtype.kind == "f" else values) - 1
    values = value(node)
    return len(pd.unique(values)) - 1 if values.dtype.kind in "OU" else 1
