"""Figures from other programs: a dense one for missed visits, nlme and mmrm."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_jmcm as bj

# Recomputed by a dense program that shares no code with the package. Every seventh row is missed.
# The log-likelihood and the last visit's SD with gaps integrated, and the former with them skipped.
MISSED_VISITS = {
    ("pigs", "mcd"): (-1775.6034, 8.5966, -1856.8269),
    ("pigs", "acd"): (-1749.1004, 9.752, -1760.6778),
    ("pigs", "hpc"): (-1748.8015, 9.3993, -1738.4346),
    ("pigs", "ma"): (-1731.0218, 9.1896, -1746.295),
    ("cattle_a", "mcd"): (-934.9416, 22.0748, -959.2346),
    ("cattle_a", "acd"): (-906.8721, 21.8668, -907.8723),
    ("cattle_a", "hpc"): (-905.2257, 21.2698, -906.6611),
    ("cattle_a", "ma"): (-908.8106, 21.8558, -910.6149),
}
# nlme 3.1-162's lme, by data, serial part, random part, noise and method: the log-likelihood, the
# slope, its standard error, and the first subject's random intercept.
NLME = {
    ("pigs", "independent", "1", False, "ml"): (-2357.1447, 5.624281, 0.137435, -1.2228),
    ("pigs", "independent", "1", False, "reml"): (-2362.7002, 5.624284, 0.13761, -1.223),
    ("pigs", "independent", "1 + t", False, "ml"): (-2125.9006, 5.634372, 0.120756, -0.618),
    ("pigs", "independent", "1 + t", False, "reml"): (-2131.234, 5.634382, 0.121168, -0.6181),
    ("pigs", "ar1", "1", False, "ml"): (-2041.3518, 5.450201, 0.190487, 0.0),
    ("pigs", "ar1", "1", False, "reml"): (-2045.8413, 5.450077, 0.190777, 0.0),
    ("pigs", "ar1", "1", True, "ml"): (-2037.4048, 5.47246, 0.174748, 0.0),
    ("pigs", "ar1", "1", True, "reml"): (-2042.0387, 5.471957, 0.175274, 0.0),
    ("pigs", "gaussian", "1", True, "ml"): (-2044.6097, 5.424095, 0.201241, -0.7203),
    ("pigs", "gaussian", "1", True, "reml"): (-2049.1167, 5.42247, 0.20217, -0.7175),
    ("cd4", "independent", "1", False, "ml"): (-7275.7043, -1.900781, 0.0785349, -1.6689),
    ("cd4", "independent", "1", False, "reml"): (-7280.8754, -1.900827, 0.0785778, -1.6699),
    ("cd4", "independent", "1 + t", False, "ml"): (-7178.6391, -2.03927, 0.111312, -1.8366),
    ("cd4", "independent", "1 + t", False, "reml"): (-7183.0877, -2.040047, 0.111592, -1.8382),
    ("cd4", "ar1", "1", False, "ml"): (-7191.668, -1.848833, 0.0967939, -1.5242),
    ("cd4", "ar1", "1", False, "reml"): (-7196.3886, -1.848669, 0.0969432, -1.5246),
    ("cd4", "ar1", "1", True, "ml"): (-7175.1085, -1.858357, 0.103958, -0.7522),
    ("cd4", "ar1", "1", True, "reml"): (-7179.6475, -1.858407, 0.104163, -0.7401),
    ("cd4", "ar1", "1 + t", True, "ml"): (-7158.6844, -1.954207, 0.110606, -1.6136),
    ("cd4", "ar1", "1 + t", True, "reml"): (-7163.1128, -1.954931, 0.110891, -1.6154),
    ("cd4", "gaussian", "1", True, "ml"): (-7178.5557, -1.843467, 0.102334, -1.1443),
    ("cd4", "gaussian", "1", True, "reml"): (-7183.1406, -1.843235, 0.10254, -1.1411),
}
# mmrm 0.3.18's maximum log-likelihoods, refined by Newton steps, by model and whether each arm has
# its own covariance. A final h gives each visit its own variance.
MMRM = {
    ("fev", False): {
        "us": -1698.7861,
        "ar1": -1769.8638,
        "ar1h": -1707.8173,
        "cs": -1768.3671,
        "csh": -1704.7279,
        "toep": -1767.6907,
        "toeph": -1704.2848,
        "ad": -1759.6174,
        "adh": -1702.0752,
        "sp_exp": -1769.8638,
    },
    ("fev", True): {"us": -1694.7989, "ar1": -1766.6239, "cs": -1765.3624},
    ("bcva", False): {
        "us": -15993.3024,
        "ar1": -16828.6610,
        "ar1h": -16325.0874,
        "cs": -16735.7264,
        "csh": -16203.1148,
        "toep": -16714.7548,
        "toeph": -16181.2054,
        "ad": -16729.4541,
        "adh": -16236.4961,
        "sp_exp": -16828.6610,
    },
    ("bcva", True): {"us": -15959.5746, "ar1": -16828.4616, "cs": -16735.4524},
    ("antidepressant", False): {
        "us": -1741.3030,
        "ar1": -1768.3230,
        "ar1h": -1755.3243,
        "cs": -1777.2687,
        "csh": -1760.2019,
        "toep": -1763.0713,
        "toeph": -1748.4818,
        "ad": -1765.8025,
        "adh": -1749.3248,
        "sp_exp": -1782.4641,
    },
    ("antidepressant", True): {"us": -1732.8286, "ar1": -1766.1987, "cs": -1774.6361},
    ("fev_intercept", False): {
        "us": -1850.3435,
        "ar1": -1937.9768,
        "ar1h": -1869.9721,
        "cs": -1959.0611,
        "csh": -1892.3158,
        "toep": -1928.5039,
        "toeph": -1861.1459,
        "ad": -1927.9397,
        "adh": -1856.6225,
        "sp_exp": -1937.9768,
    },
    ("fev_intercept", True): {
        "ar1": -1936.5425,
        "ar1h": -1862.1101,
        "cs": -1957.7712,
        "csh": -1882.1067,
        "toeph": -1852.1352,
        "adh": -1844.2437,
    },
    ("fev_arm", False): {"us": -1834.2225, "ar1": -1928.6190},
}
# The file, the mean, and the columns of subject and arm.
TRIALS = {
    "fev": ("fev", "FEV1 ~ RACE + SEX + ARMCD * C(visit)", "USUBJID", "ARMCD"),
    "fev_intercept": ("fev", "FEV1 ~ 1", "USUBJID", "ARMCD"),
    "fev_arm": ("fev", "FEV1 ~ ARMCD", "USUBJID", "ARMCD"),
    "bcva": ("bcva", "BCVA_CHG ~ BCVA_BL + RACE + ARMCD * C(visit)", "USUBJID", "ARMCD"),
    "antidepressant": (
        "antidepressant",
        "CHANGE ~ (BASVAL + THERAPY) * C(visit)",
        "PATIENT",
        "THERAPY",
    ),
}
OUR_NAMES = {"ar1": "ar1-visits", "sp_exp": "ar1"}


@pytest.mark.parametrize(("data", "name"), MISSED_VISITS)
def test_missed_visits_match_the_dense_program(request, data, name):
    table = request.getfixturevalue(data.removesuffix("_a"))
    options = {"subject": "pig", "time": "week", "degrees": (3, 2, 2)}
    if data == "cattle_a":
        table, options = (
            table[table["group"] == "A"],
            {"subject": "id", "time": "time", "degrees": (8, 2, 2)},
        )
    table = table[np.arange(len(table)) % 7 != 3]
    model = bj.Model("weight ~ 1", table, decomposition=name, gaps="integrate", **options)
    fit, skipped = model.fit(), model.update(gaps="skip").fit()
    last = fit.covariance()["covariance"].sel(statistic="estimate").to_numpy()[-1, -1]
    found = (fit.full_loglik, np.sqrt(last), skipped.full_loglik)
    assert found == approx(MISSED_VISITS[data, name], abs=0.002)


@pytest.mark.parametrize("key", NLME, ids=str)
def test_mixed_models_match_nlme(request, key):
    (data, name, random, noise, method), (loglik, slope, se, intercept) = key, NLME[key]
    table = request.getfixturevalue(data).rename(columns={"pig": "id", "week": "t", "time": "t"})
    response = "weight" if data == "pigs" else "sqrt(cd4)"
    options = {"decomposition": name, "random": random, "noise": "1" if noise else None}
    model = bj.Model(f"{response} ~ t + I(t**2)", table, subject="id", time="t", **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore" if intercept == 0 else "error", ".*boundary")
        fit = model.fit(method)
    assert fit.converged
    assert fit.full_loglik == approx(loglik, abs=0.002)
    assert fit.params["mean", "t"] == approx(slope, abs=2e-4)
    assert fit.se["mean", "t"] == approx(se, rel=1e-3)
    assert fit.random_effects().loc[table["id"].iloc[0], "Intercept"] == approx(
        intercept, abs=0.005
    )


@pytest.mark.parametrize(("trial", "by_arm"), MMRM)
def test_trials_match_mmrm(data_folder, trial, by_arm):
    file, formula, subject, arm = TRIALS[trial]
    if not (path := data_folder / f"{file}_data.csv").is_file():
        pytest.skip(f"needs {path.name} in the folder that BAYES_JMCM_DATA names")
    table = pd.read_csv(path).dropna(subset=formula.split()[0])
    table["visit"] = (
        table["VISITN"] if "VISITN" in table else table["VISIT"].map({4: 1, 5: 2, 6: 4, 7: 6})
    )
    found = {}
    for structure in MMRM[trial, by_arm]:
        name = structure.removesuffix("h")
        found[structure] = (
            bj.Model(
                formula,
                table,
                subject=subject,
                time="visit",
                decomposition=OUR_NAMES.get(name, name),
                variance="1" if name == structure else "C(visit)",
                by={"variance": arm, "dependence": arm} if by_arm else None,
            )
            .fit()
            .full_loglik
        )
    assert found == approx(MMRM[trial, by_arm], abs=0.002)
