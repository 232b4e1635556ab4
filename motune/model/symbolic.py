"""Evaluate an expression tree on CasADi symbols or on numbers."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import casadi as ca

from motune.model.expression import Chain, Expression, Name, Number

_OPERATORS = {"+": ca.OP_ADD, "-": ca.OP_SUB, "*": ca.OP_MUL, "/": ca.OP_DIV}
_FUNCTIONS = {
    "neg": operator.neg,
    "pow": operator.pow,
    "lt": operator.lt,
    "le": operator.le,
    "abs": ca.fabs,
    "min": ca.fmin,
    "max": ca.fmax,
}


def evaluate(expression: Expression, values: Mapping[str, Any], matrix: Any = ca.SX) -> Any:
    """The expression as a CasADi `matrix` (SX or DM), whose arithmetic gives inf or NaN where Python's raises."""
    match expression:
        case Number(value):
            return matrix(value)
        case Name(name):
            return values[name] if isinstance(values[name], matrix) else matrix(values[name])
        case Chain(operands, operators):
            result = evaluate(operands[0], values, matrix)
            for sign, operand in zip(operators, operands[1:], strict=True):
                # Seven times as quick as Python's operators, which try all of CasADi's overloads.
                result = matrix.binary(_OPERATORS[sign], result, evaluate(operand, values, matrix))
            return result
    function = _FUNCTIONS.get(expression.function) or getattr(ca, expression.function)
    return function(*[evaluate(each, values, matrix) for each in expression.arguments])


def numeric_value(expression: Expression, values: Mapping[str, float]) -> float:
    return expression.value if isinstance(expression, Number) else float(evaluate(expression, values, ca.DM))
