"""The terms of a formula's text, rewritten as code that formulaic can take."""

import ast
import keyword
import re
from collections.abc import Collection

from bayes_jmcm.design.expressions import Names, Resolver, is_simple_call, no_power
from bayes_jmcm.errors import ModelError

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d]\w*(?:\.\w+)*"
_SUFFIX = re.compile(r"\.[\w.]+|(?P<bracket>\s*\(|\[)")
_OPERATORS = ("and", "or", "not", "in", "is", "if", "else", "for", "lambda")
_KEYWORDS = (*_OPERATORS, "True", "False", "None")


class Reader:
    """Reads one formula's text."""

    def __init__(self, names: Names, text: str) -> None:
        self.names, self.text = names, text
        spaced = sorted(c for c in names.columns if re.fullmatch(r"[^\W\d][\w.]*( [\w.]+)+", c))
        spellings = (rf"(?i:{re.escape(column)})(?![\w.])" for column in reversed(spaced))
        name = "|".join(["`[^`]*`", *spellings, _NAME])
        self.token = re.compile(rf"{STRING}|{_NUMBER}|(?P<name>{name})|\*\*|.", re.DOTALL)

    def terms(self) -> str:
        """The text, with each factor replaced by one that formulaic can take."""
        text, code, at = self.text.removeprefix("~"), "", 0
        opened: list[int] = []
        group = ""  # the bracketed terms that have just closed
        while found := self.token.match(text, at):
            token, at = found[0], found.end()
            if found["name"] or token == "{":
                at = self._end_of_factor(text, found)
                token = self._factor(text[found.start() : at])
            elif token == "(":
                opened.append(len(code))
            elif token in ("^", "**") and "+" not in group:  # (a + b)^2 makes interactions
                raise no_power(self.names.part, self.text, token)
            elif token in ("|", "~"):
                raise ModelError(
                    f"The {self.names.part} formula {self.text!r} cannot hold {token!r}. Give the "
                    "subject, the time, the variance and the dependence by keyword, or use bj.jmcm."
                )
            if not token.isspace():
                group = code[opened.pop() :] if token == ")" and opened else ""
            code += token
        return code.strip()

    def python(self, source: str) -> str:
        """One Python expression as a factor."""
        try:
            tree, quoted = self._tree(source, kept=_KEYWORDS)
        except SyntaxError:  # a column may be called "in" or "lambda"
            try:
                tree, quoted = self._tree(source, kept=())
            except SyntaxError as error:
                raise self._unreadable(f"in {source}, {error.msg}.") from None
        tree = Resolver(self.names, self.text, quoted).visit(tree)
        code = ast.unparse(tree)
        return code if isinstance(tree, ast.Name) or is_simple_call(tree) else f"{{{code}}}"

    def _factor(self, source: str) -> str:
        if source.startswith("{"):
            return self.python(source[1:-1])
        if source.isidentifier() and source not in self.names.context:
            return self.names.column(source)
        return self.python(source)

    def _tree(self, source: str, kept: Collection[str]) -> tuple[ast.expr, dict[str, str]]:
        """The syntax tree, with stand-ins for the names that Python could not read."""
        quoted: dict[str, str] = {}

        def stand_in(found: re.Match[str]) -> str:
            name, after = found["name"], source[found.end() :].lstrip()
            if not name or name in kept or source[: found.start()].rstrip().endswith("."):
                return found[0]
            method = ""
            if name.startswith("`"):
                name = name[1:-1]
            elif re.match("=[^=]", after):
                return name  # a keyword argument
            else:
                if after.startswith("(") or ("." in name and not self.names.is_column(name)):
                    name = name.rpartition(".")[0]
                    method = found[0][len(name) :]
                readable = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
                if readable or not name or not self.names.is_column(name):
                    return found[0]  # its place in the tree will say what it is
            quoted[alias := f"_q{len(quoted)}_"] = name
            return alias + method

        return ast.parse(self.token.sub(stand_in, source).strip(), mode="eval").body, quoted

    def _end_of_factor(self, text: str, first: re.Match[str]) -> int:
        """Where a name ends, with its attributes and its brackets; or where a brace closes."""
        if first[0] == "{":
            return self._after_brackets(text, first.start())
        at = first.end()
        while more := _SUFFIX.match(text, at):
            at = self._after_brackets(text, more.end() - 1) if more.lastgroup else more.end()
        return at

    def _after_brackets(self, text: str, start: int) -> int:
        depth = 0
        for found in self.token.finditer(text, start):
            depth += (found[0] in "([{") - (found[0] in ")]}")
            if depth == 0:
                return found.end()
        raise self._unreadable(f"the bracket in {text[start:]} is never closed.")

    def _unreadable(self, reason: str) -> ModelError:
        return ModelError(f"Cannot read the formula {self.text!r}: {reason}")
