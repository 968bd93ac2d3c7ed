import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_jmcm as bj

ESTIMATES, SE = [1.0, 1.2, 1.4], [0.4, 0.5, 0.6]
WITHIN, BETWEEN = (0.16 + 0.25 + 0.36) / 3, 0.04
TOTAL = WITHIN + 4 / 3 * BETWEEN
RUBIN_DF = 2 * (1 + WITHIN / (4 / 3 * BETWEEN)) ** 2  # Rubin (1987)


def test_rubins_rules():
    row = bj.pool(ESTIMATES, SE, ci_prob=0.9).iloc[0]
    law = stats.t(RUBIN_DF, 1.2, np.sqrt(TOTAL))
    assert row[["estimate", "se", "df"]].tolist() == approx([1.2, np.sqrt(TOTAL), RUBIN_DF])
    assert row[["lower", "upper", "p"]].tolist() == approx([*law.interval(0.9), 2 * law.cdf(0)])
    assert row["mcse"] == approx(np.sqrt(BETWEEN / 3))


def test_barnard_and_rubins_degrees_of_freedom():
    observed = 11 / 13 * 10 * WITHIN / TOTAL  # Barnard and Rubin (1999)
    assert bj.pool(ESTIMATES, SE, 10)["df"][0] == approx(1 / (1 / RUBIN_DF + 1 / observed))


@pytest.mark.parametrize("df", [12, np.inf])
def test_tables_that_agree_keep_the_complete_datas_inference(df):
    row = bj.pool([0.1] * 7, [0.05] * 7, df).iloc[0]
    assert (row["df"], row["mcse"], row["p"]) == (df, 0, approx(2 * stats.t.sf(2, df)))


def test_quantities_are_matched_by_name():
    estimates = [pd.Series({"a": value, "b": 0.0}) for value in ESTIMATES]
    pooled = bj.pool(estimates, [pd.Series({"b": 9.0, "a": value}) for value in SE])
    assert pooled["se"].to_dict() == approx({"a": np.sqrt(TOTAL), "b": 9})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], [1.0]), "at least two"),
        (([1, 2], [1, 2, 3]), "shape"),
        (([1, np.nan], [1, 1]), "table 1"),
        (([1, 2], [-1, 1]), "negative"),
        ((["a", "b"], [1, 1]), "must hold numbers"),
        (([1, 2], [1, 1], 0), "df must be"),
        (([{"a": 1, "b": 1}] * 2, [{"a": 1, "c": 1}] * 2), "same names"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(bj.JmcmError, match=message):
        bj.pool(*arguments)
