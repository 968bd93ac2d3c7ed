"""Writing to the terminal, and to a folder all at once."""

import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.text import Text

from bayes_jmcm.errors import FileError

_drafts: list[str] = []


def show(text: str) -> None:
    """Print a result, with no markup and no control characters that a terminal would obey."""
    encoding = sys.stdout.encoding or "utf-8"
    print(_inert(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def note(kind: str, text: str) -> None:
    """Print a message to standard error."""
    style = {"Error": "bold red", "Warning": "bold yellow"}.get(kind, "bold")
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{kind}: ", style), _inert(text)))


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A place to write files, which move to `folder` together once all are whole."""
    try:
        beside = next(
            each for each in (folder.resolve(), *folder.resolve().parents) if each.exists()
        )
        _drafts.append(tempfile.mkdtemp(prefix=".draft-", dir=beside))
        yield Path(_drafts[-1])
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # too late to stop cleanly
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file in Path(_drafts[-1]).iterdir():
                file.replace(folder / file.name)
        finally:
            signal.signal(signal.SIGINT, handler)
    except OSError as error:
        raise FileError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        discard_drafts()


def discard_drafts() -> None:
    """Remove whatever has not been moved into place."""
    while _drafts:
        shutil.rmtree(_drafts.pop(), ignore_errors=True)


def _inert(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
