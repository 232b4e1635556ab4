"""Roots and fractional powers. A tank may really run empty, where they are defined but their slope is not."""

from __future__ import annotations

from collections.abc import Iterable

from motune.model.expression import ZERO, Call, Expression, children, names_in, with_children
from motune.model.model import Model
from motune.model.symbolic import numeric_value


class Roots:
    """The roots of anything that varies, in the model and in `others`. Each one's first argument is its base."""

    def __init__(self, model: Model, others: Iterable[Expression] = ()) -> None:
        pending = [*model.dynamics.values(), *model.equations.values(), *model.definitions.values(), *others]
        calls: dict[Call, None] = {}
        for node in pending:
            pending += children(node)
            if isinstance(node, Call) and node.function in ("sqrt", "pow"):
                calls[node] = None
        constants = model.parameter_values() if calls else {}

        def fixed(expression: Expression) -> bool:
            return all(name in constants for name in names_in(expression))

        def fractional(exponent: Expression) -> bool:
            return fixed(exponent) and (value := numeric_value(exponent, constants)) > 0 and not value.is_integer()

        self.calls = [
            each
            for each in calls
            if not fixed(each.arguments[0]) and (each.function == "sqrt" or fractional(each.arguments[1]))
        ]

    @property
    def bases(self) -> list[Expression]:
        return [each.arguments[0] for each in self.calls]

    def guarded(self, expression: Expression) -> Expression:
        """With each root and its slope zero wherever its base is not positive."""
        inner = with_children(expression, map(self.guarded, children(expression)))
        if not isinstance(inner, Call) or expression not in self.calls:
            return inner
        return Call("if_else", (Call("le", (inner.arguments[0], ZERO)), ZERO, inner))
