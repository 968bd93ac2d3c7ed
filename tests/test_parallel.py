import io
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from ipykernel.iostream import OutStream
from threadpoolctl import threadpool_info

import bayes_jmcm as bj
from bayes_jmcm.parallel import progress_bar, serial_blas
from tests.helpers import line_model
from validation import dense


def many_fits(model, fit, n_jobs):
    return [
        fit.bootstrap(20, random_seed=1, n_jobs=n_jobs).replicates,
        bj.select_degrees(model, (2, 1, 1), "grid", n_jobs=n_jobs).table,
        bj.cross_validate(model, 4, n_jobs=n_jobs).table,
    ]


def test_results_do_not_depend_on_workers_or_on_their_being_a_cluster(model, fit):
    expected, by_processes = many_fits(model, fit, 1), many_fits(model, fit, 2)
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        by_cluster = many_fits(model, fit, None)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    for found in (by_processes, by_cluster):
        for table, same in zip(found, expected, strict=True):
            pd.testing.assert_frame_equal(table, same, check_exact=True)


def test_a_large_fit_does_not_depend_on_the_cores(monkeypatch):
    times = np.random.default_rng(0).uniform(0, 4, 40_000)
    data = pd.DataFrame({"id": np.arange(40_000) // 8, "time": times, "y": 0.0})
    data["y"] = line_model(data, "hpc").simulate(dense.TRUTH["hpc"], random_seed=0)[0]
    assert len(line_model(data, "hpc").design.data.chunks()) > 2
    fits = []
    for cores in (1, 3):
        monkeypatch.setattr(joblib, "cpu_count", lambda cores=cores: cores)
        fits.append(line_model(data, "hpc").fit())
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary(), check_exact=True)
    truth = np.concatenate(list(dense.TRUTH["hpc"].values()))
    assert (np.abs(fits[0].params - truth) < 4 * fits[0].se).all()


def test_the_limit_on_blas_is_lifted_by_the_last_to_leave():
    before = threadpool_info()
    first, second = serial_blas(), serial_blas()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert all(pool["num_threads"] == 1 for pool in threadpool_info() if pool["user_api"] == "blas")
    second.__exit__(None, None, None)
    assert threadpool_info() == before


def test_a_progress_bar_is_for_notebooks_and_not_for_log_files(monkeypatch):
    cell = type("OutStream", (io.StringIO,), {"__module__": OutStream.__module__})()
    for stream, hidden in [(io.StringIO(), True), (None, True), (cell, False)]:
        monkeypatch.setattr(sys, "stderr", stream)
        with progress_bar(10, "Fits", show=True) as bar:
            assert bar.disable == hidden


def test_a_seed_too_large_for_the_sampler_is_refused_and_serves_elsewhere(model, fit):
    with pytest.raises(bj.JmcmError, match=r"random_seed must be under 2\*\*64"):
        model.sample(random_seed=2**64)
    assert not fit.simulate(random_seed=2**64).equals(fit.simulate(random_seed=0))


@pytest.mark.filterwarnings("ignore::bayes_jmcm.errors.ConvergenceWarning")  # one short chain
def test_one_subject_is_refitted_from_the_largest_seed(model):
    table = model.sample(100, 1, 2**64 - 1, tune=100).loo(refit=4601)
    assert table.index[table["refitted"]].tolist() == [4601]
