"""What the demo shows besides its posterior: the best of some covariances, and a trial."""

from typing import Any

import pandas as pd

import bayes_jmcm as bj

# Few, because each kind is compiled on its first use.
_COVARIANCES: dict[str, dict[str, Any]] = {
    **{name.upper(): {"decomposition": name} for name in ("mcd", "acd", "hpc", "ma")},
    "AR(1) + noise": {"decomposition": "ar1", "noise": "1", "degrees": (3, 2, 0)},
}


def best_covariance() -> tuple[bj.Model, str]:
    """The pigs' best model among the four decompositions and a process, and the ranking as text."""
    pigs = bj.load_data("pigs")
    model = bj.Model("weight ~ 1", pigs, subject="pig", time="week", degrees=(3, 2, 2))
    models = {name: model.update(**changes) for name, changes in _COVARIANCES.items()}
    table = bj.compare({name: each.fit() for name, each in models.items()})
    shown = table[["n_params", "loglik", "delta_bic"]].round({"loglik": 4, "delta_bic": 1})
    return models[table.index[0]], (
        "1. Which covariance suits the weekly weights of 72 pigs? By BIC, best first:\n\n"
        f"{shown.to_string()}\n\n"
        "`bayes-jmcm select --covariance` searches hundreds, with random effects too.\n"
    )


def trial(progressbar: bool) -> str:
    """A simulated trial's effects at its last visit, and how they depend on those who left."""
    formula, data = "change ~ baseline + arm * C(week)", bj.load_data("trial")
    model = bj.Model(formula, data, subject="patient", time="week", decomposition="un")
    fit = model.fit(method="reml", se="kenward-roger")
    effects = fit.contrasts("arm", reference="placebo", at={"week": 12})
    analysis = bj.dropout_analysis(
        model, "arm", "placebo", ["mar", "jr"], "baseline", "jackknife", progressbar=progressbar
    )
    tipping = analysis.tipping_points().query("contrast == 'high - placebo'")
    return (
        "\n3. Does a drug lower a symptom score by week 12? A simulated trial of 120 patients, by\n"
        f"REML with Kenward and Roger's errors:\n\n{_as_text(effects)}\n\n"
        "What if those who left did as those who stayed (mar), or jumped to the placebo arm's\n"
        "scores (jr)? `shift` is how much higher they must then have scored to undo the result:"
        f"\n\n{_as_text(tipping[['strategy', 'contrast', 'estimate', 'p', 'shift']])}"
    )


def _as_text(table: pd.DataFrame) -> str:
    formats: Any = {"p": "{:.4f}".format, "df": "{:.0f}".format}
    return table.to_string(index=False, float_format="{:.2f}".format, formatters=formats)
