"""Roots and fractional powers. A tank may really run empty, where they are defined but their slope is not."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from motune.model.expression import ZERO, Call, Chain, Expression, children, names_in
from motune.model.model import Model
from motune.model.symbolic import numeric_value


class Roots:
    """The roots of anything that varies, in the model and in `others`. Each one's first argument is its base."""

    def __init__(self, model: Model, others: Iterable[Expression] = ()) -> None:
        self._model = model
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
        if isinstance(expression, Chain):
            return replace(expression, operands=tuple(map(self.guarded, expression.operands)))
        if not isinstance(expression, Call):
            return expression
        inner = replace(expression, arguments=tuple(map(self.guarded, expression.arguments)))
        if expression not in self.calls:
            return inner
        return Call("if_else", (Call("le", (inner.arguments[0], ZERO)), ZERO, inner))

    def guarded_model(self) -> Model:
        parts = {
            part: {name: self.guarded(each) for name, each in getattr(self._model, part).items()}
            for part in ("dynamics", "equations", "definitions")
        }
        return replace(self._model, **parts)  # type: ignore[arg-type]
