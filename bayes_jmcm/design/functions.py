"""The functions that a formula can call: formulaic's, some with safer defaults."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, update_wrapper
from typing import Any

import numpy as np
import pandas as pd
from formulaic import transforms
from formulaic.transforms import ContrastsRegistry as Contrasts

from bayes_jmcm.data.columns import label
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.vetting import parse_terms
from bayes_jmcm.errors import DataError, listing


def namespace(formula: Formula, context: Mapping[str, Any]) -> dict[str, Any]:
    """What each name in a formula's code stands for, apart from the columns."""
    names = _FUNCTIONS | (_CENTRED if "1" in parse_terms(formula) else {}) | dict(context)
    copies = {alias: names[name] for alias, name in formula.copies.items()}
    return names | copies | formula.texts | formula.values


@transforms.stateful_transform
def _factor(data: Any, contrasts: Any = None, *, _state: dict[str, Any], **kwargs: Any) -> Any:
    """C(), with whole numbers named as such, and an error for a level that is new."""
    values = pd.Series(data)
    codes, distinct = pd.factorize(values.array)
    if (codes < 0).any():
        raise DataError("a factor has a missing value.")
    levels = distinct.tolist()
    if values.dtype.kind == "f":
        numbers = np.array([_rounded(level) for level in levels])
        whole = not (numbers % 1).any()
        if _state.setdefault("whole", whole) and whole:
            numbers = numbers.astype(np.int64)
        values, levels = pd.Series(numbers[codes]), numbers.tolist()
    known = _state.setdefault("levels", sorted(set(levels)))
    if unseen := set(levels).difference(known):
        raise DataError(
            f"the model has not seen the level {label(min(unseen))!r}. It knows "
            f"{listing(map(label, known), 12)}."
        )
    contrasts = _treatment() if contrasts is _treatment else contrasts
    base = getattr(contrasts, "base", None)
    if isinstance(base, str | int | float):
        contrasts = replace(contrasts, base=_reference(base, kwargs.get("levels") or known))
    return transforms.C(values, contrasts, **kwargs)


def _rounded(value: float) -> float:
    """Lags are differences, whose last bits vary from pair to pair."""
    return float(f"{value:.12g}")


def _reference(base: str | float, levels: list[Any]) -> Any:
    """The level that is meant, whether it is written as a number or as text."""
    spelling = label(_rounded(base) if isinstance(base, float) else base)
    for level in levels:
        if level == base or label(level) == spelling:
            return level
    raise DataError(
        f"the reference {spelling!r} is not a level. They are {listing(map(label, levels), 12)}."
    )


def _treatment(reference: Any = None) -> Any:
    return Contrasts.treatment() if reference is None else Contrasts.treatment(base=reference)


def _with_defaults(transform: Callable[..., Any], **defaults: Any) -> Callable[..., Any]:
    return update_wrapper(partial(transform, **defaults), transform)


_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "log", "log2", "log10", "exp")},
    "np": np,
    "I": transforms.identity,
    "center": transforms.center,
    "scale": transforms.scale,
    "poly": transforms.poly,
    "bs": _with_defaults(transforms.basis_spline, extrapolation="extend"),
    "cr": transforms.natural_cubic_spline,
    "cs": transforms.natural_cubic_spline,
    "cc": transforms.cyclic_cubic_spline,
    "C": _factor,
    "contr": Contrasts,
    "Treatment": _treatment,
    "Sum": Contrasts.sum,
    "Helmert": Contrasts.helmert,
    "Diff": Contrasts.diff,
    "Poly": Contrasts.poly,
}
# These splines hold a constant, which would be collinear with the intercept.
_CENTRED = {
    name: _with_defaults(_FUNCTIONS[name], constraints="center") for name in ("cr", "cs", "cc")
}
