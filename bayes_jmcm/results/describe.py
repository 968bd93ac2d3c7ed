"""A model and its priors in words, for print and for the report."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayes_jmcm.arrays import pair_counts
from bayes_jmcm.data.columns import label
from bayes_jmcm.design.regression import Regression
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import listing
from bayes_jmcm.inference.priors import DEFAULT_SD, Priors

if TYPE_CHECKING:
    from bayes_jmcm.model import Model


def model_facts(model: "Model") -> dict[str, str]:
    """The three formulas and the sizes."""
    design, table, decomposition = model.design, model.design.table, model.decomposition
    response, parts = design.response.formula.text, design.parts
    fewest, most, dropped = table.sizes.min(), table.sizes.max(), len(table.index) - model.n_obs
    dependence = decomposition.dependence_label
    if decomposition.link.name != "identity":
        dependence += f", through the {decomposition.link.name} link,"
    own = listing(parts["dependence"].terms.names, 3) + _groups(parts["dependence"])
    return {
        "Model": f"{decomposition.name.upper()}, {model.family}, {model.form.size} coefficients",
        "Mean": f"{response} ~ {_terms(parts['mean'])}"
        + f", {model.link} link" * (model.link != "identity"),
        "Variance": f"{decomposition.variance_label} ~ {_terms(parts['variance'])}",
        "Dependence": f"{dependence} ~ {_terms(parts['dependence'])}"
        if design.has_lag_curve
        else own,
        "Data": f"{model.n_obs:,} rows{f' ({dropped:,} dropped)' * (dropped > 0)}; "
        f"{model.n_subjects:,} subjects ({table.subject}) with "
        f"{most if fewest == most else f'{fewest} to {most}'} visits; "
        f"{pair_counts(table.sizes).sum():,} pairs",
        "Time": f"{table.time}, from {table.times.min():g} to {table.times.max():g}"
        + (f" ({table.axis.description})" if table.axis.description else ""),
    }


def prior_facts(model: "Model", priors: Priors) -> dict[str, str]:
    """Each part's prior."""
    defaults = DEFAULT_SD | {"dependence": model.decomposition.prior_sd}
    facts = {f"Prior, {part}": priors.describe(part, defaults[part]) for part in PARTS}
    low, high = model.decomposition.limits
    if np.isfinite(high) and model.design.has_lag_curve:
        facts["Prior, dependence"] += f", cut to ({low:g}, {high:.4g}) at the data's lags"
    if priors.level is not None or priors.spread is not None:
        given = {"level": priors.level, "spread": priors.spread}
        facts["Prior, centre"] = ", ".join(f"{k} {v:g}" for k, v in given.items() if v is not None)
    return facts | ({"Prior, nu": priors.describe_nu()} if model.form.student else {})


def aligned(facts: Mapping[str, str]) -> str:
    """Named facts as lines of text."""
    width = max(map(len, facts)) + 2
    return "\n".join(f"{name:<{width}}{text}" for name, text in facts.items())


def number(value: float) -> str:
    """A coefficient to five significant digits."""
    return f"{value:.5g}"


def _terms(regression: Regression) -> str:
    def polynomial(powers: tuple[int, ...]) -> str:
        names = [regression.x if power == 1 else f"{regression.x}^{power}" for power in powers]
        long = len(powers) > 3 and powers[-1] == len(powers)
        return "".join(f" + {name}" for name in ([names[0], "...", names[-1]] if long else names))

    text = regression.terms.formula.text
    each = {level: text + polynomial(basis.powers) for level, basis in regression.bases.items()}
    if len(set(each.values())) == 1:
        return each.popitem()[1] + _groups(regression)
    return "; ".join(f"{terms} for {regression.by} {label(level)}" for level, terms in each.items())


def _groups(regression: Regression) -> str:
    return f", by {regression.by}" if regression.by else ""
