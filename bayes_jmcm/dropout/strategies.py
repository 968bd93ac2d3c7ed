"""What each strategy assumes of a subject's responses, and the missing ones given the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import check_choice

STRATEGIES = {
    "mar": "missing at random",
    "jr": "jump to reference",
    "cr": "copy reference",
    "cir": "copy increments in reference",
    "lmcf": "last mean carried forward",
}
REFERENCE_BASED = ("jr", "cr", "cir")


def strategy_named(name: object) -> str:
    """A strategy's own name, from one in any case, or from J2R, as SAS's macros have it."""
    if isinstance(name, str):
        name = name.strip().lower().replace("j2r", "jr")
    check_choice("A strategy", name, STRATEGIES)
    return str(name)


@dataclass(frozen=True)
class Joint:
    """The distributions of subjects who share a covariance, under each of several draws.

    `mean` is draws × subjects × visits. `factor` is draws × visits × visits: the lower Cholesky
    factor of the covariance or, for Student's t, of the scale matrix.
    """

    mean: Floats
    factor: Floats

    def take(self, subjects: np.ndarray) -> "Joint":
        """The same for some of the subjects."""
        return Joint(self.mean[:, subjects], self.factor)

    def given(self, y: Floats, seen: np.ndarray) -> tuple["Joint", Floats]:
        """The visits that are not `seen` given those that are, and the latter's squared distance.

        `y` is subjects × visits. For Student's t, the factor is still to be scaled.
        """
        count = int(seen.sum())
        reordered = self.factor[:, np.argsort(~seen, kind="stable")]
        factor = np.linalg.qr(reordered.mT, mode="r").mT
        factor = factor * np.sign(factor.diagonal(axis1=1, axis2=2))[:, None]
        residuals = y[:, seen] - self.mean[..., seen]
        white = np.linalg.solve(factor[:, :count, :count], residuals.mT)
        mean = self.mean[..., ~seen] + (factor[:, count:, :count] @ white).mT
        return Joint(mean, factor[:, count:, count:]), np.sum(white**2, axis=1)


def assumed(strategy: str, own: Joint, reference: Joint, start: int, gaps: bool = True) -> Joint:
    """The distribution under a strategy that holds from the visit at position `start`.

    The visits before it follow the subject's own arm, so that any `gaps` among them are missing at
    random. Under the reference-based strategies the later ones depend on those as in the reference
    arm (Carpenter, Roger and Kenward, 2013).
    """
    if strategy == "mar" or start == own.mean.shape[-1]:
        return own
    before, after, mean = slice(start), slice(start, None), own.mean.copy()
    if strategy == "lmcf":
        mean[..., after] = own.mean[..., [max(start - 1, 0)]]
        return Joint(mean, own.factor)
    if start == 0 or (strategy == "cr" and not gaps):
        return reference

    # The reference arm's regression of the later visits on the earlier, as earlier × later.
    theirs = reference.factor
    slopes = np.linalg.solve(theirs[:, before, before].mT, theirs[:, after, before].mT)
    factor = theirs.copy()
    factor[:, before, before] = own.factor[:, before, before]
    factor[:, after, before] = slopes.mT @ own.factor[:, before, before]

    gain = own.mean[..., before] - reference.mean[..., before]
    kept: Any = {"jr": 0, "cir": gain[..., -1:], "cr": gain @ slopes}[strategy]
    mean[..., after] = reference.mean[..., after] + kept
    return Joint(mean, factor)
