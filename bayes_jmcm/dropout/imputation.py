"""Multiple imputation: completed copies of the user's table."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.dropout import refits
from bayes_jmcm.dropout.events import Events, read_delta
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.imputer import Imputer
from bayes_jmcm.dropout.strategies import strategy_named
from bayes_jmcm.dropout.tables import completed
from bayes_jmcm.errors import ConvergenceWarning, DataWarning, ModelError, check_count, warn
from bayes_jmcm.limits import MAX_REPLICATES, MAX_VALUES, SEED_SLIP, check_limit
from bayes_jmcm.parallel import Seed, resolve_seed
from bayes_jmcm.results.base import Result


def impute(
    result: Result,
    n: int,
    strategy: str = "mar",
    arm: str | None = None,
    reference: Any = None,
    events: Any = None,
    delta: Any = 0,
    random_seed: Seed = None,
    *,
    flag: str = "imputed",
    n_jobs: int | None = None,
    progressbar: bool = True,
    max_values: int = MAX_VALUES,
) -> list[pd.DataFrame]:
    """Completed copies of the model's table, with a row for every subject and planned visit.

    Each copy draws the coefficients, and then each subject's missing responses together, given all
    of its observed ones. Analyse every copy, and combine the answers with `bj.pool`.

    Parameters
    ----------
    result
        A posterior, a bootstrap or a fit. A fit's coefficients are drawn from their asymptotic
        normal distribution.
    n
        The number of copies.
    strategy
        What is assumed after a subject's last response: "mar" (missing at random), "jr" (jump to
        reference), "cr" (copy reference), "cir" (copy increments in reference) or "lmcf" (last
        mean carried forward). Visits that were missed before then are missing at random.
    arm, reference
        The column of arms, and the arm that "jr", "cr" and "cir" follow.
    events
        A table with the model's subject and time columns and, if you like, `strategy`. Each row
        gives a subject the first visit from which its strategy holds. Other subjects keep the
        default. Responses from then on are kept, but unless the strategy is "mar" the model is
        fitted again without them, in the way that `result` was.
    delta
        What is added to the imputed responses, on the model's scale: a number; a dict by visit, or
        a list with one for each; or, with `arm`, a dict from arms to any of those.
    random_seed
        Repeats the copies.
    flag
        The name of the new column that says which responses were imputed.
    n_jobs, progressbar
        How to run any refit.
    max_values
        The limit on the rows of all the copies. A copy counts as at least 2,000.

    Returns
    -------
    list of DataFrame
        In order of subject and time, with the data's own columns. A response such as `log(y)` is
        turned back into `y`. In a new row, a column is filled in if the subject or the visit
        determines it, and is otherwise missing.

    References
    ----------
    Carpenter, Roger and Kenward (2013), Journal of Biopharmaceutical Statistics 23, 1352-1371.

    Examples
    --------
    >>> trial = bj.load_data("trial")
    >>> formula = "change ~ baseline + arm * C(week)"
    >>> mmrm = bj.Model(formula, trial, subject="patient", time="week", decomposition="un")
    >>> copies = bj.impute(mmrm.fit("reml"), 20, "jr", "arm", "placebo", random_seed=1)
    >>> len(copies), len(copies[0]), int(copies[0]["imputed"].sum()) == 600 - len(trial)
    (20, 600, True)
    """
    if not isinstance(result, Result):
        raise ModelError(
            f"impute needs the result of model.fit() or model.sample(), not a "
            f"{type(result).__name__}."
        )
    check_count("n", n)
    rng = np.random.default_rng(resolve_seed(random_seed))
    grid = Grid.of(result.model, arm, reference)
    check_size(n, grid, max_values)
    assumptions, shifts = Events.of(grid, strategy_named(strategy), events), read_delta(grid, delta)
    notes = [*grid.notes, *refits.notes_on_gaps(result.model, grid.planned)]
    if assumptions.need_reference:
        notes += Imputer(result.model, grid).notes_on_arm(followed=True)
    for note in notes:
        warn(note, DataWarning)
    result = refits.refit(result, assumptions.left_out(grid), grid.planned, n_jobs, progressbar)
    imputer, thetas = Imputer(result.model, grid), refits.drawn(result)
    imputer.check(result._draws.point, assumptions)
    if n > len(thetas) and result._draws.kind != "normal":
        warn(
            f"There are {n:,} copies but only {len(thetas):,} draws of the coefficients, so some "
            "copies share theirs. Take more draws or replicates.",
            ConvergenceWarning,
        )
    thetas = np.resize(rng.permutation(thetas), (n, thetas.shape[1]))
    return completed(grid, draw(imputer, thetas, assumptions, rng) + shifts, flag)


def check_size(n: int, grid: Grid, max_values: int) -> None:
    """Refuse too many imputations. Each has a cost of its own, however few its rows are."""
    size = int(n) * max(len(grid.subject), MAX_VALUES // MAX_REPLICATES)
    what = f"{n:,} imputations of {len(grid.subject):,} rows count as {size:,} responses"
    check_limit(size, max_values, "max_values", what, SEED_SLIP)


def draw(imputer: Imputer, thetas: Floats, events: Events, rng: np.random.Generator) -> Floats:
    """Missing responses for each θ. One that gives no valid covariance is replaced by another."""
    values = imputer.values(thetas, events, rng)
    invalid = ~np.isfinite(values).all(axis=1)
    if not invalid.any():
        return values
    message = (
        f"{invalid.sum():,} of {len(thetas):,} draws of the coefficients give no valid covariance "
        "over the planned visits"
    )
    advice = "Use another decomposition or, for HPC, bj.HPC(angle_link='arctan')."
    if invalid.mean() > 0.5:
        raise ModelError(f"{message}. {advice}")
    warn(f"{message}, and were replaced by others. {advice}", ConvergenceWarning)
    values[invalid] = imputer.values(rng.choice(thetas[~invalid], invalid.sum()), events, rng)
    return values
