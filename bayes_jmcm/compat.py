"""The spelling of R's jmcm."""

import re
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np

from bayes_jmcm.data.columns import as_frame, as_numbers, find_column, match_column
from bayes_jmcm.design import formula as formulas
from bayes_jmcm.design.terms import Terms
from bayes_jmcm.errors import ModelError
from bayes_jmcm.model import Model
from bayes_jmcm.results.fit import Fit

_R_WORDS = {"pmax": "np.maximum", "pmin": "np.minimum", "ifelse": "np.where"}
_R_WORDS |= {"factor": "C", "as.factor": "C"}


def jmcm(
    formula: str,
    data: Any,
    triple: Sequence[int] = (3, 3, 3),
    cov_method: str = "mcd",
    start: Any = None,
    **options: Any,
) -> Fit:
    """Fit by maximum likelihood, with the formula of R's jmcm.

    Parameters
    ----------
    formula
        "response | subject | time ~ mean's covariates | variance's covariates". R's `^`, dotted
        names, `factor`, `pmax`, `pmin` and `ifelse` are understood. If time is an expression,
        its powers are reported as those of `time` (or of `t`, if the data has a `time`).
    data
        A table with a row for each visit.
    triple
        The degrees (p, d, q).
    cov_method
        The decomposition.
    start
        Starting values, as for `Model.fit`, or all of them in one list.
    **options
        Other arguments of `Model`, such as `missing="drop"`. `gaps` is "skip", as in R.

    Returns
    -------
    Fit
        As from `Model.fit`. Its `model` can be sampled or updated like any other.

    References
    ----------
    Pan and Pan (2017), Journal of Statistical Software 82(9).

    Examples
    --------
    >>> fit = bj.jmcm("weight | pig | week ~ 1 | 1", pigs, triple=(3, 2, 2), cov_method="acd")
    >>> round(fit.loglik, 2)
    -1189.31
    """
    left, right = (formulas.split_at(_translate(side), "|") for side in formulas.split(formula))
    if len(left) != 3 or len(right) > 2 or not all(left + right):
        raise ModelError(
            f"The formula must read 'response | subject | time ~ mean | variance', not {formula!r}."
        )
    response, subject, time = left
    mean, variance = right if len(right) == 2 else (right[0], "1")
    data = as_frame(data)
    subject = find_column(subject.strip("`"), data, "the subject")
    if (column := match_column(time.strip("`"), data)) is None:
        names = (stem + "_" * n for n in count() for stem in ("time", "t"))
        column = next(name for name in names if name not in data)
        data = data.assign(**{column: _evaluate(time, data, options.get("context") or {})})
    options.setdefault("gaps", "skip")
    model = Model(
        f"{response} ~ {mean}",
        data,
        subject=subject,
        time=column,
        variance=variance,
        degrees=triple,
        decomposition=cov_method,
        **options,
    )
    return model.fit(start=start)


def _translate(text: str) -> str:
    def word(found: re.Match[str]) -> str:
        return "**" if found[0] == "^" else _R_WORDS.get(found[0], found[0])

    return re.sub(r"""`[^`]*`|'[^']*'|"[^"]*"|\^|[\w.]+(?=\s*\()""", word, text)


def _evaluate(expression: str, data: Any, context: Any) -> Any:
    """An expression of numeric columns, missing where they are."""
    parsed = formulas.parse(expression, "time", list(data.columns), context)
    if formulas.VISIT in parsed.columns and formulas.VISIT not in data:
        raise ModelError(
            "Time cannot be made from visit, which is itself counted in order of time."
        )
    used = data[list(parsed.columns)]
    known = used.notna().all(axis=1).to_numpy()
    values = np.full(len(data), np.nan)
    values[known] = Terms.learn(parsed, used[known].apply(as_numbers), context)[1][0]
    return values
