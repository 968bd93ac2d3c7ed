"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from bayes_jmcm.errors import DataWarning, FileError, warn

type Row = tuple[int, list[str]]  # a line's number in its file, and its cells

WHITESPACE = " "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(raw: bytes, encoding: str | None, name: str) -> str:
    """The file's text, with plain line ends."""
    encoding = encoding or next((_MARKS[mark] for mark in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    guess = None
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise FileError(f"There is no encoding {encoding!r}.") from error
    except UnicodeError as error:
        if encoding is not None:
            raise FileError(f"{name} is not text in {encoding}: {error}.") from error
        if len(
            re.findall(r"[^\x00-\x7f\ufffd]", mixed := raw.decode(errors="replace"))
        ) > mixed.count("\ufffd"):
            line = mixed.partition("\ufffd")[0].count("\n") + 1
            raise FileError(
                f"{name} looks like UTF-8, but line {line} has a byte that is not. Correct it, or "
                "name the encoding (encoding=, or --encoding)."
            ) from error
        guess = text = raw.decode("cp1252", errors="backslashreplace")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if control := re.search(r"[\x00-\x08]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(
            f"{name} is not a text table: line {line} has the control character {control[0]!r}. If "
            "the file is compressed, unpack it first."
        )
    if guess is not None and (word := re.search(r"\w*[^\x00-\x7f]\w*", guess)):
        warn(
            f"{name} is not UTF-8, so it was read as Windows-1252, which gives {word[0]!r}. If "
            "that is wrong, name the encoding (encoding=, or --encoding), such as cp1250 or "
            "cp1251.",
            DataWarning,
        )
    return re.sub(r"\r+\n|\r", "\n", text)


def split(text: str, separator: str | None, name: str) -> tuple[list[Row], str]:
    """The rows, and the separator, which is found from the first of them if it is not given."""
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's way to say it
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator) or _sniff(text[:200_000])
    if len(separator) != 1:
        raise FileError(f"The separator must be one character, not {separator!r}.")
    rows: list[Row] = []
    try:
        rows.extend(_rows(text, separator))
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise FileError(
            f"Cannot read {name} from line {line} on: {error}. Check its quotes."
        ) from error
    return rows, separator


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == WHITESPACE:
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    else:  # spaces after a closing quote are harmless, but a quote that never closes is not
        text = re.sub(
            rf'(?m)(?<=[^"\n{re.escape(separator)}]") +(?={re.escape(separator)}|$)', "", text
        )
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _sniff(text: str) -> str:
    """The separator that gives most rows the same, large, number of cells."""
    found, lines = {}, [line.strip(" ") for line in text.split("\n") if line.strip()][:200]
    for separator in "\t;|,":
        widths = [re.sub(r'"[^"]*"', "", line).count(separator) for line in lines]
        width, count = Counter(widths).most_common(1)[0] if widths else (0, 0)
        if width and count >= len(widths) / 2 - 1:
            found[separator] = (
                width,
                next(i for i, each in enumerate(widths) if each >= width - 1 and each),
            )
    if not found:
        return WHITESPACE
    best = max(found, key=lambda separator: found[separator][0])
    # Decimal commas can outnumber the separators, but they are not in the header.
    rival = next(iter(found))
    if best == "," and found[rival][1] <= found[best][1] and rival != best:
        return rival
    spaced = all(" " in line for line in lines) and not re.search(r"(?<!\d),|,(?!\d)", text[:-1])
    return WHITESPACE if best == "," and spaced else best
