"""A trial's arms."""

from dataclasses import dataclass

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.data.columns import label
from bayes_jmcm.errors import DataError, listing


@dataclass(frozen=True)
class Arms:
    """The column of arms, its levels, each subject's level, and the reference's.

    Where the user gives no column, all subjects are in one arm.
    """

    column: str | None
    names: list[str]
    of_subject: Ints
    reference: int | None

    @property
    def active(self) -> list[int]:
        """The levels that are not the reference."""
        return [which for which in range(len(self.names)) if which != self.reference]

    @property
    def reference_name(self) -> str:
        """The reference's level."""
        assert self.reference is not None
        return self.names[self.reference]

    def contrast(self, which: int) -> Floats:
        """The weights of the arms' means that give one arm's less the reference's."""
        arms = np.arange(len(self.names))
        return (arms == which) - (arms == self.reference).astype(float)

    def versus(self, which: int) -> str:
        """The name of that contrast."""
        return f"{self.names[which]} - {self.reference_name}"

    def find(self, name: object) -> int:
        """The level that a user names."""
        if label(name) not in self.names:
            raise DataError(
                f"There is no arm {name!r} in the column {self.column!r}. It has "
                f"{listing(map(repr, self.names))}."
            )
        return self.names.index(label(name))
