import signal
import sys

import pytest

from bayes_jmcm.cli.main import main
from bayes_jmcm.signals import ENDING


@pytest.fixture
def run(pigs, tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a folder that holds pigs.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONWARNINGS", "")  # so that it is put back
    pigs.to_csv("pigs.csv", index=False)
    handlers = {number: signal.getsignal(number) for number in ENDING}

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayes-jmcm", *arguments])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code or 0, *capsys.readouterr()

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
