"""The simulated plant in one scenario, with one seed's draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from motune.errors import SolveError
from motune.loop.dynamics import Dynamics, Passed, Steps
from motune.loop.reuse import reused
from motune.loop.scenario import Scenario
from motune.loop.signals import Clock, Course, Delayed, Signal, stream
from motune.model.model import ORIGIN, SAMPLE, column, names
from motune.model.timing import SAME_TIME, shares_of_step
from motune.ocp.problem import Constraint, Problem

_BLOWN_UP = 1e7  # times a variable's scale
_BEYOND_MEASURE = "a state, an input or an objective grew beyond all measure"


class Miss(NamedTuple):
    """How a constraint fared in one sample, in its own units."""

    constraint: Constraint
    amount: float  # the largest violation
    value: float  # of its expression at the sample's end; negative while there is room
    size: float


@dataclass(frozen=True, eq=False)
class Tally:
    """What one sample adds up to."""

    costs: np.ndarray  # each objective in its minimised form, without final terms
    absolute_errors: np.ndarray  # integrals, for each tracked signal
    squared_errors: np.ndarray
    travel: np.ndarray  # of each input
    misses: list[Miss]


class Plant:
    unknown: tuple[str, ...] = ()  # the signals that a simulator does not give

    def __init__(
        self,
        problem: Problem,
        scenario: Scenario,
        seed: int,
        steps: int,
        tolerance: float = 1e-9,
        design: Mapping[str, float] | None = None,
    ) -> None:
        """`design` gives the time-invariant variables other values than their initial ones."""
        designed = replace(problem, model=problem.model.starting_at(design)) if design else problem
        self.scenario, self.step, self.steps, self._tolerance = scenario, designed.step, steps, tolerance
        model, duration, slack = designed.model, steps * self.step, SAME_TIME * self.step
        nominal = model.parameter_values() | {name: each.initial for name, each in model.by_name.items()}

        def drawn(kind: str, signals: Mapping[str, Signal], nominal: Mapping[str, float]) -> dict[str, Course]:
            return {n: each.draw(nominal[n], seed, kind, n, self.step, duration) for n, each in signals.items()}

        def course(times: list[float], values: list[float]) -> Course:
            return Course(times, values, [0.0], self.step, -np.inf, np.inf, slack)

        self.parameters = drawn("plant", scenario.plant, nominal)
        wanted = dict.fromkeys(problem.setpoints, Signal()) | dict(scenario.setpoints)
        self.setpoints = drawn("setpoint", wanted, problem.setpoints)
        in_dead_times = model.depends_on(*(each.time for each in model.delays.values()))
        self._fixed = {name: each.at(0) for name, each in self.parameters.items() if name in in_dead_times}
        self.configure(problem)
        starts = drawn("initial", {name: each for name, each in scenario.initial.items() if each.random}, nominal)
        drawn_start = model.starting_at({name: each.at(0) for name, each in starts.items()}) if starts else model
        start = nominal | {name: each.initial for name, each in drawn_start.by_name.items()}
        self.x, self.z, self.u, self._v = (np.array([start[name] for name in names(group)]) for group in model.groups)
        # What the dead times read: the inputs so far, and the parameters.
        self._applied = {name: course([0.0], [start[name]]) for name in names(model.inputs)}
        sources = {name: course([0.0], [value]) for name, value in start.items()} | self.parameters | self._applied
        self.courses: dict[str, Course | Delayed | Clock] = dict(self.parameters)
        for name, time in self.model.problem.model.dead_times.items():
            signal = model.delays[name].signal
            earlier = sources[signal].at(0, before=True, noisy=False)
            if signal in self.parameters and signal + ORIGIN in model.definitions:  # another value is a step at time 0
                earlier = model.initial_values()[signal + ORIGIN]
            self.courses[name] = Delayed(sources[signal], time, earlier)
        if SAMPLE in model.parameters:
            self.courses[SAMPLE] = Clock(self.step)
        self._tracked = [self.setpoints[name] for name in problem.tracked]
        self._noises = {
            names(model.states).index(n): (size, stream(seed, "process", n))
            for n, size in scenario.process_noise.items()
        }
        self.sample = 0

    def configure(self, problem: Problem) -> None:
        problem = replace(problem, model=problem.model.with_parameters(self._fixed))
        self.model = reused(Dynamics, problem, tuple(self.scenario.plant), self._tolerance)
        self._blown_up = _BLOWN_UP * column(
            (*self.model.problem.model.states, *self.model.problem.model.inputs), "scale"
        )

    def free(self, time: float, before: bool = False) -> np.ndarray:
        """The free parameters of `Dynamics`. A set point's step at the very end of the run can have no answer."""
        ended = before or time > (self.steps - 1e3 * SAME_TIME) * self.step
        own = [each.at(time, before=before) for each in self.courses.values()]
        return np.array([*own, *(each.at(time, before=ended) for each in self._tracked)])

    def _free_at(self, times: np.ndarray, before: np.ndarray | bool) -> np.ndarray:
        """`free` along a last axis. Arrays pay only for the steps of a whole horizon."""
        sides = np.broadcast_to(before, times.shape)
        if len(times) == 1 or not (self.courses or self._tracked):
            rows = np.array(list(map(self.free, times.ravel().tolist(), sides.ravel().tolist())))
            return rows.reshape(*times.shape, rows.shape[1])
        ended = sides | (times > (self.steps - 1e3 * SAME_TIME) * self.step)
        own = [each.along(times, sides) for each in self.courses.values()]
        return np.stack([*own, *(each.along(times, ended) for each in self._tracked)], axis=-1)

    def breaks(self, sample: int) -> list[float]:
        """The times inside a step at which a signal jumps or bends."""
        start, end = sample * self.step, (sample + 1) * self.step
        courses = () if self.model.problem.model.discrete else (*self.courses.values(), *self._tracked)
        times = (time / self.step for each in courses for time in each.breaks(start, end))
        inside = shares_of_step([*times, *self.model.problem.model.breaks])
        return [start + share * self.step for share in inside]

    def schedule(self, samples: Sequence[int]) -> Steps:
        cuts, discrete = (
            [[k * self.step, *self.breaks(k), (k + 1) * self.step] for k in samples],
            self.model.problem.model.discrete,
        )
        times = np.array([[each[0]] * (max(map(len, cuts)) - len(each)) + each for each in cuts])
        first = self._free_at(times[:, :-1], False)
        last = first if discrete else self._free_at(times[:, 1:], np.diff(times) > 0)
        following = self._arriving(times[:, -1]) if self.model.problem.sums_over_nodes else first[:, 0]
        return Steps(np.diff(times), first, last, following, np.equal(samples, 0))

    def _arriving(self, times: np.ndarray) -> np.ndarray:
        """For the states that end a step. A set point's jump at that moment counts only if it was seen ahead."""
        unseen = [name not in self.scenario.preview for name in self.model.problem.tracked]
        found = self._free_at(times, False)
        if any(unseen) and self.scenario.setpoints:
            found = np.where([False] * len(self.courses) + unseen, self._free_at(times, True), found)
        return found

    def note(self, inputs: np.ndarray) -> None:
        """The inputs of the next samples, for the dead times to deliver."""
        for course, values in (
            zip(self._applied.values(), inputs.T, strict=True) if self.model.problem.model.delays else ()
        ):
            for k, value in enumerate(values.tolist(), self.sample):
                course.times.extend([k * self.step] * 2)
                course.values.extend([course.values[-1], value])

    def place(self, sample: int, x: np.ndarray, past: np.ndarray) -> None:
        """At this sample in this state, after these inputs, the oldest first."""
        for course, value in zip(self._applied.values(), past[0].tolist(), strict=True):
            course.times[:], course.values[:] = [(sample - len(past)) * self.step], [value]
        self.sample = sample - len(past)
        self.note(past)
        self.sample, self.x, self.u = sample, x, past[-1]

    def _point(self, u: np.ndarray) -> tuple[np.ndarray, ...]:
        p = self.free(self.sample * self.step)
        return self.x, self.model.equations.algebraics(self.x, self.z, u, self._v, p), u, self._v, p

    def signals(self, u: np.ndarray) -> np.ndarray:
        """All signals now, if input u acts."""
        return self.model.signals(*self._point(u))[0].copy()

    def revised(self, row: np.ndarray) -> np.ndarray:
        """The signals at the start of the last step. A simulator shows its answer to an input only afterwards."""
        return row

    def close(self) -> None:
        pass

    def ending(self) -> tuple[np.ndarray, list[Miss]]:
        """If the horizon ended now: what the final terms add to each objective, and how the final constraints fare."""
        costs, amounts, values = self.model.ending(*self._point(self.u))
        return costs, list(map(Miss, self.model.finals, amounts.tolist(), values, self.model.final_sizes))

    def advance(self, u: np.ndarray) -> Tally:
        """One sample. Raises SolveError when the plant blows up."""
        model, move = self.model, u - self.u
        self.note(u[None])
        rows = model.passed(self.x[None], self.z[None], u[None], move[None], self._v, self.schedule([self.sample]))
        passed = Passed(*(each[0] for each in rows))
        tally = self.tally(passed, move)
        self.arrive(passed.x, passed.z, u)
        return tally

    def arrive(self, x: np.ndarray, z: np.ndarray, u: np.ndarray) -> None:
        """At the next sample, under input u."""
        if (np.abs(np.concatenate([x, u])) > self._blown_up).any():
            raise SolveError(_BEYOND_MEASURE)
        self.x, self.z, self.u, self.sample = x + self.shake(), z.copy(), u, self.sample + 1

    def tally(self, passed: Passed, move: np.ndarray) -> Tally:
        if not np.isfinite(passed.costs).all():
            raise SolveError(_BEYOND_MEASURE)
        sizes = self.model.constraint_sizes
        misses = map(Miss, self.model.constraints, passed.violations.tolist(), passed.margins.tolist(), sizes)
        return Tally(passed.costs, passed.absolute_errors, passed.squared_errors, np.abs(move), list(misses))

    def shake(self) -> np.ndarray:
        """The next draw of the process noise."""
        added = np.zeros(len(self.x))
        for position, (size, random) in self._noises.items():
            added[position] = size * random.standard_normal()
        return added
