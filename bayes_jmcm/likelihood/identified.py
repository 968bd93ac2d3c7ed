"""Whether the parts of a covariance can be told apart on the data's visits."""

import numpy as np

from bayes_jmcm.design.design import Design
from bayes_jmcm.errors import ModelError
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.likelihood.evaluate import Likelihood
from bayes_jmcm.parallel import serial_blas

_NONE = 1e-11  # of the scaled information, in a direction that changes no subject's covariance
_FIRST = 2000  # the subjects that are tried first: what they tell apart, all of them do


def check_identified(design: Design, density: Density) -> None:
    """Refuse a sum in which one part can always make up for a change in another.

    That is judged by the information at a point with nothing special about it, so that it needs
    no responses and serves any decomposition.
    """
    if not density.covariance.added:
        return
    count = len(design.data.sizes)
    for subjects in dict.fromkeys([min(count, _FIRST), count]):
        parts = _confounded(density, Likelihood(density, design.data.chunks(np.arange(subjects))))
        if len(parts) < 2:
            return
    name = density.covariance.serial.decomposition.name
    words = {
        "serial": f"the {name!r} covariance",
        "random": "the random effects",
        "noise": "the noise",
    }
    raise ModelError(
        f"These parts cannot be told apart: {' and '.join(words.get(p, p) for p in parts)}. On "
        "these visits, a change in one can be made up exactly by the other, so no data could "
        f"divide the variance between them. Leave out {parts[-1]}=, or use a simpler decomposition."
    )


def _confounded(density: Density, likelihood: Likelihood) -> list[str]:
    """The parts that take part in any such trade."""
    coefficients, own = density.coefficients, density.covariance_slice
    size = coefficients.size
    steps = np.random.default_rng(0).uniform(0.5, 1, size) * (-1.0) ** np.arange(size)
    owners = [
        n if n not in ("variance", "dependence") else "serial" for n in coefficients.each("name")
    ]
    owner = np.array(owners)[own]
    for scale in (0.3, 0.1, 0.03):
        theta = coefficients.centre(0, 0) + scale * steps
        with serial_blas():
            information = likelihood.information(theta)[own, own]
        if np.isfinite(information).all():
            break
    else:
        return []
    spread = np.sqrt(np.diag(information))
    scaled = information / np.outer(*[np.where(spread > 0, spread, 1)] * 2)

    def rank(chosen: np.ndarray) -> int:
        return int((np.linalg.eigvalsh(scaled[chosen][:, chosen]) > _NONE).sum())

    # A part may have parameters of its own that no data determine, which is no trade with another.
    whole = rank(np.ones(len(owner), bool))
    return [str(p) for p in dict.fromkeys(owner) if rank(owner == p) + rank(owner != p) > whole]
