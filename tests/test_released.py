"""A program written for the released package keeps working, with the same numbers.

The expected values are those of the released code: see tests/released.py.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_jmcm as bj
from bayes_jmcm.cli.commands import app
from tests import released

PINNED = json.loads((Path(__file__).parent / "fixtures" / "released.json").read_text("utf-8"))
# (callable or command, parameter or flag) whose default is spelled anew, with the same behaviour.
RESPELLED_DEFAULTS = {
    (owner, name if owner != "sample" else "--" + name.replace("_", "-"))
    for owner in ("Model.sample", "prior_sensitivity", "sample")
    for name in ("draws", "tune", "target_accept")
}


def test_public_names_remain():
    pinned = {*PINNED["signatures"], *PINNED["members"], *PINNED["bases"]}
    assert {name for name in pinned if "." not in name} <= set(bj.__all__)


def test_documented_members_remain():
    for path, names in PINNED["members"].items():
        cls = released.find(path)
        assert set(names) - {*released.members(cls), *dir(cls)} == set(), path


def test_a_model_still_tells_its_arguments(model):
    told = [getattr(model, name) for name in ("formula", "variance", "dependence", "subject")]
    assert told == ["weight ~ 1", "1", "1", "pig"]
    told = [getattr(model, name) for name in ("time", "family", "link", "missing", "degrees")]
    assert told == ["week", "normal", "identity", "raise", (3, 2, 2)]
    assert (model.decomposition, len(model.data)) == (bj.HPC(), 861)
    assert isinstance(model.priors, bj.Priors)
    assert not model.by


def test_errors_and_warnings_are_caught_as_before():
    for path, bases in PINNED["bases"].items():
        assert set(bases) <= {base.__name__ for base in inspect.getmro(released.find(path))}


def test_released_calls_still_bind():
    for path, old in PINNED["signatures"].items():
        new = released.parameters(released.find(path))
        positional = [name for name, kind, _ in old if kind.startswith("POSITIONAL")]
        now_positional = [name for name, kind, _ in new if kind.startswith("POSITIONAL")]
        assert now_positional[: len(positional)] == positional, path
        defaults = {name: default for name, _, default in new}
        for name, _, default in old:
            assert name in defaults, (path, name)
            if default is not None and (path, name) not in RESPELLED_DEFAULTS:
                assert defaults[name] == default, (path, name)
        required = {name for name, kind, default in new if default is None and "VAR" not in kind}
        assert required <= {name for name, _, default in old if default is None}, path


@pytest.mark.parametrize("command", PINNED["flags"])
def test_released_command_lines_still_parse(command):
    old, new = PINNED["flags"][command], released.flags(app)[command]
    assert new["arguments"] == old["arguments"]
    assert set(new["required"]) <= set(old["required"])
    for flag, meaning in old["flags"].items():
        if (command, flag) in RESPELLED_DEFAULTS:
            meaning = meaning | {"default": new["flags"][flag]["default"]}
        assert new["flags"][flag] == meaning, flag


@pytest.mark.parametrize("case", PINNED["numbers"])
def test_released_numbers_remain(case):
    tables = released.numbers(case)
    for name, old in PINNED["numbers"][case].items():
        for column, expected in old.items():
            found, where = tables[name][column], f"{name}: {column}"
            if any(isinstance(value, str) for value in expected):
                assert found == expected, where
            else:
                # A fit stops within 1e-5 standard errors of its optimum, from any side.
                tolerance = {"rtol": 1e-7} if name == "scores" else {"rtol": 1e-4, "atol": 2e-5}
                found, expected = np.array(found, float), np.array(expected, float)
                assert_allclose(found, expected, err_msg=where, **tolerance)
