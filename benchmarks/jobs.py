"""Jobs that any commit can run, by the public interface alone: python jobs.py JOB FOLDER.

Each gives the seconds that it took, and anything else that it measured. FOLDER keeps made-up data.
"""

import json
import os
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cases import CD4_TRIPLES, TRIPLES, cattle_model, cd4_model

import bayes_jmcm as bj

TRIALS = {
    "fev": "FEV1 ~ RACE + SEX + ARMCD*AVISIT",
    "bcva": "BCVA_CHG ~ BCVA_BL + RACE + ARMCD*AVISIT",
}


def timed(work, repeat=1):
    """The last result and the least time."""
    seconds = []
    for _ in range(repeat):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts KiB


def trial_data(name):
    return pd.read_csv(Path(os.environ["BAYES_JMCM_DATA"]) / f"{name}_data.csv")


def trial_model(name, data):
    options = {"subject": "USUBJID", "time": "VISITN", "decomposition": "un", "missing": "drop"}
    return bj.Model(TRIALS[name], data, **options)


def cells():
    sets = [(cattle_model, TRIPLES), (cd4_model, CD4_TRIPLES)]
    sets = [(make, make().data, triples) for make, triples in sets]

    def work():
        for make, data, triples in sets:
            for triple in triples:
                for name in ("mcd", "acd", "hpc"):
                    assert make(data, triple, name).fit().se.notna().all()

    return {"seconds": timed(work, 4)[1]}


def _for_each_effective_draw(model, warm):
    """Seconds for 4,000 effective draws, of which no more than 4,000 count."""
    if warm:
        model.sample(random_seed=0, progressbar=False)
    posterior, seconds = timed(lambda: model.sample(random_seed=1, progressbar=False))
    share = min(posterior.summary()["ess_bulk"].min(), 4000) / 4000
    return {"seconds": seconds / share, "share": share}


def sample():
    return _for_each_effective_draw(cd4_model(), warm=True)


def sample_in_new_process():
    return _for_each_effective_draw(cd4_model(), warm=False) | {"whole process": True}


def sample_un():
    return _for_each_effective_draw(trial_model("fev", trial_data("fev")), warm=True)


def grid():
    model = cd4_model()
    model.fit()
    found, seconds = timed(lambda: bj.select_degrees(model, (9, 9, 9), "grid", progressbar=False))
    return {"seconds": seconds, "answer": found.best.loglik}


def irregular(subjects):
    """Ten irregular visits a subject, from HPC. It is made once, a part at a time, and kept."""
    path = Path(sys.argv[2]) / f"irregular-{subjects}.npy"
    options = {"subject": "id", "time": "time", "degrees": (3, 2, 2)}
    if not path.exists():
        rng, parts, count = np.random.default_rng(0), [], 20_000
        truth = {
            "mean": [1, 2, -1, 0.5],
            "variance": [0, 0.5, -0.2],
            "dependence": [0.9, 0.6, -0.2],
        }
        for seed in range(subjects // count):
            times = np.cumsum(rng.uniform(0.05, 0.15, (count, 10)), axis=1).ravel()
            data = pd.DataFrame({"id": np.repeat(np.arange(count), 10), "time": times, "y": 0.0})
            y = bj.Model("y ~ 1", data, **options).simulate(truth, random_seed=seed)[0]
            parts.append([times, y])
        np.save(path, np.concatenate(parts, axis=1))
    times, y = np.load(path)
    data = pd.DataFrame({"id": np.repeat(np.arange(subjects), 10), "time": times, "y": y})
    return data, options


def million():
    data, options = irregular(1_000_000)
    bj.Model("y ~ 1", data.head(500), **options).fit()
    fit, seconds = timed(lambda: bj.Model("y ~ 1", data, **options).fit())
    return {"seconds": seconds, "peak GB": peak(), "answer": fit.loglik}


def predict():
    fit = cd4_model().fit()
    data = fit.model.data
    found, seconds = timed(lambda: fit.predict(data, history=data), 2)
    return {"seconds": seconds, "answer": found["estimate"].sum()}


def _un(name, repeat):
    data = trial_data(name)
    fit, seconds = timed(lambda: trial_model(name, data).fit(), repeat)
    return {"seconds": seconds, "answer": fit.loglik}


def un_fev():
    return _un("fev", 8)


def un_bcva():
    return _un("bcva", 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bj.JmcmWarning)
    print(json.dumps(globals()[sys.argv[1]](), default=float))
