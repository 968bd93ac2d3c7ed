"""What the manual works out by hand, and its translations from nlme."""

import numpy as np
import pandas as pd
import pytest

import bayes_jmcm as bj

FACTOR = np.array([[4.0, 0, 0], [4, 3, 0], [2, 3, 6]])


# Worked by hand in docs/idea.md: each visit's scale, and φ for the pairs 21, 31 and 32.
@pytest.mark.parametrize(
    ("name", "scales", "phi"),
    [
        ("mcd", [4, 3, 6], [1, -1 / 2, 1]),
        ("ma", [4, 3, 6], [1, 1 / 2, 1]),
        ("acd", [4, 3, 6], [4 / 3, 1 / 3, 1 / 2]),
        ("hpc", [4, 5, 7], np.arccos([4 / 5, 2 / 7, 3 / 45**0.5])),
    ],
)
def test_the_three_visits_have_the_numbers_worked_by_hand(name, scales, phi):
    y = np.tile(np.sqrt(3) * np.vstack([FACTOR.T, -FACTOR.T]), (5, 1))  # its covariance is C C′
    subject, week = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame({"id": subject, "week": week, "y": y.ravel()})
    saturated = {"variance": "C(week)", "dependence": "week + lag", "decomposition": name}
    found = bj.Model("y ~ 1", data, subject="id", time="week", **saturated).fit().matrices(0)
    np.testing.assert_allclose(np.exp(np.asarray(found["log_variance"]) / 2), scales, rtol=1e-4)
    below = np.asarray(found["dependence"])[np.tril_indices(3, -1)]
    np.testing.assert_allclose(below, phi, rtol=1e-4)


# From another program: nlme's REML log-likelihoods, by the calls in docs/from-r.md.
@pytest.mark.parametrize(
    ("covariance", "loglik"),
    [
        ({"decomposition": "independent", "random": "1 + week"}, -1247.011453),  # lme
        ({"decomposition": "ar1"}, -1264.366714),  # corCAR1
        ({"decomposition": "ar1", "noise": "1"}, -1248.407277),  # corExp with a nugget
        ({"decomposition": "gaussian", "noise": "1"}, -1251.150457),  # corGaus with a nugget
        ({"decomposition": "ar1-visits"}, -1263.486433),  # corAR1
        ({"decomposition": "cs", "variance": "week"}, -1256.453993),  # varExp
        ({"decomposition": "cs", "variance": "log(week)"}, -1258.418796),  # varPower
        ({"decomposition": "un"}, -1240.230305),  # corSymm with varIdent
    ],
)
def test_a_translation_from_nlme_is_the_same_model(covariance, loglik):
    formula, trial = "change ~ baseline + arm * week", bj.load_data("trial")
    model = bj.Model(formula, trial, subject="patient", time="week", **covariance)
    assert model.fit(method="reml").full_loglik == pytest.approx(loglik, abs=1e-4)
