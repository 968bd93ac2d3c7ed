"""REML and its errors under covariances that mmrm does not have."""

import numpy as np
import pytest
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import slopes
from validation import dense


# nlme 3.1-162's lme by REML: the log-likelihood, and the coefficient of time with its error
@pytest.mark.filterwarnings("ignore:The fit is on the boundary")
@pytest.mark.parametrize(
    ("name", "decomposition", "random", "noise", "expected"),
    [
        ("pigs", "independent", "1", None, [-2362.7002, 5.624284, 0.13761]),
        ("pigs", "independent", "1 + t", None, [-2131.234, 5.634382, 0.121168]),
        ("pigs", "ar1", "1", None, [-2045.8413, 5.450077, 0.190777]),
        ("pigs", "ar1", "1", "1", [-2042.0387, 5.471957, 0.175274]),
        ("pigs", "gaussian", "1", "1", [-2049.1167, 5.42247, 0.20217]),
        ("cd4", "independent", "1", None, [-7280.8754, -1.900827, 0.0785778]),
        ("cd4", "independent", "1 + t", None, [-7183.0877, -2.040047, 0.111592]),
        ("cd4", "ar1", "1", None, [-7196.3886, -1.848669, 0.0969432]),
        ("cd4", "ar1", "1", "1", [-7179.6475, -1.858407, 0.104163]),
        ("cd4", "ar1", "1 + t", "1", [-7163.1128, -1.954931, 0.110891]),
        ("cd4", "gaussian", "1", "1", [-7183.1406, -1.843235, 0.10254]),
    ],
)
def test_mixed_models_by_reml_are_nlmes(request, name, decomposition, random, noise, expected):
    columns = {"pigs": "id = pig \n t = week \n y = weight", "cd4": "t = time \n y = sqrt(cd4)"}
    data = request.getfixturevalue(name).eval(columns[name])
    options = {"decomposition": decomposition, "random": random, "noise": noise}
    fit = bj.Model("y ~ t + I(t**2)", data, subject="id", time="t", **options).fit("reml")
    assert fit.full_loglik == approx(expected[0], abs=1e-4)
    assert [fit.params["mean", "t"], fit.se["mean", "t"]] == approx(expected[1:], rel=1e-3)


@pytest.mark.parametrize("name", dense.NAMES)
def test_kenward_and_roger_with_gaps_are_the_papers_formulas_written_densely(name):
    rng, plan = np.random.default_rng(1), np.arange(4.0)
    data = dense.draw(name, dense.TRUTH[name], [plan / 4] * 15, rng)
    data = data[(data["time"] == 0) | (rng.uniform(size=len(data)) < 0.8)]
    options = {"degrees": (1, 1, 1), "decomposition": name, "gaps": "integrate"}
    model = bj.Model("y ~ 1", data, subject="id", time="time", schedule=plan / 4, **options)
    fit = model.fit("reml", se="kenward-roger", tolerance=1e-7)

    ids, visit = data["id"].to_numpy(), (4 * data["time"]).to_numpy(int)
    x, y = np.column_stack([np.ones(len(data)), data["time"]]), data["y"].to_numpy()

    def sigma(theta):
        parts = {"mean": [0], "variance": theta[:2], "dependence": theta[2:]}
        return dense.moments(name, parts, plan / 4)[1][np.ix_(visit, visit)] * (ids[:, None] == ids)

    def phi(theta):
        return np.linalg.inv(x.T @ np.linalg.solve(sigma(theta), x))

    def restricted(theta):
        s = sigma(theta)
        r = y - x @ phi(theta) @ x.T @ np.linalg.solve(s, y)
        log_dets = np.linalg.slogdet(s)[1] - np.linalg.slogdet(phi(theta))[1]
        return -(log_dets + r @ np.linalg.solve(s, r)) / 2

    theta = fit.params.to_numpy()[2:]
    w = np.linalg.inv(-slopes(lambda t: slopes(restricted, t, 1e-4), theta, 1e-4))
    inverse, v = np.linalg.inv(sigma(theta)), phi(theta)
    moved = slopes(sigma, theta) @ inverse @ x
    p, q = -x.T @ inverse @ moved, moved.mT[:, None] @ inverse @ moved
    adjusted = v + 2 * v @ np.einsum("jk,jkab->ab", w, q - p[:, None] @ v @ p) @ v
    g = slopes(lambda t: np.diag(phi(t)), theta)
    table = fit.summary().loc["mean"]
    assert table["se"].tolist() == approx(np.sqrt(np.diag(adjusted)), rel=1e-4)
    assert table["df"].tolist() == approx(2 * np.diag(v) ** 2 / np.diag(g.T @ w @ g), rel=1e-3)
