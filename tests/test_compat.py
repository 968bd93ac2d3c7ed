import pytest
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import pig_model


def test_powers_dotted_names_and_factors_are_read_as_r_reads_them(pigs):
    dotted = pigs.rename(columns={"weight": "body.weight", "pig": "pig.id", "copper": "cu.dose"})
    fit = bj.jmcm(
        "I(body.weight^0.5) | pig.id | I(week/2) ~ factor(vitamin_e) + I(cu.dose^2) | "
        "pmax(cu.dose, 2)",
        dotted,
        (3, 2, 2),
        "hpc",
    )
    same = pig_model(pigs, "sqrt(weight) ~ C(vitamin_e) + I(copper**2)", variance="I(copper == 3)")
    assert fit.loglik == approx(same.fit().loglik, abs=1e-6)
    assert "time^3" in fit.params["mean"]


def test_a_formula_without_bars_is_refused(pigs):
    with pytest.raises(bj.JmcmError, match=r"response \| subject \| time"):
        bj.jmcm("weight ~ week", pigs)
