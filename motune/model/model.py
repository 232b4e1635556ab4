"""A plant as plain data: named variables and the equations between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from motune.model.expression import ZERO, Expression, Name, Number, names_in
from motune.model.symbolic import numeric_value

SAMPLE, PHASE = "(sample)", "(phase)"  # parameters: the number of the step, and the share of it that has passed
ORIGIN = " (at the start)"  # after a signal's name: the definition from which transfer functions count its change


@dataclass(frozen=True)
class Variable:
    name: str
    initial: float
    min: float = -math.inf
    max: float = math.inf
    scale: float | None = None  # typical size; found automatically when None
    unit: str = ""
    max_move: float = math.inf  # inputs only
    reserve: int | None = None  # inputs only: held at `initial` until needed, the lowest number first


@dataclass(frozen=True)
class Delay:
    signal: str  # an input or a parameter
    time: Expression  # of parameters


@dataclass(frozen=True)
class Memory:
    """The helper states that hold a signal's recent past, for a delay that no list of inputs can give."""

    signal: Expression
    level: tuple[str, ...]  # at rest these equal the signal
    shape: tuple[str, ...] = ()  # and these are zero; the last are the smallest if there are enough of them
    time: Expression = ZERO  # the dead time


@dataclass(frozen=True)
class Model:
    """dx/dt = f(x, z, u, v) or, when `discrete`, x⁺ = f(x, z, u, v); and 0 = g(x, z, u, v)."""

    parameters: Mapping[str, Expression] = field(default_factory=dict)
    states: tuple[Variable, ...] = ()
    algebraics: tuple[Variable, ...] = ()
    inputs: tuple[Variable, ...] = ()
    variables: tuple[Variable, ...] = ()
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    dynamics: Mapping[str, Expression] = field(default_factory=dict)  # f, by state, in the states' order
    equations: Mapping[str, Expression] = field(default_factory=dict)  # g, by algebraic, in their order
    discrete: bool = False
    definition_units: Mapping[str, str] = field(default_factory=dict)
    # Such a definition is written as its signal, which is right at rest. `model.timing` puts the dead time in.
    delays: Mapping[str, Delay] = field(default_factory=dict)
    taps: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # parameter -> (input, samples back)
    lags: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # the same, of a measured parameter
    memories: Mapping[str, Memory] = field(default_factory=dict)  # by the delay as it was written
    rounded: Mapping[str, Expression] = field(default_factory=dict)  # what solvers take for definitions with kinks
    breaks: tuple[float, ...] = ()  # the shares of a step at which the equations jump
    outputs: tuple[str, ...] = ()  # of transfer functions or a state-space system: what is measured by default

    @property
    def groups(self) -> tuple[tuple[Variable, ...], ...]:
        """The variables in the order that every compiled function takes them."""
        return self.states, self.algebraics, self.inputs, self.variables

    @property
    def by_name(self) -> dict[str, Variable]:
        return {each.name: each for group in self.groups for each in group}

    @property
    def signals(self) -> list[str]:
        """Everything that has a trajectory, in the order of a result's columns, which leave out the helpers."""
        defined = (name for name in self.definitions if not is_helper(name))
        return [*names(self.states), *names(self.inputs), *defined, *names(self.algebraics)]

    @property
    def shown(self) -> list[str]:
        """The signals that the user has named."""
        return [name for name in self.signals if not is_helper(name)]

    @property
    def timed(self) -> list[str]:
        """The parameters that time itself sets."""
        return [*self.lags, *self.taps, *(name for name in (SAMPLE, PHASE) if name in self.parameters)]

    def unit(self, name: str) -> str:
        variable = self.by_name.get(name)
        return variable.unit if variable else self.definition_units.get(name, "")

    def parameter_values(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for name in evaluation_order(self.parameters):
            values[name] = numeric_value(self.parameters[name], values)
        return {name: values[name] for name in self.parameters}

    def depends_on(self, *expressions: Expression) -> set[str]:
        """Every name behind the expressions, through definitions and parameters."""
        known = {**self.parameters, **self.definitions}
        found: set[str] = set()
        pending = names_in(*expressions)
        while pending:
            name = pending.pop()
            if name not in found:
                found.add(name)
                pending += names_in(known[name]) if name in known else []
        return found

    def reads(self, expression: Expression) -> set[str]:
        """The states, present inputs and parameters that decide its value at one moment, through algebraics too."""
        known = {**self.parameters, **self.definitions, **self._solved_by}
        found: set[str] = set()
        pending = names_in(expression)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += names_in(known[name]) if name in known and name not in self.dead_times else []
        return found

    def reads_input(self, expression: Expression) -> bool:
        return not self.reads(expression).isdisjoint(names(self.inputs))

    def reads_state(self, expression: Expression) -> bool:
        return not self.reads(expression).isdisjoint([*names(self.states), *self.dead_times])

    @cached_property
    def dead_times(self) -> dict[str, float]:
        """Of the delays that are not zero."""
        values = self.parameter_values() if self.delays else {}
        return {name: time for name, each in self.delays.items() if (time := numeric_value(each.time, values)) > 0}

    @cached_property
    def _solved_by(self) -> dict[str, Expression]:
        """For each algebraic the equation that determines it, which need not be the one written beside it."""
        rows = list(self.equations.values())
        uses = np.array([[name in behind for name in self.equations] for behind in map(self.depends_on, rows)])
        if not rows or uses.diagonal().all():
            return dict(self.equations)
        from scipy.optimize import linear_sum_assignment

        return dict(zip(self.equations, (rows[i] for i in linear_sum_assignment(~uses.T)[1]), strict=True))

    def rewritten(self, change: Callable[[Expression], Expression], but: Collection[str] = ()) -> Model:
        """With the change made to every equation, and to every definition `but` some."""
        parts = {
            part: {name: each if name in but else change(each) for name, each in getattr(self, part).items()}
            for part in ("dynamics", "equations", "definitions", "rounded")
        }
        return replace(self, **parts)  # type: ignore[arg-type]

    def with_definitions(self, written: Mapping[str, Expression]) -> Model:
        """A parameter among them becomes a definition, and so do those written in terms of it."""
        moved = {name: each for name, each in self.parameters.items() if self.depends_on(Name(name)) & written.keys()}
        parameters = {name: each for name, each in self.parameters.items() if name not in moved}
        return replace(self, parameters=parameters, definitions={**self.definitions, **moved, **written})

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        """Parameters written in terms of the changed ones follow them. A time-invariant variable becomes one."""
        parameters = {**self.parameters, **{name: Number(float(value)) for name, value in values.items()}}
        return replace(self, parameters=parameters, variables=tuple(v for v in self.variables if v.name not in values))

    def with_variables(self, changes: Mapping[str, Mapping[str, float | None]]) -> Model:
        """Change fields (such as `min`) of the named variables."""
        states, algebraics, inputs, variables = (
            tuple(replace(each, **changes.get(each.name, {})) for each in group)  # type: ignore[arg-type]
            for group in self.groups
        )
        return replace(self, states=states, algebraics=algebraics, inputs=inputs, variables=variables)

    def starting_at(self, values: Mapping[str, float]) -> Model:
        """A memory follows its signal, unless it is given a start too."""
        started = self.with_variables({name: {"initial": float(value)} for name, value in values.items()})
        following = [each for each in self.memories.values() if each.level[0] not in values]
        for _ in following:  # one may remember another
            at = started.initial_values()
            levels = {name: numeric_value(each.signal, at) for each in following for name in each.level}
            started = started.with_variables({name: {"initial": level} for name, level in levels.items()})
        return started

    def initial_values(self) -> dict[str, float]:
        """Every name's value at time 0, with the algebraics at their guesses."""
        values = self.parameter_values() | {name: each.initial for name, each in self.by_name.items()}
        for name in evaluation_order(self.definitions):
            values[name] = numeric_value(self.definitions[name], values)
        return values

    def holding(self, definitions: Iterable[str]) -> Model:
        """These definitions as parameters, at their values at the start, so that they can be made free."""
        at = self.initial_values() if (held := list(definitions)) else {}
        kept = {name: each for name, each in self.definitions.items() if name not in held}
        return replace(self.with_parameters({name: at[name] for name in held}), definitions=kept)


def is_helper(name: str) -> bool:
    """A name that a rewrite made. It has a bracket, so no case can use it, and results leave it out."""
    return "(" in name


def inner_state(output: str, position: int) -> str:
    return f"{output} (state {position + 1})"


def spoken(name: str) -> str:
    """What a message calls it: a state behind an output goes by that output's name."""
    return name.partition(" (state ")[0]


def names(variables: Iterable[Variable]) -> list[str]:
    return [each.name for each in variables]


def column(variables: Iterable[Variable], attribute: str) -> np.ndarray:
    """One field of each variable, as an array."""
    return np.array([getattr(each, attribute) for each in variables], dtype=float)


def evaluation_order(expressions: Mapping[str, Expression]) -> list[str]:
    """The keys, each after those it uses. Raises graphlib.CycleError."""
    uses = {name: [used for used in names_in(each) if used in expressions] for name, each in expressions.items()}
    return list(TopologicalSorter(uses).static_order())
