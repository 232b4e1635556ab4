"""`abs`, `min` and `max`, whose corners stop a smooth solver, and the jumps that hide from it.

Where making max(a, b) smaller can only help, it equals the least s with s ≥ a and s ≥ b; the same holds for −min and
for abs. Such a corner is replaced by that slack, which changes no optimum. Boyd and Vandenberghe (2004), section 4.1.3.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from motune.model.expression import Call, Chain, Expression, Name, Number, children, names_in, substitute, with_children
from motune.model.model import PHASE, SAMPLE, Model
from motune.model.symbolic import numeric_value

CORNERS, JUMPS = ("abs", "min", "max"), ("if_else", "sign", "floor", "ceil")
_RISING = ("exp", "log", "log10", "sqrt", "tanh", "atan", "sinh", "asinh", "erf")


@dataclass(frozen=True)
class Corner:
    """The largest of its sides."""

    name: str
    sides: tuple[Expression, ...]


def calls_of(model: Model, expressions: Iterable[Expression], functions: Collection[str]) -> list[Call]:
    """The calls behind the expressions that turn or jump with something that a solver varies."""
    pending = list(expressions)
    written = {**model.definitions, **model.rounded}
    pending += [written[name] for name in sorted(model.depends_on(*pending)) if name in written]
    found: dict[Call, None] = {}
    for node in pending:
        pending += children(node)
        if isinstance(node, Call) and node.function in functions:
            deciding = node.arguments[:1] if node.function == "if_else" else node.arguments
            if not model.depends_on(*deciding).isdisjoint(model.by_name):
                found[node] = None
    return list(found)


class Relaxation:
    """Rewrites expressions that are to be made small. `free` parameters may come to have either sign."""

    def __init__(self, model: Model, free: Collection[str] = ()) -> None:
        self.model, self.corners = model, dict[tuple[Expression, ...], Corner]()
        values = model.parameter_values()
        self._constants = {name: each for name, each in values.items() if model.depends_on(Name(name)).isdisjoint(free)}
        # A price that changes during a run is taken to keep the sign that the case gives it.
        self._signs = {name: math.copysign(1, each) if each else 0 for name, each in values.items()}
        self._signs |= {SAMPLE: 1, PHASE: 1} | {
            name: (each.min >= 0) - (each.max <= 0) for name, each in model.by_name.items()
        }

    def __call__(self, expression: Expression, sense: float = 1) -> Expression:
        """`sense` is 1 where a smaller value is better, and −1 where a larger one is."""
        if not sense or not calls_of(self.model, [expression], CORNERS):
            return expression
        match expression:
            case Name(name):
                return self(self.model.definitions[name], sense)
            case Chain(operands, operators) if operators[0] in "+-":
                senses = [-sense if sign == "-" else sense for sign in f"+{operators}"]
            case Chain(operands, operators):
                signs = [self._sign(each) for each in operands]
                senses = [
                    sense * math.prod(signs[:i] + signs[i + 1 :]) * (1 if sign == "*" else -abs(signs[i]))
                    for i, sign in enumerate(f"*{operators}")
                ]
            case Call("abs", (inner,)) if sense > 0:
                return self._slack(inner, Call("neg", (inner,)))
            case Call("max", sides) if sense > 0:
                return self._slack(*sides)
            case Call("min", sides) if sense < 0:
                return Call("neg", (self._slack(*(Call("neg", (each,)) for each in sides)),))
            case Call("pow", (base, exponent)) if self._value(exponent) > 0 and self._sign(base) > 0:
                senses = [sense, 0]
            case Call("pow", (base, exponent)) if self._value(exponent) % 2 == 0 and self._value(exponent) > 0:
                senses = [sense * self._sign(base), 0]
            case Call("if_else", (condition, _, _)) if self.model.depends_on(condition).isdisjoint(self.model.by_name):
                senses = [0, sense, sense]
            case Call(function, arguments):
                rising = function in (*_RISING, "min", "max")
                senses = [-sense if function == "neg" else sense * rising] * len(arguments)
        return with_children(expression, map(self, children(expression), senses))

    def exact_sides(self, corner: Corner) -> tuple[Expression, ...]:
        """With every corner inside them written out again."""
        inner = {each.name: self.exact(each) for each in self.corners.values() if each.name in names_in(*corner.sides)}
        return tuple(substitute(each, inner) for each in corner.sides)

    def exact(self, corner: Corner) -> Expression:
        return Call("max", self.exact_sides(corner))

    def _slack(self, *sides: Expression) -> Expression:
        relaxed = tuple(map(self, sides))
        return Name(self.corners.setdefault(relaxed, Corner(f"corner {len(self.corners) + 1}", relaxed)).name)

    def _value(self, expression: Expression) -> float:
        constant = all(name in self._constants for name in names_in(expression))
        return numeric_value(expression, self._constants) if constant else math.nan

    def _sign(self, expression: Expression) -> float:
        """1 if it is never negative, −1 if it is never positive, and 0 if that is not known."""
        if not math.isnan(value := self._value(expression)):
            return math.copysign(1, value)
        signs = [self._sign(each) for each in children(expression)]
        match expression:
            case Name(name):
                return self._signs[name] if name in self._signs else self._sign(self.model.definitions[name])
            case Chain(_, operators) if operators[0] in "+-":
                terms = {-each if sign == "-" else each for sign, each in zip(f"+{operators}", signs, strict=True)}
                return terms.pop() if len(terms) == 1 else 0
            case Chain():
                return math.prod(signs)
            case Call("neg", _):
                return -signs[0]
            case Call("max" | "min" as function, sides):
                way = 1 if function == "max" else -1
                return way if way in signs or Number(0.0) in sides else -way * (0 not in signs)
            case Call("if_else", _):
                return signs[1] * (signs[1] == signs[2])
            case Call("pow", (_, exponent)):
                return float(signs[0] > 0 or self._value(exponent) % 2 == 0)
        return float(isinstance(expression, Call) and expression.function in ("abs", "exp", "sqrt", "cosh"))
