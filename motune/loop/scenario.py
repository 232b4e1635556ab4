"""What happens during a run, as plain data, and the phases into which its events divide it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from motune.loop.settings import ControllerSettings, EstimatorSettings, Sensor
from motune.loop.signals import Signal
from motune.ocp.problem import Constraint, Problem


@dataclass(frozen=True)
class Fault:
    """A failed sensor reads, and a failed actuator gives, `value`; a stuck one keeps its last value."""

    mode: Literal["fail", "stick", "return"]
    known: bool = True
    value: float = 0.0


@dataclass(frozen=True)
class Event:
    at: float = 0.0
    sensors: Mapping[str, Fault] = field(default_factory=dict)
    actuators: Mapping[str, Fault] = field(default_factory=dict)
    constraints: Mapping[str, tuple[Constraint, ...]] = field(default_factory=dict)  # empty: removed
    limits: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)  # fields of variables
    weights: tuple[float, ...] | None = None
    controller: Mapping[str, Any] = field(default_factory=dict)
    estimator: Mapping[str, Any] = field(default_factory=dict)

    def describe(self) -> list[str]:
        words = {"fail": "fails", "stick": "sticks", "return": "returns"}
        found = [
            f"{part} {name} {words[fault.mode]}{'' if fault.known or fault.mode == 'return' else ', unnoticed'}"
            for part, faults in (("sensor", self.sensors), ("actuator", self.actuators))
            for name, fault in faults.items()
        ]
        found += [f"constraint {name} {'set' if each else 'removed'}" for name, each in self.constraints.items()]
        found += [f"limits of {name} changed" for name in self.limits]
        found += ["weights changed"] * (self.weights is not None)
        return found + [f"{part} {key} changed" for part in ("controller", "estimator") for key in getattr(self, part)]

    def applied(self, problem: Problem) -> Problem:
        kept = [each for each in problem.constraints if each.name not in self.constraints]
        constraints = (*kept, *(each for group in self.constraints.values() for each in group))
        return replace(problem, model=problem.model.with_variables(self.limits), constraints=constraints)


@dataclass(frozen=True)
class Scenario:
    name: str
    duration: float | None = None  # None: twice the horizon
    plant: Mapping[str, Signal] = field(default_factory=dict)
    model: Mapping[str, float] = field(default_factory=dict)
    setpoints: Mapping[str, Signal] = field(default_factory=dict)
    initial: Mapping[str, Signal] = field(default_factory=dict)
    steady_start: bool = False
    measured: tuple[str, ...] = ()  # the plant's parameters whose present value the controller is told
    preview: tuple[str, ...] = ()  # the set points and measured parameters whose schedule it knows
    measurements: Mapping[str, Sensor] = field(default_factory=dict)
    process_noise: Mapping[str, float] = field(default_factory=dict)
    controller: ControllerSettings = field(default_factory=ControllerSettings)
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    events: tuple[Event, ...] = ()  # in order of time
    requirements: Mapping[str, float] = field(default_factory=dict)
    band: float = 0.02  # a signal has settled once it stays within this share of its largest error
    reference: str | None = None  # the scenario whose run of the first candidate the others are compared with

    def steps(self, problem: Problem) -> int:
        if self.duration is None:
            return max(2 * problem.timing.intervals, 20)
        return max(math.ceil(self.duration / problem.step - 1e-9), 1)

    @property
    def noisy(self) -> bool:
        noises = [each.noise for each in (*self.plant.values(), *self.setpoints.values())]
        noises += [each.noise for each in self.measurements.values()]
        return any(noises) or any(self.process_noise.values())

    @property
    def random(self) -> bool:
        return self.noisy or any(
            each.random for table in (self.plant, self.setpoints, self.initial) for each in table.values()
        )

    def upsets(self, problem: Problem) -> list[int]:
        """The samples from which the controller may answer a scheduled change: a horizon early, if it is previewed."""
        lead = self.controller.intervals or problem.timing.intervals
        times = [(each.at, 0) for each in self.events]
        for name, signal in (*self.plant.items(), *self.setpoints.items()):
            times += [(begin, lead * (name in self.preview)) for begin, _ in signal.changes]
        return sorted({math.floor(time / problem.step + 1e-9) - early for time, early in times})

    def last_change(self, duration: float) -> float:
        signals = (*self.plant.values(), *self.setpoints.values())
        times = [each.last_change(duration) for each in signals] + [e.at for e in self.events if e.at < duration]
        return max(times, default=0.0)


@dataclass(frozen=True)
class Phase:
    """What holds from sample `first` until the next event."""

    first: int
    events: tuple[Event, ...]  # all that have happened
    notes: tuple[str, ...]  # what happens at `first`
    weights: tuple[float, ...]
    controller: ControllerSettings
    estimator: EstimatorSettings
    sensors: Mapping[str, Fault]
    actuators: Mapping[str, Fault]

    def applied(self, problem: Problem) -> Problem:
        for event in self.events:
            problem = event.applied(problem)
        return problem


def phases(scenario: Scenario, weights: tuple[float, ...], step: float) -> list[Phase]:
    """An event takes effect at the first sample that is not before it."""
    found = [Phase(0, (), (), weights, scenario.controller, scenario.estimator, {}, {})]
    for event in scenario.events:
        first, last = math.ceil(event.at / step - 1e-9), found[-1]
        if first == last.first:
            found.pop()
        sensors, actuators = (
            {name: fault for name, fault in {**old, **new}.items() if fault.mode != "return"}
            for old, new in ((last.sensors, event.sensors), (last.actuators, event.actuators))
        )
        notes = (*(last.notes if first == last.first else ()), *event.describe())
        controller, estimator = last.controller.overridden(event.controller), last.estimator.overridden(event.estimator)
        found.append(
            Phase(
                first,
                (*last.events, event),
                notes,
                event.weights or last.weights,
                controller,
                estimator,
                sensors,
                actuators,
            )
        )
    return found
