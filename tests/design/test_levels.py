"""Labels in formulas. Each model is held to the same one written with numbers."""

import pytest
from numpy.testing import assert_allclose

import bayes_jmcm as bj
from tests.helpers import pig_model


@pytest.fixture
def numbered(pigs):
    return pigs.query("week <= 4")


@pytest.fixture
def labelled(numbered):
    diet = numbered["copper"].map({1: "none", 2: "low", 3: "high"})
    return numbered.assign(week=numbered["week"].map("Week {}".format), diet=diet)


@pytest.mark.parametrize(
    ("part", "terms"),
    [
        ("formula", "weight ~ C(week, Treatment('Week 3'))"),
        ("formula", "weight ~ C(week, contr.treatment(base='Week 4')) * C(copper)"),
        ("formula", "weight ~ C(week, levels=['Week 4', 'Week 1', 'Week 3', 'Week 2'])"),
        ("formula", "weight ~ np.where('Week 2' < week, litter, 0)"),
        ("formula", "weight ~ bs(week, knots=['Week 2'], degree=1, extrapolation='clip')"),
        ("variance", "I(week == 'Week 1')"),
        ("dependence", "I(earlier(week) >= 'Week 2')"),
        ("random", "0 + I(week != 'Week 1')"),
    ],
)
def test_a_label_names_its_time_in_a_formula_and_after_loading(
    numbered, labelled, part, terms, tmp_path
):
    options = {"degrees": None, "decomposition": "mcd"}
    in_numbers = terms.replace("'Week ", "").translate(str.maketrans("", "", "'"))
    expected = pig_model(numbered, **{part: in_numbers.replace("clip", "'clip'")}, **options).fit()
    pig_model(labelled, **{part: terms}, **options).fit().save(tmp_path / "fit.nc")
    fit = bj.load(tmp_path / "fit.nc")
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict(labelled[2:4]), expected.predict(numbered[2:4]))


def test_a_search_spells_a_label_as_it_was_typed(labelled):
    model = pig_model(labelled, "weight ~ C(week, Treatment('Week 3'))", degrees=None)
    assert bj.select_terms(model).table["mean"][0] == "1 + C(week, Treatment('Week 3'))"


@pytest.mark.parametrize("terms", ["I(week == 'Month 1')", "I(litter == 'big')"])
def test_text_that_is_no_value_of_a_numeric_column_is_refused(labelled, terms):
    with pytest.raises(bj.JmcmError, match="is not a value of"):
        pig_model(labelled, f"weight ~ {terms}", degrees=None)


def test_a_misspelt_level_is_named(labelled):
    with pytest.warns(bj.JmcmWarning, match="'Low' matches no row"):
        pig_model(labelled, "weight ~ np.where(diet == 'Low', 0, litter)", degrees=None)


@pytest.mark.parametrize(
    "options",
    [{"formula": "weight ~ diet * week"}, {"variance": "week"}, {"dependence": "earlier(week)"}],
)
def test_labels_that_enter_as_a_line_say_so(labelled, options):
    with pytest.warns(bj.JmcmWarning, match=r"straight line.*C\(week\)"):
        pig_model(labelled, degrees=None, **options)


def test_a_line_that_is_asked_for_needs_no_warning(numbered, labelled):
    found = pig_model(labelled, "weight ~ I(week)", degrees=(0, 1, 1)).fit()
    assert_allclose(found.params, pig_model(numbered, degrees=(1, 1, 1)).fit().params, atol=1e-6)
