"""From bytes to text, saying so whenever the encoding is a guess."""

import codecs
import re
from collections.abc import Iterable

from bayes_jmcm.errors import DataWarning, FileError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_encoding(encoding: str) -> None:
    """Refuse a name that is not an encoding of text."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError) as error:
        raise FileError(f"There is no encoding {encoding!r}.") from error


def decode(raw: bytes, encoding: str | None, name: str) -> str:
    """A text file's text, with plain line ends."""
    encoding = encoding or next((_MARKS[mark] for mark in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            raise FileError(f"{name} is not text in {encoding}: {error}.") from error
        if _is_mostly_utf8(mixed := raw.decode(errors="replace")):
            line = mixed.partition("\ufffd")[0].count("\n") + 1
            raise FileError(
                f"{name} looks like UTF-8, but line {line} has a byte that is not. Correct it, or "
                "name the encoding (encoding=, or --encoding)."
            ) from error
        guessed, text = True, _as_windows(raw)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if control := re.search(r"[\x00-\x08]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(
            f"{name} is not a text table: line {line} has the control character {control[0]!r}. If "
            "another program wrote it, give it that format's ending, or save it as CSV."
        )
    if guessed:
        _warn_of_guess(text, name)
    return re.sub(r"\r+\n|\r", "\n", text)


def decode_each(raws: Iterable[bytes], encoding: str | None, name: str) -> dict[bytes, str]:
    """The text of each name, label or cell from a file that does not state its encoding."""
    texts, guesses = {}, []
    for raw in dict.fromkeys(raws):
        try:
            texts[raw] = raw.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None:
                raise FileError(f"{name} has text that is not in {encoding}: {raw!r}.") from error
            texts[raw] = _as_windows(raw)
            guesses.append(texts[raw])
    _warn_of_guess(" ".join(guesses), name)
    return texts


def _is_mostly_utf8(text: str) -> bool:
    return len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > text.count("\ufffd")


def _as_windows(raw: bytes) -> str:
    return raw.decode("cp1252", errors="backslashreplace")


def _warn_of_guess(text: str, name: str) -> None:
    if word := re.search(r"\w*[^\x00-\x7f]\w*", text):
        warn(
            f"{name} is not UTF-8, so it was read as Windows-1252, which gives {word[0]!r}. If "
            "that is wrong, name the encoding (encoding=, or --encoding), such as cp1250 or "
            "cp1251.",
            DataWarning,
        )
