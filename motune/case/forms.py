"""Time, tables and dead time, rewritten into helper definitions and states of an ordinary model.

While a case is read, each use gets a name. `Forms.completed` then gives the model what these names stand for.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from graphlib import CycleError

from motune import limits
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
    over,
    product,
    substitute,
    times,
    to_text,
    total,
    with_children,
)
from motune.model.lookup import Lookup
from motune.model.memory import remembering, shortest_period
from motune.model.model import PHASE, SAMPLE, Delay, Model, evaluation_order, names
from motune.model.symbolic import numeric_value
from motune.model.timing import shares_of_step

TIME = "(t)"
_MOST_BREAKS = 4


class Forms:
    def __init__(self, kinds: Mapping[str, str], fail: Callable[[str, str], None]) -> None:
        self._kinds, self._fail = kinds, fail
        self.tables: dict[str, Lookup | None] = {}  # None after a mistake
        self.keys: dict[str, str] = {}  # by name: where it was first used
        self.fixed: list[Expression] = []  # dead times that decide which states there are
        self.structural: list[Expression] = []  # what decides the order of a transfer function
        self.divisors: list[Expression] = []  # where one of these is zero, that order is another
        self.times: list[Expression] = []  # all dead times
        self.notices: list[str] = []
        self._calls: dict[Call, str] = {}
        self._instants: list[Expression] = []  # with which the time is compared

    def time(self, key: str) -> Expression:
        self.keys.setdefault(TIME, key)
        return Name(TIME)

    def __call__(self, key: str, expression: Expression) -> Expression:
        """With a name in place of each delay, and of each table that is read at something other than parameters."""
        expression = with_children(expression, (self(key, each) for each in children(expression)))
        if not isinstance(expression, Call):
            return expression
        if expression.function in ("lt", "le") and Name(TIME) in expression.arguments:
            self._instants += expression.arguments
        if expression.function != "delay" and expression.function not in self.tables:
            return expression
        if expression.function != "delay":
            if (table := self.tables[expression.function]) is None:
                return Number(math.nan)
            if all(self._kinds.get(name) == "parameters" for name in names_in(expression)):
                value, parts, _ = table.written(
                    "(part)", expression.arguments, [(-math.inf, math.inf)] * len(table.knots)
                )
                for name in parts:
                    parts[name] = substitute(parts[name], parts)
                return substitute(value, parts)
        if expression not in self._calls:
            label = to_text(expression).replace(TIME, "t")[:60]
            self._calls[expression] = label + f" ({len(self._calls)})" * (label in self.keys)
            self.keys[self._calls[expression]] = key
        return Name(self._calls[expression])

    def completed(self, model: Model, step: Expression | None) -> Model:
        """Without a `step` there is no time, and every signal is at rest."""
        if not self.keys:
            return model
        for call, name in self._calls.items():
            model = (
                self._with_table(model, name, call)
                if call.function != "delay"
                else model.with_definitions({name: call.arguments[0]})
            )
        if TIME in self.keys:
            model = self._with_time(model, step)
        try:
            order = evaluation_order(model.definitions)
        except CycleError as error:
            circle = [name for name in error.args[1] if name in self.keys]
            self._fail(self.keys[circle[0]], f"{circle[0]} is written in terms of itself. Put a state into that loop")
            return model
        delays = {name: call for call, name in self._calls.items() if call.function == "delay"}
        for name in (name for name in order if name in delays):
            model = self._with_delay(model, name, delays[name], step)
        return (
            model.starting_at({name: start_values(model)[name] for name in model.equations})
            if model.memories
            else model
        )

    def _with_table(self, model: Model, name: str, call: Call) -> Model:
        table, bounded = self.tables[call.function], {each.name: (each.min, each.max) for each in model.inputs}
        ranges = [bounded.get(getattr(each, "name", ""), (-math.inf, math.inf)) for each in call.arguments]
        assert table
        value, parts, rounded = table.written(name, call.arguments, ranges)
        model = model.with_definitions({**parts, name: value})
        return replace(model, rounded={**model.rounded, **rounded})

    def _with_time(self, model: Model, step: Expression | None) -> Model:
        if not model.states:
            self._fail(self.keys[TIME], "a static case has no time. Remove t, or add [states]")
        steps: Expression = total([Name(SAMPLE), Name(PHASE)])
        model, values = model.with_parameters({SAMPLE: 0.0, PHASE: 0.0}), model.parameter_values()
        if not isinstance(step, Number):
            return model.with_definitions({TIME: product(steps, step or ZERO)})
        ratio = Fraction(step.value).limit_denominator(10**6)  # so that the third step of 0.3 is 0.9, not just below
        time = (
            over(times(ratio.numerator, steps), Number(float(ratio.denominator)))
            if float(ratio) == step.value
            else times(step.value, steps)
        )
        instants = [numeric_value(each, values) for each in self._instants if values.keys() >= set(names_in(each))]
        breaks = () if model.discrete else shares_of_step(each / step.value for each in instants if 0 < each < math.inf)
        return replace(model.with_definitions({TIME: time}), breaks=breaks[:_MOST_BREAKS])

    def _with_delay(self, model: Model, name: str, call: Call, step: Expression | None) -> Model:
        (signal, time), key, values = call.arguments, self.keys[name], model.parameter_values()
        self.times.append(time)
        if not values.keys() >= set(names_in(time)):
            self._fail(key, f"the dead time in {name} must be a number or an expression of parameters. Correct it")
        elif not 0 <= (value := numeric_value(time, values)) < math.inf:
            self._fail(key, f"the dead time in {name} is {value:g}. Make it 0 or more")
        elif step is not None and not isinstance(step, Number):
            self._fail(key, f"{name} needs a fixed step. Give horizon.step a number")
        elif step is not None and value / step.value > limits.INTERVALS:
            self._fail(
                key, f"the dead time in {name} passes the limit of {limits.INTERVALS:,} steps. Lengthen the step"
            )
        elif step is not None and model.depends_on(signal).isdisjoint(names((*model.states, *model.algebraics))):
            model, delayed = _pushed_down(model, signal, time, name)
            return model.with_definitions({name: delayed})
        elif step is not None:
            self.fixed += [time] * (model.discrete or not value)
            if value:
                model, delayed = remembering(model, name, signal, time, value / step.value)
                model = model.with_definitions({name: delayed})
            if value and (order := len(model.memories[name].shape) + 1) > 1:
                period = value * shortest_period(order)
                self.notices.append(
                    f"{name} delays a state, and so is approximate: to 1 % for periods over {period:.2g}."
                )
        return model


def _pushed_down(model: Model, signal: Expression, time: Expression, label: str) -> tuple[Model, Expression]:
    """A delayed expression is the expression of its delayed inputs and parameters, and of the earlier time."""
    written, rounded, delays = dict[str, Expression](), dict(model.rounded), dict(model.delays)

    def delayed(expression: Expression) -> Expression:
        return substitute(expression, {name: earlier(name) for name in names_in(expression)})

    def earlier(name: str) -> Expression:
        new, own = f"{name} in {label}", {**model.parameters, **model.definitions}.get(name)
        if name in names(model.variables):
            return Name(name)
        if new not in written:
            if name == TIME:
                written[new] = Call("max", (minus(Name(TIME), time), ZERO))
            elif name in model.delays:
                delays[new], written[new] = (
                    Delay(delays[name].signal, total([delays[name].time, time])),
                    model.definitions[name],
                )
            elif name in model.definitions or (own and names_in(own)):
                written[new] = delayed(own or ZERO)
                rounded.update({new: delayed(rounded[name])} if name in rounded else {})
            else:
                delays[new], written[new] = Delay(name, time), Name(name)
        return Name(new)

    value = delayed(signal)
    return replace(model.with_definitions(written), rounded=rounded, delays=delays), value
