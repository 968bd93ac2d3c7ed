"""A formula's columns, evaluated by formulaic and replayable on new rows."""

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import label
from bayes_jmcm.design.expressions import is_simple_call
from bayes_jmcm.design.formula import Formula
from bayes_jmcm.design.functions import namespace
from bayes_jmcm.design.vetting import parse_terms, unlisted
from bayes_jmcm.errors import DataError, JmcmError, ModelError, listing

INTERCEPT = "Intercept"
_PLAIN = re.compile(r"0 \+ I\((?:(?:np\.)?(sqrt|log|log2|log10)\((\w+)\)|(\w+))\)")


@dataclass(frozen=True)
class Terms:
    """The columns that a formula makes, with the knots, centres and levels that it learned.

    `spec` is None for the intercept alone and for a plain response, which need no formulaic.
    `discrete` holds the variables that enter as factors.
    """

    formula: Formula
    context: Mapping[str, Any]
    spec: Any = None
    names: tuple[str, ...] = (INTERCEPT,)
    discrete: frozenset[str] = frozenset()

    @classmethod
    def learn(
        cls, formula: Formula, frame: pd.DataFrame, context: Mapping[str, Any]
    ) -> tuple[Self, Floats]:
        """The terms, and their columns on `frame`, as an array of columns by rows."""
        if formula.code == "1":
            return cls(formula, context), np.broadcast_to(1.0, (1, len(frame)))
        if (values := _plain_response(formula, frame, context)) is not None:
            terms = cls(formula, context, names=(formula.display(formula.code[len("0 + ") :]),))
            terms._check_finite(values, frame)
            return terms, values
        spec, values = _evaluate(formula, _blank_spec(formula), frame, context)
        discrete = {
            formula.variables[name]
            for factor in spec.factor_contrasts
            for name in map(str, spec.factor_variables[factor])
            if name in formula.variables
        }
        names = tuple(formula.display(name) for name in spec.column_names)
        terms = cls(formula, context, spec, names, frozenset(discrete))
        terms._check_finite(values, frame)
        if unlisted(formula):
            terms._check_row_by_row(values, frame)
        return terms, values

    @property
    def owners(self) -> list[str]:
        """For each column, its term as a formula would spell it."""
        if self.spec is None:
            return ["1"]
        return [
            self.formula.source(spell(term))
            for term, columns in self.spec.term_indices.items()
            for _ in columns
        ]

    def columns(self, frame: pd.DataFrame) -> Floats:
        """Replay the terms on other rows."""
        if self.formula.code == "1":
            return np.broadcast_to(1.0, (1, len(frame)))
        if (values := _plain_response(self.formula, frame, self.context)) is None:
            spec = _blank_spec(self.formula) if self.spec is None else self.spec
            values = _evaluate(self.formula, spec, frame, self.context)[1]
        self._check_finite(values, frame)
        return values

    def _check_finite(self, values: Floats, frame: pd.DataFrame) -> None:
        if np.isfinite(values).all():
            return
        row, column = np.argwhere(~np.isfinite(values.T))[0]
        name = self.formula.text if self.formula.code.startswith("0 + I(") else self.names[column]
        inputs = (f"{v} is {label(frame[v].iloc[row])}" for v in self.formula.variables.values())
        raise DataError(
            f"{name} is not a finite number in row {frame.index[row]}, where {listing(inputs)}. "
            "Correct the value, or use a transformation that can take it."
        )

    def _check_row_by_row(self, values: Floats, frame: pd.DataFrame) -> None:
        """Refuse terms, such as x - np.mean(x), that would change their meaning on new data."""
        for row in sorted({*values.argmin(axis=1), *values.argmax(axis=1), len(frame) // 2})[:20]:
            try:
                alone = self.columns(frame.iloc[[row]])
            except JmcmError:
                alone = np.full((len(values), 1), np.nan)
            if not np.allclose(alone, values[:, [row]], rtol=1e-9, atol=1e-12):
                raise ModelError(
                    f"In {self.formula.text!r}, a row's value depends on the other rows, so it "
                    "would change on new data. Write center(x) or scale(x), or compute the "
                    "column in the table first."
                )


def spell(term: Any) -> str:
    """One of formulaic's terms as code that reads back as the same term."""

    def braced(code: str) -> str:
        node = ast.parse(code, mode="eval").body
        bare = isinstance(node, ast.Name | ast.Constant) or is_simple_call(node)
        return code if bare else f"{{{code}}}"

    return ":".join(braced(factor.expr) for factor in term.factors)


def _plain_response(
    formula: Formula, frame: pd.DataFrame, context: Mapping[str, Any]
) -> Floats | None:
    """The values of a response such as y or log(y).

    formulaic would take longer over one than the rest of a small model takes to build.
    """
    found = _PLAIN.fullmatch(formula.code) if formula.one_value else None
    if not found or {"I", "np", found[1]} & set(context):
        return None
    column = formula.variables.get(found[2] or found[3])
    if column is None or (values := frame[column]).dtype != float:
        return None
    numbers = np.ascontiguousarray(values.to_numpy())[None]  # a read-only view, to save memory
    with np.errstate(all="ignore"):
        return getattr(np, found[1])(numbers) if found[1] else numbers


def _blank_spec(formula: Formula) -> Any:
    return formulaic.ModelSpec(parse_terms(formula), na_action="ignore", output="numpy")


def _evaluate(
    formula: Formula, spec: Any, frame: pd.DataFrame, context: Mapping[str, Any]
) -> tuple[Any, Floats]:
    data = pd.DataFrame(
        {alias: frame[name].array for alias, name in formula.variables.items()},
        index=pd.RangeIndex(len(frame)),
    )
    functions = namespace(formula, context)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # what is not finite gets an error
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(data, context=functions)
        return matrix.model_spec, np.array(np.asarray(matrix).T, dtype=float, order="C")
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError, LookupError) as error:
        if isinstance(error.__cause__, DataError):
            raise DataError(f"In {formula.text!r}: {error.__cause__}") from None
        reason = formula.display(str(error).split(". They are being")[0])
        raise ModelError(f"Cannot evaluate the formula {formula.text!r}: {reason}") from error
