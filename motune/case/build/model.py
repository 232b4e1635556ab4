"""The model's tables of a case, checked, as a `Model`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError
from typing import TYPE_CHECKING

from motune import limits
from motune.case import schema
from motune.case.build.state_space import with_state_space
from motune.case.build.transfer import with_transfers
from motune.case.forms import TIME
from motune.case.scope import Entry, Scope
from motune.model.analysis import undefined_part
from motune.model.expression import ZERO, Expression, minus, names_in
from motune.model.model import Model, Variable, evaluation_order
from motune.model.symbolic import numeric_value

if TYPE_CHECKING:
    from motune.case.foreign.ports import Ports


def build_model(
    file: schema.CaseFile, scope: Scope, values: Mapping[str, float] | None = None, ports: Ports | None = None
) -> tuple[Model, dict[str, str]]:
    """The model, and the key under which each definition and equation was written. `values` replace parameters."""
    scope.context.constants = {name: value for name, value in file.parameters.items() if isinstance(value, float)}
    scope.context.constants |= (values := dict(values or {}))
    tables = ("parameters", "states", "algebraics", "inputs", "variables", "definitions", "transfer")
    declared = {kind: scope.declare(kind, getattr(file, kind)) for kind in tables}
    if len(declared["states"]) + len(declared["algebraics"]) > limits.STATES:
        scope.fail("states", f"the model passes the limit of {limits.STATES} states and algebraics. Reduce it")
        scope.check()
    parameters = _parameters(
        [replace(each, value=values.get(each.name, each.value)) for each in declared["parameters"]], scope
    )
    states, algebraics, inputs, variables = (
        tuple(_variable(each, scope) for each in declared[kind]) for kind in tables[1:5]
    )
    definitions = {
        each.name: scope.expression(each.key, each.value.expression, each.indices) for each in declared["definitions"]
    }
    keys = {each.name: each.key for each in declared["definitions"]}
    keys |= {each.name: each.key for each in declared["transfer"]}
    equations = {each.name: _equation(each, scope) for each in declared["algebraics"]}
    keys |= {each.name: f"{each.key}.equation" for each in declared["algebraics"]}
    dynamics = _dynamics(file, scope, keys)
    units = {each.name: each.value.unit for each in declared["definitions"] if each.value.unit}
    groups = states, algebraics, inputs, variables
    model = Model(parameters, *groups, definitions, dynamics, equations, bool(file.updates), units)
    model = with_state_space(model, ports) if ports and ports.system.matrices else model
    model = with_transfers(model, declared["transfer"], file, scope)
    return replace(model, definitions=_without_circles(dict(model.definitions), keys, scope)), keys


def _parameters(entries: list[Entry], scope: Scope) -> dict[str, Expression]:
    parameters, keys = {}, {each.name: each.key for each in entries}
    for entry in entries:
        expression = scope.expression(entry.key, scope.pick(entry.key, entry.value, entry), entry.indices)
        moving = [name for name in names_in(expression) if name not in keys]
        if moving:
            scope.fail(
                entry.key,
                f"uses '{moving[0].replace(TIME, 't')}', which is not a parameter. Move this entry to [definitions]",
            )
        parameters[entry.name] = ZERO if moving else expression
    parameters = _without_circles(parameters, keys, scope)
    sound = not scope.mistakes
    for name in evaluation_order(parameters):
        if sound and (fault := undefined_part(parameters[name], scope.parameters)):
            scope.fail(keys[name], f"{fault}. A parameter must be a finite number")
        scope.parameters[name] = numeric_value(parameters[name], scope.parameters)
    return parameters


def _without_circles(
    expressions: dict[str, Expression], keys: Mapping[str, str], scope: Scope
) -> dict[str, Expression]:
    while True:
        try:
            evaluation_order(expressions)
            return expressions
        except CycleError as error:
            circle = [name for name in error.args[1][::-1] if name in keys]
            remedy = "Break the circle, or make one of them an entry of [algebraics] with an equation"
            scope.fail(keys[circle[0]], f"circular definition: {' -> '.join(circle[:12])}. {remedy}")
            expressions[circle[0]] = ZERO


def limit_fields(entry: Entry, scope: Scope) -> dict[str, float | None]:
    """The bounds, move limit and reserve that a table states."""
    stated = entry.value.stated()
    found: dict[str, float | None] = {
        side: scope.number(f"{entry.key}.{side}", stated[side], entry) for side in ("min", "max") if side in stated
    }
    if "max_move" in stated:
        found["max_move"] = scope.positive(f"{entry.key}.max_move", stated["max_move"], entry)
    if "reserve" in stated:
        found["reserve"] = stated["reserve"]
    return found


def check_bounds(key: str, variable: Variable, scope: Scope) -> None:
    if variable.min > variable.max:
        scope.fail(f"{key}.min", f"min ({variable.min:g}) is above max ({variable.max:g}). Swap or correct them")
    elif math.inf in (variable.min, -variable.max):
        scope.fail(key, "an infinite bound points the wrong way. Leave it out")


def _variable(entry: Entry, scope: Scope) -> Variable:
    table, key = entry.value, entry.key
    initial = scope.number(f"{key}.initial", table.initial, entry)
    scale = None if table.scale is None else scope.positive(f"{key}.scale", table.scale, entry)
    variable = Variable(entry.name, initial, scale=scale, unit=table.unit, **limit_fields(entry, scope))  # type: ignore[arg-type]
    check_bounds(key, variable, scope)
    outside = max(variable.min - initial, initial - variable.max)
    if variable.min <= variable.max and outside > (variable.max_move if variable.reserve is None else 0):
        scope.fail(
            f"{key}.initial", f"{initial:g} is outside the bounds, and the first move cannot reach them. Correct it"
        )
    return variable


def _equation(entry: Entry, scope: Scope) -> Expression:
    key = f"{entry.key}.equation"
    found = scope.relations(key, entry.value.equation, entry.indices)
    if found and (len(found) > 1 or found[0][1] != "=="):
        scope.fail(key, "must be one equality. Write it as left == right")
    return minus(found[0][0], found[0][2]) if found else ZERO


def _dynamics(file: schema.CaseFile, scope: Scope, keys: dict[str, str]) -> dict[str, Expression]:
    if file.derivatives and file.updates:
        scope.fail("updates", "a case has [derivatives] or [updates], not both. Keep one of them")
    table, states = "updates" if file.updates else "derivatives", scope.of_kinds("states")
    entries = {each.name: each for each in scope.named(table, file.derivatives | file.updates, states, "a state")}
    for name in states:
        if name not in entries and not scope.is_lost(name):
            what = "update" if file.updates else "derivative"
            scope.fail(f"{table}.{name}", f"the state '{name}' has no {what}. Add {name} = \"...\" to [{table}]")
    keys |= {name: each.key for name, each in entries.items()}
    written = {name: scope.expression(each.key, each.value, each.indices) for name, each in entries.items()}
    return {name: written.get(name, ZERO) for name in states}
