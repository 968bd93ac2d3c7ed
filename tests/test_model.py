import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import bayes_jmcm as bj
from tests.helpers import line_model, pig_model, simulated
from validation import dense

REWRITES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "text ids": lambda d: d.assign(
        pig="no. " + (d["pig"] % 997).astype(str) + d["pig"].astype(str)
    ),
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "two-level index": lambda d: d.set_index(["pig", "week"], drop=False),
    "days": lambda d: d.assign(week=7 * d["week"]),
    "calendar years": lambda d: d.assign(week=2020 + d["week"] / 52),
    "epoch seconds": lambda d: d.assign(week=1.7e9 + 604800 * d["week"]),
}


@pytest.mark.parametrize("name", dense.NAMES)
@pytest.mark.parametrize("rewrite", REWRITES)
def test_the_likelihood_does_not_depend_on_how_the_table_is_written(pigs, name, rewrite):
    options = {"decomposition": name, "degrees": (8, 3, 4)}
    expected = pig_model(pigs, **options).fit().loglik
    assert pig_model(REWRITES[rewrite](pigs), **options).fit().loglik == approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", dense.NAMES)
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e7)])
def test_a_rescaled_response_shifts_the_likelihood_by_the_jacobian(pigs, name, factor, shift):
    expected = pig_model(pigs, decomposition=name).fit().loglik - len(pigs) * np.log(factor)
    fit = pig_model(pigs.assign(weight=shift + factor * pigs["weight"]), decomposition=name).fit()
    assert fit.loglik == approx(expected, abs=1e-6)


def spoil(data, column, value, row=7):
    data = data.astype({column: object if isinstance(value, str) else float})
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"formula": "wieght ~ 1"}, "no column 'wieght'.*Did you mean 'weight'"),
        (None, {"subject": "animal"}, "no column 'animal'.*subject"),
        (None, {"variance": "dose"}, "no column 'dose'.*variance"),
        (None, {"formula": "weight ~ feed"}, "'feed' has a missing value in row 0.*drop"),
        (lambda d: spoil(d, "pig", np.nan), {}, "'pig' has a missing value in row 7"),
        (lambda d: spoil(d, "weight", np.inf), {}, "'weight' has inf in row 7"),
        (lambda d: spoil(d, "week", -np.inf), {"missing": "drop"}, "'week' has -inf in row 7"),
        (
            lambda d: spoil(d, "weight", -1),
            {"formula": "sqrt(weight) ~ 1"},
            r"sqrt\(weight\).*row 7.*weight is -1",
        ),
        (lambda d: spoil(d, "litter", 0), {"dependence": "log(litter)"}, r"log\(litter\).*row 7"),
        (lambda d: spoil(d, "litter", "<5"), {"formula": "weight ~ litter"}, "'<5' in row 7"),
        (
            lambda d: d.assign(x=d["weight"].astype(str) + " kg"),
            {"formula": "weight ~ x"},
            "numbers as text",
        ),
        (
            lambda d: spoil(d, "week", 7),
            {},
            r"Subject 4601 has two rows at time 7 \(rows 6 and 7\)",
        ),
        (
            lambda d: d.assign(x=2 * d["litter"] + 1),
            {"formula": "weight ~ litter + x"},
            "x is collinear with Intercept, litter",
        ),
        (None, {"formula": "weight ~ week"}, "week is collinear with itself"),
        (None, {"formula": "weight ~ C(copper) * week"}, "name the groups in by="),
        (None, {"formula": "weight ~ C(copper) + C(copper):week"}, "degrees= that adds week.* by="),
        (None, {"degrees": (12, 0, 0)}, "12 distinct values of week support at most degree 11"),
        (None, {"degrees": (1, 1, 11)}, "11 distinct values of lag support at most degree 10"),
        (
            lambda d: d.assign(week=2020 + d["week"] / 52),
            {"degrees": (1, 1, 11)},
            "11 distinct values of lag",
        ),
        (None, {"degrees": (1, 1)}, "three whole numbers"),
        (None, {"degrees": (1, -1, 1.5)}, "at least 0"),
        (lambda d: d.drop_duplicates("pig"), {}, "No subject has two visits"),
        (lambda d: d.head(0), {}, "empty"),
        (lambda d: d.assign(weight=3.0), {}, "same in every row"),
        (
            lambda d: d.assign(weight=2 * d["week"] + d["litter"]),
            {"formula": "weight ~ litter"},
            "fits the response exactly",
        ),
        (lambda d: d.assign(weight=-d["weight"]), {"link": "log"}, "positive"),
        (
            lambda d: d.assign(pig=1, week=range(len(d))),
            {"max_pairs": 1000},
            "370,230 pairs.*right subject column",
        ),
        (lambda d: "pigs.csv", {}, "read_table"),
        (None, {"variance": "log(weight)"}, "cannot also be a covariate"),
        (None, {"by": "week"}, "changes within subject 4601"),
        (None, {"by": {"covariance": "copper"}}, "key of by"),
        (None, {"by": "copper", "degrees": {1: (1, 1, 1)}}, "names the groups 1, but"),
        (None, {"decomposition": "arma"}, "'mcd'"),
        (None, {"decomposition": "ar1"}, "parameters of its own"),
        (None, {"family": "poisson"}, "student_t"),
    ],
)
def test_bad_input_is_named(pigs, change, options, message):
    with pytest.raises(bj.JmcmError, match=message):
        pig_model(change(pigs) if change else pigs, **options).fit()


