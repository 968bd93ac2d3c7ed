import pytest

import bayes_jmcm as bj
from tests.dropout.dense import mmrm


@pytest.fixture
def trial():
    return bj.load_data("trial")


@pytest.fixture(scope="session")
def reml():
    return mmrm(bj.load_data("trial")).fit("reml")


@pytest.fixture(scope="session")
def small():
    """Two arms of 20 patients, on three visits, with each one's `first` response."""
    data = bj.load_data("trial").query("arm != 'low' and week in (1, 4, 12)").astype({"arm": str})
    chosen = data.drop_duplicates("patient").groupby("arm").head(20)["patient"]
    data = data[data["patient"].isin(chosen)].reset_index(drop=True)
    return data.assign(first=data.groupby("patient")["change"].transform("first"))


@pytest.fixture(scope="session")
def trial_posterior(small):
    return mmrm(small).sample(random_seed=1, progressbar=False)
