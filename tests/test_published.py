"""The papers' analyses, and some of nlme's. Each figure is marked with where it came from.

"Printed" is in the paper that is named. "Recomputed" is from a dense maximum-likelihood program
that shares no code with this package or with R's jmcm. The rest are from another program, by name.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import pig_model

# Recomputed: the 63 cells of Pan and Pan's Tables 1 and 2. In 60 the optimum is the printed one.
# In the three cattle (10, 10, 10) cells it is higher, as their optimiser stopped short.
CELLS = list(
    pd.read_csv(Path(__file__).parent / "fixtures/pan_pan_2017.csv").itertuples(index=False)
)
# Recomputed: the variance and dependence coefficients of Pan and Pan's six fits, and some standard
# errors from the expected information. They print the coefficients, some to fewer digits.
FITS = {
    ("cattle_a", "mcd", (8, 3, 4)): (
        "5.366409 -0.878889 0.132427 -0.006371 0.297055 0.619888 -0.396189 0.069150 -0.003696",
        "0.4781 0.3434 0.06766 0.00386 0.1605 0.2154 0.08692 0.01333 0.00068",
    ),
    ("cattle_a", "acd", (8, 3, 4)): (
        "4.959623 -0.625990 0.084538 -0.003963 0.521685 0.479578 -0.104945 0.010587 -0.000362",
        "",
    ),
    ("cattle_a", "hpc", (8, 2, 2)): (
        "4.026337 0.314798 -0.011296 0.729414 0.092111 -0.004424",
        "0.2412 0.09243 0.006558 0.04104 0.02024 0.00204",
    ),
    ("cd4", "mcd", (8, 1, 3)): ("3.264638 -0.088599 0.679903 -0.576845 0.177411 -0.018149", ""),
    ("cd4", "acd", (8, 1, 3)): ("3.244103 -0.116344 0.580633 -0.151159 0.056772 -0.006433", ""),
    ("cd4", "hpc", (8, 1, 1)): (
        "3.640887 0.032524 1.069805 0.053568",
        "0.04189 0.01646 0.01750 0.008084",
    ),
}
PLUS = "np.maximum(time, 0) + I(np.maximum(time, 0)**2)"


def numbers(text):
    return np.array(text.split(), float)


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: "-".join(map(str, cell[:5])))
def test_pan_and_pans_tables_reach_the_recomputed_optima(published, cell):
    fit = published(cell.data, cell.decomposition, (cell.p, cell.d, cell.q)).fit()
    assert fit.loglik == approx(cell.best_loglik, abs=0.002)
    assert fit.bic == approx(cell.best_bic, abs=0.0002)


@pytest.mark.parametrize("key", FITS, ids=str)
def test_pan_and_pans_fits_have_the_recomputed_coefficients(published, key):
    fit, (params, errors) = published(*key).fit(), map(numbers, FITS[key])
    assert_allclose(fit.params.drop("mean"), params, atol=1e-5)
    if len(errors):
        assert_allclose(fit.se.drop("mean"), errors, rtol=5e-4, atol=5e-6)


@pytest.mark.parametrize(
    ("name", "loglik"),
    {"mcd": -1228.9508, "acd": -1189.3069, "hpc": -1185.7349, "ma": -1167.8546}.items(),
)
def test_pigs(pigs, name, loglik):  # recomputed
    assert pig_model(pigs, decomposition=name).fit().loglik == approx(loglik, abs=1e-4)


def test_the_time_scales_that_r_gets_wrong(published):
    # Printed by Pan and Pan for time = day / 14 + 1. A linear change of time cannot move it.
    data = published("cattle_a", "hpc", (8, 2, 2)).data
    for time in (data["day"], data["time"] + 2000):
        model = bj.Model(
            "weight ~ 1", data.assign(time=time), subject="id", time="time", degrees=(8, 2, 2)
        )
        assert model.fit().loglik == approx(-746.9001, abs=1e-4)


def zhang_leng(cd4, name, terms="age + packs + drugs + sex + cesd", degrees=(0, 3, 3)):
    return bj.Model(
        f"sqrt(cd4) ~ {terms} + {PLUS}",
        cd4,
        subject="id",
        time="time",
        degrees=degrees,
        decomposition=name,
    )


def test_zhang_and_lengs_fit_has_the_recomputed_coefficients(cd4):
    # Recomputed. They agree with what Zhang and Leng print, to its digits.
    fit = zhang_leng(cd4, "ma").fit()
    params = """28.9017 0.0192 0.6544 0.5982 0.0622 -0.0402 -4.5316 0.5796
        3.3035 -0.1295 -0.0314 0.0080 0.5956 -0.1983 0.0556 -0.0054"""
    errors = """0.3780 0.0303 0.1178 0.3098 0.0371 0.0134 0.2600 0.0590
        0.0422 0.0270 0.0122 0.0032 0.0455 0.0757 0.0334 0.0042"""
    assert_allclose(fit.params, numbers(params), atol=1e-4)
    assert_allclose(fit.se, numbers(errors), atol=1e-4)


# All recomputed. The subsets are Zhang and Leng's choices, and `better_bic` is that of one that
# beats theirs. Where we have 244.11, they print 244.03.
@pytest.mark.parametrize(
    ("name", "loglik", "bic", "degrees", "subset_bic", "better_bic", "errors"),
    [
        ("ma", -4928.8166, 38.8049, (0, 3, 1), 38.7640, 38.7513, (13.675, 244.11)),
        ("mcd", -4969.9401, 39.0278, (0, (1, 3), 3), 39.0000, 38.9901, (13.657, 250.57)),
    ],
)
def test_zhang_and_lengs_selection_and_cross_validation_are_as_recomputed(
    cd4, name, loglik, bic, degrees, subset_bic, better_bic, errors
):
    whole, subset = zhang_leng(cd4, name), zhang_leng(cd4, name, "packs + cesd", degrees)
    assert (whole.fit().loglik, whole.fit().full_bic) == approx((loglik, bic), abs=1e-4)
    assert subset.fit().full_bic == approx(subset_bic, abs=1e-4)
    best = bj.select_terms(whole).best
    assert best.full_bic == approx(better_bic, abs=1e-4)
    assert best.params["variance"].index.tolist() == ["Intercept", "time"]
    assert best.params["mean"].index.equals(subset.fit().params["mean"].index)
    held_out = bj.cross_validate(subset)
    assert held_out.mean_error == approx(errors[0], abs=1e-3)
    assert held_out.covariance_error == approx(errors[1], abs=1e-2)


def cattle_model(cattle, degrees, by, name="mcd"):
    return bj.Model(
        "weight ~ 1",
        cattle,
        subject="id",
        time="number",
        degrees=degrees,
        by=by,
        decomposition=name,
    )


# Recomputed, for Models I to IV. `own_means` is Pan and von Rosen's model, for which they print
# -2092.167, -2093.113, -2118 and -2120. `one_mean` is MacKenzie and Pan's.
@pytest.mark.parametrize(
    ("parts", "own_means", "one_mean"),
    [
        (["variance", "dependence"], -2092.1606, -2132.4195),
        (["variance"], -2093.1737, -2133.7460),
        (["dependence"], -2118.5053, -2160.6347),
        ([], -2119.8116, -2161.0436),
    ],
)
def test_groups(cattle, parts, own_means, one_mean):
    own_mean = cattle_model(cattle, (10, 3, 4), dict.fromkeys(["mean", *parts], "group"))
    common_mean = cattle_model(cattle, (10, 3, 3), dict.fromkeys(parts, "group"))
    assert own_mean.fit().full_loglik == approx(own_means, abs=2e-4)
    assert common_mean.fit().full_loglik == approx(one_mean, abs=2e-4)


def test_homogeneity(cattle):
    # Recomputed: twice the differences of test_groups' figures. For 57.2, 2.7 and 56.4, MacKenzie
    # and Pan print 34, 2 and 34, which could not be reproduced; their conclusion is the same.
    table = bj.homogeneity_test(cattle_model(cattle, (10, 3, 3), None), "group", common_mean=True)
    assert table["statistic"][["both", "dependence", "variance"]].tolist() == approx(
        [57.2, 2.7, 56.4], abs=0.06
    )
    assert table["df"].tolist() == [4, 4, 8, 19]
    table = bj.homogeneity_test(cattle_model(cattle, (10, 3, 4), None), "group")
    assert table["statistic"]["both"] == approx(2 * (2119.8116 - 2092.1606), abs=1e-3)


def test_pan_and_von_rosen_profile_search(cattle):
    # Printed by Pan and von Rosen, who write these degrees as (11, 5, 4), and recomputed.
    found = bj.select_degrees(cattle_model(cattle, None, "group"), (10, 10, 9), "profile")
    assert found.degrees == (10, 3, 4)
    assert found.best.full_bic == approx(72.468, abs=1e-3)


# Printed by Pan and von Rosen, and recomputed.
@pytest.mark.parametrize(
    ("name", "loglik"), {"un": -2018.396, "ar1": -2161.371, "cs": -2409.231}.items()
)
def test_pan_and_von_rosen_baselines(cattle, name, loglik):
    assert cattle_model(cattle, (10, 0, 0), "group", name).fit().full_loglik == approx(
        loglik, abs=1e-3
    )


@pytest.mark.parametrize("strategy", ["profile", "thrifty", "grid"])
def test_searches_end_below_the_papers_choice(published, strategy):
    # Recomputed. The papers choose (8, 2, 2), for which Pan and Pan print 51.4939.
    found = bj.select_degrees(published("cattle_a", "hpc", None), (10, 9, 9), strategy)
    assert found.degrees == (8, 1, 2)
    assert found.best.bic == approx(51.4834, abs=1e-4)


def test_cd4_search_beats_the_papers_choice(published):
    # Recomputed. The papers choose (8, 1, 1), for which Pan and Pan print 26.7268.
    assert published("cd4", "hpc", (10, 0, 1)).fit().bic == approx(26.6739, abs=1e-4)


# From nlme 3.1-162's gls, by maximum likelihood.
@pytest.mark.parametrize(("name", "loglik"), {"ar1": -7251.6518, "cs": -7275.7043}.items())
def test_nlme_on_irregular_times(published, name, loglik):
    assert published("cd4", name, (2, 0, 0)).fit().full_loglik == approx(loglik, abs=1e-3)


def test_nlme_unstructured_integrates_out_missed_visits(cattle):
    # From nlme 3.1-162's gls, by maximum likelihood.
    rows = cattle.query(
        "group == 'A' and day <= 56 and not (day == 28 and id % 3 == 0 or day == 14 and id % 5 "
        "== 0)"
    )
    fit = bj.Model("weight ~ day", rows, subject="id", time="day", decomposition="un").fit()
    assert (fit.n_obs, fit.full_loglik) == (134, approx(-461.3870, abs=1e-3))


def test_the_formulas_of_pan_and_pan_run_as_printed(cattle, cd4):
    # Both log-likelihoods are printed by Pan and Pan.
    group_a = cattle.loc[cattle["group"] == "A", ["id", "day", "weight"]]
    fit = bj.jmcm(
        "weight | id | I(day/14 + 1) ~ 1 | 1", group_a, triple=(8, 3, 4), cov_method="mcd"
    )
    assert fit.loglik == approx(-771.0007, abs=1e-3)
    fit = bj.jmcm("I(sqrt(cd4)) | id | time ~ 1 | 1", cd4, triple=(8, 1, 1), cov_method="hpc")
    assert fit.loglik == approx(-4892.68, abs=1e-3)
    fit = bj.jmcm(
        "I(sqrt(cd4)) | id | time ~ age | age + packs", cd4, triple=(8, 1, 3), cov_method="acd"
    )
    assert fit.params["variance"].index.tolist() == ["Intercept", "time", "age", "packs"]


@pytest.mark.parametrize("key", [key for key in FITS if key[0] == "cd4"], ids=str)
def test_default_priors_hardly_move_the_cd4_fits(published, key):
    ml, mode = published(*key).fit(), published(*key).fit("map")
    assert 0 < ((mode.params - ml.params) / ml.se).abs().max() < 0.25


@pytest.mark.parametrize(
    ("key", "priors"),
    [*((key, None) for key in FITS), (("cattle_a", "hpc", (10, 10, 10)), "smooth")],
    ids=str,
)
def test_the_published_fits_sample_cleanly(published, key, priors):
    posterior = published(*key, priors=priors).sample(random_seed=0, log_likelihood=False)
    assert posterior.summary()["r_hat"].max() <= 1.01
    assert posterior.divergences == 0
