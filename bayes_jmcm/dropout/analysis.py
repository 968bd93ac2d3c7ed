"""A trial's treatment effects under several assumptions about those who left."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_jmcm.dropout import refits
from bayes_jmcm.dropout.ancova import Ancova
from bayes_jmcm.dropout.events import Events, read_delta
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.imputation import check_size
from bayes_jmcm.dropout.imputer import Imputer
from bayes_jmcm.dropout.methods import Bayes, ConditionalMeans, Method
from bayes_jmcm.dropout.result import DropoutAnalysis
from bayes_jmcm.dropout.strategies import strategy_named
from bayes_jmcm.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ModelError,
    check_choice,
    check_count,
    check_probability,
    warn,
)
from bayes_jmcm.limits import MAX_VALUES
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.parallel import Seed, resolve_seed
from bayes_jmcm.results.posterior import Posterior


def dropout_analysis(
    model: Any,
    arm: str,
    reference: Any,
    strategies: str | Sequence[str] = ("mar", "jr", "cr", "cir"),
    covariates: str = "1",
    method: str = "bayes",
    events: Any = None,
    random_seed: Seed = None,
    *,
    delta: Any = 0,
    ci_prob: float = 0.95,
    n_imputations: int | None = None,
    sampling: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
    max_values: int = MAX_VALUES,
) -> DropoutAnalysis:
    """Impute under each strategy, compare the arms at each visit by an ANCOVA, and pool.

    Parameters
    ----------
    model
        The imputation model, or a result of it. A posterior's draws are used as they are. A model
        whose `gaps` is unset has them integrated out.
    arm, reference
        The column of arms, and the arm with which the others are compared, and which they follow
        under the reference-based strategies.
    strategies
        Any of "mar", "jr", "cr", "cir" and "lmcf", as in `impute`.
    covariates
        The ANCOVA's terms besides the arm, such as "baseline + sex". It is of the response on the
        model's scale.
    method
        "bayes" for multiple imputation from NUTS, with Rubin's rules. "jackknife" for conditional
        means under REML (or maximum likelihood, for Student's t or the log link), with the
        jackknife's standard errors and no randomness.
    events, delta
        As in `impute`. A strategy in `events` holds in every row of the result.
    random_seed
        Repeats "bayes".
    ci_prob
        The intervals' probability.
    n_imputations
        For "bayes". By default there are enough for a Monte Carlo error under 3% of the standard
        error.
    sampling
        For "bayes", keywords of `Model.sample`, such as `{"draws": 2000}`.
    n_jobs, progressbar
        The workers for the jackknife's refits or for the chains, and whether to show progress.
    max_values
        The limit on `n_imputations` times the rows, as in `impute`.

    Returns
    -------
    DropoutAnalysis
        Its `table` has a row for each strategy, visit and active arm.

    References
    ----------
    Carpenter, Roger and Kenward (2013), Journal of Biopharmaceutical Statistics 23, 1352-1371.
    Wolbers and others (2022), Pharmaceutical Statistics 21, 1246-1257.

    Examples
    --------
    >>> trial = bj.load_data("trial")
    >>> formula = "change ~ baseline + arm * C(week)"
    >>> mmrm = bj.Model(formula, trial, subject="patient", time="week", decomposition="un")
    >>> found = bj.dropout_analysis(mmrm, "arm", "placebo", ["jr"], "baseline", "jackknife")
    >>> found.table.query("time == 12")[["contrast", "estimate", "se"]].round(2)
             contrast  estimate    se
    8   low - placebo     -1.45  0.92
    9  high - placebo     -3.40  1.00
    """
    check_choice("method", method, ("bayes", "jackknife"))
    check_probability("ci_prob", ci_prob)
    if n_imputations is not None:
        check_count("n_imputations", n_imputations, least=2)
    if method == "jackknife" and (n_imputations is not None or sampling):
        raise ModelError("The jackknife draws nothing: n_imputations and sampling are for 'bayes'.")
    if isinstance(model, Posterior) and sampling:
        raise ModelError("A posterior is not sampled again. Pass its model with sampling=.")
    grid = _grid(as_model(model), arm, reference)
    if n_imputations is not None:
        check_size(n_imputations, grid, max_values)
    assumed = {name: Events.of(grid, name, events) for name in _strategies(strategies)}
    common = (grid, Ancova.at_each_visit(grid, covariates), read_delta(grid, delta))
    run: Method
    if method == "bayes":
        seed = resolve_seed(random_seed)
        run = Bayes(*common, n_jobs, progressbar, seed, n_imputations, sampling)
    else:
        seed, run = None, ConditionalMeans(*common, n_jobs, progressbar)
    if not (isinstance(model, Posterior) and method == "bayes"):
        model = as_model(model)
        if model.settings.gaps is None and refits.skipped_gaps(model, grid.planned):
            model = model.update(gaps="integrate")
    notes = _notes(as_model(model), grid, any(each.need_reference for each in assumed.values()))
    for note in notes:
        warn(note, DataWarning)

    scenarios = run.scenarios(model, assumed)
    analysis = DropoutAnalysis(
        method, covariates, ci_prob, seed, notes, grid, scenarios, run.shifts
    )
    for problem in analysis._monte_carlo_problems():
        warn(problem, ConvergenceWarning)
    return analysis


def _strategies(strategies: Any) -> list[str]:
    several = isinstance(strategies, Iterable) and not isinstance(strategies, str)
    names = [strategy_named(name) for name in (strategies if several else [strategies])]
    if not names:
        raise ModelError("strategies is empty. Give at least one, such as 'mar'.")
    return list(dict.fromkeys(names))


def _grid(model: Model, arm: str, reference: Any) -> Grid:
    if arm is None or reference is None:
        raise ModelError("Give the column of arms as arm=, and the control's level as reference=.")
    grid = Grid.of(model, arm, reference)
    arms = grid.arms
    if len(arms.names) < 2:
        raise DataError(f"The column {arms.column!r} has one arm, so there is none to compare.")
    if (counts := np.bincount(arms.of_subject)).min() < 2:
        raise DataError(
            f"The arm {arms.names[counts.argmin()]!r} has a single subject, too few to compare. "
            "Check its spelling, or take it out."
        )
    return grid


def _notes(model: Model, grid: Grid, follows_reference: bool) -> tuple[str, ...]:
    notes = [*grid.notes, *refits.notes_on_gaps(model, grid.planned)]
    if extra := int((grid.number < 0).sum()):
        notes.append(
            f"{extra:,} responses are at no planned visit, or are further from one than another of "
            "the same subject. They inform the imputations, but are not in the ANCOVA."
        )
    return (*notes, *Imputer(model, grid).notes_on_arm(follows_reference))
