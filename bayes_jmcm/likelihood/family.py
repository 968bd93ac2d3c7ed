"""The normal and Student's t, as one family: the normal has infinite degrees of freedom, nu."""

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats, Ints

FAMILIES = ("normal", "student_t")


def variance_ratio(nu: Floats) -> Floats:
    """The covariance over the scale matrix."""
    return 1 / (1 - 2 / nu)


def information_weights(nu: float, sizes: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """The constants in the t's expected information (Lange, Little and Taylor, 1989).

    With τ the gradient of log|Σ|, a subject's information is `a` times the normal's, less
    b ττ'. That between nu and the covariance is -c τ, and that of nu itself is d.
    """
    m = sizes.astype(float)
    if np.isinf(nu):
        return np.ones_like(m), 0 * m, 0 * m, 0 * m
    if nu > 1e4:  # the exact form is lost to rounding
        own = m * (m + 6) / (2 * nu**4)
    else:
        trigamma = special.polygamma(1, nu / 2) - special.polygamma(1, (nu + m) / 2)
        own = trigamma / 4 - m * (nu + m + 4) / (2 * nu * (nu + m) * (nu + m + 2))
    return (nu + m) / (nu + m + 2), 0.5 / (nu + m + 2), 1 / ((nu + m) * (nu + m + 2)), own


def conditional(nu: Floats, seen: Ints, distance: Floats) -> tuple[Floats, Floats]:
    """After `seen` visits at this squared distance: the new nu, and the factor on the scale."""
    return nu + seen, (1 + distance / nu) / (1 + seen / nu)


def radii(nu: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Random factors, one for each subject, that turn normal draws into the family's."""
    return np.ones(shape) if np.isinf(nu).all() else np.sqrt(nu / rng.chisquare(nu, shape))


def tail_probability(nu: float, sizes: Ints, distance: Floats) -> Floats:
    """The chance of a squared distance this large, measured by the scale matrix."""
    if np.isinf(nu):
        return special.chdtrc(sizes, distance)
    return special.fdtrc(sizes, nu, distance / sizes)


def normal_scores(nu: Floats, values: Floats) -> Floats:
    """Standard t values as the normal values with the same tail probabilities."""
    if np.isinf(nu).all():
        return values
    return -np.sign(values) * special.ndtri(special.stdtr(nu, -np.abs(values)))


def mixture_quantile(probability: float, centre: Floats, scale: Floats, nu: Floats) -> Floats:
    """For each column, a quantile of the equal mixture of its rows. Rows of NaN are left out."""
    normal = np.isinf(nu).all()
    valid = np.isfinite(centre) & np.isfinite(scale)
    weight = valid / np.maximum(valid.sum(axis=0), 1)
    centre, scale = np.where(valid, centre, 0), np.where(valid, scale, 1)
    # The answer lies among the components' own quantiles, which vary slowly with nu.
    if normal:
        ends = [centre + scale * special.ndtri(probability)]
    else:
        ends = [centre + scale * special.stdtrit(df, probability) for df in (nu.min(), nu.max())]
    low = np.min([np.min(end, axis=0, where=valid, initial=1e300) for end in ends], axis=0)
    high = np.max([np.max(end, axis=0, where=valid, initial=-1e300) for end in ends], axis=0)
    x = np.mean([(weight * end).sum(axis=0) for end in ends], axis=0)
    nu = np.broadcast_to(nu, centre.shape)
    height = (2 * np.pi) ** -0.5

    active = np.flatnonzero(valid.any(axis=0))
    for _ in range(200):  # Newton's method, bisecting whenever it leaves the bracket
        if len(active) == 0:
            break
        now, w, s = x[active], weight[:, active], scale[:, active]
        z, df = (now - centre[:, active]) / s, nu[:, active]
        excess = (w * (special.ndtr(z) if normal else special.stdtr(df, z))).sum(0) - probability
        shape = np.exp(-z * z / 2) if normal else (1 + z * z / df) ** (-(df + 1) / 2)
        if not normal:
            shape *= 1 - 1 / (4 * df)  # the t's constant, near enough for a slope
        low[active] = np.where(excess < 0, now, low[active])
        high[active] = np.where(excess > 0, now, high[active])
        step = now - excess / np.maximum(height * (w * shape / s).sum(0), 1e-300)
        inside = (step >= low[active]) & (step <= high[active])
        x[active] = np.where(inside, step, (low[active] + high[active]) / 2)
        active = active[np.abs(excess) > 1e-7]
    return np.where(valid.any(axis=0), x, np.nan)
