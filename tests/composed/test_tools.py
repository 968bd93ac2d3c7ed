"""Searches, figures and the report on models with missed visits or added parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from tests.composed.cases import PLAN, case
from validation.law import cohorts


@pytest.mark.parametrize("case", [case("mcd"), case("acd", "1", link="log", by=True)], ids=str)
def test_searches_keep_the_gaps_and_the_parts_and_find_the_truth(case):
    best = bj.select_degrees(case.model, (1, 1, 1), "grid", progressbar=False).best
    assert best.full_loglik == approx(case.law.densities(case.cohorts).sum(), abs=1e-5)
    best = bj.select_terms(case.model, progressbar=False).best
    assert best.full_loglik == approx(case.law.at(best.params).densities(case.cohorts).sum())


def test_a_regressogram_of_data_with_gaps_scatters_about_the_truth():
    variance, dependence = case("mcd").fit.plot_regressogram().axes[:2]
    time, log_variance = variance.collections[0].get_offsets().T
    lag, phi = dependence.collections[0].get_offsets().T
    assert_allclose(time, PLAN)
    # About 1,000 subjects are seen at each pair of times.
    assert_allclose(log_variance, 0.4 + 0.1 * time, atol=0.2)
    assert_allclose(phi, 0.6 - 0.15 * lag, atol=0.15)


def test_a_regressogram_of_a_sum_is_refused_with_a_way_out():
    with pytest.raises(bj.JmcmError, match="plot_fitted_correlations"):
        case("hpc", "1 + time", "1").fit.plot_regressogram()


def test_a_filled_in_figure_passes_through_the_dense_conditional():
    study = case("mcd")
    rows, missed = study.subject([0.0, 1.0, 3.5, 5.0]), PLAN == 2
    y = np.insert(rows["y"].to_numpy(), 2, 0)
    expected = study.law.conditional({"time": PLAN, "y": y}, ~missed).mean()
    (axes,) = study.fit.plot_forecast(rows["id"].iloc[0], given="all").axes
    drawn = np.vstack([line.get_xydata() for line in axes.lines])
    assert np.isclose(drawn.astype(float), [2, expected]).all(axis=1).any()


@pytest.mark.parametrize(
    "case",
    [case("mcd", subjects=300), case("independent", "1 + time", by=True, subjects=300)],
    ids=str,
)
def test_held_out_subjects_have_the_dense_density_at_a_fit_without_them(case):
    table = bj.cross_validate(case.fit, folds=2, progressbar=False).table
    held = case.data["id"].isin(table.index[table["fold"] == 0])
    law = case.law.at(case.model.update(data=case.data[~held]).fit().params)
    expected = law.densities(cohorts(case.data[held]))
    assert_allclose(table["log_density"][table["fold"] == 0], expected, atol=1e-3)


def test_the_report_names_the_gaps_and_the_parts(tmp_path):
    case("mcd", "1", subjects=300).fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("integrated", "sd[Intercept]"))
    assert page.count("data:image/png") >= 5
