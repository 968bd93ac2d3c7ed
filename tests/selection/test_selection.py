import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model, simulated
from validation import dense


@pytest.mark.parametrize(("strategy", "fits"), [("profile", 11), ("thrifty", 19), ("grid", 64)])
def test_a_search_finds_the_true_degrees(strategy, fits):
    data = dense.draw("ma", dense.TRUTH["ma"], [np.arange(6.0)] * 600, np.random.default_rng(0))
    found = bj.select_degrees(line_model(data, "ma"), (3, 3, 3), strategy)
    assert (found.degrees, len(found.table)) == ((1, 1, 1), fits)
    assert found.table["bic"].is_monotonic_increasing
    assert found.best.bic == found.table["bic"][0]
    assert len(found.plot().axes) == 3


def test_a_search_spans_decompositions_and_can_use_aic(model):
    found = bj.select_degrees(model, (3, 2, 2), criterion="aic", decompositions=["hpc", "ma", "cs"])
    assert found.best.model.decomposition.name == "ma"
    assert found.table["aic"].is_monotonic_increasing
    assert set(found.table.query("decomposition == 'cs'")["q"]) == {0}


def test_candidates_that_fail_stay_in_the_table(pigs):
    with pytest.warns(bj.JmcmWarning, match="2 of .* candidates failed"):
        found = bj.select_degrees(pig_model(pigs[pigs["week"] < 6]), (5, 2, 4))
    failed = found.table.tail(2)
    assert not failed["converged"].any()
    assert failed["message"].str.contains("too high").all()


def test_terms_are_powers_and_whole_factors(pigs):
    model = pig_model(pigs, "weight ~ C(copper)", degrees=(2, 2, 1))
    everything, profile = bj.select_terms(model, "all"), bj.select_terms(model)
    assert len(everything.table) == 8 * 4 * 2
    assert len(profile.table) <= 8 + 4 + 2
    row = everything.table.set_index(["mean", "variance", "dependence"]).loc[
        ("1 + week^2 + C(copper)", "1 + week", "1")
    ]
    assert row["loglik"] == approx(
        pig_model(pigs, "weight ~ I(week**2) + C(copper)", degrees=(0, 1, 0)).fit().loglik
    )
    with pytest.raises(bj.JmcmError, match="16,777,216 fits"):
        bj.select_terms(model.update(degrees=(7, 8, 8)), "all")


def test_the_likelihood_ratio_goes_by_spans_not_names(pigs, fit):
    smaller = pig_model(pigs, "weight ~ poly(week, 2)", degrees=(0, 1, 2)).fit()
    test = bj.lr_test(smaller, fit)
    assert (test.statistic, test.df) == (approx(2 * (fit.loglik - smaller.loglik)), 2)
    assert test.p_value == approx(stats.chi2.sf(test.statistic, 2))


def test_baselines_are_nested_in_their_groups_and_in_the_unstructured(pigs):
    def fitted(name, **options):
        return pig_model(
            pigs[pigs["week"] < 5], decomposition=name, degrees=(2, 0, 0), **options
        ).fit()

    assert bj.lr_test(fitted("cs"), fitted("cs", by={"dependence": "copper"})).df == 2
    assert bj.lr_test(fitted("ar1"), fitted("un")).df == 8
    with pytest.raises(bj.JmcmError, match="not nested"):
        bj.lr_test(fitted("ar1", variance="litter"), fitted("un"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"degrees": (4, 2, 2)}, "smaller one first"),
        ({"degrees": (1, 3, 2)}, "terms of the variance"),
        ({"degrees": (1, 2, 3)}, "terms of the dependence"),
        ({"degrees": (1, 2, 2), "formula": "weight ~ litter"}, "terms of the mean"),
        ({"degrees": (1, 1, 1), "decomposition": "mcd"}, "decompositions differ"),
        ({"degrees": (1, 1, 1), "family": "student_t"}, "families differ"),
        ({"degrees": (1, 1, 1), "formula": "log(weight) ~ 1"}, "same response"),
        ({"degrees": (1, 1, 1), "data": bj.load_data("pigs")[1:], "gaps": "skip"}, "same rows"),
    ],
)
def test_fits_that_are_not_nested_are_refused(model, fit, changes, message):
    with pytest.raises(bj.JmcmError, match=message):
        bj.lr_test(model.update(**changes).fit(), fit)


def test_homogeneity_finds_the_part_that_differs():
    data = simulated("hpc", 400)
    data["arm"] = np.where(data["id"] % 2, "a", "b")
    data["y"] = (data["y"] - 2 - 0.5 * data["time"]) * np.where(data["id"] % 2, 2, 1)
    p = bj.homogeneity_test(line_model(data, "hpc"), "arm")["p_value"]
    assert p[["variance", "both", "all"]].max() < 1e-6 < 0.001 < p["dependence"]


def test_compare_refuses_mixed_kinds_and_other_data(model, fit, posterior):
    for other, message in [
        (posterior, "one kind"),
        (model.fit("map"), "maximum-likelihood"),
        (model.update(formula="sqrt(weight) ~ 1").fit(), "same response"),
        (model.update(data=model.data[12:]).fit(), "same rows"),
    ]:
        with pytest.raises(bj.JmcmError, match=message):
            bj.compare({"a": fit, "b": other})


def test_cross_validation_scores_each_fold_by_a_fit_without_it():
    data = simulated("acd", 60)
    table = bj.cross_validate(line_model(data, "acd"), folds=3).table
    assert table["fold"].value_counts().tolist() == [20] * 3
    held = data["id"].map(table["fold"]) == 1
    params = line_model(data[~held], "acd").fit().params
    assert_allclose(
        table.query("fold == 1")["log_density"],
        dense.densities("acd", params, data[held]),
        atol=1e-4,
    )


def test_a_fold_that_cannot_be_fitted_is_reported(pigs):
    with pytest.warns(bj.JmcmWarning, match="without subjects 4601 failed"):
        found = bj.cross_validate(pig_model(pigs, "weight ~ I(pig == 4601)"))
    assert np.isnan(found.log_density)


def test_a_fit_is_cross_validated_under_its_own_priors(model):
    tight = bj.Priors(mean=0.01)
    expected = bj.cross_validate(model.update(priors=tight), 3, method="map").log_density
    assert bj.cross_validate(model.fit("map", priors=tight), 3).log_density == approx(expected)
    assert expected < bj.cross_validate(model, 3).log_density - 10
