"""Choosing the three polynomial degrees."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.settings import check_degrees
from bayes_jmcm.errors import JmcmError, ModelError, check_choice
from bayes_jmcm.limits import MAX_FITS, check_limit
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.selection.candidates import regresses_on_lag, resolved
from bayes_jmcm.selection.search import Key, Search, Selection, method_of

STRATEGIES = ("profile", "thrifty", "grid")


def select_degrees(
    model: Model,
    max_degrees: Sequence[int],
    strategy: str = "profile",
    *,
    criterion: str = "bic",
    method: str | None = None,
    decompositions: Sequence[str | Decomposition] | None = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
    max_fits: int = MAX_FITS,
) -> Selection:
    """Search the degrees from 0 to `max_degrees`.

    Parameters
    ----------
    model
        Everything but its degrees is kept. Groups share the degrees.
    max_degrees
        The highest (p, d, q).
    strategy
        "profile" chooses each degree with the other two at their highest, and then fits the three
        choices together (Pan and von Rosen). "thrifty" chooses the mean's that way, and then tries
        all pairs of the other two (Zhang, Leng and Tang). "grid" tries every triple.
    criterion
        "bic" or "aic".
    method
        "ml", or "reml", which cannot compare means: the highest p must then be 0 or the model's
        own, and is the only one tried. By default it is "ml", unless `model` is a REML fit.
    decompositions
        Search under each of these, and rank them all together.
    n_jobs, progressbar
        joblib's workers (-1 for all cores), and whether to show progress.
    max_fits
        A search that needs more fits than this for one decomposition is refused before it starts.

    Returns
    -------
    Selection
        The `best` fit, its `degrees`, and the `table` of all that were tried.

    References
    ----------
    Pan and von Rosen (2004), Report 2004:4 of the Centre of Biostochastics, Swedish University of
    Agricultural Sciences, for "profile"; Zhang, Leng and Tang (2015), Journal of the Royal
    Statistical Society B 77, 219, for "thrifty".

    Examples
    --------
    >>> bj.select_degrees(model, (4, 2, 2)).degrees
    (3, 2, 2)
    """
    method, model = method_of(model, method), as_model(model)
    check_choice("strategy", strategy, STRATEGIES)
    top: Any = check_degrees(max_degrees)
    if not all(isinstance(degree, int) for degree in top):
        raise ModelError(f"max_degrees must be three whole numbers, not {max_degrees!r}.")
    own = None if isinstance(model.degrees, dict) else model.degrees[0]
    if method == "reml" and top[0] not in (0, own):
        raise ModelError(
            f"REML cannot compare means, so it cannot search their degree up to {top[0]}. Choose "
            "that with method='ml', and give it both to the model and as the first of max_degrees."
        )
    chosen = resolved(decompositions) or [model.decomposition]
    for decomposition in chosen:
        p, d, q = (degree + 1 for degree in _applicable(model, decomposition, top))
        fits = {"grid": p * d * q, "thrifty": p + d * q, "profile": p + d + q}[strategy]
        slip = "Are the highest degrees meant? strategy='profile' needs far fewer."
        check_limit(fits, max_fits, "max_fits", f"This search needs {fits:,} fits", slip)
    columns = ("decomposition", "p", "d", "q")
    search = Search(model, columns, criterion, n_jobs, progressbar, method)
    for decomposition in chosen:
        _search(search, decomposition, top, strategy)
    return search.finish()


def _search(
    search: Search, decomposition: Decomposition, top: Sequence[int], strategy: str
) -> None:
    def best_of(*ranges: Sequence[int]) -> Key:
        candidates = {
            (decomposition.name, *degrees): {"degrees": degrees, "decomposition": decomposition}
            for degrees in product(*ranges)
        }
        return search.best_of(candidates)[1:]

    p, d, q = (range(degree + 1) for degree in _applicable(search.model, decomposition, top))
    if search.method == "reml":
        p = p[-1:]
    if strategy == "grid":
        best_of(p, d, q)
        return
    # The degrees that are held at their highest must be ones that the data can support.
    last_p, last_d, last_q = (
        [_highest(search.model, decomposition, which, tried)]
        for which, tried in enumerate((p, d, q))
    )
    best_p = best_of(p, last_d, last_q)[:1]
    if strategy == "thrifty":
        best_of(best_p, d, q)
    else:
        best_of(best_p, best_of(last_p, d, last_q)[1:2], best_of(last_p, last_d, q)[2:])


def _applicable(model: Model, decomposition: Decomposition, top: Sequence[int]) -> Sequence[int]:
    """The highest degrees, with 0 for the parts that a baseline does not regress."""
    try:
        has_lag_curve = regresses_on_lag(model, decomposition)
    except JmcmError:
        has_lag_curve = False  # its candidates will fail, and the table will say why
    return top[0], 0 if decomposition.unstructured else top[1], top[2] if has_lag_curve else 0


def _highest(model: Model, decomposition: Decomposition, which: int, degrees: range) -> int:
    """The highest of one part's degrees at which a model can be built, with the others at 0."""
    for degree in reversed(degrees):
        triple = [degree if part == which else 0 for part in range(3)]
        with suppress(JmcmError):
            model.update(degrees=triple, decomposition=decomposition)
            return degree
    return 0
