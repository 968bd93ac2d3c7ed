import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from tests.helpers import pig_model
from validation import dense

WEEKS = np.arange(1.0, 13)


def test_a_fits_bands_are_walds(fit):
    for part, rows in fit.curves(times=[2, 7.5], lags=[1, 6], ci_prob=0.9).groupby("part"):
        design = np.vander(rows["x"], len(fit.params[part]), increasing=True)
        half = stats.norm.ppf(0.95) * np.sqrt(
            np.diag(design @ fit.cov_params().loc[part, part] @ design.T)
        )
        assert_allclose(
            rows[["lower", "upper"]].T, design @ fit.params[part] + np.array([-half, half])
        )


def test_a_posteriors_bands_are_its_draws_quantiles(posterior):
    draws = posterior.idata["posterior"]["dependence_coef"].to_numpy().reshape(-1, 3) @ [1, 4, 16]
    row = posterior.curves(lags=[4]).iloc[-1]
    assert row[["estimate", "lower", "upper"]].tolist() == approx(
        [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
    )


def test_a_simultaneous_band_holds_whole_curves(posterior):
    band = posterior.curves(simultaneous=True).query("part == 'mean'")
    draws = dense.polyval(
        band["x"].to_numpy(), posterior.idata["posterior"]["mean_coef"].to_numpy().reshape(-1, 4).T
    )
    assert ((draws >= band["lower"].to_numpy()) & (draws <= band["upper"].to_numpy())).all(
        axis=1
    ).mean() == approx(0.95, abs=0.003)


def test_every_result_gives_the_same_shapes(result, fit):
    assert result.params.index.equals(fit.params.index)
    assert result.curves().columns.tolist() == ["part", "x", "estimate", "lower", "upper"]
    assert_allclose(result.curves()["estimate"], fit.curves()["estimate"], rtol=0.02)
    matrix = result.covariance([1, 2, 3])["covariance"]
    assert matrix.dims == ("statistic", "time", "other_time")
    assert (matrix.sel(statistic="lower") < matrix.sel(statistic="estimate")).all()
    assert result.simulate(n=3, random_seed=0).shape == (861, 3)


@pytest.mark.parametrize("name", dense.NAMES)
def test_covariances_and_implied_curves_are_the_definitions(pigs, name):
    fit = pig_model(pigs, decomposition=name).fit()
    mean, expected = dense.moments(name, fit.params, WEEKS)
    sd = np.sqrt(np.diag(expected))
    assert_allclose(
        fit.covariance(WEEKS[::-1])["covariance"].sel(statistic="estimate"), expected[::-1, ::-1]
    )
    assert_allclose(
        fit.implied(WEEKS, WEEKS[:-1])["estimate"], np.r_[sd, (expected[0] / sd / sd[0])[1:]]
    )
    matrices = fit.matrices(4601)
    assert_allclose(matrices["covariance"], expected)
    assert_allclose(matrices["mean_design"] @ fit.params["mean"], mean)
    assert_allclose(
        dense.factor(name, matrices["log_variance"], matrices["dependence"].to_numpy()),
        matrices["cholesky"],
        atol=1e-10,
    )


def test_groups_get_a_curve_each_and_a_difference_with_a_band(pigs):
    fit = pig_model(pigs, by="copper").fit()
    curves = fit.curves([6], [2]).set_index(["copper", "part"])
    difference = fit.difference("copper", 1, 3, [6], [2]).set_index("part")
    assert_allclose(difference["estimate"], curves["estimate"][1] - curves["estimate"][3])
    half = curves["upper"] - curves["estimate"]  # the groups' estimates are independent
    assert_allclose(difference["upper"] - difference["estimate"], np.hypot(half[1], half[3]))
    assert fit.covariance([1, 2])["correlation"].dims[0] == "copper"
    with pytest.raises(bj.JmcmError, match="4.*not seen"):
        fit.curves(at={"copper": 4})


def test_covariates_are_held_set_or_varied(pigs):
    fit = pig_model(pigs, "weight ~ litter + C(copper)", dependence="earlier(week)").fit()
    beta = fit.params["mean"]

    def mean(at):
        return fit.curves([1], [1], at).query("part == 'mean'")["estimate"].to_numpy()

    assert mean(None) == approx(beta.iloc[:4].sum() + beta["litter"] * pigs["litter"].mean())
    assert mean({"litter": 0, "copper": [1, 3]}) == approx(
        beta.iloc[:4].sum() + np.array([0, beta["C(copper)[T.3]"]])
    )
    angles = fit.curves([1], [1], {"earlier(week)": [1, 5]}).query("part == 'dependence'")[
        "estimate"
    ]
    assert angles.diff().iloc[1] == approx(4 * fit.params["dependence", "earlier(week)"])
    with pytest.raises(bj.JmcmError, match="'feed'"):
        fit.curves(at={"feed": 1})


@pytest.mark.parametrize("terms", ["week + square", "C(week)", "label", "C(visit)"])
def test_columns_that_are_functions_of_time_move_with_it(pigs, terms):
    data = pigs.assign(square=pigs["week"] ** 2, label=pigs["week"].map("w{:02}".format))
    fit = pig_model(data, f"weight ~ {terms}", degrees=(0, 2, 2), decomposition="ma").fit()
    assert_allclose(
        fit.curves(WEEKS)["estimate"][:12], (data["weight"] - fit.residuals("raw"))[:12]
    )
    assert fit.curves()["estimate"].notna().all()


def test_reaching_beyond_the_data_warns(pigs, fit):
    with pytest.warns(bj.JmcmWarning, match="time of 15 is outside the fitted range, 1 to 12"):
        fit.curves(times=[15])
    with pytest.warns(bj.JmcmWarning) as caught:
        fit.curves(lags=[30])
    assert any("angle (radians) leaves the range" in str(each.message) for each in caught)
    with pytest.warns(bj.JmcmWarning, match="much denser"):
        fit.covariance(np.linspace(1, 12, 23))
    with pytest.warns(bj.JmcmWarning, match="much denser"):
        fit.simulate(pd.DataFrame({"week": np.linspace(1, 12, 23)}))


def test_wald_tests_take_a_factor_whole(pigs):
    fit = pig_model(pigs, "weight ~ C(vitamin_e)").fit()
    names = [("mean", f"C(vitamin_e)[T.{level}]") for level in (2, 3)]
    statistic = fit.params[names] @ np.linalg.solve(
        fit.cov_params().loc[names, names], fit.params[names]
    )
    assert fit.wald_test().loc[("mean", "C(vitamin_e)")].tolist() == approx(
        [statistic, 2, stats.chi2.sf(statistic, 2)]
    )


@pytest.mark.filterwarnings("ignore::bayes_jmcm.JmcmWarning")
def test_a_visit_that_a_group_lacks_is_not_called_an_invalid_covariance(pigs):
    rows = pigs.query("week <= 4 and not (copper == 2 and week == 3)")
    fit = pig_model(rows, degrees=(1, 0, 0), decomposition="un", by="copper").fit()
    with pytest.warns(bj.JmcmWarning, match="No subject") as caught:
        unknown = fit.implied().query("estimate.isna()")
    assert unknown[["part", "x", "copper"]].to_numpy().tolist() == [["correlation", 2, 2]]
    assert not any("not valid" in str(each.message) for each in caught)
