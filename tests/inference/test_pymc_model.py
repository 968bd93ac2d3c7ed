import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pytensor.graph import ancestors

import bayes_jmcm as bj
from bayes_jmcm.likelihood.op import FusedDensity
from tests.helpers import line_model, pig_model, simulated, slopes
from validation import dense

NAMES = [f"{part}_coef" for part in dense.PARTS]


@pytest.mark.parametrize("name", dense.NAMES)
def test_find_map_reaches_the_fit_from_independence(pigs, name):
    model = pig_model(pigs, decomposition=name, priors="flat")
    fit, start = model.fit(), model.initvals()
    assert np.linalg.norm(start["whitened"]) > 20
    found = pm.find_MAP(
        initvals=start,
        model=model.to_pymc(),
        jitter=False,
        progressbar=False,
        return_inferencedata=True,
        method="BFGS",
    )
    assert found["optimizer_result"]["nit"] > 5
    estimates = np.concatenate([found["posterior"][each].to_numpy().ravel() for each in NAMES])
    assert (np.abs(estimates - fit.params) < 0.001 * fit.se).all()


@pytest.mark.parametrize(
    "priors", ["flat", "smooth", bj.Priors(mean={"time": pm.Uniform.dist(0, 1)})], ids=str
)
def test_initvals_give_the_coefficients_and_the_density_that_were_asked_for(priors):
    data, truth = simulated("hpc", 30), dense.TRUTH["hpc"] | {"variance": [0.2, 0.1, -0.02]}
    model = line_model(data, "hpc", priors=priors, degrees=(1, 2, 1))
    for fused in (True, False):
        built = model.to_pymc(fused)
        outputs = [
            *built.replace_rvs_by_values([built[name] for name in NAMES]),
            *built.logp(built["y"], sum=False),
        ]
        *coefficients, logp = built.compile_fn(outputs, mode="FAST_COMPILE")(model.initvals(truth))
        assert_allclose(
            np.concatenate(coefficients), np.concatenate(list(truth.values())), atol=1e-9
        )
        assert_allclose(logp, dense.densities("hpc", truth, data))
        assert (
            any(isinstance(getattr(v.owner, "op", None), FusedDensity) for v in ancestors(outputs))
            == fused
        )
    assert built.coords["variance_term"] == ("Intercept", "time", "time^2")


def test_the_density_and_its_gradient_take_one_pass(model):
    function = model.to_pymc().logp_dlogp_function(ravel_inputs=True)._pytensor_function
    assert sum(isinstance(node.op, FusedDensity) for node in function.maker.fgraph.apply_nodes) == 1


def test_the_whitening_has_the_jacobian_that_it_claims():
    priors = bj.Priors(
        mean={"time": pm.Uniform.dist(0.4, 0.6), "Intercept": pm.HalfNormal.dist(1)},
        variance="smooth",
        dependence={"lag": pm.Truncated.dist(pm.StudentT.dist(4), upper=0)},
    )
    target = line_model(simulated("ma", 30), "ma", priors=priors, degrees=(1, 3, 1))._target(None)

    def unwhiten(z):
        return target.whitening.unwhiten(z, target.problem.prior)

    points = np.random.default_rng(0).normal(size=(4, 9))
    gaps = [
        np.linalg.slogdet(slopes(lambda x: np.hstack(unwhiten(x)[:2]), z))[1] - unwhiten(z)[2]
        for z in points
    ]
    assert len(target.whitening.soft_bounds) == 3
    assert_allclose(gaps, gaps[0], atol=1e-5)
    assert_allclose(target.whitening.whiten(*unwhiten(points[0])[:2]), points[0], atol=1e-7)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymcs_own_functions_work_on_the_model_and_the_trace(model, posterior):
    few, quick = (
        posterior.idata.isel(draw=slice(5), missing_dims="ignore"),
        {"mode": "FAST_COMPILE"},
    )
    with model.to_pymc():
        again = pm.compute_log_likelihood(
            few, extend_inferencedata=False, progressbar=False, compile_kwargs=quick
        )
        replicates = pm.sample_posterior_predictive(
            few, progressbar=False, random_seed=0, compile_kwargs=quick
        )
        prior = pm.sample_prior_predictive(5, random_seed=0, compile_kwargs=quick)
    assert_allclose(again["y"], few["log_likelihood"]["y"])
    assert abs(replicates["posterior_predictive"]["y"].mean() - model.data["weight"].mean()) < 1
    assert np.isfinite(prior["prior_predictive"]["y"]).all()
