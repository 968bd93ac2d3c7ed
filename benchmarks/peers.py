"""R's packages beside ours: the same job in turns, by processor time, with the answers compared."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_jmcm as bj

# A short job is timed on its second run, when R has loaded and compiled what it needs.
TIMED = """
suppressMessages(library({package}))
data <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
work <- function() {{ {job} }}
seconds <- sum(system.time(answer <- work())[1:2])
if (seconds < 5) seconds <- sum(system.time(work())[1:2])
cat(seconds, format(answer, digits = 12))
"""
MMRM = """
data$USUBJID <- factor(data$USUBJID)
fit <- mmrm({mean} + {structure}(AVISIT | USUBJID), data, {options})
table <- summary(fit)$coefficients
c(logLik(fit), sort(table[, "Std. Error"]), sort(table[, "df"]))
"""
MEANS = {
    "fev": "FEV1 ~ RACE + SEX + ARMCD*AVISIT",
    "bcva": "BCVA_CHG ~ BCVA_BL + RACE + ARMCD*AVISIT",
}
STRUCTURES = {
    "us": {"decomposition": "un"},
    "ar1": {"decomposition": "ar1-visits"},
    "toeph": {"decomposition": "toep", "variance": "C(VISITN)"},
}


def beside_r(work, data, package, job):
    """Time `work`, and R's `job` on `data`. Each gives a log-likelihood, then any other numbers."""
    load = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") is None or subprocess.run(load, capture_output=True).returncode:
        return {"skipped": f"it needs Rscript on the PATH, with the package {package}"}
    answer, ours, theirs = work(), [], []
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # idle threads would count against R
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder) / "data.csv", Path(folder) / "job.R"
        data.to_csv(table, index=False)
        script.write_text(TIMED.format(package=package, job=job))
        for _ in range(3):
            ours += [cpu_seconds(work)[1] for _ in range(3)]
            output = subprocess.check_output(["Rscript", script, table], env=one_thread)
            seconds, *found = map(float, output.split())
            theirs.append(seconds)
    # R's optimisers stop a little short of the top, so theirs may be the lower by more.
    gain = answer[0] - found[0]
    if not (-1e-4 < gain < 0.002 and np.allclose(answer[1:], found[1:], rtol=0.002, atol=0)):
        raise SystemExit(f"The answers differ: {answer} against {package}'s {found}.")
    ours, theirs = min(ours), min(theirs)
    return {"ours, s": ours, f"{package}, s": theirs, "ratio": theirs / ours}


def cpu_seconds(work):
    start = time.process_time()
    return work(), time.process_time() - start


def _mmrm(name, structure, method):
    """From the table to the coefficients' errors and degrees of freedom.

    Those are Satterthwaite's under "ml", and Kenward and Roger's under "reml".
    """
    data = pd.read_csv(Path(os.environ["BAYES_JMCM_DATA"]) / f"{name}_data.csv").dropna()
    se, options = "expected", "reml = FALSE"
    if method == "reml":
        se, options = "kenward-roger", 'method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"'

    def work():
        model = bj.Model(
            MEANS[name], data, subject="USUBJID", time="VISITN", **STRUCTURES[structure]
        )
        fit = model.fit(method, se=se)
        table = fit.hypothesis(list(fit.params["mean"].index))
        return [fit.full_loglik, *sorted(table["se"]), *sorted(table["df"])]

    job = MMRM.format(mean=MEANS[name], structure=structure, options=options)
    with warnings.catch_warnings(action="ignore"):  # that "ar1" is too simple for these data
        return beside_r(work, data, "mmrm", job)


def mmrm_fev_ml():
    return _mmrm("fev", "us", "ml")


def mmrm_fev_kr():
    return _mmrm("fev", "us", "reml")


def mmrm_fev_ar1():
    return _mmrm("fev", "ar1", "reml")


def mmrm_bcva_ml():
    return _mmrm("bcva", "us", "ml")


def mmrm_bcva_kr():
    return _mmrm("bcva", "us", "reml")


def mmrm_bcva_toeph():
    return _mmrm("bcva", "toeph", "reml")
