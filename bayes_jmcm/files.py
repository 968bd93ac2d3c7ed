"""Writing files so that a failure or a signal leaves the old ones whole, and no draft behind.

Contents are made in memory first. Libraries that write for themselves cannot all survive a full
disk, and a draft that exists for a moment only can be shielded from signals.
"""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_jmcm.errors import FileError
from bayes_jmcm.signals import uninterrupted


def as_path(path: object) -> Path:
    """A user's path, with `~` expanded."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        shown = repr(path) if isinstance(text, str | None) else f"a {type(path).__name__}"
        raise FileError(f"Give the path of a file, as text or a Path, not {shown}.")
    return Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises for ~nobody)


def write_file(path: str | Path, content: bytes) -> None:
    """Replace a file, or the one that it links to, only once the new one is whole."""
    given = as_path(path)
    with uninterrupted(), _reporting(given), ExitStack() as cleanup:
        target = given.resolve()
        if not target.parent.is_dir():
            raise FileError(f"Cannot write {given}: the folder {given.parent} does not exist.")
        _draft(target, content, cleanup).replace(target)


def write_folder(folder: Path, files: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """Write these files and remove those, all together. After a failure nothing has changed."""
    with uninterrupted(), ExitStack() as undo:
        with _reporting(folder):
            for new in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
                new.mkdir(exist_ok=True)
                undo.callback(_try, new.rmdir)
        drafts, old = {}, []
        for name, content in files.items():
            with _reporting(folder / name):
                drafts[name] = _draft(folder / name, content, undo)
        for name in dict.fromkeys([*files, *remove]):
            target = folder / name
            with _reporting(target):
                if target.is_file() or target.is_symlink():
                    old.append(target.replace(_hidden_beside(target)))
                    undo.callback(_try, old[-1].replace, target)
                if name in drafts:
                    drafts[name].replace(target)
                    undo.callback(_try, target.unlink)
        undo.pop_all()
        for file in old:
            _try(file.unlink)


def check_replaceable(target: Path) -> None:
    """Refuse to put a file in the place of a folder or a device."""
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise FileError(f"Cannot write {target}: it is {kind}. Move it, or choose another name.")


def _draft(target: Path, content: bytes, cleanup: ExitStack) -> Path:
    """A hidden file with the content, safely on the disk, which `cleanup` removes."""
    check_replaceable(target)
    draft = _hidden_beside(target)
    cleanup.callback(_try, draft.unlink)
    with draft.open("xb") as file:
        if target.is_file():
            shutil.copymode(target, draft)  # a private file stays private
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return draft


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}{target.suffix}")


def _try(step: Callable[..., object], *arguments: Path) -> None:
    with suppress(OSError):
        step(*arguments)


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from error
