"""How the command's process starts and ends."""

import os
import signal
import sys

from bayes_jmcm.signals import ENDING


def main() -> None:
    """Run the command line."""
    for number in ENDING:
        if signal.getsignal(number) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(number, _end)
    os.environ.setdefault("MPLBACKEND", "Agg")
    # After an interrupt, joblib's helper process would list the workers' locks as it frees them.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    # Imported only now, so that Ctrl-C ends the command cleanly while they load.
    from bayes_jmcm.cli import commands, console, options
    from bayes_jmcm.errors import JmcmError

    try:
        with console.showing_warnings():
            commands.app()
    except JmcmError as error:
        console.note("Error", str(error))
        sys.exit(options.MISTAKE)


def _end(number: int, _: object) -> None:
    """End at once. Compilers and samplers swallow or delay a KeyboardInterrupt."""
    try:
        # If there are workers it has been imported, and if not it may be half-way there.
        for worker in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
            worker.terminate()
        os.write(2, b"\nInterrupted.\n")
    finally:
        os._exit(128 + number)
