"""The Python inside a formula, whose syntax tree says which names are columns.

A keyword argument, a function, a contrast or a type is never a column, whatever the data holds.
"""

import ast
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from bayes_jmcm.data.columns import find_column, match_column
from bayes_jmcm.errors import ModelError

LAG = "lag"
VISIT = "visit"
SPLINES = ("poly", "bs", "cr", "cs", "cc")
STATEFUL = (*SPLINES, "C", "center", "scale")  # these learn something from the data
FUNCTIONS = (
    *("sqrt", "log", "log2", "log10", "exp", "abs", "I", "C", "Treatment", "Sum"),
    *(*SPLINES, "center", "scale"),
)
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
MODULES = ("np", "contr")
_TYPES = ("float", "int", "bool", "str")
_COMPARING = ("isin", "between", "eq", "ne", "lt", "le", "gt", "ge")
_OPTIONS = ("names", "extrapolation", "constraints", "inclusive")  # whose text is not a level
_ADVICE = {
    "lag": "It would shift values across subjects. In the dependence formula, write lag for the "
    "time between two visits and earlier(x) for x at the earlier one.",
    "earlier": "It takes the name of one column, as in earlier(dose).",
    "factor": "Write C(x).",
}


def earlier(column: str) -> str:
    """The name, in a table of pairs, of a column's value at the earlier visit."""
    return f"earlier({column})"


def is_plain(name: str) -> bool:
    """Whether a column's name can stand in a formula as it is."""
    reserved = keyword.iskeyword(name) or name in (*FUNCTIONS, *MODULES, "Intercept")
    return name.isascii() and name.isidentifier() and not name.startswith("_") and not reserved


def no_power(part: str, text: str, sign: str) -> ModelError:
    """The error for a sign that a statistician would read as a power."""
    return ModelError(
        f"In the {part} formula {text!r}, {sign} does not raise to a power. Write I(x**2), or "
        "poly(x, 2), or use degrees= for powers of time and lag."
    )


@dataclass
class Names:
    """What one formula's names stand for, gathered as it is read. `Formula` describes them."""

    part: str
    columns: Collection[str]
    context: Collection[str]
    variables: dict[str, str] = field(default_factory=dict)
    used: dict[str, None] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)
    texts: dict[tuple[str, str | None], str] = field(default_factory=dict)
    copies: dict[tuple[str, int], str] = field(default_factory=dict)

    def is_column(self, name: str) -> bool:
        """Whether a name is a column's. Another case will do unless the name means something."""
        root, dot, _ = name.partition(".")
        if root in self.context or (dot and root in MODULES):
            return name in self.columns
        return match_column(name, self.columns) is not None

    def column(self, name: str, at_earlier: bool = False) -> str:
        """The name that formulaic is given for a column, the lag or the visit's number."""
        if at_earlier and self.part != "dependence":
            raise ModelError(f"earlier({name}) belongs in the dependence formula only.")
        if name == LAG and name not in self.columns and not at_earlier:
            if self.part == "dependence":
                return self._variable(LAG)
            if match_column(name, self.columns) is None:
                raise ModelError("lag belongs in the dependence formula only.")
        if name != VISIT or match_column(name, self.columns) is not None:
            name = find_column(name, self.columns, f"in the {self.part} formula")
        if self.part == "dependence" and name == LAG:
            raise ModelError(
                "In the dependence formula, lag is the time between two visits, but the data has "
                "a column of that name too. Rename the column."
            )
        self.used[name] = None
        return self._variable(earlier(name) if at_earlier else name)

    def _variable(self, name: str) -> str:
        known = {column: alias for alias, column in self.variables.items()}
        free = is_plain(name) and name not in (*CONTRASTS, *_TYPES, *self.context)
        alias = name if free else known.get(name, f"_v{len(known)}_")
        self.variables[alias] = name
        return alias


