"""The kernels' disk cache, on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import bayes_jmcm

CODE = """
import numpy as np
from bayes_jmcm.decompositions import BUILT_IN
print(BUILT_IN["ma"].kernel.forward(np.zeros({0}), np.zeros(0), np.zeros({0}, int))[0][0])
"""


def run(folder, size=1, **environment):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")} | environment
    done = subprocess.run(
        [sys.executable, "-c", CODE.format(size)],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return float(done.stdout), "compiling" in done.stderr


def copy_of_package(folder):
    source = Path(bayes_jmcm.__file__).parent
    return shutil.copytree(
        source, folder / "bayes_jmcm", ignore=shutil.ignore_patterns("__pycache__")
    )


def test_kernels_are_kept_until_a_helper_in_another_file_changes(tmp_path):
    helper = copy_of_package(tmp_path) / "decompositions/elementary.py"
    assert run(tmp_path) == (1.0, True)
    assert run(tmp_path, size=5) == (1.0, False)
    helper.write_text(helper.read_text().replace("*= powers[i]", "*= 3 * powers[i]"))
    assert run(tmp_path) == (3.0, True)


def test_a_read_only_install_uses_the_users_cache_or_none(tmp_path):
    # A file in the folder's place stops root from writing too.
    (blocked := copy_of_package(tmp_path) / "decompositions/__pycache__").touch()
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [run(tmp_path, **home), run(tmp_path, **home)] == [(1.0, True), (1.0, False)]
    assert run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (1.0, True)
