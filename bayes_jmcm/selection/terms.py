"""Choosing the terms of the three regressions."""

from collections.abc import Iterable
from itertools import combinations, product
from math import prod
from typing import Any

from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import ModelError, check_choice
from bayes_jmcm.limits import check_limit
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.selection.search import Key, Search, Selection, method_of

type Subset = tuple[int | str, ...]  # powers, and terms as a formula spells them


def select_terms(
    model: Model,
    strategy: str = "profile",
    *,
    criterion: str = "bic",
    method: str | None = None,
    max_fits: int = 10_000,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Selection:
    """Search the subsets of a model's terms.

    Each power that `degrees` adds is a term. A factor or a spline is one term, kept or dropped
    whole, and in all groups at once. Intercepts always stay.

    Parameters
    ----------
    model
        The largest model.
    strategy
        "profile" tries every subset of each part with the other two parts whole, and then the
        three choices together: 2ᵖ + 2ᵈ + 2^q fits (Zhang and Leng). "all" tries every combination.
    criterion
        "bic" or "aic".
    method
        "ml", or "reml", which cannot compare means and so keeps the whole mean. By default it is
        "ml", unless `model` is a REML fit.
    max_fits
        A larger search is refused before it starts.
    n_jobs, progressbar
        joblib's workers (-1 for all cores), and whether to show progress.

    Returns
    -------
    Selection
        The `best` fit, and the `table` of all that were tried, with each part's terms.

    References
    ----------
    Zhang and Leng (2012), Biometrika 99, 141.

    Examples
    --------
    >>> bj.select_terms(model.update(formula="weight ~ C(vitamin_e)")).table["mean"][0]
    '1 + week + week^2 + week^3'
    """
    method, model = method_of(model, method), as_model(model)
    check_choice("strategy", strategy, ("profile", "all"))
    if isinstance(model.degrees, dict):
        raise ModelError("select_terms needs the groups to share their degrees.")
    whole = [_terms(model, part) for part in PARTS]
    searched = PARTS[1:] if method == "reml" else PARTS
    counts = [2 ** len(_terms(model, part)) if part in searched else 1 for part in PARTS]
    count = sum(counts) if strategy == "profile" else prod(counts)
    slip = "Use fewer terms or strategy='profile'." if strategy == "all" else "Use fewer terms."
    check_limit(count, max_fits, "max_fits", f"This search needs {count:,} fits", slip)
    search = Search(model, PARTS, criterion, n_jobs, progressbar, method)
    subsets = [
        _subsets(terms) if part in searched else [terms]
        for part, terms in zip(PARTS, whole, strict=True)
    ]

    def best_of(*choices: Iterable[Subset]) -> tuple[Subset, ...]:
        found = {_key(model, each): each for each in product(*choices)}
        return found[search.best_of({key: _changes(model, each) for key, each in found.items()})]

    if strategy == "all":
        best_of(*subsets)
    else:
        winners = [
            best_of(*(subsets[i] if i == free else [terms] for i, terms in enumerate(whole)))[free]
            for free in range(3)
        ]
        best_of(*([subset] for subset in winners))
    return search.finish()


def _terms(model: Model, part: str) -> Subset:
    if (regression := model.design.parts.get(part)) is None:
        return ()
    terms = [term for term in dict.fromkeys(regression.terms.owners) if term != "1"]
    if part == "variance" and model.decomposition.unstructured:
        terms = terms[1:]  # a variance for each time is part of what it is
    return (*next(iter(regression.bases.values())).powers, *terms)


def _subsets(terms: Subset) -> list[Subset]:
    return [subset for size in range(len(terms) + 1) for subset in combinations(terms, size)]


def _lead(model: Model, part: str) -> str:
    regression = model.design.parts.get(part)
    return "1" if regression is None or "1" in regression.terms.owners else "0"


def _key(model: Model, subsets: tuple[Subset, ...]) -> Key:
    def name(term: int | str, x: str) -> str:
        return term if isinstance(term, str) else x if term == 1 else f"{x}^{term}"

    return tuple(
        " + ".join(
            [_lead(model, part), *(name(term, model.design.parts[part].x) for term in subset)]
        )
        for part, subset in zip(PARTS, subsets, strict=True)
    )


def _changes(model: Model, subsets: tuple[Subset, ...]) -> dict[str, Any]:
    mean, variance, dependence = (
        " + ".join([_lead(model, part), *(term for term in subset if isinstance(term, str))])
        for part, subset in zip(PARTS, subsets, strict=True)
    )
    return {
        "formula": f"{model.design.response.formula.text} ~ {mean}",
        "variance": variance,
        "dependence": dependence,
        "degrees": [tuple(term for term in subset if isinstance(term, int)) for subset in subsets],
    }
