"""Expressions as plain trees: what the parser makes, and what solvers and exporters read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """A function of `ARITY`, `neg`, `hypot` (a rounded kink) or, as the condition of `if_else`, `lt` or `le`."""

    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Chain:
    """Terms joined from the left by `+ -`, or factors by `* /`. Flat, so that a long sum is not a deep tree."""

    operands: tuple[Expression, ...]
    operators: str  # one fewer than the operands


Expression = Number | Name | Call | Chain

_UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 sqrt abs sign erf floor ceil"
ARITY = {**dict.fromkeys(_UNARY.split(), 1), "atan2": 2, "min": 2, "max": 2, "pow": 2, "if_else": 3}
ZERO, ONE = Number(0.0), Number(1.0)


def children(expression: Expression) -> tuple[Expression, ...]:
    if isinstance(expression, Call):
        return expression.arguments
    return expression.operands if isinstance(expression, Chain) else ()


def with_children(expression: Expression, parts: Iterable[Expression]) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.function, tuple(parts))
    return Chain(tuple(parts), expression.operators) if isinstance(expression, Chain) else expression


def names_in(*expressions: Expression) -> list[str]:
    """The names used, each once, in reading order."""
    found: dict[str, None] = {}
    pending = list(reversed(expressions))
    while pending:
        node = pending.pop()
        if isinstance(node, Name):
            found[node.name] = None
        pending.extend(reversed(children(node)))
    return list(found)


def depth(expression: Expression) -> int:
    levels, level = 0, [expression]
    while level := [child for each in level for child in children(each)]:
        levels += 1
    return levels


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Name):
        return replacements.get(expression.name, expression)
    return with_children(expression, (substitute(each, replacements) for each in children(expression)))


def total(terms: Iterable[Expression]) -> Expression:
    operands = tuple(terms)
    if len(operands) < 2:
        return operands[0] if operands else ZERO
    return Chain(operands, "+" * (len(operands) - 1))


def minus(left: Expression, right: Expression) -> Expression:
    return left if right == ZERO else Chain((left, right), "-")


def times(factor: float, expression: Expression) -> Expression:
    return expression if factor == 1 else Chain((Number(float(factor)), expression), "*")


def product(*factors: Expression) -> Expression:
    kept = tuple(each for each in factors if each != ONE)
    return ZERO if ZERO in kept else Chain(kept, "*" * (len(kept) - 1)) if len(kept) > 1 else (*kept, ONE)[0]


def over(top: Expression, bottom: Expression) -> Expression:
    return top if bottom == ONE or top == ZERO else Chain((top, bottom), "/")


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    return repr(float(value)).removesuffix(".0")


def _binding(expression: Expression) -> int:
    match expression:
        case Chain(_, operators):
            return 1 if operators[0] in "+-" else 2
        case Call("neg", _):
            return 2
        case Call("pow", _):
            return 3
        case Number(value) if value < 0:
            return 2
    return 4


def to_text(expression: Expression) -> str:
    """The expression in the case file's own grammar."""

    def operand(inner: Expression, least: int) -> str:
        return to_text(inner) if _binding(inner) >= least else f"({to_text(inner)})"

    match expression:
        case Number(value):
            return number_text(value)
        case Name(name):
            return name
        case Chain(operands, operators):
            level = _binding(expression)
            rest = (f" {sign} {operand(each, level + 1)}" for sign, each in zip(operators, operands[1:], strict=True))
            return operand(operands[0], level) + "".join(rest)
        case Call("neg", (inner,)):
            return f"-{operand(inner, 3)}"
        case Call("pow", (base, exponent)):
            return f"{operand(base, 4)}^{operand(exponent, 4)}"
        case Call("lt" | "le" as comparison, (left, right)):
            return f"{to_text(left)} {'<' if comparison == 'lt' else '<='} {to_text(right)}"
    return f"{expression.function}({', '.join(map(to_text, expression.arguments))})"
