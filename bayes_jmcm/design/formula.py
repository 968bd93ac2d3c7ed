"""A formula's text, with its names resolved against the data's columns.

formulaic reads some spellings differently from what a statistician means by them, and cannot take
every column name inside a call. So the text is scanned once here: those spellings are refused,
and awkward names are replaced by plain ones.
"""

import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayes_jmcm.data.columns import find_column, match_column
from bayes_jmcm.errors import ModelError

LAG = "lag"
VISIT = "visit"
FUNCTIONS = (
    *("sqrt", "log", "log2", "log10", "exp", "abs", "I", "C", "Treatment", "Sum"),
    *("poly", "bs", "cr", "cs", "cc", "center", "scale"),
)
_ONE_VALUE = ("response", "time")  # the formulas that are one expression, not a sum of terms
_MODULES = ("np", "contr")
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d]\w*(?:\.\w+)*"


def earlier(column: str) -> str:
    """The name, in a table of pairs, of a column's value at the earlier visit."""
    return f"earlier({column})"


def quote(column: str) -> str:
    """A column's name as a formula must spell it."""
    if "`" in column:
        raise ModelError(f"A formula cannot name the column {column!r}. Rename it without `.")
    return column if _is_plain(column) else f"`{column}`"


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
    """

    text: str
    code: str
    variables: dict[str, str]
    columns: tuple[str, ...]
    factors: tuple[str, ...]

    @property
    def title(self) -> str:
        """`text` without the backticks that quote names."""
        return self.text.replace("`", "")

    def display(self, code: str) -> str:
        """A term's name with the columns' own names put back."""
        return re.sub(r"\b_v\d+_", lambda found: self.variables.get(found[0], found[0]), code)

    def source(self, code: str) -> str:
        """A piece of `code` as the user would write it."""
        spellings = {earlier(name): earlier(quote(name)) for name in self.columns}
        spellings |= {name: quote(name) for name in self.columns}
        return re.sub(r"\b_v\d+_", lambda found: spellings[self.variables[found[0]]], code)


def split(formula: object) -> tuple[str, str]:
    """The two sides of "response ~ terms"."""
    sides = split_at(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides):
        raise ModelError(f"The formula must read 'response ~ terms', not {formula!r}.")
    return sides[0], sides[1]


def split_at(text: str, mark: str) -> list[str]:
    """Split text at each `mark` that is outside quotes and brackets."""
    pieces, depth = [""], 0
    for token in re.findall(rf"`[^`]*`|{_STRING}|.", text, re.DOTALL):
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
        variance = f"C({quote(variance_by)})" + f" + {rest}" * (rest != "1")
    texts = {"response": response, "mean": mean, "variance": variance, "dependence": dependence}
    return {part: parse(text, part, columns, context) for part, text in texts.items()}


def parse(text: object, part: str, columns: Collection[str], context: Mapping[str, Any]) -> Formula:
    """Resolve one side of a formula. `part` names a regression, or else what one value means."""
    if not isinstance(text, str) or not text.strip():
        raise ModelError(f"The {part} formula must be text such as '1' or 'age', not {text!r}.")
    text = text.strip()
    scanner = _Scanner(part, columns, context)
    if part not in _ONE_VALUE:
        code = scanner.scan(text.removeprefix("~"))
    elif (whole := match_column(text, columns)) is not None:
        code = f"0 + I({scanner.column(whole)})"
    else:
        code = "0 + " + scanner.scan(f"I({text})")
    return Formula(text, code, scanner.variables, tuple(scanner.used), tuple(scanner.factors))


def _is_plain(name: str) -> bool:
    reserved = keyword.iskeyword(name) or name in (*FUNCTIONS, *_MODULES, "Intercept")
    return name.isascii() and name.isidentifier() and not name.startswith("_") and not reserved


@dataclass
class _Scanner:
    part: str
    columns: Collection[str]
    context: Mapping[str, Any]
    variables: dict[str, str] = field(default_factory=dict)
    used: dict[str, None] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)

    def scan(self, text: str) -> str:
        """The text with each column replaced by a name that formulaic can take."""
        spaced = sorted(c for c in self.columns if re.fullmatch(r"[^\W\d][\w.]*( [\w.]+)+", c))
        names = "|".join([*(rf"(?i:{re.escape(c)})(?![\w.])" for c in reversed(spaced)), _NAME])
        name = rf"`[^`]*`|{names}"
        tokens = rf"{_STRING}|{_NUMBER}|earlier\s*\(\s*(?P<earlier>{name})\s*\)|(?P<name>{name})"
        code = ""
        brackets: list[tuple[bool, int]] = []  # whether each holds Python, and where it opened
        group = ""  # the bracketed terms that closed last
        for found in re.finditer(rf"{tokens}|\*\*|.", text, re.DOTALL):
            token, before = found[0], code.rstrip()
            in_python = any(python for python, _ in brackets)
            if found["earlier"]:
                token = self._earlier(found["earlier"].strip("`"))
            elif found["name"] and not before.endswith("."):
                token = self._name(token, before, text[found.end() :].lstrip(), in_python)
            elif token in "([{":
                brackets.append((token != "(" or bool(re.search(r"\w$", before)), len(before)))
            elif token in ")]}" and brackets:
                python, opened = brackets.pop()
                group = "" if python else code[opened:]
            elif token in ("^", "**"):
                interactions = not in_python and before.endswith(")") and "+" in group
                if not (interactions or (in_python and token == "**")):
                    raise ModelError(
                        f"In the {self.part} formula {text!r}, {token} does not raise to a power. "
                        "Write I(x**2), or poly(x, 2), or use degrees= for powers of time and lag."
                    )
            elif token in "|~" and not in_python:
                raise ModelError(
                    f"The {self.part} formula {text!r} cannot hold {token!r}. Give the subject, "
                    "the time, the variance and the dependence by keyword, or use bj.jmcm."
                )
            code += token
        return code.strip()

    def column(self, name: str) -> str:
        """The plain name for a column of the data, or for the visit's number."""
        return self._variable(self._resolve(name))

    def _resolve(self, name: str) -> str:
        if name != VISIT or match_column(name, self.columns) is not None:
            name = find_column(name, self.columns, f"in the {self.part} formula")
        if self.part == "dependence" and name == LAG:
            raise ModelError(
                "In the dependence formula, lag is the time between two visits, but the data has "
                "a column of that name too. Rename the column."
            )
        self.used[name] = None
        return name

    def _variable(self, name: str) -> str:
        known = {column: alias for alias, column in self.variables.items()}
        alias = name if _is_plain(name) else known.get(name, f"_v{len(known)}_")
        self.variables[alias] = name
        return alias

    def _earlier(self, name: str) -> str:
        if self.part != "dependence":
            raise ModelError(f"earlier({name}) belongs in the dependence formula only.")
        return self._variable(earlier(self._resolve(name)))

    def _name(self, token: str, before: str, after: str, in_python: bool) -> str:
        if token.startswith("`"):
            name, attribute = token[1:-1], ""
        else:
            name, dot, rest = token.partition(".")
            attribute = dot + rest
            if not after.startswith("(") and match_column(token, self.columns) is not None:
                name, attribute = token, ""
            elif re.match("=[^=]", after):
                return token  # a keyword argument
            elif (
                (keyword.iskeyword(token) and in_python)
                or name in self.context
                or (name in _MODULES and attribute)
            ):
                return token
            elif after.startswith("(") and not attribute:
                return self._function(token)
            elif token in ("float", "int", "Treatment", "Sum") and in_python:
                return token
            elif attribute and match_column(name, self.columns) is None:
                name, attribute = token, ""
        if name == LAG and name not in self.columns:
            if self.part == "dependence":
                return self._variable(LAG) + attribute
            if match_column(name, self.columns) is None:
                raise ModelError("lag belongs in the dependence formula only.")
        alias = self.column(name)
        if re.search(r"\bC\s*\($", before) and after[:1] in ",)":
            self.factors.append(self.variables[alias])
        return alias + attribute

    def _function(self, name: str) -> str:
        if name in FUNCTIONS:
            return name
        advice = {
            "lag": "It would shift values across subjects. In the dependence formula, write lag "
            "for the time between two visits and earlier(x) for x at the earlier one.",
            "earlier": "It takes the name of one column, as in earlier(dose).",
            "factor": "Write C(x).",
        }.get(name, f"Use {', '.join(FUNCTIONS)} or np.*, or pass context={{{name!r}: ...}}.")
        raise ModelError(f"The {self.part} formula cannot call {name}() like this. {advice}")