def test_too_many_pairs_are_refused_before_they_are_made():
    data = pd.DataFrame({"id": 1, "time": np.arange(1e6), "y": 0.0})  # they would take terabytes
    with pytest.raises(bj.JmcmError, match="499,999,500,000 pairs"):
        line_model(data, "hpc")


def test_one_long_series_costs_only_itself():
    sizes = [400, *[2] * 2000]
    data = pd.DataFrame({"id": np.repeat(range(len(sizes)), sizes), "y": 0.0})
    model = line_model(data.assign(time=np.random.default_rng(0).uniform(size=len(data))), "mcd")
    pairs = 400 * 399 // 2 + 2000
    assert model.design.data.columns["dependence"].shape == (2, pairs)
    padded = model.serial.padded.batches(model.design.data.chunk().layout)
    assert sum(batch.dependence.size for batch in padded) < 3 * pairs


def test_the_callers_table_and_the_model_do_not_touch_each_other(pigs, fit):
    shuffled = pigs.sample(frac=1, random_state=0)
    before = shuffled.copy()
    model = pig_model(shuffled)
    model.fit().residuals()
    pd.testing.assert_frame_equal(shuffled, before)
    shuffled.loc[:, "weight"] = 0.0
    assert model.update(variance="copper").update(variance="1").fit().loglik == approx(fit.loglik)


def test_dropped_rows_are_counted_and_stay_dropped(pigs):
    with pytest.warns(bj.JmcmWarning, match=r"Dropped 72 of 861 rows.*feed: 72"):
        model = pig_model(pigs, "weight ~ feed", missing="drop")
    assert model.fit().loglik == approx(pig_model(pigs.dropna(), "weight ~ feed").fit().loglik)
    assert model.update(formula="weight ~ 1").n_obs == 789


def test_groups_have_the_likelihood_of_their_separate_fits(pigs):
    degrees = {1: (3, 2, 2), 2: (2, 1, 0), 3: (1, 0, 1)}
    fit = pig_model(pigs, by="copper", degrees=degrees).fit()
    apart = {
        group: pig_model(rows, degrees=degrees[group]).fit()
        for group, rows in pigs.groupby("copper")
    }
    assert fit.loglik == approx(sum(each.loglik for each in apart.values()))
    assert fit.params["dependence", "copper[1]:lag^2"] == approx(
        apart[1].params["dependence", "lag^2"], rel=1e-4
    )


def test_simulated_responses_have_the_given_mean_and_covariance():
    times = np.arange(4.0)
    design = pd.DataFrame({"id": np.repeat([0, 1], 4), "time": np.tile(times, 2), "y": 0.0})
    for name in dense.NAMES:
        mean, covariance = dense.moments(name, dense.TRUTH[name], times)
        draws = line_model(design, name).simulate(dense.TRUTH[name], n=40_000, random_seed=0)
        assert_allclose(draws[:4].mean(axis=1), mean, atol=0.04)
        assert_allclose(np.cov(draws), np.kron(np.eye(2), covariance), atol=0.03 * covariance.max())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"mean": [1, 2]}, "No value was given for Intercept, time in the variance"),
        (dense.TRUTH["hpc"] | {"mean": [1]}, "must be 2 numbers"),
        (dense.TRUTH["hpc"] | {"dependence": [3, 1]}, "between 0 and π"),
    ],
)
def test_simulating_from_bad_coefficients_is_refused(params, message):
    with pytest.raises(bj.JmcmError, match=message):
        line_model(simulated("hpc", 10), "hpc").simulate(params)


def test_print_shows_formulas_sizes_and_priors(pigs):
    text = repr(pig_model(pigs, variance="C(copper)", priors=bj.Priors(dependence="smooth")))
    for piece in (
        "weight ~ 1 + week",
        "log variance ~ C(copper) + week",
        "angle (radians) ~ 1 + lag",
        "861 rows",
        "72 subjects",
        "smooth",
    ):
        assert piece in text


def test_models_and_results_survive_pickle_and_copy(result, pigs):
    for twin in (pickle.loads(pickle.dumps(result)), copy.copy(result), copy.deepcopy(result)):
        pd.testing.assert_frame_equal(twin.predict(pigs.head(3)), result.predict(pigs.head(3)))


def test_a_model_with_splines_and_a_baseline_survives_pickle(pigs):
    model = pig_model(
        pigs, "weight ~ bs(week, df=4) + C(copper)", degrees=None, decomposition="ar1"
    )
    fit = model.fit()
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).predict(pigs.head(3)), fit.predict(pigs.head(3))
    )


def test_a_fit_compiles_no_graph():
    code = (
        "import sys, bayes_jmcm as bj;"
        "bj.Model('weight ~ week', bj.load_data('pigs'), subject='pig', "
        "time='week').fit('map').curves();"
        "assert not {'pytensor', 'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
