"""The simulated plant with its sensors and actuators. It shares equations with the controller, but no mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.loop.reuse import reused
from motune.loop.scenario import Fault, Scenario
from motune.loop.signals import Course, Signal, stream
from motune.model.buffered import Buffered
from motune.model.equations import Equations, flat
from motune.model.expression import Name, minus
from motune.model.integrate import SAMPLES, Integrator
from motune.model.model import column, names
from motune.ocp.mesh import minimized_integrands
from motune.ocp.pieces import Costs
from motune.ocp.problem import Constraint, Problem

_BLOWN_UP = 1e7  # times a variable's scale
_FRACTIONS = np.linspace(0, 1, SAMPLES + 1)[:, None]
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12


class PlantModel:
    """The compiled plant. Its free parameters are the scenario's, then the tracked signals' set points."""

    def __init__(self, problem: Problem, varied: Sequence[str]) -> None:
        self.problem = problem = problem.scaled()
        wanted = {name: Name(f"{name} set point") for name in problem.tracked}
        model = problem.model.with_parameters({wanted[name].name: problem.setpoints[name] for name in wanted})
        self.equations = equations = Equations(model, [*varied, *(each.name for each in wanted.values())])
        self.integrator = Integrator(equations, minimized_integrands(problem, dict(wanted)))
        self.signals = Buffered(equations.function(equations.signals(model.signals)))
        self.constraints = [each for each in problem.bounds_as_constraints().constraints if not each.final]
        limits = equations.vector(each.expression for each in self.constraints)
        self.equalities = np.array([each.equality for each in self.constraints], dtype=bool)
        self.finals = [each for each in problem.constraints if each.final]
        finals = equations.vector(each.expression for each in self.finals)
        self.final_sizes, self.final_values = equations.row_sizes(finals), equations.function(finals)
        self.constraint_sizes = equations.row_sizes(limits)
        self.signal_scales = dict(
            zip(model.signals, equations.row_sizes(equations.signals(model.signals)), strict=True)
        )
        self.blown_up = _BLOWN_UP * column((*model.states, *model.inputs), "scale")
        errors = equations.vector(minus(Name(name), each) for name, each in wanted.items())
        watch = ca.Function("watch", [ca.vertcat(*equations.symbols)], [ca.densify(errors), ca.densify(limits)])
        self.watch = Buffered(watch.map(SAMPLES + 1))
        costs = Costs(replace(problem, model=model), equations)
        self.at_end = [costs.written("final"), costs.written("value")]
        self.move_shares = np.array([costs.shares("moves", name)[:-2] for name in names(model.inputs)]).reshape(
            len(model.inputs), len(problem.objectives)
        )


class Miss(NamedTuple):
    """How a constraint fared in one sample, in its own units."""

    constraint: Constraint
    amount: float  # the largest violation
    value: float  # of its expression at the sample's end; negative while there is room
    size: float


def _price(constraints: Sequence[Constraint], amounts: np.ndarray) -> float:
    return sum(
        c.penalty * each + c.quadratic_penalty * each**2
        for c, each in zip(constraints, amounts, strict=True)
        if c.priced
    )


@dataclass(frozen=True, eq=False)
class Tally:
    """What one sample adds up to."""

    costs: np.ndarray  # each objective in its minimised form, without final terms
    absolute_errors: np.ndarray  # integrals, for each tracked signal
    squared_errors: np.ndarray
    travel: np.ndarray  # of each input
    misses: list[Miss]


class Plant:
    def __init__(self, problem: Problem, scenario: Scenario, seed: int, steps: int) -> None:
        self.scenario, self.step = scenario, problem.step
        self.configure(problem)
        model, duration = self.model.problem.model, steps * self.step

        def drawn(kind: str, signals: Mapping[str, Signal], nominal: Mapping[str, float]) -> dict[str, Course]:
            return {n: each.draw(nominal[n], stream(seed, kind, n), self.step, duration) for n, each in signals.items()}

        self.parameters = drawn("plant", scenario.plant, model.parameter_values() if scenario.plant else {})
        self.setpoints = drawn(
            "setpoint", dict.fromkeys(problem.setpoints, Signal()) | dict(scenario.setpoints), problem.setpoints
        )
        self._courses = [*self.parameters.values(), *(self.setpoints[name] for name in problem.tracked)]
        start = {name: each.initial for name, each in model.by_name.items()}
        start |= {
            name: each.at(0)
            for name, each in drawn("initial", {n: s for n, s in scenario.initial.items() if s.random}, start).items()
        }
        self.x, self.z, self.u, self._v = (np.array([start[name] for name in names(group)]) for group in model.groups)
        self._noises = {
            names(model.states).index(n): (size, stream(seed, "process", n))
            for n, size in scenario.process_noise.items()
        }
        self.sample = 0

    def configure(self, problem: Problem) -> None:
        self.model = reused(PlantModel, problem, tuple(self.scenario.plant))

    def _free(self, time: float, before: bool = False) -> np.ndarray:
        return np.array([each.at(time, before=before) for each in self._courses])

    def _point(self, u: np.ndarray) -> tuple[np.ndarray, ...]:
        p = self._free(self.sample * self.step)
        return self.x, self.model.equations.algebraics(self.x, self.z, u, self._v, p), u, self._v, p

    def signals(self, u: np.ndarray) -> np.ndarray:
        """All signals now, if input u acts."""
        return self.model.signals(*self._point(u))[0].copy()

    def ending(self) -> tuple[np.ndarray, list[Miss]]:
        """If the horizon ended now: what the final terms add to each objective, and how the final constraints fare."""
        model, point = self.model, self._point(self.u)
        values = flat(model.final_values(*point))
        amounts = np.where([each.equality for each in model.finals], np.abs(values), np.maximum(values, 0))
        costs = np.sum([flat(each(*point))[:-2] for each in model.at_end], axis=0) + _price(model.finals, amounts)
        return costs, list(map(Miss, model.finals, amounts.tolist(), values, model.final_sizes))

    def advance(self, u: np.ndarray) -> Tally:
        """One sample, in pieces between the signals' breaks. Raises SolveError when the plant blows up."""
        model, problem = self.model, self.model.problem
        start, end = self.sample * self.step, (self.sample + 1) * self.step
        breaks = (
            set() if problem.model.discrete else {time for each in self._courses for time in each.breaks(start, end)}
        )
        times, x, z = [start, *sorted(breaks), end], self.x, self.z
        travel = np.abs(u - self.u)
        costs = travel**2 @ model.move_shares
        absolute, squared = np.zeros((2, len(problem.tracked)))
        largest = np.zeros(len(model.constraints))
        for first, last in zip(times, times[1:], strict=False):
            p = self._free(first)
            p_end = p if problem.model.discrete else self._free(last, before=True)
            z = model.equations.algebraics(x, z, u, self._v, p)
            passage = model.integrator.advance(x, z, u, self._v, p, last - first, p_end)
            along = np.empty((SAMPLES + 1, len(x) + len(z) + len(u) + len(self._v) + len(p)))
            along[:] = np.concatenate([x, z, u, self._v, p])
            along[1:, : len(x)], along[1:, len(x) : len(x) + len(z)] = passage.states, passage.algebraics
            along[:, along.shape[1] - len(p) :] += _FRACTIONS * (p_end - p)
            watched = model.watch(along)
            errors, limits = (each.reshape(SAMPLES + 1, -1) for each in watched)
            x, z = passage.states[-1], passage.algebraics[-1]
            if not problem.sums_over_nodes:
                costs += passage.integrals
                absolute += (last - first) * _SIMPSON @ np.abs(errors)
                squared += (last - first) * _SIMPSON @ errors**2
                inside = np.fmax.reduce(limits[int(first == 0) :], axis=0)
                largest = np.fmax(largest, np.where(model.equalities, 0, inside))
        if problem.sums_over_nodes:
            costs += self.step * model.integrator.integrands(x, z, u, self._v, p_end)
            absolute, squared = self.step * np.abs(errors[-1]), self.step * errors[-1] ** 2
        worst = np.fmax(largest, np.where(model.equalities, np.abs(limits[-1]), limits[-1]))
        costs += _price(model.constraints, worst)
        margins = zip(model.constraints, worst.tolist(), limits[-1].tolist(), model.constraint_sizes, strict=True)
        misses = [Miss(*each) for each in margins]
        if (np.abs(np.append(x, u)) > model.blown_up).any() or not np.isfinite(costs).all():
            raise SolveError("a state, an input or an objective grew beyond all measure")
        self.x, self.z, self.u, self.sample = x.copy(), z.copy(), u, self.sample + 1
        for position, (size, random) in self._noises.items():
            self.x[position] += size * random.standard_normal()
        return Tally(costs, absolute, squared, travel, misses)


