"""The steady state that meets the set points, or comes as near to them as the plant allows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motune.model.equations import flat
from motune.model.expression import Call, Name, Number, minus, times, total
from motune.model.model import column, names
from motune.ocp.pieces import VIOLATION
from motune.ocp.problem import Constraint, Objective, Problem, Terms
from motune.ocp.steady import Steady
from motune.solvers.program import Instance, Iterate

_EXACT = 1e4  # per scaled unit of error: far above what holding an input still can gain
MET = 1e-6
SCATTERED = 7  # random starts in a thorough search


@dataclass(frozen=True, eq=False)
class Target:
    x: np.ndarray
    u: np.ndarray
    values: dict[str, float]  # every signal
    missed: dict[str, float]  # the outputs that cannot reach their set points, with the nearest value
    distance: float  # the penalty on the scaled errors
    iterate: Iterate


class TargetFinder:
    """Minimise Σ (|e| + e²) over the outputs' scaled errors e, with a light pull on the inputs.

    The absolute value makes the penalty exact: a reachable set point is met, whatever the pull.
    """

    def __init__(self, problem: Problem, outputs: Sequence[str], free: Sequence[str] = ()) -> None:
        problem = problem.scaled()
        model, self.outputs = problem.model, list(outputs)
        # Names that no case can use, since they are not identifiers.
        wanted = {name: f"{name} wanted" for name in outputs}
        resting = {name: f"{name} resting" for name in names(model.inputs)}
        self.pins = [Constraint(name, minus(Name(name), Name(key)), True, soft=True) for name, key in wanted.items()]
        pull = total(
            Call("pow", (times(1 / (each.scale or 1), minus(Name(each.name), Name(resting[each.name]))), Number(2.0)))
            for each in model.inputs
        )
        self._own = [each for each in problem.constraints if not each.final]
        held = [replace(each, soft=each.elastic, penalty=0.0, quadratic_penalty=0.0) for each in self._own]
        fixed = dict(zip(names(model.variables), column(model.variables, "initial"), strict=True))
        extra = [*wanted.values(), *resting.values()]
        model = model.with_parameters(fixed | dict.fromkeys(extra, 0.0))
        steady = Problem(model, (Objective("pull", Terms(value=pull)),), constraints=(*held, *self.pins))
        self.steady = Steady(steady, [*free, *extra])
        self.weights = self.steady.costs.unit(0) + _EXACT * self.steady.costs.unit(VIOLATION)

    def find(
        self,
        setpoints: np.ndarray,
        resting: np.ndarray,
        parameters: np.ndarray,
        start: Iterate | None = None,
        held: Mapping[str, float] | None = None,
    ) -> Target | None:
        """The answer nearest to `start`, which may be a local one. None: no steady state found.

        `resting` is where the inputs stay if they are free to; `held` fixes some.
        """
        instance = self._posed(setpoints, resting, parameters, held)
        return self._solved(instance, [*([start] if start else []), Iterate(self.steady.guess(instance))])

    def bettered(
        self,
        best: Target | None,
        setpoints: np.ndarray,
        resting: np.ndarray,
        parameters: np.ndarray,
        held: Mapping[str, float] | None = None,
        scattered: int = SCATTERED,
    ) -> Target | None:
        """A set point that `find` misses may lie on another branch: start from it, and then from random points."""
        for number in range(scattered + 1):
            if best and not best.missed:
                break
            instance = self._posed(setpoints, resting, parameters, held)
            start = self.steady.scattered(instance, number) if number else self._at_setpoints(instance)
            found = self._solved(instance, [Iterate(start)])
            if found and (not best or found.distance < 0.9 * best.distance):
                best = found
        return best

    def _at_setpoints(self, instance: Instance) -> np.ndarray:
        """A point, not at rest, whose outputs are at their set points: short Gauss-Newton steps from the guess."""
        steady, count = self.steady, len(self.steady.scales)
        variables = steady.guess(instance)
        step = np.full(count, 1e-2)  # the guess may be an output's extremum, which has no slope to follow
        for _ in range(50):
            variables[:count] += step / max(2 * np.abs(step).max(), 1)
            variables = np.clip(variables, instance.lower, instance.upper)
            errors, slopes = self.errors(*steady.split(variables), instance.data)
            if not (errors.is_regular() and slopes.is_regular()):
                break
            movable = (instance.lower < instance.upper)[:count]
            step = np.linalg.lstsq(slopes.full() * steady.scales * movable, -flat(errors))[0]
            if np.abs(step).max() < MET:
                break
        return variables

    @cached_property
    def errors(self) -> Any:
        equations = self.steady.equations
        rows = ca.vertcat(equations.vector(each.expression for each in self.pins), equations.g)
        rows = rows / equations.row_sizes(rows)
        return equations.function(rows, ca.jacobian(rows, ca.vertcat(*equations.symbols[:4])))

    def _posed(
        self, setpoints: np.ndarray, resting: np.ndarray, parameters: np.ndarray, held: Mapping[str, float] | None
    ) -> Instance:
        steady = self.steady
        instance = steady.nominal.copy()
        instance.data[:] = np.concatenate([parameters, setpoints, resting])
        for name, value in (held or {}).items():
            steady.bound(instance, name, value, value)
        return instance

    def _solved(self, instance: Instance, starts: Sequence[Iterate]) -> Target | None:
        steady = self.steady
        for elastic in (self.pins, steady.problem.constraints):  # give up a set point before a soft constraint
            steady.allow_violation(instance, elastic)
            for each in starts:
                outcome = steady.ipopt.minimize(instance, self.weights, each)
                if outcome.converged:
                    x, _, u, _ = steady.split(outcome.iterate.variables)
                    values = {name: float(v[0]) for name, v in steady.read(outcome.iterate.variables, instance).items()}
                    slacks = {
                        pin.name: outcome.iterate.variables[at[0]] for pin, _, at in steady.slacks if pin in self.pins
                    }
                    missed = {name: values[name] for name, slack in slacks.items() if slack > MET}
                    return Target(x, u, values, missed, float(outcome.costs[VIOLATION]), outcome.iterate)
        return None


def nearest_steady_state(problem: Problem, setpoints: Mapping[str, float] | None = None) -> Target | None:
    """The target for the problem's own set points. Those of inputs say where the inputs would rest."""
    setpoints = problem.setpoints if setpoints is None else setpoints
    inputs = problem.model.inputs
    outputs = [name for name in setpoints if name not in names(inputs)]
    resting = np.array([setpoints.get(each.name, each.initial) for each in inputs])
    finder, wanted = TargetFinder(problem, outputs), np.array([setpoints[name] for name in outputs])
    return finder.bettered(finder.find(wanted, resting, np.zeros(0)), wanted, resting, np.zeros(0))


def resting_state(problem: Problem) -> Target | None:
    """The steady state at the initial inputs that lies nearest to the initial states."""
    inputs = problem.model.inputs
    finder = TargetFinder(replace(problem, constraints=()), [])
    return finder.find(np.zeros(0), column(inputs, "initial"), np.zeros(0), held={v.name: v.initial for v in inputs})
