import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_jmcm as bj
from tests.helpers import pig_model

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def rewrite_record(path, **settings):
    with h5py.File(path, "r+") as file:
        record = json.loads(file["bayes_jmcm"].attrs["record"])
        record["model"] |= settings
        file["bayes_jmcm"].attrs["record"] = json.dumps(record)


def test_another_process_loads_predicts_and_plots_the_same(result, pigs, path):
    result.save(path)
    code = (
        "import sys, bayes_jmcm as bj; loaded, pig = bj.load(sys.argv[1]), "
        "bj.load_data('pigs').head(12);"
        "loaded.plot_curves(); print(loaded.predict(pig[4:], pig[:4]).to_numpy().tolist())"
    )
    found = json.loads(subprocess.check_output([sys.executable, "-c", code, path]))
    assert_allclose(found, result.predict(pigs[4:12], pigs[:4]), rtol=1e-10)
    assert repr(bj.load(path)) == repr(result)


@pytest.mark.parametrize("name", ["fit", "bootstrap", "posterior"])
@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_every_format_still_opens(folder, name):
    """The files, and what their results gave when they were saved, must never be made again."""
    loaded, expected = (
        bj.load(FIXTURES / folder / f"{name}.nc"),
        json.loads((FIXTURES / folder / "expected.json").read_text())[name],
    )
    rows = pd.DataFrame(expected["rows"])
    assert type(loaded).__name__.lower() == name
    assert_allclose(loaded.params, expected["params"], rtol=1e-8)
    assert_allclose(loaded.se, expected["se"], rtol=1e-8)
    assert_allclose(loaded.predict(rows[3:], rows[:3])["estimate"], expected["forecast"], rtol=1e-8)


INDEXES = {
    "text": lambda d: d.set_axis([f"r{i % 50}" for i in range(len(d))]),
    "dates": lambda d: d.set_axis(
        pd.date_range("2024", periods=len(d), tz="Europe/Paris", name="at")
    ),
    "two levels": lambda d: d.set_index(["copper", "diet"], drop=False),
}


@pytest.mark.parametrize("index", INDEXES)
def test_an_intricate_model_comes_back_whole(pigs, path, index):
    data = pigs.assign(
        pig="é" + pigs["pig"].astype(str),
        week=pd.Timestamp("2024") + pd.to_timedelta(7 * pigs["week"] + pigs["litter"], "D"),
        diet=pd.Categorical(pigs["vitamin_e"].map({1: "z", 2: "a/b", 3: "m"}), ["z", "m", "a/b"]),
        big=pigs["litter"] > 9,
        secret="not used",
    )
    data = INDEXES[index](data.sample(frac=1, random_state=0))
    with pytest.warns(bj.JmcmWarning, match="Dropped"):
        fit = pig_model(
            data,
            "log(weight) ~ diet + big + bs(feed, df=4)",
            by={"variance": "copper"},
            degrees=(2, (1, 3), 1),
            missing="drop",
            family="student_t",
            decomposition=bj.HPC("arctan"),
            time_origin="subject",
            schedule=[7, 14, 28],
            priors=bj.Priors(variance="smooth", dependence=2),
        ).fit("map", se="sandwich")
    fit.save(path)
    loaded, rows = bj.load(path), data.dropna().head(5)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_series_equal(
        loaded.residuals(), fit.residuals(), check_freq=False, check_index_type=False
    )
    pd.testing.assert_frame_equal(
        loaded.predict(rows, data.dropna()), fit.predict(rows, data.dropna())
    )
    assert "secret" not in loaded.model.data
    loaded.save(path)
    assert_allclose(bj.load(path).model.fit("map").params, fit.params, atol=1e-4)


def test_arviz_opens_a_saved_posterior(posterior, path):
    posterior.save(path)
    xr.testing.assert_equal(az.from_netcdf(path)["posterior"], posterior.idata["posterior"])
    xr.testing.assert_equal(bj.load(path).idata, posterior.idata)
    assert "bayes_jmcm" not in posterior.idata


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failed_save_leaves_the_old_file_whole(fit, path, monkeypatch, failure):
    def fail(_):
        raise failure

    fit.save(path)
    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises((KeyboardInterrupt, bj.JmcmError)):
        fit.save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_truncated_foreign_and_newer_files_are_named(fit, path):
    def set_version():
        with h5py.File(path, "r+") as file:
            file.attrs["bayes_jmcm_format"] = 99

    for spoil, message in [
        (lambda: path.write_bytes(path.read_bytes()[:9000]), "truncated"),
        (lambda: path.write_text("pig,week"), "not a result"),
        (lambda: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a result"),
        (set_version, "newer"),
        (lambda: rewrite_record(path, decomposition=None), "damaged"),
        (path.unlink, "no file"),
    ]:
        fit.save(path)
        spoil()
        with pytest.raises(bj.JmcmError, match=message):
            bj.load(path)


@pytest.mark.parametrize(
    "code",
    [
        "np.savetxt('{0}', week)",
        "week.to_csv('{0}')",
        "I(open('{0}', 'w'))",
        "{{__import__('os').mkdir('{0}')}}",
        "I([week.to_csv('{0}') for week in [week]])",
        "I(np.sqrt.__class__)",
        "C(week, contr.poly.__init__)",
        "I(week + 9**9**9)",
        """C(week, '"+str(open("{0}", "w"))+"')""",
    ],
)
@pytest.mark.parametrize("where", ["mean", "response", "variance"])
def test_loading_runs_no_code_from_the_file(fit, path, code, where):
    code, proof = code.format(path.parent / "proof"), path.parent / "proof"
    fit.save(path)
    settings = {
        "mean": {"formula": f"weight ~ {code}"},
        "response": {"formula": f"{code} ~ 1"},
        "variance": {"variance": code},
    }
    rewrite_record(path, **settings[where])
    with pytest.raises(bj.JmcmError, match=r"not among the functions|cannot call|Cannot read"):
        bj.load(path)
    assert not proof.exists()


class Mine(bj.Decomposition):
    name = "ma"  # a built-in's name must not make it one

    def factor(self, visits):
        return (visits.identity + 2 * visits.dependence) * visits.sd[:, None, :]


def test_what_a_file_cannot_hold_is_supplied_by_the_caller(pigs, path):
    formula = "weight ~ bend(week) + I(litter.clip(3, 20))"
    own = {
        "context": {"bend": np.arctan},
        "decomposition": Mine(),
        "priors": bj.Priors(mean={"week": pm.Normal.dist(3, 1)}),
    }
    fit = pig_model(pigs, formula, **own).fit("map")
    fit.save(path)
    own["formula"] = formula
    for name in own:
        with pytest.raises(bj.JmcmError, match=f"{name}="):
            bj.load(path, **{key: value for key, value in own.items() if key != name})
    with pytest.raises(bj.JmcmError, match="likelihood differs"):
        bj.load(path, **own | {"context": {"bend": np.sqrt}})
    assert_allclose(bj.load(path, **own).predict(pigs.head(3)), fit.predict(pigs.head(3)))


def test_a_columns_name_cannot_smuggle_code_into_a_formula(pigs, path):
    name = f"litter`) + np.savetxt('{path}', litter) + C(`litter"
    with pytest.raises(bj.JmcmError, match="Rename it"):
        pig_model(pigs.rename(columns={"week": name}), time=name, decomposition="un", degrees=None)
    assert not path.exists()
