"""From the text of a file to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from bayes_jmcm.data.labels import place
from bayes_jmcm.errors import DataError, FileError

type Row = tuple[int, list[str]]  # a line's number in its file, and its cells, stripped

WHITESPACE = " "


def split(text: str, separator: str | None, name: str) -> tuple[list[Row], str]:
    """The rows, and the separator, which is found from the first of them if it is not given."""
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", text):
        raise FileError(f"{name} is a web page or XML, not a table. Save it as xlsx or CSV.")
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
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))  # StringIO takes 4 bytes a letter
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    for cells in reader:
        yield line, [cell.strip() for cell in cells]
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
        return "\t" if _is_column_of_visits(lines) else WHITESPACE
    best = max(found, key=lambda separator: found[separator][0])
    # Decimal commas can outnumber the separators, but they are not in the header.
    rival = next(iter(found))
    if best == "," and found[rival][1] <= found[best][1] and rival != best:
        return rival
    spaced = all(" " in line for line in lines) and not re.search(r"(?<!\d),|,(?!\d)", text[:-1])
    return WHITESPACE if best == "," and spaced else best


def _is_column_of_visits(lines: list[str]) -> bool:
    """Whether one word heads labels such as "Week 2", whose spaces are then no separators."""
    if not lines or " " in lines[0] or not all(re.match(r'[^"]*[^\W\d]', x) for x in lines[1:]):
        return False
    try:
        return len(lines) > 1 and bool(place(lines[1:]).times)
    except DataError:
        return False
