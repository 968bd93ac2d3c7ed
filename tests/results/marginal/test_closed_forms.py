"""Where a mixed model is a classical test, against SciPy's and against textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_jmcm as bj

OWN_COVARIANCE = {"variance": "arm", "dependence": "arm"}


def balanced(sizes, visits, seed=0):
    """Each arm's responses as subjects by visits, and the long table."""
    rng = np.random.default_rng(seed)
    arms = [
        (1 + i / 4) * (rng.normal(size=(n, visits)) + rng.normal(size=(n, 1))) + i
        for i, n in enumerate(sizes)
    ]
    subject, time = np.indices((sum(sizes), visits)).reshape(2, -1)
    arm = np.repeat(list("abcd")[: len(sizes)], sizes)[subject]
    return arms, pd.DataFrame({"id": subject, "t": time, "arm": arm, "y": np.vstack(arms).ravel()})


def fit_of(formula, data, se="expected", decomposition="un", **options):
    model = bj.Model(formula, data, subject="id", time="t", decomposition=decomposition, **options)
    return model.fit("reml", se=se, tolerance=1e-7)


def assert_is(row, test):
    found = [row["estimate"] / row["se"], row["df"], row["p"], row["lower"], row["upper"]]
    expected = [test.statistic, test.df, test.pvalue, *test.confidence_interval()]
    assert found == approx(expected, rel=1e-4)


@pytest.mark.parametrize("se", ["expected", "kenward-roger", "cr2"])
@pytest.mark.parametrize("decomposition", ["un", "cs", "hpc", "mcd"])
def test_ten_pairs_give_the_paired_t_test_everywhere(se, decomposition):
    (y,), data = balanced([10], 2)
    variance = "1" if decomposition in ("un", "cs") else "C(t)"
    fit = fit_of("y ~ C(t)", data, se, decomposition, variance=variance)
    test = stats.ttest_rel(y[:, 1], y[:, 0])
    assert_is(fit.contrasts("t").iloc[0], test)
    assert_is(fit.hypothesis("C(t)[T.1]").iloc[0], test)
    row = fit.summary().loc["mean", "C(t)[T.1]"]
    assert [row["lower"], row["upper"]] == approx(test.confidence_interval(), rel=1e-4)
    assert fit.anova().loc["C(t)", "p"] == approx(test.pvalue, rel=1e-4)


@pytest.mark.parametrize("se", ["expected", "kenward-roger"])
def test_a_covariance_for_each_arm_gives_welchs_test_and_each_arms_t_interval(se):
    (a, b), data = balanced([7, 12], 2)
    fit = fit_of("y ~ arm * C(t)", data, se, by=OWN_COVARIANCE)
    test = stats.ttest_ind(b[:, 1], a[:, 1], equal_var=False)
    assert_is(fit.contrasts("arm", by="t").iloc[1], test)
    band = fit.difference("arm", "b", "a", times=[1]).query("part == 'mean'")
    assert band[["lower", "upper"]].iloc[0].tolist() == approx(test.confidence_interval(), rel=1e-4)
    band = fit.curves(times=[1], at={"arm": "a"}).query("part == 'mean'")
    expected = stats.ttest_1samp(a[:, 1], 0).confidence_interval()
    assert band[["lower", "upper"]].iloc[0].tolist() == approx(expected, rel=1e-4)


def test_an_ml_fit_keeps_its_normal_intervals_outside_the_means():
    fit = fit_of("y ~ C(t)", balanced([10], 2)[1]).model.fit()
    row = fit.summary().loc["mean", "Intercept"]
    band = fit.curves(times=[0]).iloc[0]
    assert row.index.tolist() == ["estimate", "se", "lower", "upper"]
    assert [row["upper"], band["upper"]] == approx([row["estimate"] + 1.959964 * row["se"]] * 2)
    assert fit.means("t")["df"].tolist() == approx([10, 10], rel=1e-3)


def test_kenward_and_rogers_joint_test_is_hotellings():
    (y,), data = balanced([9], 4)
    changes, n, q = np.diff(y), 9, 3
    t2 = n * changes.mean(0) @ np.linalg.solve(np.cov(changes.T), changes.mean(0))
    f = t2 * (n - q) / (q * (n - 1))
    fit = fit_of("y ~ C(t)", data, "kenward-roger")
    expected = [q, n - q, f, stats.f.sf(f, q, n - q)]
    assert fit.anova().loc["C(t)"].tolist() == approx(expected, rel=1e-4)
    # The fourth repeats the others.
    rows = [{1: 1, 0: -1}, {2: 1, 1: -1}, {3: 1, 2: -1}, {3: 1, 0: -1}]
    assert fit.hypothesis(rows, "t", joint=True).iloc[0].tolist() == approx(expected, rel=1e-4)


def test_a_random_intercept_gives_the_split_plot_analysis_of_variance():
    arms, data = balanced([5, 5, 5], 3)
    fit = fit_of("y ~ arm * C(t)", data, "kenward-roger", "independent", random="1")
    table, between = fit.anova(), stats.f_oneway(*(y.mean(axis=1) for y in arms))
    assert table.loc["arm"].tolist() == approx([2, 12, *between], rel=1e-4)
    assert table["den_df"].tolist() == approx([12, 24, 24], rel=1e-4)


def test_cr3_is_the_jackknife_at_a_fixed_covariance():
    (y,), data = balanced([8], 3)
    left_out = np.array([np.delete(y, i, axis=0).mean(axis=0) for i in range(8)])
    expected = np.sqrt(np.sum((left_out - y.mean(axis=0)) ** 2, axis=0))
    assert fit_of("y ~ C(t)", data, "cr3").means("t")["se"].tolist() == approx(expected)


def test_the_adjustments_are_tukeys_dunnetts_and_holms():
    arms, data = balanced([6, 6, 6, 6], 2)
    fit, last = fit_of("y ~ arm * C(t)", data), [y[:, 1] for y in arms]

    found, tukey = fit.contrasts("arm", at={"t": 1}, adjust="tukey"), stats.tukey_hsd(*last)
    first, second = np.triu_indices(4, 1)
    assert found["p"].tolist() == approx(tukey.pvalue[second, first], rel=2e-3)
    assert found["lower"].tolist() == approx(
        tukey.confidence_interval().low[second, first], abs=2e-3
    )

    found = fit.contrasts("arm", reference="a", at={"t": 1}, adjust="dunnett")
    dunnett = stats.dunnett(*last[1:], control=last[0], rng=0)
    assert found["p"].tolist() == approx(dunnett.pvalue, abs=1e-3)  # SciPy's is by Monte Carlo
    assert found["upper"].tolist() == approx(dunnett.confidence_interval().high, abs=0.01)

    raw, holm = (fit.contrasts("arm", None, "a", {"t": 1}, how) for how in (None, "holm"))
    small, middle, large = np.sort(raw["p"])
    expected = np.maximum.accumulate([3 * small, 2 * middle, large]).clip(max=1)
    assert holm["p"][raw["p"].argsort()].tolist() == approx(expected)
    reach = (holm["upper"] - holm["estimate"]) / holm["se"]
    assert reach.tolist() == approx([stats.t.isf(0.025 / 3, 20)] * 3, rel=1e-4)
