"""What a user chooses about the three regressions, checked and put in one form."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_jmcm.data.columns import find_column, label
from bayes_jmcm.errors import ModelError, check_choice, check_count, listing

PARTS = ("mean", "variance", "dependence")
MAX_DEGREE = 30

type Degree = int | tuple[int, ...]  # a degree, or the powers to keep
type Triple = tuple[Degree, Degree, Degree]
type Degrees = Triple | dict[str, Triple]


def check_by(by: Any, columns: Collection[str], parts: Sequence[str] = PARTS) -> dict[str, str]:
    """The grouping column of each part that has one."""
    chosen = by if isinstance(by, Mapping) else dict.fromkeys(parts, by)
    for part in chosen:
        check_choice("Each key of by", part, parts)
    return {
        part: find_column(chosen[part], columns, "by")
        for part in parts
        if chosen.get(part) is not None
    }


def check_degrees(degrees: Any) -> Degrees:
    """A triple of degrees, or one for each group by its label."""
    if isinstance(degrees, Mapping):
        return {label(group): _triple(triple) for group, triple in degrees.items()}
    return _triple((0, 0, 0) if degrees is None else degrees)


def powers_of(
    degrees: Degrees, part: str, by: Mapping[str, str], levels: Sequence[Any]
) -> dict[str | None, tuple[int, ...]]:
    """One part's powers: for each of its groups, or for all under the key None."""
    if part not in PARTS:
        return {None: ()}
    which = PARTS.index(part)
    if not isinstance(degrees, dict):
        return {None: _powers(degrees[which])}
    if len(set(by.values())) != 1:
        raise ModelError("Degrees for each group need by= to name one column of groups.")
    powers: dict[str | None, tuple[int, ...]] = {
        group: _powers(triple[which]) for group, triple in degrees.items()
    }
    if part not in by:
        if len(set(powers.values())) > 1:
            raise ModelError(
                f"The groups share one {part} model, so they must have the same {part} degree."
            )
        return {None: powers.popitem()[1]} if powers else {None: ()}
    if set(powers) != set(map(label, levels)):
        raise ModelError(
            f"degrees names the groups {listing(powers)}, but those of {by[part]!r} are "
            f"{listing(map(label, levels))}."
        )
    return powers


def _powers(degree: Degree) -> tuple[int, ...]:
    return degree if isinstance(degree, tuple) else tuple(range(1, degree + 1))


def _triple(degrees: Any) -> Triple:
    if not isinstance(degrees, tuple | list | np.ndarray) or len(degrees) != 3:
        raise ModelError(
            "degrees must be three whole numbers, for the mean, the variance and the dependence, "
            f"such as (3, 2, 2), not {degrees!r}."
        )
    mean, variance, dependence = map(_degree, degrees)
    return mean, variance, dependence


def _degree(degree: Any) -> Degree:
    listed = isinstance(degree, tuple | list)
    for power in degree if listed else [degree]:
        check_count("A power" if listed else "A degree", power, least=int(listed))
        if power > MAX_DEGREE:
            raise ModelError(f"Degree {power} is too high: the most is {MAX_DEGREE}. Try a spline.")
    if not listed:
        return int(degree)
    powers = tuple(sorted({int(power) for power in degree}))
    return len(powers) if powers == _powers(len(powers)) else powers
