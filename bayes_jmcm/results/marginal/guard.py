"""A check that the covariance model is rich enough for the question that is asked of it."""

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats
from bayes_jmcm.design.formula import quote
from bayes_jmcm.inference.small_sample.robust import POWERS, Sandwich
from bayes_jmcm.inference.small_sample.whitened import Whitened, by_subject
from bayes_jmcm.specification import Specification

_SHORT = 0.9  # the model's error over the robust one, below which the shortfall matters
_CHANCE = 0.02  # of so large a shortfall in a row, if the model were right and known
_SLIGHT = 1e-3  # a subject's leverage, up to which CR2 changes no error by more than 0.05%


def check(model: Specification, theta: Floats, rows: Floats, names: list[str]) -> str:
    """A warning if some combinations' errors fall short of the CR2 sandwich's, beyond chance."""
    whitened = Whitened.at(model._problem().likelihood, theta)
    leverage = by_subject(np.sum(whitened.columns**2, axis=0), whitened.sizes).max()
    sandwich = Sandwich(whitened, POWERS["cr2" if leverage > _SLIGHT else "sandwich"])
    own, robust = (np.linalg.norm(rows @ root, axis=1) for root in (whitened.root, sandwich.root))
    short = np.flatnonzero(own < _SHORT * robust)
    df = sandwich.each(rows[short])
    chance = special.chdtrc(df, df * (robust[short] / own[short]) ** 2)
    # A table's rows rise and fall together, so Bonferroni's divisor would be far too strict.
    short = short[chance < _CHANCE / np.sqrt(len(rows))]
    if len(short) == 0:
        return ""
    worst = short[np.argmin(own[short] / robust[short])]
    others = f", and {len(short)} of the {len(rows)} fall short" if len(short) > 1 else ""
    return (
        f"The covariance model looks too simple for these data: its standard error for "
        f"{names[worst]} is {1 - own[worst] / robust[worst]:.0%} smaller than the robust one"
        f"{others}. Such intervals are too narrow. {_remedy(model)}"
    )


def _remedy(model: Specification) -> str:
    groups = "give each group its own covariance with by={'variance': ..., 'dependence': ...}"
    robust = "fit with se='cr2', whose errors hold whatever the covariance is"
    if model.decomposition.unstructured:
        return f"Either {groups}, or {robust}."
    return (
        f"Use decomposition='un' if subjects share their visits, let the variance change with "
        f"variance='C({quote(model.time)})' or degrees=, {groups}, or {robust}."
    )
