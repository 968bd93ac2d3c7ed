"""Fixtures for the tests and for the docstrings' examples."""

import os
import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayes_jmcm as bj

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Turn skipped tests into failures.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Skipped under --no-skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("BAYES_JMCM_DATA", "nowhere"))
    if not all((folder / name).is_file() for name in ("cattle.rda", "aids.rda")):
        pytest.skip("needs cattle.rda and aids.rda in the folder that BAYES_JMCM_DATA names")
    return folder


@pytest.fixture(scope="session")
def cd4(data_folder):
    return bj.load_data("cd4")


@pytest.fixture(scope="session")
def cattle(data_folder):
    data = bj.load_data("cattle")
    return data.assign(time=data["day"] / 14 + 1, number=data.groupby("id").cumcount() + 1)


@pytest.fixture(scope="session")
def published(cd4, cattle):
    """Makes a model of the papers' "cattle_a" or "cd4"."""
    sets = {
        "cattle_a": ("weight ~ 1", cattle[cattle["group"] == "A"]),
        "cd4": ("sqrt(cd4) ~ 1", cd4),
    }

    def make(name, decomposition, degrees, **options):
        options |= {"decomposition": decomposition, "degrees": degrees}
        return bj.Model(*sets[name], subject="id", time="time", **options)

    return make


@pytest.fixture
def pigs():
    return bj.load_data("pigs")


@pytest.fixture(scope="session")
def model():
    return bj.Model(
        "weight ~ 1", bj.load_data("pigs"), subject="pig", time="week", degrees=(3, 2, 2)
    )


@pytest.fixture(scope="session")
def fit(model):
    return model.fit()


@pytest.fixture(scope="session")
def trial_fit():
    formula, trial = "change ~ baseline + sex + arm * C(week)", bj.load_data("trial")
    model = bj.Model(formula, trial, subject="patient", time="week", decomposition="un")
    return model.fit("reml", se="kenward-roger")


@pytest.fixture(scope="session")
def posterior(model):
    return model.sample(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def analysis():
    formula, trial = "change ~ baseline + arm * C(week)", bj.load_data("trial")
    model = bj.Model(formula, trial, subject="patient", time="week", decomposition="un")
    return bj.dropout_analysis(model, "arm", "placebo", ["jr"], "baseline", "jackknife")


@pytest.fixture(scope="session", params=["fit", "bootstrap", "posterior"])
def result(request, fit):
    if request.param == "bootstrap":
        return fit.bootstrap(200, random_seed=1, progressbar=False)
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def _surroundings(request, monkeypatch):
    # No test may reach the real address of the data.
    monkeypatch.setattr("bayes_jmcm.data.examples.BASE_URL", "unreachable://")
    if isinstance(request.node, pytest.DoctestItem):
        names = {name: request.getfixturevalue(name) for name in ("pigs", "model", "fit")}
        source = "".join(example.source for example in request.node.dtest.examples)
        for name in ("trial_fit", "posterior", "analysis"):  # slow, so made only when used
            if re.search(rf"\b{name}\.", source) and f"{name} = " not in source:
                names[name] = request.getfixturevalue(name)
        names |= {"bj": bj, "np": np, "pd": pd, "folder": request.getfixturevalue("tmp_path")}
        request.getfixturevalue("doctest_namespace").update(names)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
