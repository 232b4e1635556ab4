"""The steady state that meets the set points, or comes as near to them as the plant allows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from motune.model.expression import Call, Name, Number, minus, times, total
from motune.model.model import column, names
from motune.ocp.pieces import VIOLATION
from motune.ocp.problem import Constraint, Objective, Problem, Terms
from motune.ocp.steady import Steady
from motune.solvers.program import Iterate

_EXACT = 1e4  # per scaled unit of error: far above what holding an input still can gain
_MET = 1e-6
_STARTS = 8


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
        self._pins = [Constraint(name, minus(Name(name), Name(key)), True, soft=True) for name, key in wanted.items()]
        pull = total(
            Call("pow", (times(1 / (each.scale or 1), minus(Name(each.name), Name(resting[each.name]))), Number(2.0)))
            for each in model.inputs
        )
        self._own = [each for each in problem.constraints if not each.final]
        held = [replace(each, soft=each.elastic, penalty=0.0, quadratic_penalty=0.0) for each in self._own]
        fixed = dict(zip(names(model.variables), column(model.variables, "initial"), strict=True))
        extra = [*wanted.values(), *resting.values()]
        model = model.with_parameters(fixed | dict.fromkeys(extra, 0.0))
        steady = Problem(model, (Objective("pull", Terms(value=pull)),), constraints=(*held, *self._pins))
        self.steady = Steady(steady, [*free, *extra])

    def find(
        self,
        setpoints: np.ndarray,
        resting: np.ndarray,
        parameters: np.ndarray,
        start: Iterate | None = None,
        held: Mapping[str, float] | None = None,
    ) -> Target | None:
        """`resting` is where the inputs stay if they are free to; `held` fixes some. None: no steady state found."""
        steady = self.steady
        instance = steady.nominal.copy()
        instance.data[:] = np.concatenate([parameters, setpoints, resting])
        for name, value in (held or {}).items():
            steady.bound(instance, name, value, value)
        weights = steady.costs.unit(0) + _EXACT * steady.costs.unit(VIOLATION)
        starts = [*([start] if start else []), Iterate(steady.guess(instance))]
        for elastic in (self._pins, steady.problem.constraints):  # give up a set point before a soft constraint
            steady.allow_violation(instance, elastic)
            for each in starts:
                outcome = steady.ipopt.minimize(instance, weights, each)
                if outcome.converged:
                    x, _, u, _ = steady.split(outcome.iterate.variables)
                    values = {name: float(v[0]) for name, v in steady.read(outcome.iterate.variables, instance).items()}
                    slacks = {
                        pin.name: outcome.iterate.variables[at[0]] for pin, _, at in steady.slacks if pin in self._pins
                    }
                    missed = {name: values[name] for name, slack in slacks.items() if slack > _MET}
                    return Target(x, u, values, missed, float(outcome.costs[VIOLATION]), outcome.iterate)
        return None


def nearest_steady_state(problem: Problem, setpoints: Mapping[str, float] | None = None) -> Target | None:
    """The target for the problem's own set points. Those of inputs say where the inputs would rest."""
    setpoints = problem.setpoints if setpoints is None else setpoints
    inputs = problem.model.inputs
    outputs = [name for name in setpoints if name not in names(inputs)]
    resting = np.array([setpoints.get(each.name, each.initial) for each in inputs])
    finder, wanted = TargetFinder(problem, outputs), np.array([setpoints[name] for name in outputs])
    best = finder.find(wanted, resting, np.zeros(0))
    for number in range(1, _STARTS):  # "out of reach" must not be said of a set point on another branch
        if best and not best.missed:
            break
        start = Iterate(finder.steady.scattered(finder.steady.nominal, number))
        found = finder.find(wanted, resting, np.zeros(0), start)
        if found and (not best or found.distance < 0.9 * best.distance):
            best = found
    return best


def resting_state(problem: Problem) -> Target | None:
    """The steady state at the initial inputs that lies nearest to the initial states."""
    inputs = problem.model.inputs
    finder = TargetFinder(replace(problem, constraints=()), [])
    return finder.find(np.zeros(0), column(inputs, "initial"), np.zeros(0), held={v.name: v.initial for v in inputs})
