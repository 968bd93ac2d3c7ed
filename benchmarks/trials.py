"""A large trial's whole analysis, against the time that release 0.1.0 takes for its ML fit alone.

R's mmrm takes 20 times as long as that fit for REML with Kenward and Roger's adjustment.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import pandas as pd

import bayes_jmcm as bj

RELEASED, ROOT = "63a3f2b", Path(__file__).parents[1]


def seconds(job):
    """The least processor time, from the table to the answer."""
    data = pd.read_csv(Path(os.environ["BAYES_JMCM_DATA"]) / "bcva_data.csv")

    def work():
        formula = "BCVA_CHG ~ BCVA_BL + RACE + ARMCD*AVISIT"
        model = bj.Model(formula, data, subject="USUBJID", time="VISITN", decomposition="un")
        if job == "ml":
            return model.fit()
        return model.fit("reml", se="kenward-roger").contrasts("ARMCD", "AVISIT", "CTL")

    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=4))


def trial():
    """Each side runs in a process of its own, with BLAS on one thread."""

    def run(tree, job):
        settings = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        return float(subprocess.check_output([sys.executable, __file__, job], env=settings))

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASED, "bayes_jmcm"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        released, now = run(folder, "ml"), run(ROOT, "contrasts")
    return {"released ML fit, s": released, "REML and contrasts, s": now, "share": now / released}


if __name__ == "__main__":
    print(seconds(sys.argv[1]))
