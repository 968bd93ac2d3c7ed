"""A model and its priors in words, for print and for the report."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import pair_counts
from bayes_jmcm.data.columns import label
from bayes_jmcm.design.regression import Regression
from bayes_jmcm.errors import listing
from bayes_jmcm.families.base import FAMILY
from bayes_jmcm.inference.priors import PRIOR_PARTS, Priors
from bayes_jmcm.specification import Specification

_ESTIMATES = ("estimate", "se", "lower", "upper")
_DECIMALS: dict[Hashable, int] = {"df": 1, "den_df": 1, "F": 2, "r_hat": 3, "p": 4}


def model_facts(model: Specification) -> dict[str, str]:
    """The formulas and the sizes."""
    design, table, decomposition = model.design, model.table, model.decomposition
    response, parts = design.response.formula.text, design.parts
    fewest, most, dropped = table.sizes.min(), table.sizes.max(), len(table.index) - model.n_obs
    dependence = decomposition.dependence_label
    if decomposition.link.name != "identity":
        dependence += f", through the {decomposition.link.name} link,"
    facts = {
        "Model": f"{decomposition.name.upper()}, {model.family}, {len(model.terms)} coefficients",
        "Mean": f"{response} ~ {_terms(parts['mean'])}",
        "Variance": f"{decomposition.variance_label} ~ {_terms(parts['variance'])}",
    }
    if model.link != "identity":
        facts["Mean"] += f", {model.link} link"
    if model.serial.own is None:
        facts["Dependence"] = f"{dependence} ~ {_terms(parts['dependence'])}"
    elif model.serial.own:
        own = listing((name for name, _ in model.serial.own), 3)
        facts["Dependence"] = own + _groups(design.by.get("dependence"))
    if "random" in parts:
        facts["Random"] = f"{model.random}, for each subject{_groups(design.by.get('random'))}"
    if "noise" in parts:
        facts["Noise"] = f"log variance ~ {_terms(parts['noise'])}"
    if design.plan is not None:
        planned = listing(f"{time:g}" for time in design.plan.times)
        missed = len(design.series.frame) - model.n_obs
        facts["Gaps"] = f"{missed:,} missed visits are integrated out, of the plan {planned}"
    return facts | {
        "Data": f"{model.n_obs:,} rows{f' ({dropped:,} dropped)' if dropped else ''}; "
        f"{model.n_subjects:,} subjects ({table.subject}) with "
        f"{most if fewest == most else f'{fewest} to {most}'} visits; "
        f"{pair_counts(table.sizes).sum():,} pairs",
        "Time": f"{table.time}, from {table.times.min():g} to {table.times.max():g}"
        + (f" ({table.axis.description})" if table.axis.description else ""),
    }


def prior_facts(model: Specification, priors: Priors) -> dict[str, str]:
    """Each part's prior."""
    blocks = model.coefficients.blocks
    parts = [part for part in PRIOR_PARTS if part in blocks]
    facts = {f"Prior, {part}": priors.describe(part, blocks[part].prior_sd) for part in parts}
    low, high = model.decomposition.limits
    if np.isfinite(high) and model.design.has_lag_curve:
        facts["Prior, dependence"] += f", cut to ({low:g}, {high:.4g}) at the data's lags"
    if priors.level is not None or priors.spread is not None:
        given = {"level": priors.level, "spread": priors.spread}
        facts["Prior, centre"] = ", ".join(f"{k} {v:g}" for k, v in given.items() if v is not None)
    return facts | ({"Prior, nu": priors.describe_nu()} if FAMILY in blocks else {})


def aligned(facts: Mapping[str, str]) -> str:
    """Named facts as lines of text."""
    width = max(map(len, facts)) + 2
    return "\n".join(f"{name:<{width}}{text}" for name, text in facts.items())


def number(value: float) -> str:
    """A coefficient to five significant digits."""
    return f"{value:.5g}"


def as_text(table: pd.DataFrame, decimals: int | None = None) -> pd.DataFrame:
    """A table rounded for reading, its estimates to `decimals` places if they share a scale."""

    def cell(name: Hashable, value: float) -> str:
        if not np.isfinite(value):
            return "–" if np.isnan(value) else str(value).replace("inf", "∞")
        if name == "p" and value < 1e-4:
            return "<0.0001"
        places = _DECIMALS.get(name, decimals if name in _ESTIMATES else None)
        return number(value) if places is None else f"{value:z.{places}f}"

    return table.apply(
        lambda column: column.map(partial(cell, column.name) if column.dtype == float else str)
    )


def _terms(regression: Regression) -> str:
    def polynomial(powers: tuple[int, ...]) -> str:
        names = [regression.x if power == 1 else f"{regression.x}^{power}" for power in powers]
        long = len(powers) > 3 and powers[-1] == len(powers)
        return "".join(f" + {name}" for name in ([names[0], "...", names[-1]] if long else names))

    text = regression.terms.formula.text
    each = {level: text + polynomial(basis.powers) for level, basis in regression.bases.items()}
    if len(set(each.values())) == 1:
        return each.popitem()[1] + _groups(regression.by)
    return "; ".join(f"{terms} for {regression.by} {label(level)}" for level, terms in each.items())


def _groups(by: str | None) -> str:
    return f", by {by}" if by else ""
