import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayes_jmcm as bj
from tests.helpers import simulated
from validation import dense


def joint(name, data, **options):
    mean, variance, dependence = dense.TRUTH[name].values()
    time = data["time"].to_numpy()
    return bj.JointNormal.dist(
        dense.polyval(time, mean),
        dense.polyval(time, variance),
        lambda lag: dense.polyval(lag, dependence),
        subject=data["id"],
        time=time,
        decomposition=name,
        **options,
    )


@pytest.mark.parametrize(
    ("name", "nu", "fused"), [("hpc", None, True), ("mcd", 5.0, True), ("ma", 5.0, False)]
)
def test_there_is_one_density_for_each_subject_whatever_the_order_of_rows(name, nu, fused):
    data = simulated(name, 8).sample(frac=1, random_state=0)
    logp = pm.logp(joint(name, data, nu=nu, fused=fused), data["y"].to_numpy()).eval(
        mode="FAST_COMPILE"
    )
    assert_allclose(logp, dense.densities(name, dense.TRUTH[name], data, nu))


@pytest.mark.parametrize(("name", "nu"), [("mcd", None), ("hpc", 12.0)])
def test_draws_have_the_covariance_of_the_definition(name, nu):
    data = simulated(name, 2, most=3).sample(frac=1, random_state=0)
    draws = pm.draw(joint(name, data, nu=nu), 4000, random_seed=0, mode="FAST_COMPILE")[
        :, np.argsort(data.index)
    ]
    mean, scale = dense.moments(name, dense.TRUTH[name], np.unique(data["time"]))
    assert_allclose(draws.mean(axis=0), np.tile(mean, 2), atol=0.1)
    assert_allclose(np.cov(draws.T), np.kron(np.eye(2), scale) * (1.2 if nu else 1), atol=0.2)


def test_a_tensor_of_the_wrong_length_never_reaches_the_kernel():
    data, unknown = simulated("hpc", 4), pt.dvector()
    where = {"subject": data["id"], "time": data["time"]}
    with pytest.raises(bj.JmcmError, match="one value for each pair"):
        bj.JointNormal.dist(0, 0, np.ones(len(data)), **where)
    logp = pm.logp(bj.JointNormal.dist(0, 0, unknown, **where), data["y"].to_numpy())
    with pytest.raises(AssertionError):
        logp.eval({unknown: np.ones(2)}, mode="FAST_COMPILE")


def test_a_site_effect_is_recovered_inside_a_users_model():
    data, effects = simulated("hpc", 300), np.array([-2.0, 0.0, 3.0])
    site, time = data["id"].to_numpy() % 3, data["time"].to_numpy()
    lag = bj.JointNormal.pairs(data["id"], time)["lag"].to_numpy()
    with pm.Model():
        effect, angle = pm.Normal("effect", 0, 3, shape=3), pm.Normal("angle", 1.2, 0.5)
        bj.JointNormal(
            "y",
            2 + 0.5 * time + effect[site],
            0.2 + 0.1 * time,
            angle + 0.1 * lag,
            subject=data["id"],
            time=time,
            observed=data["y"] + effects[site],
        )
        found = pm.find_MAP(progressbar=False, jitter=False, return_inferencedata=True)["posterior"]
    assert_allclose(found["effect"].squeeze(), effects, atol=0.3)
    assert_allclose(found["angle"].squeeze(), 0.9, atol=0.08)
