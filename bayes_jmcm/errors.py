"""The errors and warnings that the package raises on purpose."""

import warnings
from collections.abc import Collection, Iterable
from numbers import Integral
from pathlib import Path


class JmcmError(Exception):
    """Base of every error that the package raises on purpose.

    Examples
    --------
    >>> try:
    ...     model.fit("least squares")
    ... except bj.JmcmError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class DataError(JmcmError, ValueError):
    """A table holds something that cannot be modelled."""


class ModelError(JmcmError, ValueError):
    """A formula, an option or a request does not make sense for this model."""


class FileError(JmcmError):
    """A file cannot be read or written."""


class JmcmWarning(UserWarning):
    """Base of every warning that the package gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):
    ...     model.fit(max_iterations=1).converged
    False
    """


class DataWarning(JmcmWarning):
    """Rows were dropped, or the data look like a mistake."""


class ConvergenceWarning(JmcmWarning):
    """A fit, a chain or an approximation should not be trusted as it stands."""


class ExtrapolationWarning(JmcmWarning):
    """An answer was asked for outside what the data cover."""


def warn(message: str, category: type[JmcmWarning]) -> None:
    """Warn, pointing at the caller's line outside the package."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {listing(map(repr, choices), 20)}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_probability(name: str, value: float) -> None:
    """Refuse an option that is not strictly between 0 and 1."""
    if not isinstance(value, float) or not 0 < value < 1:
        raise ModelError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
