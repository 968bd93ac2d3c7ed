"""A formula's text, with its names resolved against the data's columns.

formulaic reads some spellings differently from what a statistician means by them, and cannot take
every column name inside a call. So the text is read here first: those spellings are refused, and
awkward names are replaced by plain ones. `reader` reads the terms, and `expressions` the Python
inside them.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from bayes_jmcm.data.columns import match_column
from bayes_jmcm.design.expressions import LAG, VISIT, Names, earlier, is_plain
from bayes_jmcm.design.reader import STRING, Reader
from bayes_jmcm.errors import ModelError

__all__ = ["LAG", "VISIT", "Formula", "earlier", "parse", "parse_all", "quote", "split"]

_ONE_VALUE = ("response", "time")  # the formulas that are one expression, not a sum of terms
_ALIAS = re.compile(r"\b_[vsf]\d+_")


def quote(column: str) -> str:
    """A column's name as a formula must spell it."""
    if "`" in column:
        raise ModelError(f"A formula cannot name the column {column!r}. Rename it without `.")
    return column if is_plain(column) else f"`{column}`"


@dataclass(frozen=True)
class Formula:
    """One side of a formula.

    Attributes
    ----------
    text
        What the user wrote.
    code
        What formulaic is given.
    variables
        For each name in `code`, the column that it stands for.
    columns
        The data's columns that are used, at either visit of a pair.
    factors
        Those that stand directly inside `C()`.
    texts
        For each name in `code` that stands for text, that text.
    levels
        For each of those that names a level or a time, the column that it belongs to.
    values
        What some of those mean in their column, such as 12 for "Week 12".
    copies
        For each name in `code` that stands for a further use of a transform, that transform.
    one_value
        Whether it is one expression, as a response is, rather than a sum of terms.
    """

    text: str
    code: str
    variables: dict[str, str]
    columns: tuple[str, ...]
    factors: tuple[str, ...]
    texts: dict[str, str] = field(default_factory=dict)
    levels: dict[str, str] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    copies: dict[str, str] = field(default_factory=dict)
    one_value: bool = False

    @property
    def title(self) -> str:
        """`text` without the backticks that quote names."""
        return self.text.replace("`", "")

    def display(self, code: str) -> str:
        """A term's name with the columns' own names put back."""
        return self.restore(code, self.variables)

    def source(self, code: str) -> str:
        """A piece of `code` as the user would write it."""
        spellings = {earlier(name): earlier(quote(name)) for name in self.columns}
        spellings |= {name: quote(name) for name in self.columns}
        names = {alias: spellings.get(name, name) for alias, name in self.variables.items()}
        return self.restore(code, names)

    def restore(self, code: str, names: Mapping[str, str]) -> str:
        """A piece of `code` with its text and transforms put back, and these names for columns."""
        texts = {alias: repr(text) for alias, text in self.texts.items()}
        originals = {**names, **texts, **self.copies}
        return _ALIAS.sub(lambda found: originals.get(found[0], found[0]), code)


def split(formula: object) -> tuple[str, str]:
    """The two sides of "response ~ terms"."""
    sides = split_at(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides):
        raise ModelError(f"The formula must read 'response ~ terms', not {formula!r}.")
    return sides[0], sides[1]


def split_at(text: str, mark: str) -> list[str]:
    """Split text at each `mark` that is outside quotes and brackets."""
    pieces, depth = [""], 0
    for token in re.findall(rf"`[^`]*`|{STRING}|.", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == mark and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def parse_all(
    formula: str,
    variance: str,
    dependence: str,
    columns: Collection[str],
    context: Mapping[str, Any],
    variance_by: str | None = None,
) -> dict[str, Formula]:
    """The response and the three parts. `variance_by` is a column to add as a factor."""
    response, mean = split(formula)
    if variance_by is not None and isinstance(variance, str):
        rest = variance.strip().removeprefix("~").strip()
        factor = f"C({quote(variance_by)})"
        variance = factor if rest == "1" else f"{factor} + {rest}"
    texts = {"response": response, "mean": mean, "variance": variance, "dependence": dependence}
    return {part: parse(text, part, columns, context) for part, text in texts.items()}


def parse(text: object, part: str, columns: Collection[str], context: Mapping[str, Any]) -> Formula:
    """Resolve one side of a formula. `part` names a regression, or else what one value means."""
    if not isinstance(text, str) or not text.strip():
        raise ModelError(f"The {part} formula must be text such as '1' or 'age', not {text!r}.")
    return _parse(text.strip(), part, tuple(columns), frozenset(context))


@lru_cache(maxsize=64)
def _parse(text: str, part: str, columns: tuple[str, ...], context: frozenset[str]) -> Formula:
    """The reading depends on names alone, so models that differ in other ways share it."""
    if text == "1" and part not in _ONE_VALUE:
        return Formula(text, text, {}, (), ())
    names = Names(part, columns, context)
    if part not in _ONE_VALUE:
        code = Reader(names, text).terms()
    elif (whole := match_column(text, columns)) is not None:
        code = f"0 + I({names.column(whole)})"
    else:
        code = "0 + " + Reader(names, text).python(f"I({text})")
    return Formula(
        text,
        code,
        names.variables,
        tuple(names.used),
        tuple(names.factors),
        texts={alias: each for (each, _), alias in names.texts.items()},
        levels={alias: column for (_, column), alias in names.texts.items() if column},
        copies={alias: name for (name, _), alias in names.copies.items()},
        one_value=part in _ONE_VALUE,
    )
