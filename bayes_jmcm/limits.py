"""Limits of size, which stop an ordinary slip before it runs for minutes or fills the memory.

Each is above what real studies need, and has a keyword that raises it. docs/limits.md lists them.
"""

from collections.abc import Mapping, Sized
from itertools import islice
from math import prod
from typing import Any

import pandas as pd

from bayes_jmcm.errors import JmcmError, ModelError, check_count

MAX_VISITS = 1_000  # of one subject, in a schedule, or in a covariance matrix
MAX_COEFFICIENTS = 1_000  # of one regression
MAX_GROUPS = 100
MAX_PAIRS = 50_000_000  # of visits, over all subjects
MAX_TIMES = 20_000  # or lags, over all the curves that are asked for
MAX_DRAWS = 500_000  # over all chains, with their tuning
MAX_REPLICATES = 50_000  # of a bootstrap, or draws from the priors
MAX_VALUES = 100_000_000  # simulated responses
MAX_FITS = 2_000  # of a search over degrees, for each decomposition

_FLAGS = {
    f"max_{name}" for name in ("visits", "coefficients", "groups", "draws", "replicates", "fits")
}
SEED_SLIP = "Is a seed in the place of a count, or has the count a zero too many?"
GRID_SLIP = "Is the grid's step too small, or its unit not that of the model's time?"


def check_limit(
    size: int,
    limit: int,
    keyword: str | None,
    what: str,
    slip: str,
    error: type[JmcmError] = ModelError,
) -> None:
    """Refuse a `size` above `limit`. `what` states the size, and `slip` asks about its cause.

    `keyword` is the argument that raises the limit. A figure has none.
    """
    check_count(str(keyword), limit)
    if size > limit:
        flag = f" (--{str(keyword).replace('_', '-')})" if keyword in _FLAGS else ""
        way_out = f" If it is meant, raise {keyword}{flag}." if keyword else ""
        raise error(f"{what}, more than the limit of {limit:,}. {slip}{way_out}")


def length_of(values: Any) -> int:
    """How many values an argument holds, without copying them; 0 for None."""
    several = pd.api.types.is_list_like(values) and isinstance(values, Sized)
    return len(values) if several else int(values is not None)


def check_schedule(schedule: Any, max_visits: int) -> None:
    """Refuse a schedule of too many distinct times. It may be a whole column of the data."""
    if length_of(schedule) > max_visits:
        size = len(set(islice(schedule, 1000 * max_visits)))
        what = f"The schedule has at least {size:,} visits"
        slip = "It should hold the planned times of one subject, not a grid or the actual times."
        check_limit(size, max_visits, "the model's max_visits", what, slip)


def check_draws(draws: int, chains: int, tune: int, max_draws: int) -> None:
    """Refuse a run of the sampler that is too long."""
    for name, count in {"draws": draws, "chains": chains, "tune": tune}.items():
        check_count(name, count)
    size = int(chains) * (int(draws) + int(tune))
    what = f"{chains:,} chains of {draws:,} draws and {tune:,} for tuning make {size:,} draws"
    check_limit(size, max_draws, "max_draws", what, SEED_SLIP)


def check_values(n: int, rows: int, max_values: int) -> None:
    """Refuse to simulate too many responses."""
    what = f"{n:,} replicates of {rows:,} rows make {int(n) * rows:,} responses"
    check_limit(int(n) * rows, max_values, "max_values", what, SEED_SLIP)


def check_grid(points: int, at: Any, max_times: int | None, default: int = MAX_TIMES) -> None:
    """Refuse too many times or lags, over all the values of `at`.

    A figure gives None for `max_times`: it has the `default`, and no way to raise it.
    """
    curves = prod(map(length_of, at.values())) if isinstance(at, Mapping) else 1
    what, slip = f"{points:,} times or lags were asked for", GRID_SLIP
    if curves > 1:
        what += f" at each of {curves:,} settings"
        slip += " Or is a whole column in at=?"
    limit, keyword = (default, None) if max_times is None else (max_times, "max_times")
    check_limit(points * curves, limit, keyword, what, slip)
