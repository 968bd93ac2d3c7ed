"""Writing to the terminal."""

import os
import re
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from bayes_jmcm.errors import FileError

_warned: set[str] = set()


def show(text: str) -> None:
    """Print a result, with no markup and no control characters that a terminal would obey."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(_inert(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Python would try again, and complain, as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has had enough
            raise FileError(f"Cannot write to standard output: {error.strerror}.") from error


def show_summary(text: str, converged: bool) -> None:
    """Print a result's summary, without repeating warnings unless it goes to a file of its own."""
    lines = text.split("\n")
    if not _output_is_kept_apart() and _warned.intersection(lines):
        lines = [line for line in lines if line not in _warned]
        lines.append(
            "Mind the warnings above." if converged else "NOT CONVERGED: see the warnings above."
        )
    show("\n".join(lines))


def note(kind: str, text: str) -> None:
    """Print a message to standard error."""
    style = {"Error": "bold red", "Warning": "bold yellow"}.get(kind, "bold")
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{kind}: ", style), _inert(text)))


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print each warning once, however many tables, figures and fits give it."""
    _warned.clear()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in _warned:
            _warned.add(str(message))
            note("Warning", str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show_once
        yield


def _output_is_kept_apart() -> bool:
    try:
        output, messages = os.fstat(sys.stdout.fileno()), os.fstat(sys.stderr.fileno())
    except OSError:
        return False
    return stat.S_ISREG(output.st_mode) and not os.path.samestat(output, messages)


def _inert(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
