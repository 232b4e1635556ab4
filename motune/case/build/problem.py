"""The objectives, constraints, set points and horizon of a case, checked, as a `Problem`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from motune import limits
from motune.case import schema
from motune.case.scope import Scope
from motune.errors import Mistake
from motune.model.analysis import algebraic_rank_defect, start_values, undefined_part
from motune.model.expression import Expression, Name, Number, minus
from motune.model.model import Model, names
from motune.ocp.problem import Constraint, Horizon, Objective, Problem, Terms
from motune.ocp.transcription import oversize

STEADY = "steady"  # as a set point: the value in the steady state that meets the others


def build_problem(file: schema.CaseFile, model: Model, scope: Scope) -> tuple[Problem, list[str]]:
    """The problem, and the signals whose set points are still to be taken from a steady state."""
    entries = scope.named("setpoints", file.setpoints, scope.signals, "a state, input, algebraic or definition")
    pending = [each.name for each in entries if each.value == STEADY and STEADY not in scope.kinds]
    setpoints = {
        each.name: 0.0 if each.name in pending else scope.number(each.key, each.value, each) for each in entries
    }
    building = _Terms(model, setpoints, file.time_unit, scope)
    objectives = building.objectives("objectives", file.objectives)
    estimation_only = model.states and not (model.inputs or model.variables)
    if not objectives and not estimation_only and not file.steady.objectives:
        scope.fail("objectives", "a case needs two or more objectives. Add tables such as [objectives.energy]")
    if not model.by_name and not scope.mistakes:
        scope.fail("states", "the case has nothing to decide. Add [states] and [inputs], or [variables]")
    regularization = building.terms("regularization", file.regularization)
    constraints = tuple(
        each for group in build_constraints("constraints", file.constraints, scope).values() for each in group
    )
    horizon = _horizon(file.horizon, model, scope) if file.horizon else None
    return Problem(model, objectives, regularization, constraints, setpoints, horizon), pending


def build_steady(file: schema.CaseFile, problem: Problem, scope: Scope) -> Problem:
    """With objectives of its own, [steady] does not take the transition's regularization."""
    changes = build_constraints("steady.constraints", file.steady.constraints, scope, problem)
    kept = [each for each in problem.constraints if each.name not in changes]
    steady = replace(
        problem, horizon=None, constraints=(*kept, *(each for group in changes.values() for each in group))
    )
    if not file.steady.objectives:
        return replace(steady, objectives=tuple(replace(each, unit="") for each in steady.objectives))
    objectives = _Terms(problem.model, problem.setpoints, None, scope).objectives(
        "steady.objectives", file.steady.objectives
    )
    return replace(steady, objectives=objectives, regularization=Terms())


def build_constraints(
    key: str, table: Mapping[str, schema.Constraint | None], scope: Scope, changed: Problem | None = None
) -> dict[str, tuple[Constraint, ...]]:
    found: dict[str, tuple[Constraint, ...]] = {}
    for entry in scope.entries(key, table):
        if (written := entry.value) is None:
            if changed:
                scope.named(key, {entry.name: None}, [each.name for each in changed.constraints], "a constraint")
            found[entry.name] = ()
            continue
        prices = [
            scope.positive(f"{entry.key}.{price}", getattr(written, price), entry, or_zero=True)
            for price in ("penalty", "quadratic_penalty")
        ]
        if any(prices) and written.priority is not None:
            scope.fail(entry.key, "a constraint with a penalty is never released. Keep the penalty or the priority")
        found[entry.name] = tuple(
            Constraint(
                entry.name,
                minus(right, left) if sense == ">=" else minus(left, right),
                sense == "==",
                final=written.final,
                soft=written.soft,
                priority=written.priority,
                penalty=prices[0],
                quadratic_penalty=prices[1],
            )
            for left, sense, right in scope.relations(entry.key, written.expression, entry.indices)
        )
    return found


class _Terms:
    def __init__(self, model: Model, setpoints: Mapping[str, float], time_unit: str | None, scope: Scope) -> None:
        self.model, self.setpoints, self.time_unit, self.scope = model, setpoints, time_unit, scope

    def objectives(self, key: str, tables: Mapping[str, schema.Objective]) -> tuple[Objective, ...]:
        if len(tables) == 1:
            self.scope.fail(
                key, "a trade-off needs two or more objectives. Add another, such as the effort of the inputs"
            )
        if len(tables) > limits.OBJECTIVES:
            self.scope.fail(key, f"passes the limit of {limits.OBJECTIVES} objectives. Merge some of them")
        found = []
        for name, table in tables.items():
            terms = self.terms(f"{key}.{name}", table)
            if not name.strip() or not name.isprintable():
                self.scope.fail(f"{key}.{name}", "an objective needs a name on one line. Rename it")
            if not (table.track or table.moves or terms.expressions):
                self.scope.fail(f"{key}.{name}", "has no term. Add track, moves, integral, final or value")
            found.append(
                Objective(name, terms, table.maximize, self._unit(terms) if table.unit is None else table.unit)
            )
        return tuple(found)

    def terms(self, key: str, table: schema.Terms) -> Terms:
        scope = self.scope
        tracked = scope.named(f"{key}.track", table.track, scope.signals, "a state, input, algebraic or definition")
        moved = scope.named(f"{key}.moves", table.moves, names(self.model.inputs), "an input")
        track, moves = (
            {e.name: scope.positive(e.key, e.value, e, or_zero=True) for e in each} for each in (tracked, moved)
        )
        for name in track:
            if name not in self.setpoints and not scope.is_lost(name):
                scope.fail(
                    f"setpoints.{name}",
                    f"{key} tracks '{name}', which has no set point. Add {name} = ... to [setpoints]",
                )
        written = {kind: getattr(table, kind) for kind in ("integral", "final", "value")}
        return Terms(
            track, moves, **{k: scope.expression(f"{key}.{k}", text) for k, text in written.items() if text is not None}
        )

    def _unit(self, terms: Terms) -> str:
        """Known only where the objective is one plain term of signals that share a unit."""
        kinds = [kind for kind in ("track", "moves") if getattr(terms, kind)] + list(terms.expressions)
        if len(kinds) != 1:
            return ""
        squared = terms.track or terms.moves
        signals = list(squared) or [getattr(terms.expressions[kinds[0]], "name", "")]
        units = {self.model.unit(name) for name in signals}
        if len(units) != 1 or not (unit := units.pop()) or any(factor != 1 for factor in squared.values()):
            return ""
        grouped = unit if unit.isalpha() else f"({unit})"
        if kinds[0] in ("track", "integral") and self.time_unit is not None and self.model.states:
            return f"{grouped}{'²' if squared else ''}·{self.time_unit}" if self.time_unit else ""
        return f"{grouped}²" if squared else unit


