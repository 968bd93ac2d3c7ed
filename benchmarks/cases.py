"""Each case returns its measurements. `__main__` runs each in a new process."""

import resource
import time
import timeit

import numpy as np
import pandas as pd

import bayes_jmcm as bj

TRIPLES = [(8, 3, 4), (8, 2, 2), (10, 10, 10), (6, 1, 1), (3, 3, 3), (4, 4, 3), (7, 2, 2)]
TRIPLES += [(8, 7, 4), (9, 1, 3), (9, 4, 3), (9, 8, 5)]
CD4_TRIPLES = [(8, 1, 1), (8, 1, 3), (6, 1, 1), (3, 3, 3), (4, 4, 3), (8, 3, 3), *TRIPLES[7:]]


def cd4_model(data=None, degrees=(8, 1, 1), decomposition="hpc"):
    data = bj.load_data("cd4") if data is None else data
    return bj.Model(
        "sqrt(cd4) ~ 1",
        data,
        subject="id",
        time="time",
        degrees=degrees,
        decomposition=decomposition,
    )


def cattle_model(data=None, degrees=(8, 2, 2), decomposition="hpc"):
    data = (
        bj.load_data("cattle").query("group == 'A'").eval("time = day / 14 + 1")
        if data is None
        else data
    )
    return bj.Model(
        "weight ~ 1", data, subject="id", time="time", degrees=degrees, decomposition=decomposition
    )


def best(work, number=1, repeat=5):
    """Seconds a call, in the fastest of several rounds, after one call to warm up."""
    work()
    return min(timeit.repeat(work, number=number, repeat=repeat)) / number


def once(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def density():
    from benchmarks.by_hand import padded_model

    def caller(model):
        function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
        function.set_extra_values({})
        point = np.concatenate([np.ravel(value) for value in model.initial_point().values()])
        return lambda: function._pytensor_function(point)

    ours, theirs = caller(cd4_model().to_pymc()), caller(padded_model(bj.load_data("cd4")))
    rounds = [(best(ours, 500, 1), best(theirs, 20, 1)) for _ in range(15)]
    ours, theirs = np.min(rounds, axis=0)
    return {"ours, µs": 1e6 * ours, "pm.MvNormal, µs": 1e6 * theirs, "ratio": theirs / ours}


def published():
    sets = [
        (cattle_model, cattle_model().data, TRIPLES),
        (cd4_model, cd4_model().data, CD4_TRIPLES),
    ]
    cells = [
        (make, data, t, name)
        for make, data, triples in sets
        for t in triples
        for name in ("mcd", "acd", "hpc")
    ]
    return {
        "cells": len(cells),
        "seconds": best(lambda: [make(*rest).fit().se for make, *rest in cells], repeat=3),
    }


def rival():
    import contextlib
    import io
    import warnings

    from jmcm import JointModel
    from scipy.optimize import _linesearch, linesearch

    # On some processors jmcm's line search fails, and its fallback needs a name that SciPy moved.
    linesearch.LineSearchWarning = _linesearch.LineSearchWarning
    cd4 = bj.load_data("cd4")
    data = cd4.assign(y=np.sqrt(cd4["cd4"]))

    def theirs():
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            JointModel(data, "y|id|time~1|1", (8, 1, 3))

    ours, theirs = best(lambda: cd4_model(cd4, (8, 1, 3), "mcd").fit().se), best(theirs, repeat=2)
    return {"ours, s": ours, "PyPI's jmcm, s": theirs, "ratio": theirs / ours}


def sample():
    posterior, seconds = once(lambda: cd4_model().sample(random_seed=1, progressbar=False))
    table = posterior.summary()
    checks = {"bulk ESS": table["ess_bulk"].min(), "R-hat": table["r_hat"].max()}
    return {"seconds": seconds, **checks, "divergences": posterior.divergences}


def _compiled_by_hand():
    import nutpie

    from benchmarks.by_hand import padded_model

    return once(lambda: nutpie.compile_pymc_model(padded_model(bj.load_data("cd4"))))


def compile_by_hand():
    return {"seconds": _compiled_by_hand()[1]}


def sample_by_hand():
    import arviz as az
    import nutpie

    compiled, compiling = _compiled_by_hand()
    trace, seconds = once(
        lambda: nutpie.sample(compiled, draws=1000, chains=4, seed=1, progress_bar=False)
    )
    ess = min(float(values.min()) for values in az.ess(trace).data_vars.values())
    return {"seconds": compiling + seconds, "of which compiling": compiling, "bulk ESS": ess}


def _large(subjects, visits, angles):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.5, 1.5, (subjects, visits)), axis=1) / visits
    data = pd.DataFrame(
        {"id": np.repeat(np.arange(subjects), visits), "time": times.ravel(), "y": 0.0}
    )
    options = {"subject": "id", "time": "time", "degrees": (3, 2, 2)}
    truth = {"mean": [1, 2, -1, 0.5], "variance": [0, 0.5, -0.2], "dependence": angles}
    data["y"] = bj.Model("y ~ 1", data, **options).simulate(truth, random_seed=1)[0]
    bj.Model("y ~ 1", data.head(50 * visits), **options).fit()
    fit, seconds = once(lambda: bj.Model("y ~ 1", data, **options).fit())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts KiB
    return {"seconds": seconds, "peak GB": peak, "converged": fit.converged}


def subjects_10_000():
    return _large(10_000, 10, [0.9, 0.6, -0.2])


def subjects_100_000():
    return _large(100_000, 10, [0.9, 0.6, -0.2])


def visits_200():
    return _large(200, 200, [1.42, 0.2, -0.07])


def cold():
    return {"seconds": once(lambda: cd4_model().fit())[1]}


def bootstrap():
    fit = cd4_model().fit()
    result, seconds = once(lambda: fit.bootstrap(1000, random_seed=1, progressbar=False))
    return {"seconds": seconds, "failed": result.n_failed}


def _grid(model, top):
    found, seconds = once(lambda: bj.select_degrees(model, top, "grid", progressbar=False))
    return {
        "fits": len(found.table),
        "seconds": seconds,
        "failed": int((~found.table["converged"]).sum()),
    }


def grid_cattle():
    return _grid(cattle_model(), (10, 9, 9))


def grid_cd4():
    return _grid(cd4_model(), (9, 9, 9))
