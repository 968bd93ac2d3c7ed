"""Mixed models on CD4: one fit against nlme's `lme`, and the search over covariances."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import bayes_jmcm as bj

# The second of two fits is timed, so that R has loaded and compiled what it needs.
LME = """
data <- read.csv(commandArgs(TRUE)[1])
fit <- function() nlme::lme(
    sqrt(cd4) ~ time + I(time^2), data, random = ~ 1 + time | id, method = "ML",
    correlation = nlme::corExp(form = ~ time | id, nugget = TRUE)
)
loglik <- logLik(fit())
cat(sum(system.time(fit())[1:2]), format(c(loglik), digits = 12))
"""


def has_nlme():
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(nlme)"], capture_output=True).returncode == 0


def cpu_seconds(work):
    start = time.process_time()
    return work(), time.process_time() - start


def nlme():
    """AR(1), a random intercept and slope, and noise, from the table to standard errors."""
    if not has_nlme():
        return {"skipped": "it needs R with the package nlme (in Debian, r-cran-nlme)"}
    data = bj.load_data("cd4")
    options = {"decomposition": "ar1", "random": "1 + time", "noise": "1", "degrees": (2, 0, 0)}

    def work():
        fit = bj.Model("sqrt(cd4) ~ 1", data, subject="id", time="time", **options).fit()
        return fit.full_loglik, fit.se

    loglik, ours, theirs = work()[0], [], []
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder) / "cd4.csv", Path(folder) / "lme.R"
        data.to_csv(table, index=False)
        script.write_text(LME)
        for _ in range(3):
            ours += [cpu_seconds(work)[1] for _ in range(3)]
            seconds, found = map(float, subprocess.check_output(["Rscript", script, table]).split())
            theirs.append(seconds)
    if abs(loglik - found) > 0.002:
        raise SystemExit(f"The log-likelihoods differ: {loglik} against lme's {found}.")
    return {"ours, s": min(ours), "lme, s": min(theirs), "ratio": min(theirs) / min(ours)}


def covariance_search():
    data = bj.load_data("cd4")
    model = bj.Model("sqrt(cd4) ~ 1", data, subject="id", time="time", degrees=(8, 0, 0))
    found, seconds = cpu_seconds(lambda: bj.select_covariance(model, progressbar=False))
    return {"fits": len(found.table), "CPU, s": seconds, "total BIC": found.best.total_bic}