def _horizon(table: schema.Horizon, model: Model, scope: Scope) -> Horizon:
    if not model.states and not scope.mistakes:
        scope.fail("horizon", "a case with no states is static and has no horizon. Remove it, or add [states]")
    step = scope.expression("horizon.step", table.step)
    behind = model.depends_on(step)
    if behind & _time_varying(model):
        scope.fail("horizon.step", "may use only parameters and [variables]. Correct it")
    elif not behind & set(names(model.variables)):
        step = Number(scope.positive("horizon.step", table.step))
    check_moves("horizon", table.intervals, table.control_intervals, table.blocks, scope)
    blocks = tuple(table.blocks) if isinstance(table.blocks, list) else table.blocks
    return Horizon(step, table.intervals, table.control_intervals, blocks, table.elements, table.quadrature)


def check_moves(key: str, intervals: int, control: int | None, blocks: int | list[int] | None, scope: Scope) -> None:
    if control and control > intervals:
        scope.fail(f"{key}.control_intervals", f"{control} is more than the {intervals} intervals. Lower it")
    if isinstance(blocks, list) and not 0 < sum(blocks) <= (control or intervals):
        scope.fail(
            f"{key}.blocks",
            f"the blocks span {sum(blocks)} intervals, but there are {control or intervals}. Correct them",
        )


def _time_varying(model: Model) -> set[str]:
    return set(names((*model.states, *model.algebraics, *model.inputs)))


def check_problem(problem: Problem, keys: Mapping[str, str], scope: Scope) -> None:
    """What can only be asked of a case that is otherwise sound."""
    model, keys = problem.model, {**scope.forms.keys, **keys}
    if problem.horizon and (excess := oversize(problem)):
        scope.fail("horizon.intervals", excess)
    for name in algebraic_rank_defect(model) if model.algebraics else []:
        scope.fail(
            keys[name],
            "the algebraic equations cannot be solved for the algebraics, so the model is not of index 1. "
            "Differentiate the equation, or eliminate a state",
        )
    scope.check()
    # What is read only at the horizon's end may be undefined at its start.
    written: list[tuple[str, Expression]] = [
        (keys[n], e) for table in (model.equations, model.dynamics) for n, e in table.items() if n in keys
    ]
    written += [(f"constraints.{c.name}", c.expression) for c in problem.constraints if not (c.final and model.states)]
    for owner, terms in _owned_terms(problem):
        written += [(f"{owner}.{kind}", each) for kind, each in terms.expressions.items() if kind != "final"]
        if not model.states and (stray := [kind for kind in ("integral", "final", "moves") if getattr(terms, kind)]):
            scope.fail(f"{owner}.{stray[0]}", "needs time, but a case with no states is static. Use value")
    values, needed = start_values(model), model.depends_on(*(each for _, each in written), *map(Name, problem.tracked))
    late = model.depends_on(*problem.expressions) - needed
    written[:0] = [(keys[name], each) for name, each in model.definitions.items() if name in keys and name not in late]
    for key, expression in written:
        if fault := undefined_part(expression, values):
            scope.fail(key, f"at the starting point, {fault}. Change the initial values or the expression")
    if problem.horizon and not 0 < problem.step < math.inf:
        scope.fail("horizon.step", f"is {problem.step:g} at the variables' initial values. Make it positive")


def _owned_terms(problem: Problem) -> list[tuple[str, Terms]]:
    owners = [*(f"objectives.{name}" for name in problem.objective_names), "regularization"]
    return list(zip(owners, problem.all_terms, strict=True))


def transition_mistakes(problem: Problem) -> list[Mistake]:
    """What keeps a case with states from having a transition. It may still be fit for the steady-state front."""
    model = problem.model
    if model.states and not problem.horizon:
        return [Mistake("horizon", "is missing. Add [horizon] with step and intervals, or run 'motune steady'")]
    remedy = "Use final or integral, or run 'motune steady'; [steady.objectives] can hold its objectives"
    return [
        Mistake(f"{owner}.value", f"changes along the horizon, so it has no one value. {remedy}")
        for owner, terms in _owned_terms(problem)
        if model.states and terms.value and model.depends_on(terms.value) & _time_varying(model)
    ]
