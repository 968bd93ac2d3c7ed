"""From rows of cells to named columns of text: finding the header, and checking each row."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from bayes_jmcm.errors import DataError, DataWarning, listing, warn
from bayes_jmcm.io.cells import MISSING
from bayes_jmcm.io.delimited import Row


def to_columns(
    rows: Sequence[Row], name: str, by_spaces: bool, header_row: int | None
) -> pd.DataFrame:
    """Text on the file's line numbers. `by_spaces` says that a row cannot hold an empty cell."""
    rows = [row for row in rows if any(row[1]) and row[0] >= (header_row or 0)]
    at = _find_header(rows[:200], by_spaces) if rows and not header_row else 0
    if len(rows) <= at + 1:
        raise DataError(f"{name} is empty: it has no rows under a header.")
    (line, header), body = rows[at], _without_notes(rows[at + 1 :], len(rows[at][1]), name)
    if all(_is_value(cell) for cell in header if cell):
        raise DataError(
            f"{name} has no header: line {line} holds values. Add a row of column names."
        )

    # R's write.table gives its row names no cell in the header.
    longer = all(len(cells) == len(header) + 1 for _, cells in body) and any(c[-1] for _, c in body)
    if longer and len({cells[0] for _, cells in body}) == len(body):
        header = ["", *header]
    _check_lengths(body, header, name, by_spaces)
    width = len(header)
    cells = [row if len(row) == width else (row + [""] * width)[:width] for _, row in body]
    frame = pd.DataFrame(cells, [line for line, _ in body], dtype=object)

    names = {}
    for i, title in enumerate(header):
        if title:
            names[i] = str(title).replace("\n", " ")
        elif frame[i].any() and not (i == 0 and _counts_rows(frame[0])):
            names[i] = "row_name" if i == 0 else f"column_{i + 1}"
    if twice := [title for title, count in Counter(names.values()).items() if count > 1]:
        raise DataError(
            f"{name} has more than one column named {listing(map(repr, twice))}. Rename one."
        )
    return frame[list(names)].rename(columns=names)


def _counts_rows(cells: pd.Series) -> bool:
    """Whether a column is the row numbers that pandas or R writes, from 0 or from 1."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def _is_value(cell: str) -> bool:
    return cell in MISSING or bool(re.fullmatch(r"[-+−]?[\d.,]*\d[\d.,:/eE +-]*", cell))


def _has_value(row: Row) -> bool:
    return any(_is_value(cell) for cell in row[1] if cell)


def _find_header(rows: Sequence[Row], by_spaces: bool) -> int:
    """The first row that fills most of the columns in use, unless a better one follows it."""
    counts = Counter(i for _, cells in rows for i, cell in enumerate(cells) if cell)
    usual = {i for i, count in counts.items() if count >= len(rows) / 2}
    filled = [sum(bool(cell) and i in usual for i, cell in enumerate(cells)) for _, cells in rows]
    for i, (_, cells) in enumerate(rows):  # lines such as "Study:, 12" describe the table
        first, *rest = filter(None, cells)
        if first.endswith(":") and not any(cell.endswith(":") for cell in rest):
            filled[i] = 0
    # The column of row names has no name, so of two columns a header may fill only the second.
    unnamed = [len(usual) == 2 and 0 in usual and not cells[0] for _, cells in rows]
    at = next((i for i, count in enumerate(filled) if count + unnamed[i] > len(usual) / 2), 0)
    for i in range(at + 1, len(rows) - 1):
        if filled[i] > len(usual) / 2:
            if _has_value(rows[i]):
                break
            apart = by_spaces or rows[i][0] > rows[i - 1][0] + 1 or rows[at][1][0].startswith("#")
            better = filled[i] + (apart or _has_value(rows[at])) > filled[at]
            if better and _has_value(rows[-1]):
                at = i
    return at


def _without_notes(body: Sequence[Row], width: int, name: str) -> Sequence[Row]:
    """The rows without any sentences under the table."""
    end = len(body)
    while end > 1 and width > 2 and not any(body[end - 1][1][1:]) and " " in body[end - 1][1][0]:
        end -= 1
    if end < len(body):
        line, cells = body[end]
        warn(
            f"{name} has a note under the table from line {line} on, {cells[0]!r}, which was "
            "left out.",
            DataWarning,
        )
    return body[:end]


def _check_lengths(body: Sequence[Row], header: Sequence[str], name: str, by_spaces: bool) -> None:
    width = max(i for i, title in enumerate(header) if title) + 1
    short = [(line, cells) for line, cells in body if len(cells) < width]
    long = [(line, cells) for line, cells in body if any(cells[len(header) :])]
    if wrong := long or (short if by_spaces else []):
        raise DataError(
            f"Line {wrong[0][0]} of {name} has {len(wrong[0][1])} values, but the header has "
            f"{width}. Put quotes around values that hold the separator, and write NA for missing "
            "ones."
        )
    if short:
        warn(
            f"Line {listing((line for line, _ in short), 5)} of {name} has fewer values than the "
            "header. Its last columns were taken to be missing: check that none was skipped.",
            DataWarning,
        )
