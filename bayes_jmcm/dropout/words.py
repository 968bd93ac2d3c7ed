"""Visits and numbers as a clinician would read them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.dropout.grid import Grid


def when(grid: Grid, number: int) -> str:
    """A planned visit, as "week 12" or by its label."""
    visit, table = grid.visits[number], grid.model.table
    if isinstance(visit, str):
        return visit
    return f"{visit:g} {table.axis.unit}" if table.axis.unit else f"{table.time} {visit:g}"


def decimals(se: Floats) -> int:
    """Enough decimal places for two or three digits of a typical standard error."""
    typical = np.median(se)
    return max(0, 1 - int(np.floor(np.log10(typical / 3)))) if typical > 0 else 2


def interval(row: Mapping[Any, Any], digits: int) -> str:
    """An estimate with its limits."""
    estimate, lower, upper = (f"{row[name]:z.{digits}f}" for name in ("estimate", "lower", "upper"))
    return f"{estimate} ({lower} to {upper})".replace("-", "−")


def p_value(p: float) -> str:
    """A p-value to three places."""
    if np.isnan(p):
        return "none"
    return "<0.001" if p < 0.001 else f"{p:.3f}"