class Sensors:
    def __init__(self, measured: Sequence[str], signals: Sequence[str], scenario: Scenario, seed: int) -> None:
        self.names, self._positions = list(measured), [signals.index(name) for name in measured]
        stated = scenario.measurements
        self._errors = {i: (stated[n], stream(seed, "sensor", n)) for i, n in enumerate(measured) if n in stated}
        self.last: np.ndarray | None = None

    def read(self, signals: np.ndarray, faults: Mapping[str, Fault]) -> np.ndarray:
        """NaN stands for a sensor that is known to be out."""
        readings = signals[self._positions]
        for i, (sensor, random) in self._errors.items():
            readings[i] += sensor.bias + sensor.noise * random.standard_normal()
        faulty = {self.names.index(name): fault for name, fault in faults.items() if name in self.names}
        for i, fault in faulty.items():
            readings[i] = fault.value if fault.mode == "fail" else (readings if self.last is None else self.last)[i]
        self.last = readings.copy()
        readings[[i for i, fault in faulty.items() if fault.known]] = np.nan
        return readings


def actuated(
    command: np.ndarray, last: np.ndarray, inputs: Sequence[str], faults: Mapping[str, Fault]
) -> tuple[np.ndarray, np.ndarray]:
    """The input that the plant gets, and the one that the controller believes it gets."""
    actual, believed = command.copy(), command.copy()
    for name, fault in faults.items():
        j = inputs.index(name)
        actual[j] = fault.value if fault.mode == "fail" else last[j]
        believed[j] = actual[j] if fault.known else command[j]
    return actual, believed
