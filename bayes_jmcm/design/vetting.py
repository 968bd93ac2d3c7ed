"""Which formulas are safe to evaluate when they come from a file."""

import ast
import math
from collections.abc import Collection
from functools import lru_cache

import formulaic
from formulaic.errors import FormulaicError

from bayes_jmcm.design.expressions import CONTRASTS, FUNCTIONS
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.errors import ModelError

NUMPY = (
    *("abs", "sqrt", "cbrt", "square", "power", "exp", "expm1", "log", "log1p", "log2", "log10"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh"),
    *("minimum", "maximum", "clip", "where", "sign", "floor", "ceil", "round", "pi", "e"),
)
_CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_LISTED = {*FUNCTIONS, *CONTRASTS, *(f"np.{name}" for name in NUMPY)}
_LISTED |= {f"contr.{name}" for name in _CONTRASTS}
_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop, ast.operator),
)
_MARKS = set('"`\\')


@lru_cache(maxsize=256)
def _parse(code: str) -> formulaic.Formula:
    terms = formulaic.Formula(code)
    for term in terms:
        for factor in term.factors:
            ast.parse(factor.expr, mode="eval")  # formulaic takes 2x for a name
    return terms


def parse_terms(formula: Formula) -> formulaic.Formula:
    """formulaic's reading of a formula, which evaluates nothing."""
    try:
        return _parse(formula.code)
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = formula.display(str(error).splitlines()[0])
        raise ModelError(f"Cannot read the formula {formula.text!r}: {reason}") from error


def factors_of(formula: Formula) -> list[str]:
    """The distinct factors of a formula's terms, as Python."""
    return list(dict.fromkeys(f.expr for term in parse_terms(formula) for f in term.factors))


def unlisted(formula: Formula, supplied: Collection[str] = ()) -> list[str]:
    """What a formula uses beyond columns, arithmetic, listed functions and `supplied` names."""
    functions = {*_LISTED, *supplied}
    expressions = factors_of(formula)
    # formulaic rewrites an expression as text before it runs it, and these marks could make
    # what it runs differ from what is checked here.
    found = [text for text in expressions if set(text) & {"'", *_MARKS}]
    found += [alias for alias, text in formula.texts.items() if set(text) & _MARKS]
    for text in expressions:
        tree = ast.parse(formula.restore(text, {}), mode="eval")
        found += _search(tree, formula.variables, functions)
    return [formula.display(text) for text in found]


def _search(node: ast.AST, columns: Collection[str], functions: Collection[str]) -> list[str]:
    if isinstance(node, ast.Name | ast.Attribute):
        name = ast.unparse(node)
        return [] if name in columns or name in functions else [name]
    if isinstance(node, ast.Call):
        allowed = ast.unparse(node.func) in functions
    elif isinstance(node, ast.keyword):
        allowed = node.arg not in (None, "out") and not str(node.arg).startswith("_")
    elif isinstance(node, ast.BinOp):
        allowed = not (isinstance(node.op, ast.MatMult) or _can_grow_without_bound(node, columns))
    else:
        allowed = isinstance(node, _SYNTAX)
    if not allowed:
        return [ast.unparse(node)]
    return [
        bad for child in ast.iter_child_nodes(node) for bad in _search(child, columns, functions)
    ]


def _can_grow_without_bound(node: ast.BinOp, columns: Collection[str]) -> bool:
    """Columns are floats, but Python's own integers, text and lists have no limit: 9**9**9."""
    parts = list(ast.walk(node))
    if any(getattr(part, "id", None) in columns for part in parts):
        return False
    constants = [part.value for part in parts if isinstance(part, ast.Constant)]
    numbers: list[float] = [abs(value) for value in constants if isinstance(value, int | float)]
    powers = sum(isinstance(part, ast.Pow | ast.LShift) for part in parts)
    return (
        any(isinstance(part, ast.List | ast.Tuple) for part in parts)
        or len(numbers) < len(constants)
        or powers > 1
        or (powers == 1 and math.prod(number + 1 for number in numbers) > 1e6)
    )
