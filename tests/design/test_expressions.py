"""A formula means what was typed, whatever else the table holds and whatever rows it is given."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_jmcm as bj
from bayes_jmcm.design.formula import parse
from bayes_jmcm.design.terms import Terms

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "x": RNG.uniform(1, 3, 40),
        "body mass": RNG.uniform(1, 3, 40),
        "k": np.tile([1.0, 2, 3, 4], 10),
        "arm": pd.Categorical(RNG.choice(["(0,5]", "Crohn's", 'a "b"'], 40)),
    }
)


def learn(text, rows=ROWS, **context):
    return Terms.learn(parse(text, "mean", list(rows), context), rows, context)


def combine(inner):
    """Many of these use one expression twice, which is what formulaic does not replay."""
    once = ["center({0})", "scale({0})", "np.tanh({0})", "poly({0}, 2)[:, 1]", "bs({0}, df=4)[2]"]
    twice = ["({0} * {0})", "({0} + {1})", "np.maximum({0}, {1} - {0})", "({0} * ({1} > 0.1))"]
    twice += ["np.where(arm == '(0,5]', {0}, 2 * {1})", "({0} - np.mean({1}))"]
    return st.builds(str.format, st.sampled_from(once + twice), inner, inner)


NUMBERS = st.recursive(
    st.sampled_from(["x", "center(x)", "scale(body mass)"]), combine, max_leaves=6
)
WRAPPERS = ["I({})", "{{{}}}", "poly({}, 2)", "bs({}, df=4)", "cr({}, df=3)", "cc({}, df=3)"]
FACTORS = st.builds(str.format, st.sampled_from(WRAPPERS), NUMBERS) | st.sampled_from(
    ["arm", "C(k)", "C(k, Sum)", "C(k / 10, Treatment(0.3))", "C(center(k) * center(k))"]
)
FORMULAS = st.builds(
    str.format, st.sampled_from(["{}", "0 + {}", "{} + {}", "{} * {}", "{}:{}"]), FACTORS, FACTORS
)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(FORMULAS, st.lists(st.integers(0, len(ROWS) - 1), min_size=1, max_size=4))
def test_a_rows_columns_never_depend_on_the_other_rows(text, some):
    try:
        terms, values = learn(text)
    except bj.JmcmError as error:
        # Tied values can leave a spline too few knots. No other formula here may be refused.
        assert "np.mean" in text or "knots" in str(error)
        return
    assert_allclose(terms.columns(ROWS.iloc[some]), values[:, some], rtol=1e-8, atol=1e-10)


def test_a_transform_used_twice_keeps_its_name_and_its_centre(pigs, tmp_path):
    term = "I(center(week) * center(week))"
    model = bj.Model(f"weight ~ week + {term}", pigs, subject="pig", time="week")
    model.update(decomposition="mcd").fit().save(tmp_path / "fit.nc")
    fit = bj.load(tmp_path / "fit.nc")
    assert fit.params["mean"].index[-1] == term
    by_hand = fit.params["mean"] @ [1, 12, (12 - pigs["week"].mean()) ** 2]
    assert_allclose(fit.predict({"week": [12]})["estimate"], by_hand)


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("C(k, contr.treatment(base=3))", ["base", "contr", "treatment", "contr.treatment"]),
        ("bs(x, df = 4, include_intercept=False)", ["df", "bs", "False", "include_intercept"]),
        ("C(k, Sum) + C(arm, contrasts=Helmert)", ["Sum", "C", "Helmert", "contrasts"]),
        ("C(k, levels=[4, 3, 2, 1])", ["levels"]),
        ("I((x > 2).astype(float))", ["float", "I", "astype"]),
        ("I(x if True else k)", ["if", "else", "True"]),
        ("np.log(x) + x.abs()", ["np", "log", "np.log", "abs"]),
        ("I(arm == 'x')", ["'x'"]),
    ],
)
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_a_column_that_is_not_named_as_a_value_changes_nothing(text, unused, case):
    expected, values = learn(text)
    found, same = learn(text, ROWS.assign(**dict.fromkeys(map(case, unused), np.nan)))
    assert (found.names, found.formula.columns) == (expected.names, expected.formula.columns)
    assert_allclose(same, values)


def test_the_users_constant_is_not_a_column_of_another_case():
    assert_allclose(
        learn("0 + I(x * K * np.pi)", ROWS.assign(**{"NP.PI": 0.0}), K=2)[1][0],
        ROWS["x"] * 2 * np.pi,
    )


@pytest.mark.parametrize("name", ["Sum", "df", "float", "lambda", "in", "yield", "dose.1", "np"])
def test_such_a_name_is_a_column_where_a_value_belongs(name):
    terms, values = learn(f"0 + {name} + log({name} * 2)", ROWS.rename(columns={"x": name}))
    assert terms.names == (name, f"log({name} * 2)")
    assert_allclose(values, [ROWS["x"], np.log(2 * ROWS["x"])])


@pytest.mark.parametrize("level", ROWS["arm"].cat.categories)
def test_a_level_may_hold_brackets_and_quotes(level):
    terms, values = learn(f"C(arm, Treatment({level!r}))")
    assert_allclose(values[1:].sum(axis=0), ROWS["arm"] != level)
    assert terms.owners[1] == f"C(arm, Treatment({level!r}))"


def test_a_reference_may_be_a_number_or_its_text_and_must_be_a_level():
    codes = ROWS.assign(k=ROWS["k"].astype(int).astype(str).astype("category"))
    for text, rows in (("C(k, Treatment('3'))", ROWS), ("C(k, Treatment(3))", codes)):
        assert_allclose(learn(text, rows)[1][1:].sum(axis=0), ROWS["k"] != 3)
    with pytest.raises(bj.JmcmError, match="'5' is not a level. They are 1, 2, 3, 4"):
        learn("C(k, Treatment(5))")


@pytest.mark.parametrize("text", ["z", "I(z * x)", "I(x * (x @ x))"])
def test_values_that_do_not_come_from_their_row_are_refused(text):
    with pytest.raises(bj.JmcmError, match="depends on the other rows"):
        learn(text, z=np.arange(40.0))
