"""Random effects, smooth trajectories, the variance's parts and the variogram.

Expected values are nlme 3.1-162's, or come from dense matrices built here from `params`.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from bayes_jmcm.results import effects
from bayes_jmcm.results.draws import Draws
from tests.helpers import pig_model

WEEKS = np.arange(1.0, 9)
TRUTH = {
    "mean": [2.0, 0.1],
    "variance": [0.0, 0.1],
    "dependence": [0.6],
    "random": [1.5, 0.4, -0.3],
    "noise": [-0.5, 0.05],
}
OPTIONS = {"subject": "id", "time": "t", "variance": "t", "random": "1 + t", "noise": "t"}


def quiet_fit(model, method="ml"):
    with warnings.catch_warnings(action="ignore", category=bj.JmcmWarning):  # of a boundary
        return model.fit(method)


@pytest.fixture(scope="module")
def data():
    """120 subjects, of whom the first misses weeks 3 and 6, with heavy tails."""
    table = pd.DataFrame({"id": np.repeat(np.arange(120), 8), "t": np.tile(WEEKS, 120), "y": 0.0})
    model = bj.Model("y ~ t", table, decomposition="ar1", family="student_t", **OPTIONS)
    table["y"] = 10 + model.simulate(TRUTH | {"family": [6.0]}, random_seed=1)[0]
    return table.assign(arm=np.where(table["id"] % 2, "a", "b")).drop([2, 5])


def dense_parts(fit, t, arm=""):
    """The mean, U G, and the three terms of Σ on times `t`."""
    params = {(part, term.removeprefix(arm)): v for (part, term), v in fit.params.items()}

    def line(part):
        return params[part, "Intercept"] + params[part, "t"] * t

    sd, u = np.exp(line("variance") / 2), np.column_stack([np.ones_like(t), t])
    if fit.model.decomposition.name == "mcd":
        root = np.linalg.inv(
            np.eye(len(t)) - np.tri(len(t), k=-1) * params["dependence", "Intercept"]
        )
        serial = (root * sd) @ (root * sd).T
    else:
        serial = np.outer(sd, sd) * params.get(("dependence", "rho"), 0.0) ** np.abs(t - t[:, None])
    spread = np.array([params["random", "sd[Intercept]"], params["random", "sd[t]"]])
    cor = params["random", "cor[Intercept, t]"]
    g = np.outer(spread, spread) * [[1, cor], [cor, 1]]
    noise = np.diag(np.exp(line("noise"))) if fit.model.noise else 0 * serial
    mean = np.exp(line("mean")) if fit.model.link == "log" else line("mean")
    return mean, u, g, serial, noise


def dense_given(fit, cross, own, sigma, residual):
    """The centre, the standard deviation and the upper 95% limit of a latent variable given y."""
    nu, size = fit.params.get(("family", "nu"), 1e12), len(residual)
    weights = np.linalg.solve(sigma, cross.T).T
    inflation = (nu + residual @ np.linalg.solve(sigma, residual)) / (nu + size)
    scale = np.sqrt(inflation * np.diag(own - weights @ cross.T).clip(0))
    law = stats.t(nu + size)
    return weights @ residual, scale * law.std(), weights @ residual + scale * law.ppf(0.975)


def known(fit):
    """Draws without any uncertainty in the coefficients."""
    return Draws(fit.model, np.tile(fit._theta, (3, 1)), "replicates")


CASES = [
    {"decomposition": "ar1"},
    {"decomposition": "ar1", "family": "student_t", "link": "log", "by": "arm"},
    {"decomposition": "mcd", "gaps": "integrate", "family": "student_t"},
    {"decomposition": "independent", "noise": None},
]


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request, data):
    fit = quiet_fit(bj.Model("y ~ t", data, **(OPTIONS | request.param)))
    return fit, "arm[b]:" * ("by" in request.param), data[data["id"] == 0]


@pytest.mark.parametrize(
    ("decomposition", "random", "noise", "method", "expected"),
    [
        ("independent", "1", None, "ML", -1.2228),
        ("independent", "1 + week", None, "REML", -0.61807),
        ("gaussian", "1", "1", "ML", -0.72028),
        ("ar1", "1", "1", "REML", 0.0),
    ],
)
def test_the_first_pigs_intercept_is_nlmes(pigs, decomposition, random, noise, method, expected):
    options = {"decomposition": decomposition, "random": random, "noise": noise}
    found = quiet_fit(
        pig_model(pigs, degrees=(2, 0, 0), **options), method.lower()
    ).random_effects()
    assert found.columns.tolist() == ["Intercept", "week"][: 1 + ("week" in random)]
    assert found.loc[pigs["pig"][0], "Intercept"] == approx(expected, abs=1e-3)


def test_the_first_mans_intercept_is_nlmes(cd4):
    options = {"decomposition": "ar1", "random": "1 + time", "noise": "1", "degrees": (2, 0, 0)}
    fit = bj.Model("sqrt(cd4) ~ 1", cd4, subject="id", time="time", **options).fit()
    assert fit.random_effects().loc[cd4["id"].iloc[0], "Intercept"] == approx(-1.6136, abs=1e-3)


def test_effects_and_their_errors_are_those_of_the_dense_conditional_law(case):
    fit, arm, rows = case
    mean, u, g, serial, noise = dense_parts(fit, WEEKS, arm)
    seen = np.isin(WEEKS, rows["t"])
    sigma = (serial + u @ g @ u.T + noise)[seen][:, seen]
    centre, sd, upper = dense_given(fit, g @ u[seen].T, g, sigma, rows["y"].to_numpy() - mean[seen])
    found = effects.random_effects(known(fit), True, 0.95).loc[0]
    assert found[["Intercept", "t"]].to_numpy() == approx(centre)
    assert found[["se[Intercept]", "se[t]"]].to_numpy() == approx(sd)
    assert found[["upper[Intercept]", "upper[t]"]].to_numpy() == approx(upper, abs=1e-4)
    assert fit.random_effects().loc[0].to_numpy() == approx(centre)


def test_the_smooth_trajectory_is_the_dense_conditional_law_without_the_noise(case):
    fit, arm, rows = case
    times = WEEKS if fit.model.gaps == "integrate" else np.r_[WEEKS, 1.5, 7.9]
    mean, u, g, serial, noise = dense_parts(fit, times, arm)
    if fit.model.decomposition.name == "independent":
        serial, noise = noise, serial
    signal, seen = serial + u @ g @ u.T, np.isin(times, rows["t"])
    sigma, residual = (signal + noise)[seen][:, seen], rows["y"].to_numpy() - mean[seen]
    centre, sd, upper = dense_given(fit, signal[:, seen], signal, sigma, residual)
    found = effects.smooth(known(fit), 0, times, None, 0.95, "model")
    assert found["estimate"].to_numpy() == approx(mean + centre)
    assert found["se"].to_numpy() == approx(sd)
    assert found["upper"].to_numpy() == approx(mean + upper, abs=1e-4)


def test_the_variances_parts_are_the_dense_diagonals(case):
    fit, arm, _ = case
    _, u, g, serial, noise = dense_parts(fit, WEEKS, arm)
    ratio = 1 / (1 - 2 / fit.params.get(("family", "nu"), np.inf))
    expected = {"serial": serial, "random": u @ g @ u.T, "noise": noise}
    expected["total"] = sum(expected.values())
    table = fit.variance_parts(WEEKS, {"arm": "b"} if arm else None)
    assert len(table) == len(WEEKS) * (3 + bool(fit.model.noise))
    for part, rows in table.groupby("part"):
        assert rows["estimate"].to_numpy() == approx(ratio * np.diag(expected[part]))
        assert ((rows["lower"] >= 0) & rows["estimate"].between(rows["lower"], rows["upper"])).all()


def test_the_variogram_is_the_dense_one_and_the_residuals_own(case):
    fit, arm, _ = case
    mean, u, g, serial, noise = dense_parts(fit, WEEKS, arm)
    sigma = (serial + u @ g @ u.T + noise) / (1 - 2 / fit.params.get(("family", "nu"), np.inf))
    rows = fit.model.data.query("arm == 'b'") if arm else fit.model.data
    wide = rows.pivot(index="id", columns="t", values="y").to_numpy() - mean
    changes = (wide[:, 6:] - wide[:, :2]) ** 2 / 2
    table = fit.variogram()
    row = (table[table["arm"] == "b"] if arm else table).set_index("lag").loc[6]
    assert (row["pairs"], row["sample"]) == (changes.size, approx(changes.mean()))
    each = [(sigma[j, j] + sigma[j + 6, j + 6]) / 2 - sigma[j, j + 6] for j in (0, 1)]
    assert row["fitted"] == approx(np.mean(each))


def test_errors_allow_for_the_mean_as_hendersons_equations_do(pigs):
    # With the variances known, a prediction's error has Henderson's covariance.
    fit = pig_model(pigs, degrees=(1, 0, 0), decomposition="independent", random="1").fit()
    g, noise = fit.params["random"].iloc[0] ** 2, np.exp(fit.params["variance"].iloc[0])
    design = np.column_stack(
        [np.ones(len(pigs)), pigs["week"], pd.get_dummies(pigs["pig"], dtype=float)]
    )
    precision = design.T @ design / noise + np.diag(np.r_[0, 0, np.full(72, 1 / g)])
    draws = fit._draws
    stack = np.column_stack([draws.stack[:, :2], np.tile(draws.point[2:], (len(draws.stack), 1))])
    found = effects.random_effects(Draws(fit.model, stack, "normal"), True, 0.95)
    expected = np.sqrt(np.diag(np.linalg.inv(precision)))[2:]
    assert found["se[Intercept]"].sort_index().to_numpy() == approx(expected, rel=1e-6)


def test_a_bootstrap_and_a_posterior_agree_with_the_fit(pigs):
    model = pig_model(pigs, degrees=(2, 0, 0), decomposition="independent", random="1 + week")
    fit = model.fit()
    expected, path = fit.random_effects(errors=True), fit.smooth(4601)
    others = fit.bootstrap(100, 1, progressbar=False), model.sample(600, 4, 1, progressbar=False)
    for result in others:
        found = result.random_effects(errors=True)
        assert ((found["week"] - expected["week"]) / expected["se[week]"]).abs().max() < 0.2
        assert found["se[week]"].to_numpy() == approx(expected["se[week]"].to_numpy(), rel=0.1)
        assert result.smooth(4601).to_numpy() == approx(path.to_numpy(), abs=0.2)


def test_without_noise_the_trajectory_passes_through_the_data(fit, pigs):
    found, pig = fit.smooth(4601), pigs[pigs["pig"] == 4601]
    for column in ("estimate", "lower", "upper"):
        assert found[column].to_numpy() == approx(pig["weight"].to_numpy())


def test_two_measurements_at_one_time_narrow_a_new_subjects_trajectory(pigs):
    options = {"degrees": (3, 0, 0), "decomposition": "ar1", "noise": "1"}
    fit, pig = pig_model(pigs, "log(weight) ~ 1", **options).fit(), pigs.head(4).assign(pig="new")
    once = fit.smooth("new", [2, 2.5], history=pig)
    twice = fit.smooth("new", [2, 2.5], history=pd.concat([pig, pig.iloc[[1]].assign(weight=30)]))
    assert (twice["se"] < once["se"]).all()
    original = fit.smooth("new", [2, 2.5], history=pig, scale="original")
    assert original.to_numpy() == approx(np.exp(once.drop(columns="se").to_numpy()))


def test_a_model_without_random_effects_says_how_to_add_them(fit):
    with pytest.raises(bj.JmcmError, match="no random effects. Add them with"):
        fit.random_effects()


def test_the_figures_draw_the_tables(data):
    fit = quiet_fit(bj.Model("y ~ t", data, decomposition="ar1", by="arm", **OPTIONS))
    slopes = fit.plot_random_effects().axes[1].collections[1::2]
    drawn = np.concatenate([points.get_offsets().data[:, 0] for points in slopes])
    assert np.sort(drawn) == approx(np.sort(fit.random_effects()["t"]))
    assert fit.plot_smooth([0]).axes[0].lines[0].get_ydata() == approx(fit.smooth(0)["estimate"])
    total = fit.variance_parts(WEEKS, {"arm": "a"}).query("part == 'total'")
    assert fit.plot_variance_parts(WEEKS).axes[0].lines[0].get_ydata() == approx(total["estimate"])
    assert fit.plot_variogram().axes[0].lines[0].get_ydata() == approx(
        fit.variogram()["fitted"][:7]
    )


def test_the_report_shows_the_parts_that_the_model_has(pigs, tmp_path):
    model = pig_model(pigs, degrees=(3, 0, 0), decomposition="ar1", noise="1")
    model.fit().report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<h3>Where the variance comes from" in page
    assert "<h3>How much a subject changes" in page
    assert "random effects</h3>" not in page


def test_a_parts_band_is_the_delta_methods(pigs):
    """The expected limits are recomputed from the summary's log variance and its error."""
    fit = pig_model(pigs.head(120), decomposition="ar1", degrees=(3, 0, 0), noise="1").fit()
    variance, se = np.exp(fit.params["noise", "Intercept"]), fit.se["noise", "Intercept"]
    band = fit.variance_parts([6]).set_index("part").loc["noise"]
    expected = variance * (1 + np.array([-1.96, 1.96]) * se)
    assert band[["lower", "upper"]].tolist() == approx(expected, abs=0.03 * variance)
