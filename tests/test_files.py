import errno
import io
import itertools
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bayes_jmcm as bj
from bayes_jmcm.files import write_file, write_folder

OLD = {"a": b"old", "b": b"old", "stale": b"old", "notes": b"mine"}
NEW = {"a": b"new", "b": b"new", "c": b"new"}


@pytest.fixture
def folder(tmp_path):
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def disturb(monkeypatch, step, action):
    """Take an action just before the given one of the calls that change the disk."""
    count = itertools.count()
    for name in ("fsync", "replace"):

        def call(*arguments, original=getattr(os, name)):  # noqa: B008
            if next(count) == step:
                action()
            return original(*arguments)

        monkeypatch.setattr(os, name, call)


def fill_the_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


# Three drafts are written, three old files are moved aside, and three new ones are moved in.
@pytest.mark.parametrize("step", range(9))
def test_a_failure_at_any_step_leaves_the_folder_as_it_was(folder, monkeypatch, step):
    disturb(monkeypatch, step, fill_the_disk)
    with pytest.raises(bj.JmcmError, match="No space left"):
        write_folder(folder, NEW, remove=["stale", "a"])
    assert contents(folder) == OLD


@pytest.mark.parametrize("step", range(9))
def test_ctrl_c_at_any_step_waits_until_all_files_are_new(folder, monkeypatch, step):
    disturb(monkeypatch, step, lambda: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_folder(folder, NEW, remove=["stale", "a"])
    signal.signal(signal.SIGINT, handler)
    assert contents(folder) == NEW | {"notes": b"mine"}


def test_a_failure_leaves_no_new_folder(tmp_path, monkeypatch):
    disturb(monkeypatch, 1, fill_the_disk)
    with pytest.raises(bj.JmcmError, match="No space left"):
        write_folder(tmp_path / "new" / "out", NEW)
    assert contents(tmp_path) == {}


def test_a_file_keeps_its_privacy_and_its_links_from_any_thread(folder):
    (folder / "a").chmod(0o600)
    (folder / "link").symlink_to("a")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write_file, folder / "link", b"new").result()
    assert contents(folder) == OLD | {"a": b"new", "link": b"new"}
    assert (folder / "a").stat().st_mode & 0o777 == 0o600


def test_a_folder_or_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(bj.JmcmError, match="not an ordinary file"):
        write_file(tmp_path / "pipe", b"new")
    with pytest.raises(bj.JmcmError, match="it is a folder"):
        write_file(tmp_path, b"new")


@pytest.mark.parametrize("path", [None, 3, "", b"fit.nc", "fit\0.nc", io.BytesIO(), [Path("a")]])
def test_what_is_not_a_path_is_named(fit, path):
    for use in (fit.save, fit.report, bj.load):
        with pytest.raises(bj.JmcmError, match="Give the path of a file"):
            use(path)


def test_a_save_that_runs_out_of_room_leaves_python_and_the_old_file_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    before = contents(tmp_path)
    code = """
import gc, resource, bayes_jmcm as bj
fit = bj.load("fit.nc")
resource.setrlimit(resource.RLIMIT_FSIZE, (8192, -1))
try:
    fit.save("fit.nc")
except bj.JmcmError as error:
    print(error)
gc.collect()"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("Cannot write fit.nc: File too large.\n", "")
    assert contents(tmp_path) == before
