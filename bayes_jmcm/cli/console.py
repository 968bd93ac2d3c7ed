"""Writing to the terminal."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from bayes_jmcm.errors import FileError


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


def note(kind: str, text: str) -> None:
    """Print a message to standard error."""
    style = {"Error": "bold red", "Warning": "bold yellow"}.get(kind, "bold")
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{kind}: ", style), _inert(text)))


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print each warning once, however many tables, figures and fits give it."""
    seen: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            note("Warning", str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show_once
        yield


def _inert(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
