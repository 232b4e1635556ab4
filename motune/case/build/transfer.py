"""The transfer functions of a case, checked, as states and definitions of its model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from motune import limits
from motune.case import schema
from motune.case.scope import Entry, Scope, quoted
from motune.model.analysis import start_values
from motune.model.expression import (
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    children,
    minus,
    names_in,
    substitute,
    to_text,
    total,
    with_children,
)
from motune.model.model import ORIGIN, Model, Variable, inner_state, names
from motune.model.parser import parse
from motune.model.polynomial import Samples, number
from motune.model.realisation import Realisation, written
from motune.model.tokens import ExpressionError
from motune.model.transfer import OPERATOR, Reader, Term

_OWN_KEYS = ("initial", "unit")


def with_transfers(model: Model, outputs: Sequence[Entry], file: schema.CaseFile, scope: Scope) -> Model:
    """The signals' initial values are left for `from_origins` to fill in."""
    with np.errstate(all="ignore"):
        return _Transfers(model, file, scope).added(outputs) if outputs else model


def from_origins(model: Model, unchanged: Model | None) -> Model:
    """With the value from which each response's signal is counted: that at the start of the `unchanged` case."""
    origins = [name for name in model.definitions if name.endswith(ORIGIN)]
    at = start_values(unchanged or model) if origins else {}
    return model.with_definitions({name: Number(at.get(name, at[name.removesuffix(ORIGIN)])) for name in origins})


