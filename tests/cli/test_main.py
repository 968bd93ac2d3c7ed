"""How the command ends, as a process of its own."""

import os
import pty
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest

import bayes_jmcm as bj

COMMAND = str(Path(sys.executable).with_name("bayes-jmcm"))
MODEL = ["pigs.csv", "weight ~ week", "--subject", "pig", "--time", "week"]
pytestmark = pytest.mark.usefixtures("run")  # for its folder


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A suite that runs in the background ignores Ctrl-C, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def signalled(event, condition, number):
    """Run `fit --out`, and send it a signal at the first audit event that meets a condition."""
    code = f"""
import os, sys
sent = []
def send(event, details):
    if event == {event!r} and not sent and {condition}:
        sent.append(True)
        os.kill(os.getpid(), {int(number)})
sys.addaudithook(send)
from bayes_jmcm.cli.main import main
main()"""
    arguments = [sys.executable, "-c", code, "fit", *MODEL, "--out", "out"]
    return subprocess.run(arguments, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("module", ["typer", "rich", "numpy"])
def test_an_early_ctrl_c_has_no_traceback(module):
    done = signalled("import", f"details[0] == {module!r}", signal.SIGINT)
    assert (done.returncode, done.stderr) == (130, "\nInterrupted.\n")


def test_a_kill_while_files_are_written_leaves_them_whole_and_no_draft():
    done = signalled("open", "str(details[0]).startswith('out/')", signal.SIGTERM)
    assert done.returncode == 143
    assert not list(Path().rglob(".*"))
    assert Path("out/report.html").read_text().rstrip().endswith("</html>")
    assert bj.load("out/result.nc").converged


def test_a_terminal_shows_progress_and_ctrl_c_ends_sampling():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    arguments = [COMMAND, "sample", *MODEL, "--draws", "100000", "--out", "out"]
    with subprocess.Popen(arguments, stderr=terminal) as process:
        os.close(terminal)
        seen = b""
        while b"NUTS" not in seen:
            seen += os.read(reader, 100)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
    os.close(reader)
    assert [path.name for path in Path().iterdir()] == ["pigs.csv"]


def test_a_reader_that_stops_early_does_not_cost_the_folder():
    arguments = [COMMAND, "fit", *MODEL, "--out", "out"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert (process.returncode, Path("out/result.nc").is_file()) == (0, True)
