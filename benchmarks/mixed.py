"""Mixed models on CD4: one fit against nlme's `lme`, and the search over covariances."""

import bayes_jmcm as bj
from benchmarks.peers import beside_r, cpu_seconds

LME = """
c(logLik(lme(
    sqrt(cd4) ~ time + I(time^2), data, random = ~ 1 + time | id, method = "ML",
    correlation = corExp(form = ~ time | id, nugget = TRUE)
)))
"""


def nlme():
    """AR(1), a random intercept and slope, and noise, from the table to standard errors."""
    data = bj.load_data("cd4")
    options = {"decomposition": "ar1", "random": "1 + time", "noise": "1", "degrees": (2, 0, 0)}

    def work():
        fit = bj.Model("sqrt(cd4) ~ 1", data, subject="id", time="time", **options).fit()
        assert fit.se.notna().any()
        return [fit.full_loglik]

    return beside_r(work, data, "nlme", LME)


def covariance_search():
    data = bj.load_data("cd4")
    model = bj.Model("sqrt(cd4) ~ 1", data, subject="id", time="time", degrees=(8, 0, 0))
    found, seconds = cpu_seconds(lambda: bj.select_covariance(model, progressbar=False))
    return {"fits": len(found.table), "CPU, s": seconds, "total BIC": found.best.total_bic}
