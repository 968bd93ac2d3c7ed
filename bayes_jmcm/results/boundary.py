"""What it means that some of a fit's coefficients ended at a bound or on a plateau."""

from itertools import compress

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import listing
from bayes_jmcm.parameters import ParameterBlock
from bayes_jmcm.specification import Specification

_NOTHING = 0.01  # a standard deviation on a plateau is 0, if under this share of the response's
_OWNERS = {"variance": "the serial part's variance", "noise": "the noise's variance"}


def explain(
    model: Specification, theta: Floats, held: np.ndarray, undetermined: list[int]
) -> list[str]:
    """For each part with `held` coefficients, why they have no standard errors.

    Those that are `undetermined` are on a plateau, and the others at a bound of their range.
    """
    coefficients, found = model.coefficients, []
    for part, at in coefficients.slices.items():
        block = coefficients.blocks[part]
        if not (terms := list(compress(block.terms, held[at]))):
            continue
        first = at.start + block.terms.index(terms[0])
        if first in undetermined:
            found.append(_on_plateau(model, theta, part, terms))
        else:
            found.append(_at_bound(block, terms, coefficients.report(theta)[first]))
    return found


def _at_bound(block: ParameterBlock, terms: list[str], estimate: float) -> str:
    is_, its, has = ("is", "its", "has") if len(terms) == 1 else ("are", "their", "have")
    where, meaning = "" if block.variable else f" in the {block.name}", block.why_held(estimate)
    return (
        f"{listing(terms)}{where} {is_} at the limit of {its} range, and {has} no standard error"
        f"{f': {meaning}' if meaning else ''}."
    )


def _on_plateau(model: Specification, theta: Floats, part: str, terms: list[str]) -> str:
    block = model.coefficients.blocks[part]
    them = listing(terms) if block.regression is None else f"{listing(terms)} in the {part}"
    lack = "has no standard error" if len(terms) == 1 else "have no standard errors"
    if part == "random" and (facts := _effects_at_limits(model, theta, terms)):
        rest = f", and so {lack}" if len(facts) == len(terms) else f". So {them} {lack}"
        return f"The fit is on the boundary: {' and '.join(facts)}{rest}."
    if part in _OWNERS and (share := _share_at_zero(model, theta, part)):
        where = "" if share == 1 else " at some visits"
        return f"The fit is on the boundary: {_OWNERS[part]} is 0{where}. So {them} {lack}."
    if part == "dependence" and _share_at_zero(model, theta, "variance") < 1:
        if block.at_limit:
            return f"The fit is on the boundary: {block.at_limit}. So {them} {lack}."
        if _touches_wall(model, theta):
            return (
                f"The fit is on the boundary: the {model.decomposition.dependence_label} reaches "
                f"the limit of its range at some lag. So {them} {lack}."
            )
    return f"The fit is on a boundary, where the data do not determine {them}, which {lack}."


def _effects_at_limits(model: Specification, theta: Floats, terms: list[str]) -> list[str]:
    coefficients, effects = model.coefficients, model.design.parts["random"]
    values = coefficients.report(theta)[coefficients.slices["random"]]
    sizes = np.sqrt(np.mean(effects.raw().columns(model.design.rows("random")) ** 2, axis=1))
    count, facts = len(sizes) * (len(sizes) + 1) // 2, []
    for at, (term, value) in enumerate(zip(coefficients.terms["random"], values, strict=True)):
        if term not in terms:
            continue
        if at % count >= len(sizes):
            facts += [f"{term} is {value:.0f}"] if abs(value) > 0.999 else []
        elif value * sizes[at % count] < _NOTHING * model.design.data.y.std():
            facts.append(f"{term} is 0")
    return facts


def _predictor(model: Specification, theta: Floats, part: str) -> Floats:
    return theta[model.coefficients.slices[part]] @ model.design.data.columns[part]


def _share_at_zero(model: Specification, theta: Floats, part: str) -> float:
    """The share of the visits at which a part's variance is as good as 0."""
    least = 2 * np.log(_NOTHING * model.design.data.y.std())
    is_sum = bool(model.settings.added)
    return float(np.mean(_predictor(model, theta, part) < least)) if is_sum else 0.0


def _touches_wall(model: Specification, theta: Floats) -> bool:
    (low, high), values = model.decomposition.limits, _predictor(model, theta, "dependence")
    values = model.decomposition.link.inverse(values)
    return bool(min(values.min() - low, high - values.max()) < 1e-3)
