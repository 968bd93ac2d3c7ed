"""Limits of size, which stop an ordinary slip before it runs for minutes or fills the memory.

Each is above what real studies need, and has a keyword that raises it. docs/limits.md lists them.
"""

from bayes_jmcm.errors import JmcmError, ModelError, check_count

MAX_VISITS = 1_000  # of one subject
MAX_COEFFICIENTS = 1_000  # of one regression
MAX_GROUPS = 100
MAX_TIMES = 10_000  # or lags, on one curve
MAX_DRAWS = 200_000
MAX_REPLICATES = 50_000  # of a bootstrap
MAX_VALUES = 100_000_000  # simulated responses
MAX_FITS = 2_000  # of a search over degrees, for each decomposition


def check_limit(
    size: int,
    limit: int,
    keyword: str,
    what: str,
    slip: str,
    error: type[JmcmError] = ModelError,
) -> None:
    """Refuse a `size` above `limit`. `what` states the size, and `slip` asks about its cause."""
    check_count(keyword, limit)
    if size > limit:
        raise error(
            f"{what}, more than the limit of {limit:,}. {slip} If it is meant, raise {keyword}."
        )
