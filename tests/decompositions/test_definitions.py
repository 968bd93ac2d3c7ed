"""The graphs against SciPy on a covariance built from the definition; the kernels against them."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from bayes_jmcm.covariance.graph_only import numpy_function
from bayes_jmcm.covariance.serial import Serial
from bayes_jmcm.covariance.total import Covariance
from bayes_jmcm.decompositions import resolve
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.families import FAMILIES
from bayes_jmcm.likelihood import graph
from tests.helpers import slopes
from validation import dense

NAMES = [*dense.NAMES, "hpc-arctan"]
FAMILY_NAMES = ["normal", "student_t"]


def inputs_and_outputs(density):
    """The densities, and the gradients of a weighted sum of them."""
    *inputs, weights = pt.dvector(), pt.dvector(), pt.dvector(), pt.dscalar(), pt.dvector()
    logp = density(*inputs)
    return [*inputs, weights], [
        logp,
        *pytensor.grad(logp @ weights, inputs, disconnected_inputs="ignore"),
    ]


def stock(name, layout, student):
    covariance, family = Covariance(Serial(resolve(name))), FAMILIES[FAMILY_NAMES[student]]

    def density(r, v, phi, nu):
        predictors = {"variance": v, "dependence": phi}
        return graph.stock_density(covariance, layout, family, r, predictors, nu)

    return numpy_function(*inputs_and_outputs(density))


def route(name, layout):
    return Covariance(Serial(resolve(name))).route(layout)


@cache
def compiled(name, student):
    example, family = route(name, case(name, [2, 3], 0)[0]), FAMILIES[FAMILY_NAMES[student]]

    def density(r, v, phi, nu):
        return graph.fused_density(example, family, r, {"variance": v, "dependence": phi}, nu, "")

    return pytensor.function(*inputs_and_outputs(density), mode="NUMBA", on_unused_input="ignore")


def fused(name, layout, student):
    function, constants = compiled(name, student), graph.constants(route(name, layout))
    for shared in function.get_shared():
        shared.set_value(constants[shared.name[1:]])
    return function


def case(name, lengths, seed, spread=0.4):
    """Patterns of these lengths, the first shared by two subjects, and values for the inputs."""
    rng, lengths = np.random.default_rng(seed), np.array(lengths)
    layout = Layout(
        np.r_[np.arange(len(lengths)), 0], lengths, np.arange(lengths.sum(), dtype=float)
    )
    phi = (name == "hpc") * np.pi / 2 + rng.uniform(
        -spread, spread, (lengths * (lengths - 1) // 2).sum()
    )
    r, variance = rng.normal(size=layout.sizes.sum()), rng.normal(size=lengths.sum())
    return layout, [r, variance, phi, rng.uniform(2.1, 40), rng.uniform(0.5, 2, len(lengths) + 1)]


def by_scipy(name, layout, student, r, variance, phi, nu):
    laws, phi = [], list(np.pi / 2 + np.arctan(phi) if name == "hpc-arctan" else phi)
    for log_variance in np.split(variance, np.cumsum(layout.lengths)[:-1]):
        matrix = np.zeros((len(log_variance),) * 2)
        for j, k in zip(*np.tril_indices(len(matrix), -1), strict=True):
            matrix[j, k] = phi.pop(0)
        c = dense.factor(name[:3], log_variance, matrix)
        laws.append(
            stats.multivariate_t(shape=c @ c.T, df=nu)
            if student
            else stats.multivariate_normal(cov=c @ c.T)
        )
    pieces = np.split(r, np.cumsum(layout.sizes)[:-1])
    return np.array(
        [laws[pattern].logpdf(piece) for pattern, piece in zip(layout.pattern, pieces, strict=True)]
    )


def assert_twins(name, layout, student, values):
    for ours, theirs in zip(
        fused(name, layout, student)(*values), stock(name, layout, student)(*values), strict=True
    ):
        assert np.isfinite(theirs).all()
        assert_allclose(
            ours, theirs, rtol=1e-9, atol=1e-9 * min(1e3, np.abs(theirs).max(initial=0))
        )


@pytest.mark.parametrize("name", NAMES)
@given(
    lengths=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    seed=st.integers(0, 999),
    student=st.booleans(),
)
def test_graph_and_kernel_are_the_definition(name, lengths, seed, student):
    layout, values = case(name, lengths, seed)
    logp, *gradients = stock(name, layout, student)(*values)
    assert_allclose(logp, by_scipy(name, layout, student, *values[:4]), rtol=1e-10)

    edges = np.cumsum([len(value) for value in values[:3]])

    def total(x):
        r, variance, phi, (nu,) = np.split(x, edges)
        return by_scipy(name, layout, student, r, variance, phi, nu) @ values[4]

    assert_allclose(
        np.hstack(gradients), slopes(total, np.hstack(values[:4])), rtol=1e-5, atol=1e-6
    )
    for ours, theirs in zip(fused(name, layout, student)(*values), [logp, *gradients], strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("angle", [1e-6, 1e-3, 0.05, np.pi - 1e-3, np.pi - 1e-6])
def test_kernel_equals_graph_at_extreme_angles(angle):
    layout, values = case("hpc", [2, 3], 0)
    values[2][[0, 2]] = angle
    assert_twins("hpc", layout, False, values)


@pytest.mark.parametrize("name", NAMES)
def test_kernel_equals_graph_on_long_series_with_weak_dependence(name):
    layout, values = case(name, [250, 1, 3, 90, 2], 0, spread=0.03)
    assert_twins(name, layout, False, values)


@pytest.mark.parametrize("angle", [0.0, -0.3, np.pi, 3.5, 2 * np.pi + 1, np.nan, np.inf])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_outside_the_support_only_that_subject_has_no_density(angle):
    layout, values = case("hpc", [2, 3], 0)
    values[2][[2, 3]] = angle  # two negative sines must not cancel
    for make in (stock, fused):
        logp = make("hpc", layout, False)(*values)[0]
        assert logp[1] == -np.inf
        assert np.isfinite(logp[[0, 2]]).all()


@pytest.mark.parametrize("name", dense.NAMES)
@pytest.mark.parametrize("log_variance", [-3000, 3000, np.nan])
def test_variances_beyond_floating_point_give_no_density(name, log_variance):
    layout, values = case(name, [2, 3], 0)
    values[1][3] = log_variance
    assert fused(name, layout, False)(*values)[0][1] == -np.inf


@pytest.mark.parametrize("name", dense.NAMES)
def test_the_inverse_recovers_the_variances_and_the_dependence(name):
    rng = np.random.default_rng(0)
    log_variance, phi = rng.normal(size=5), np.tril(rng.uniform(0.2, 2.5, (5, 5)), -1)
    found = resolve(name).invert(dense.factor(name, log_variance, phi))
    assert_allclose(found[0], log_variance)
    assert_allclose(found[1], phi, atol=1e-10)
