"""The choices of `fit(se=...)`: a covariance of the estimates, and its degrees of freedom."""

import numpy as np

from bayes_jmcm.arrays import Floats, block_diag
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.families.normal import Normal
from bayes_jmcm.inference.problem import Mode, Problem
from bayes_jmcm.inference.small_sample.curvature import Curvature
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.inference.small_sample.model_based import KenwardRoger, Satterthwaite
from bayes_jmcm.inference.small_sample.robust import POWERS, Sandwich
from bayes_jmcm.inference.small_sample.whitened import Whitened
from bayes_jmcm.inference.uncertainty import confirmed, covariance_root
from bayes_jmcm.parallel import serial_blas

SE_TYPES = {
    "expected": "the expected information",
    "sandwich": "the sandwich",
    "kenward-roger": "Kenward and Roger's adjustment",
    "cr2": "the CR2 sandwich",
    "cr3": "the CR3 sandwich",
}


def check_se(se: str, method: str, problem: Problem) -> None:
    """Refuse errors that are not defined for this fit."""
    check_choice("se", se, SE_TYPES)
    if se == "kenward-roger" and method != "reml":
        raise ModelError(
            "Kenward and Roger's adjustment is derived for REML's estimates. Pass method='reml' "
            "(--method reml) with it."
        )
    if se in ("cr2", "cr3") and not _is_least_squares(method, problem):
        raise ModelError(
            f"se={se!r} corrects the residuals of least squares, so it needs the normal family and "
            "method 'ml' or 'reml'. Use se='sandwich', or a bootstrap."
        )
    if se in ("cr2", "cr3") and len(problem.design.data.sizes) < 2:
        raise ModelError(f"se={se!r} compares subjects with each other, but there is only one.")


def whose_degrees(se: str) -> str:
    """The authors of the degrees of freedom that go with these errors."""
    if se in POWERS:
        return "Bell and McCaffrey's"
    return "their" if se == "kenward-roger" else "Satterthwaite's"


def is_small_sample(se: str, method: str) -> bool:
    """Whether the mean's coefficients and bands use degrees of freedom, as contrasts do."""
    return method == "reml" or se in ("cr2", "cr3")


def assess(
    problem: Problem, mode: Mode, se: str, method: str
) -> tuple[Mode, Floats, Degrees | None]:
    """The mode once checked for a saddle, a root of θ's covariance, and any df that it took."""
    root = covariance_root(problem, mode, se == "sandwich")
    if not is_small_sample(se, method):
        return confirmed(problem, mode), root, None
    degrees = degrees_for(se, method, problem, mode.theta, root)
    if isinstance(degrees, KenwardRoger | Sandwich):
        with serial_blas():
            own = degrees.root
            root = block_diag(own, _narrowed(root[len(own) :]))
    known = degrees.least_curvature if isinstance(degrees, Satterthwaite) else None
    return confirmed(problem, mode, known), root, degrees


def degrees_for(se: str, method: str, problem: Problem, theta: Floats, root: Floats) -> Degrees:
    """The degrees of freedom that go with `root`, a root of the estimates' covariance."""
    if not (_is_least_squares(method, problem) and np.isfinite(root).all()):
        return Degrees()
    with serial_blas(), np.errstate(all="ignore"):
        whitened = Whitened.at(problem.likelihood, theta)
        if se in POWERS:
            return Sandwich(whitened, POWERS[se])
        kind = KenwardRoger if se == "kenward-roger" else Satterthwaite
        free = _narrowed(root[problem.density.covariance_slice])
        return kind(Curvature(problem.likelihood, theta, whitened), free)


def _is_least_squares(method: str, problem: Problem) -> bool:
    return method != "map" and isinstance(problem.density.family, Normal)


def _narrowed(root: Floats) -> Floats:
    """A root of the same matrix with independent columns, so none for what a bound holds."""
    _, lengths, directions = np.linalg.svd(root, full_matrices=False)
    return root @ directions[lengths > 1e-12 * lengths.max(initial=0)].T
