"""Against R's mmrm 0.3.18 with emmeans 1.8.4, each fit refined to a gradient under 1e-8.

mmrm.csv holds their figures. In its rows for a term of the type III table, `estimate` is F and `df`
is the denominator's.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_jmcm as bj

FIGURES = pd.read_csv(Path(__file__).with_name("mmrm.csv"))
KEYS = ["model", "structure", "by_arm", "method", "inference"]
SE = {
    "Satterthwaite": "expected",
    "Kenward-Roger-Linear": "kenward-roger",
    "CR0": "sandwich",
    "CR2": "cr2",
    "CR3": "cr3",
}
# The formula, the subject, the arm and the visit
TRIALS = {
    "fev": ("FEV1 ~ RACE + SEX + ARMCD*AVISIT", "USUBJID", "ARMCD", "AVISIT"),
    "bcva": ("BCVA_CHG ~ BCVA_BL + RACE + ARMCD*AVISIT", "USUBJID", "ARMCD", "AVISIT"),
    "antidepressant": ("CHANGE ~ BASVAL*VISIT + THERAPY*VISIT", "PATIENT", "THERAPY", "VISIT"),
}


@pytest.fixture(scope="module")
def model_of(data_folder):
    def make(name, structure, by_arm=False):
        if not (path := data_folder / f"{name}_data.csv").is_file():
            pytest.skip(f"needs {path.name} in the folder that BAYES_JMCM_DATA names")
        data, (formula, subject, arm, _) = pd.read_csv(path), TRIALS[name]
        if name == "fev":
            data = data.dropna().assign(SEX=lambda d: pd.Categorical(d["SEX"], ["Male", "Female"]))
        if name == "antidepressant":
            data["VISITN"] = data["VISIT"].map({4: 1, 5: 2, 6: 4, 7: 6})
            data["VISIT"] = data["VISIT"].astype("category")
            data["THERAPY"] = pd.Categorical(data["THERAPY"], ["PLACEBO", "DRUG"])
        base = structure.removesuffix("h")
        return bj.Model(
            formula,
            data,
            subject=subject,
            time="VISITN",
            decomposition={"ar1": "ar1-visits", "sp_exp": "ar1"}.get(base, base),
            variance="1" if base == structure else "C(VISITN)",
            by={"variance": arm, "dependence": arm} if by_arm else None,
            gaps="integrate",
        )

    return make


@pytest.mark.filterwarnings("ignore:The covariance model looks too simple")
@pytest.mark.parametrize("keys", FIGURES.groupby(KEYS).groups, ids=lambda k: "-".join(map(str, k)))
def test_estimates_errors_and_degrees_of_freedom_are_mmrms(model_of, keys):
    name, structure, by_arm, method, inference = keys
    fit = model_of(name, structure, by_arm).fit(method.lower(), se=SE[inference])
    arm, visit = TRIALS[name][2:]
    found = {
        "intercept": fit.summary().loc["mean", "Intercept"],
        "last mean": fit.means([visit, arm]).iloc[-1],
        "last difference": fit.contrasts(arm, by=visit).iloc[-1],
    }
    for term, row in fit.anova().rename(columns={"F": "estimate", "den_df": "df"}).iterrows():
        found[term] = found[":".join(reversed(term.split(":")))] = row
    for _, expected in FIGURES.groupby(KEYS).get_group(keys).iterrows():
        row = found[expected["what"]]
        columns = expected[["estimate", "se", "df"]].dropna().index
        assert row[columns].tolist() == approx(expected[columns].tolist(), rel=1e-4)
        if "p" in row and expected["p"] > 1e-8:
            assert row["p"] == approx(expected["p"], rel=1e-3)


@pytest.mark.parametrize(
    ("structure", "by_arm", "expected"),
    [
        ("us", False, -1747.10143),
        ("us", True, -1738.83098),
        ("ar1", False, -1773.64576),
        ("csh", False, -1765.56934),
        ("toeph", False, -1754.08159),
        ("ad", False, -1771.22162),
        ("sp_exp", False, -1787.43960),
    ],
)
def test_the_restricted_likelihood_is_mmrms(model_of, structure, by_arm, expected):
    fit = model_of("antidepressant", structure, by_arm).fit("reml")
    assert fit.full_loglik == approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", TRIALS)
def test_a_constant_variance_and_angle_are_warned_of_and_un_is_not(model_of, name):
    arm, visit = TRIALS[name][2:]
    model = model_of(name, "us")
    simple = model.update(decomposition="hpc").fit()
    with pytest.warns(bj.JmcmWarning, match="too simple.*decomposition='un'.*se='cr2'"):
        simple.contrasts(arm, by=visit)
    with pytest.warns(bj.JmcmWarning, match="too simple"):
        simple.means([visit, arm])
    assert simple.model.fit(se="cr2").contrasts(arm, by=visit).attrs["notes"] == []
    assert model.fit().contrasts(arm, by=visit).attrs["notes"] == []


def test_the_sandwich_under_ml_is_whites_and_not_cr0(model_of):
    """Its bread is the whole observed Hessian, which dropout couples to the covariance."""
    model = model_of("antidepressant", "us")
    white, cr0 = (model.fit(method, se="sandwich").se["mean"] for method in ("ml", "reml"))
    assert np.abs(white / cr0 - 1).max() > 1e-3
    complete = model.data.groupby("PATIENT").filter(lambda visits: len(visits) == 4)
    model = model.update(data=complete)
    white, cr0 = (model.fit(method, se="sandwich").se["mean"] for method in ("ml", "reml"))
    assert white.tolist() == approx(cr0.tolist(), rel=1e-5)
