from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayes_jmcm.dropout.events import Events
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.imputer import Imputer
from bayes_jmcm.dropout.strategies import STRATEGIES, Joint, assumed
from tests.dropout import dense

WEEKS, ARMS = [1, 2, 4, 8, 12], ["placebo", "low", "high"]
BY_ARM = {"variance": "arm", "dependence": "arm"}
MODELS = {
    "un for each arm": {"by": BY_ARM},
    "mcd with gaps": {"decomposition": "mcd", "variance": "week", "gaps": "integrate"},
    "a sum": {"decomposition": "ar1", "random": "1", "by": {"random": "arm"}},
    "student's t": {"decomposition": "ar1", "family": "student_t", "by": BY_ARM},
}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_pattern_and_start_has_the_dense_conditional_distribution(strategy):
    rng = np.random.default_rng(0)
    arms = [(rng.normal(size=4), np.cov(rng.normal(size=(4, 9)))) for _ in range(2)]
    joints = [Joint(mean[None, None], np.linalg.cholesky(cov)[None]) for mean, cov in arms]
    for start, *seen in product(range(5), *[[False, True]] * 4):
        seen = np.array(seen)
        y = np.where(seen, rng.normal(size=4), np.nan)
        found = assumed(strategy, *joints, start, not seen[:start].all()).given(y[None], seen)[0]
        mean, covariance = dense.missing(strategy, *arms, start, y)
        assert_allclose(found.mean[0, 0], mean, atol=1e-11)
        assert_allclose(found.factor[0] @ found.factor[0].T, covariance, atol=1e-11)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:.*at the limit of")
def test_subjects_are_imputed_from_the_dense_distribution_of_any_model(trial, name):
    if name == "student's t":
        radii = np.sqrt(4 / np.random.default_rng(0).chisquare(4, 121))
        trial["change"] = -3 + (trial["change"] + 3) * radii[trial["patient"]]
    silent = trial.iloc[[0]].assign(patient=999, arm="high", change=np.nan)
    trial = pd.concat([trial.astype({"arm": str}), silent], ignore_index=True)
    with pytest.warns(match="Dropped 1 of"):
        fit = dense.mmrm(trial, missing="drop", **MODELS[name]).fit()
    nu, slope = fit.params.get(("family", "nu"), np.inf), fit.params["mean", "baseline"]
    scales = fit.covariance(WEEKS, {"arm": ARMS})["covariance"].sel(statistic="estimate")
    scales = {arm: scales.sel(arm=arm).to_numpy() * (1 - 2 / nu) for arm in ARMS}
    curves = fit.curves(WEEKS, at={"arm": ARMS, "baseline": 0}).query("part == 'mean'")
    curves = {arm: rows["estimate"].to_numpy() for arm, rows in curves.groupby("arm")}
    wide = trial.pivot(index="patient", columns="week", values="change").to_numpy()
    patients = trial.drop_duplicates("patient").to_dict("records")

    grid = Grid.of(fit.model, "arm", "placebo")
    imputer, owner = Imputer(fit.model, grid), grid.subject[~grid.observed]
    for strategy in STRATEGIES:
        events = Events.of(grid, strategy)
        means = imputer.values(fit._theta[None], events)[0]
        draws = imputer.values(np.tile(fit._theta, (2000, 1)), events, seed=1)
        white = []
        for subject in np.unique(owner):
            patient, y = patients[subject], wide[subject]
            start = max(np.flatnonzero(~np.isnan(y)), default=-1) + 1
            shift, both = slope * patient["baseline"], (patient["arm"], "placebo")
            arms = [(curves[arm] + shift, scales[arm]) for arm in both]
            mean, covariance = dense.missing(strategy, *arms, start, y, nu)
            assert_allclose(means[owner == subject], mean, atol=1e-8)
            residuals = draws[:, owner == subject] - mean
            if start > 0 or np.isinf(nu):  # with nothing seen, the t's variance is slow to settle
                white.append(np.linalg.solve(np.linalg.cholesky(covariance), residuals.T))
        # Whitened by the dense covariance, about 150,000 values have a variance of 1.
        assert np.concatenate(white).var() == pytest.approx(1, abs=0.025)
        assert max(np.abs(each @ each.T / 2000 - np.eye(len(each))).max() for each in white) < 0.4
