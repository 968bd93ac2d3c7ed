import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from pytensor.graph import ancestors

import bayes_jmcm as bj
from bayes_jmcm.inference import compiled
from bayes_jmcm.inference.compiled import log_density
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


QUICK = {"mode": "FAST_COMPILE"}


def log_likelihood(built, point):
    return built.compile_fn(built.logp(built["y"], sum=False), on_unused_input="ignore", **QUICK)(
        point
    )[0]


def test_an_open_model_is_left_alone(model):
    with pm.Model("own") as own:
        pm.Normal("a")
        built = model.to_pymc(priors=bj.Priors(dependence={"lag": pm.HalfNormal.dist(1)}))
        model.sample(random_seed=1)
    assert list(own.named_vars) == ["own::a"]
    assert set(built.named_vars) == {"whitened", "y", *NAMES}


def test_the_response_has_the_dimension_of_the_trace(model, posterior):
    built, observed = model.to_pymc(), posterior.idata["observed_data"]["y"]
    assert tuple(built.named_vars_to_dims["y"]) == observed.dims
    assert list(built.coords["row"]) == observed["row"].values.tolist()


def test_a_posteriors_model_keeps_the_priors_that_were_sampled(pigs):
    model, tight = pig_model(pigs), bj.Priors(dependence=0.1)
    posterior = model.sample(random_seed=1, priors=tight)
    assert model.priors is not tight
    model.priors = "flat"
    draw = posterior.idata.isel(chain=0, draw=7, missing_dims="ignore")
    found = log_likelihood(
        posterior.model.to_pymc(), {"whitened": draw["posterior"]["whitened"].data}
    )
    assert_allclose(found, draw["log_likelihood"]["y"])


def test_setting_coefficients_with_do_changes_the_responses_density():
    data, truth = simulated("hpc", 30), dense.TRUTH["hpc"]
    built = line_model(data, "hpc", family="student_t").to_pymc()
    values = {f"{part}_coef": np.array(truth[part], float) for part in dense.PARTS}
    changed = pm.do(built, values | {"nu": 4.0})
    found = log_likelihood(changed, {"whitened": np.ones(7)})
    assert_allclose(found, dense.densities("hpc", truth, data, 4.0))


def test_what_do_cannot_set_is_refused(pigs):
    built = pig_model(pigs, priors=bj.Priors(variance="smooth"), random="1").to_pymc()
    for name in ("smoothing_scale", "random_coef"):
        with pytest.raises(AssertionError, match=f"{name} cannot be set"):
            log_likelihood(pm.do(built, {name: [0.123]}), {"whitened": np.zeros(12)})


def test_find_map_agrees_with_the_fit_under_bounded_priors():
    named = {"mean": {"time": pm.Gamma.dist(3, 40)}, "nu": pm.Gamma.dist(2, 0.1)}
    model = line_model(simulated("ma", 8), "ma", family="student_t", priors=bj.Priors(**named))
    found = pm.find_MAP(
        "BFGS",
        initvals={"whitened": np.full(7, 0.5)},
        model=model.to_pymc(),
        jitter=False,
        progressbar=False,
        return_inferencedata=True,
        compile_kwargs=QUICK,
    )["posterior"]
    estimates = np.concatenate([found[each].to_numpy().ravel() for each in (*NAMES, "nu")])
    fit = model.fit("map")
    assert (np.abs(estimates - fit.params) < 0.001 * fit.se).all()


def test_single_precision_in_pytensor_costs_no_digits(model):
    point = {"whitened": np.linspace(-1, 1, 10)}
    expected = log_likelihood(model.to_pymc(), point)
    with pytensor.config.change_flags(floatX="float32"):
        assert_allclose(log_likelihood(model.to_pymc(), point), expected, rtol=1e-12)
        rising = bj.Priors(dependence={"lag": pm.HalfNormal.dist(0.3)})
        mode = model.fit("map", priors=rising)
    assert_allclose(mode.params, model.fit("map", priors=rising).params)


@pytest.mark.parametrize("nu", [np.nan, 0, -3.0, "5", [4, 5]], ids=str)
def test_degrees_of_freedom_that_are_no_positive_number_are_refused(nu):
    with pytest.raises(bj.JmcmError, match="nu must be one positive number"):
        bj.JointNormal.dist(0, 0, 1.0, subject=[1, 1], time=[0, 1], nu=nu)


def test_the_compiled_density_is_the_pymc_models_and_serves_every_size(pigs):
    """It fails if PyTensor changes `vm.jit_fn` or the order of its arguments."""
    log_density(pig_model(pigs)._target(None))
    count = len(compiled._compiled)
    model = pig_model(pigs[pigs["week"] < 7], degrees=(1, 0, 1), by="copper")
    built, z = model.to_pymc(), np.linspace(-1, 1, 15)
    value, gradient = log_density(model._target(None))(z)
    assert_allclose(value, built.compile_logp(**QUICK)({"whitened": z}))
    assert_allclose(gradient, built.compile_dlogp(**QUICK)({"whitened": z}))
    assert len(compiled._compiled) == count