class Resolver(ast.NodeTransformer):
    """Rewrites one expression as formulaic can safely take it.

    Columns get plain names. So does text, whose brackets and quotes formulaic would misread. A
    transform gets a new name at each further use, because formulaic replays only one of two
    equal calls, and would learn the other afresh from new data.
    """

    def __init__(self, names: Names, text: str, quoted: Mapping[str, str]) -> None:
        """`text` is for messages, and `quoted` gives the column behind each stand-in name."""
        self.names, self.text, self.quoted = names, text, quoted
        self.calls: list[str] = []
        self.local: set[str] = set()
        self.owner: str | None = None  # the column whose levels any text here names

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """A column, unless it is the user's own constant, a type or a contrast."""
        name, names = node.id, self.names
        known = name in (*names.context, *_TYPES, *CONTRASTS) and not names.is_column(name)
        if known or name in self.local:
            return node
        return ast.Name(names.column(self.quoted.get(name, name)))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        """Something of a module's, or of a column's."""
        root, names = getattr(node.value, "id", None), self.names
        if root in MODULES:
            return node
        known = (None, *self.quoted, *self.local, *names.context, LAG, VISIT)
        if root not in known and not names.is_column(str(root)):
            return ast.Name(names.column(ast.unparse(node)))  # a dotted name, so the error has it
        return ast.Attribute(self.visit(node.value), node.attr)

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        """Text by a name of its own."""
        if not isinstance(node.value, str):
            return node
        texts = self.names.texts
        return ast.Name(texts.setdefault((node.value, self.owner), f"_s{len(texts)}_"))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Anything but ^, which Python takes for "exclusive or"."""
        if isinstance(node.op, ast.BitXor):
            raise no_power(self.names.part, self.text, "^")
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Text that is compared with a column names one of its levels."""
        sides = [node.left, *node.comparators]
        done = [None if isinstance(side, ast.Constant) else self.visit(side) for side in sides]
        owner = next(filter(None, map(self._column_of, done)), None)
        left, *rest = (new or self._about(owner, old) for old, new in zip(sides, done, strict=True))
        return ast.Compare(left, node.ops, rest)

    def visit_Dict(self, node: ast.Dict) -> ast.expr:
        """Its keys name contrasts, not levels."""
        keys = [key and self._about(None, key) for key in node.keys]
        return ast.Dict(keys, [self._about(None, value) for value in node.values])

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        """As it is: the formula's names are not visible inside it."""
        return node

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.expr:
        """Never: an f-string would describe a whole column."""
        raise ModelError(f"The {self.names.part} formula {self.text!r} cannot hold an f-string.")

    def visit_ListComp(self, node: ast.ListComp) -> ast.AST:
        """Its own variables are not columns."""
        targets = (name for each in node.generators for name in ast.walk(each.target))
        self.local |= {name.id for name in targets if isinstance(name, ast.Name)}
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """A function's arguments, each in its role."""
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name == "earlier" and len(node.args) == 1 and isinstance(node.args[0], ast.Name):
            column = node.args[0].id
            return ast.Name(self.names.column(self.quoted.get(column, column), at_earlier=True))
        function = self.visit(node.func) if name is None else ast.Name(self._function(name))
        method = function.attr if isinstance(function, ast.Attribute) else None
        args, owner = [], self.owner
        if name in STATEFUL and node.args:
            args.append(self._about(None, node.args[0]))
            owner = self._column_of(args[0])
            if name == "C" and owner is not None:
                self.names.factors.append(owner)
        elif isinstance(function, ast.Attribute) and method in _COMPARING:
            owner = self._column_of(function.value)
        role = "contrasts" if name == "C" else "dtype" if method == "astype" else None
        args += [self._argument(each, role, owner) for each in node.args[len(args) :]]
        keywords = [
            ast.keyword(each.arg, self._argument(each.value, each.arg, owner))
            for each in node.keywords
        ]
        return ast.Call(function, args, keywords)

    def _argument(self, node: ast.expr, role: str | None, owner: str | None) -> ast.expr:
        own = {"contrasts": CONTRASTS, "dtype": _TYPES}.get(str(role), ())
        if isinstance(node, ast.Name) and node.id in own:
            return node
        return self._about(None if role in _OPTIONS else owner, node)

    def _about(self, owner: str | None, node: ast.expr) -> ast.expr:
        """A node in which any text names a level of the column `owner`."""
        before, self.owner = self.owner, owner
        new: ast.expr = self.visit(node)
        self.owner = before
        return new

    def _column_of(self, node: ast.expr | None) -> str | None:
        return self.names.variables.get(node.id) if isinstance(node, ast.Name) else None

    def _function(self, name: str) -> str:
        names = self.names
        if name not in (*FUNCTIONS, *CONTRASTS, *names.context):
            name = self.quoted.get(name, name)
            usual = f"Use {', '.join(FUNCTIONS)} or np.*, or pass context={{{name!r}: ...}}."
            raise ModelError(
                f"The {names.part} formula cannot call {name}() like this. "
                + _ADVICE.get(name, usual)
            )
        use = self.calls.count(name)
        self.calls.append(name)
        if use and name in (*STATEFUL, *names.context):
            return names.copies.setdefault((name, use), f"_f{len(names.copies)}_")
        return name


def is_simple_call(node: ast.expr) -> bool:
    """Whether an expression can stand in a formula without braces: f(x), or np.f(x)."""
    return isinstance(node, ast.Call) and bool(re.fullmatch(r"[\w.]+", ast.unparse(node.func)))