class _Transfers:
    def __init__(self, model: Model, file: schema.CaseFile, scope: Scope) -> None:
        self.model, self.file, self.scope = model, file, scope
        self.discrete = model.discrete if model.states else None  # until an s or a z decides it
        self.samples = Samples(scope.parameters)

    def added(self, outputs: Sequence[Entry]) -> Model:
        scope, model = self.scope, self.model
        rows = {each.name: self._row(each) for each in outputs}
        found, meanings, definitions = (
            Realisation(bool(self.discrete)),
            dict[str, Expression](),
            dict[str, Expression](),
        )
        for output, row in rows.items():
            driven = []
            for entry, term in row:
                signal: Expression = Name(entry.name)
                if not term.dead_time.equals(0):
                    signal = scope.forms(entry.key, Call("delay", (signal, term.dead_time.inlined)))
                assert isinstance(signal, Name)
                definitions[entry.name + ORIGIN] = Name(entry.name)
                meanings[signal.name] = minus(signal, Name(entry.name + ORIGIN))
                driven.append((signal.name, term))
            found.add_output(output, driven)
        if len(found.rates) + len(model.states) > limits.STATES:
            scope.fail("transfer", f"the model passes the limit of {limits.STATES} states. Reduce it")
            scope.check()
        found.reduce()
        scope.forms.divisors += [each.inlined for each in found.divisors]
        sums = {**found.rates, **found.values}
        meanings = {name: Name(name) for name in sums} | meanings
        definitions |= {n: e for terms in sums.values() for each in terms.values() for n, e in each.helpers.items()}
        definitions |= {name: written(each, meanings) for name, each in found.values.items()}
        units = dict(model.definition_units)
        for each in outputs:
            own = {key: value for key, value in each.value.items() if key in _OWN_KEYS and key not in scope.kinds}
            key, stated = f"{each.key}.initial", own.get("initial", 0.0)
            value = Number(scope.number(key, stated, each))
            level = scope.expression(key, stated, each.indices) if isinstance(stated, str) else value
            definitions[each.name] = total(part for part in (level, definitions[each.name]) if part != ZERO)
            units |= {each.name: str(own["unit"])} if "unit" in own else {}
        # Gains and dead times alone need no state, but without one a case would be static.
        rates = {name: written(each, meanings) for name, each in found.rates.items()}
        if not rates and not model.states:
            idle = inner_state(outputs[0].name, 0)
            rates[idle] = ZERO if self.discrete else minus(ZERO, Name(idle))
        return replace(
            model,
            states=(*model.states, *(Variable(name, 0.0) for name in rates)),
            dynamics={**model.dynamics, **rates},
            definitions={**definitions, **model.definitions},
            definition_units=units,
            discrete=bool(self.discrete),
            outputs=(*(model.outputs or names(model.states)), *rows),
        )

    def _row(self, output: Entry) -> list[tuple[Entry, Term]]:
        scope, found = self.scope, []
        table: Mapping[str, Any] = {k: v for k, v in output.value.items() if k not in _OWN_KEYS or k in scope.kinds}
        for key in (key for key in ("min", "max") if key in table and key not in scope.kinds):
            limit = f"{output.name} {'>=' if key == 'min' else '<='} {table[key]}"
            scope.fail(
                f"{output.key}.{key}", f'belongs under [constraints]. Write {key}_{output.name} = "{limit}" there'
            )
            return []
        if not table:
            scope.fail(output.key, 'has no response. Add one, such as u = "2 * exp(-3 * s) / (10 * s + 1)"')
        allowed = [*scope.of_kinds("inputs", "parameters"), *scope.of_kinds("states", "algebraics", "definitions")]
        for entry in scope.named(output.key, table, allowed, "in [inputs] or [parameters]"):
            try:
                found += [(entry, term) for term in self._terms(entry, {**output.indices, **entry.indices})]
            except ExpressionError as error:
                scope.fail(entry.key, f"in {quoted(str(entry.value))}: {error}")
        return found

    def _terms(self, entry: Entry, indices: Mapping[str, int]) -> list[Term]:
        scope, before = self.scope, len(self.scope.mistakes)
        text = entry.value
        expression = self._with_operator(parse(text, scope.context, indices) if isinstance(text, str) else Number(text))
        for name in names_in(expression):
            if name == "t" and name not in scope.kinds or scope.kinds.get(name, "parameters") != "parameters":
                raise ExpressionError(f"'{name}' changes with time. Use only s, numbers and parameters here")
        expression = scope.resolved(entry.key, expression, also=OPERATOR)
        if len(scope.mistakes) > before or scope.mistakes and "nan" in to_text(expression):
            return []
        reader = Reader(self.samples, bool(self.discrete))
        terms = reader.terms(expression)
        scope.forms.structural += [each.inlined for each in reader.dropped]
        scope.forms.divisors += [each.inlined for each in reader.divisors]
        for term in terms:
            if term.dead_time.value < 0:
                raise ExpressionError(
                    f"the dead time is {term.dead_time.value:g}, so the response would come before its cause. "
                    "Write exp(-theta * s), with a theta of 0 or more"
                )
        return list(map(self._with_shifts_as_dead_time, terms)) if self.discrete else terms

    def _with_operator(self, expression: Expression) -> Expression:
        """Also reads e^x as exp(x)."""
        kinds, used = self.scope.kinds, names_in(expression)
        letter = "z" if "z" in used and "s" not in used and kinds.get("z") != "parameters" else "s"
        if letter not in used:
            return expression
        if kinds.get(letter) == "parameters":
            raise ExpressionError("s is the Laplace variable here, but it is a parameter too. Rename the parameter")
        if self.discrete == (letter == "s"):
            remedy = "Write this one in z" if self.discrete else "Write this one in s"
            raise ExpressionError(
                f"the rest of the model is in {'discrete' if self.discrete else 'continuous'} time. {remedy}"
            )
        self.discrete = letter == "z"

        def rewritten(part: Expression) -> Expression:
            part = with_children(part, map(rewritten, children(part)))
            is_exp = isinstance(part, Call) and part.function == "pow" and part.arguments[0] == Name("e")
            return Call("exp", children(part)[1:]) if is_exp and "e" not in kinds else part

        return substitute(rewritten(expression), {letter: Name(OPERATOR)})

    def _with_shifts_as_dead_time(self, term: Term) -> Term:
        """A factor 1/z would otherwise take a state."""
        shifts = [each for each in term.poles if len(each) == 2 and each[0].equals(0)][
            : term.orders[1] - term.orders[0] - 1
        ]
        if not self.file.horizon or not isinstance(self.file.horizon.step, float) or term.orders[0] == term.orders[1]:
            return term
        poles = list(term.poles)
        for each in shifts:
            poles.remove(each)
        return replace(term, poles=tuple(poles), dead_time=number(len(shifts) * self.file.horizon.step))
