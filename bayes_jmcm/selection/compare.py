"""Ranking fits by BIC, and posteriors by leave-one-subject-out ELPD."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.errors import ConvergenceWarning, ModelError, listing, warn
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.results.loo import MAX_PARETO_K, pointwise
from bayes_jmcm.results.posterior import Posterior
from bayes_jmcm.specification import Specification


def compare(
    results: Mapping[str, Any],
    *,
    refit: bool = False,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank results on the same rows and response, best first.

    Parameters
    ----------
    results
        By label: all maximum-likelihood fits, all posteriors, or all REML fits with the same mean,
        whose criteria count the covariance's parameters alone.
    refit
        For posteriors, sample again without each subject whose Pareto k is over 0.7.
    n_jobs, progressbar
        How to run those refits.

    Returns
    -------
    DataFrame
        For fits: `n_params`, `loglik`, `bic`, `total_bic`, and `delta_bic`, its excess over the
        best. For posteriors: `elpd` with its `se`; `elpd_diff`, the shortfall from the best, with
        its `dse`; the effective number of parameters `p_loo`; and the number of subjects with a
        `high_k` and of those `refitted`. Both have `rank` and `converged`.

    Examples
    --------
    >>> fits = {name: model.update(decomposition=name).fit() for name in ["mcd", "hpc", "ma"]}
    >>> bj.compare(fits).index.tolist()
    ['ma', 'hpc', 'mcd']
    """
    if not isinstance(results, Mapping) or not results:
        raise ModelError("compare takes a dict of results by their labels.")
    fits = all(isinstance(each, Fit) and each.method != "map" for each in results.values())
    if not fits and not all(isinstance(each, Posterior) for each in results.values()):
        raise ModelError(
            "compare takes maximum-likelihood fits, REML fits or posteriors, all of one kind."
        )
    check_same_data({f"{label!r}": result.model for label, result in results.items()})
    if fits:
        check_same_objective({f"{label!r}": fit for label, fit in results.items()})
    if doubtful := [label for label, result in results.items() if not result.converged]:
        warn(
            f"These did not converge, so their ranks are not reliable: {listing(doubtful)}.",
            ConvergenceWarning,
        )

    if fits:
        check_bic(next(iter(results.values())).model)
        names = ["n_params", "loglik", "bic", "total_bic"]
        rows = [[getattr(fit, name) for name in names] for fit in results.values()]
        table = pd.DataFrame(rows, list(results), names).sort_values("total_bic")
        table["delta_bic"] = table["total_bic"] - table["total_bic"].min()
    else:
        table = _by_elpd(results, refit, n_jobs, progressbar)
    table.insert(0, "rank", range(len(table)))
    return table.assign(converged=[results[label].converged for label in table.index])


def check_bic(model: Specification) -> None:
    """Warn if there are so few subjects that BIC's penalty is weaker than AIC's."""
    if (penalty := np.log(count := model.n_subjects)) < 2:
        warn(
            f"BIC charges log(subjects) for each coefficient. With only {count}, that is "
            f"{penalty:.2g}, less than AIC's 2, so it favours the largest model. Go by AIC: "
            "each fit's aic, or criterion='aic' in a search.",
            ConvergenceWarning,
        )


def check_same_data(models: Mapping[str, Specification]) -> None:
    """Refuse models whose likelihoods are not densities of the same numbers."""
    (first_name, first), *others = ((name, model.design) for name, model in models.items())
    for name, other in others:
        if not np.array_equal(first.table.sizes, other.table.sizes):
            raise ModelError(
                f"{first_name} and {name} are not on the same rows: {len(first.data.y):,} rows of "
                f"{len(first.table.sizes):,} subjects, and {len(other.data.y):,} rows of "
                f"{len(other.table.sizes):,}. Drop the incomplete rows first, and fit both to "
                "what is left."
            )
        if not np.allclose(first.data.y, other.data.y, rtol=0, atol=1e-9 * np.ptp(first.data.y)):
            raise ModelError(
                f"{first_name} and {name} do not have the same response on the same rows "
                f"({first.response.formula.text} and {other.response.formula.text}), so their "
                "likelihoods cannot be compared. If only the ids differ, spell them alike."
            )


def check_same_objective(fits: Mapping[str, Fit]) -> None:
    """Refuse REML beside ML, and REML fits with different means, on the same rows."""
    (first_name, first), *others = fits.items()
    for name, other in others:
        if first.method != other.method:
            raise ModelError(
                f"{first_name} is fitted by {first.method.upper()} and {name} by "
                f"{other.method.upper()}, whose likelihoods cannot be compared. Use one method."
            )
        if first.method == "reml" and (how := _how_means_differ(first.model, other.model)):
            raise ModelError(
                f"{first_name} and {name} {how}, so their restricted likelihoods cannot be "
                "compared. Give both the same mean, or fit them with method='ml'. Terms of a REML "
                "fit's mean are tested by its anova()."
            )


def _how_means_differ(first: Specification, other: Specification) -> str:
    own, others = (model.design.data.columns["mean"] for model in (first, other))
    change = np.linalg.lstsq(own.T, others.T)[0].T
    if len(own) != len(others) or np.abs(others - change @ own).max() > 1e-6 * np.abs(own).max():
        return "have different means"
    # The restricted likelihood moves with the log determinant of a change of coding.
    scales = [np.linalg.slogdet(m.coefficients.blocks["mean"].matrix)[1] for m in (first, other)]
    shift = np.linalg.slogdet(change)[1] + scales[0] - scales[1]
    return "code or scale their means differently" if abs(shift) > 1e-6 else ""


def _by_elpd(
    posteriors: Mapping[str, Posterior], refit: bool, n_jobs: int | None, progress: bool
) -> pd.DataFrame:
    tables = {label: each.loo(refit, n_jobs, progress) for label, each in posteriors.items()}
    best = max(tables.values(), key=lambda table: table["elpd"].sum())["elpd"].to_numpy()
    rows = []
    for label, table in tables.items():
        elpd, densities = table["elpd"].to_numpy(), pointwise(posteriors[label])
        within = np.logaddexp.reduce(densities) - np.log(len(densities))
        rows.append(
            {
                "elpd": elpd.sum(),
                "se": np.sqrt(len(elpd) * elpd.var()),
                "elpd_diff": (best - elpd).sum(),
                "dse": np.sqrt(len(elpd) * (best - elpd).var()),
                "p_loo": (within - elpd).sum(),
                "high_k": (table["pareto_k"] > MAX_PARETO_K).sum(),
                "refitted": table["refitted"].sum(),
            }
        )
    return pd.DataFrame(rows, list(tables)).sort_values("elpd", ascending=False)
