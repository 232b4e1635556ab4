"""The one closed loop: read the sensors, estimate, decide, act, advance the plant."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from motune.errors import InputError, SolveError
from motune.loop.assemble import Experiment
from motune.loop.controllers.base import Decision
from motune.loop.estimators.base import Estimate
from motune.loop.feedback import Feedback
from motune.loop.instruments import Sensors, actuated
from motune.loop.outside import OutsideFeedback
from motune.loop.plant import Miss, Plant, Tally
from motune.loop.plant_choice import plant_of
from motune.loop.scenario import Event, Phase, Scenario
from motune.loop.simulator.link import FAILED, SimulatorFailed
from motune.model.expression import Name
from motune.model.model import names
from motune.model.timing import at_start

_HOPELESS = 50  # failed solves in a row after which a run is given up


@dataclass(eq=False)
class Trace:
    """Row k holds the signals at t_k under the input applied from t_k. The last row repeats the last input."""

    experiment: Experiment
    rows: list[np.ndarray] = field(default_factory=list)
    extras: list[dict[str, float]] = field(default_factory=list)  # set points, estimates and the like, by column name
    tallies: list[Tally] = field(default_factory=list)
    final_costs: dict[int, np.ndarray] = field(default_factory=dict)  # by sample
    final_misses: dict[int, list[Miss]] = field(default_factory=dict)
    solve_times: list[float] = field(default_factory=list)
    failed: list[int] = field(default_factory=list)
    events: list[tuple[float, str]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    scales: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)  # every signal before the first input acts
    first_failure: str | None = None
    blew_up: str | None = None
    gave_up: str | None = None
    unknown: tuple[str, ...] = ()  # the signals that have no column, since the simulator does not give them

    def columns(self) -> dict[str, np.ndarray]:
        signals = self.experiment.plant.model.signals
        found = dict(zip(signals, np.reshape(self.rows, (-1, len(signals))).T, strict=True))
        found = {name: each for name, each in found.items() if name not in self.unknown}
        extra = dict.fromkeys(name for each in self.extras for name in each)
        return found | {name: np.array([each.get(name, np.nan) for each in self.extras]) for name in extra}


def simulate(experiment: Experiment, kind: type[Loop] | None = None) -> Trace:
    """Never raises for a run that goes wrong: the trace says what happened, and keeps the data up to then."""
    trace = Trace(experiment)
    try:
        loop = (kind or Loop)(experiment.started(), trace)
        with closing(loop.plant):
            loop.run()
    except (SimulatorFailed, InputError) as error:
        if not experiment.simulator:
            raise
        trace.gave_up, trace.counts[FAILED] = str(error), 1
    except (SolveError, np.linalg.LinAlgError) as error:
        trace.gave_up = str(error)
    return trace


class Loop:
    feedback: Feedback
    feedback_type: type[Feedback] = Feedback

    def __init__(self, experiment: Experiment, trace: Trace, world: Scenario | None = None) -> None:
        """Plant and sensors follow `world`, if given, while the controller still expects the experiment's scenario."""
        self.experiment, self.scenario, self.trace = experiment, world or experiment.scenario, trace
        self.steps, self.inputs = self.scenario.steps(experiment.plant), names(experiment.plant.model.inputs)
        self.plant = self.new_plant()
        trace.scales = self.plant.model.signal_scales
        trace.unknown = self.plant.unknown
        trace.start = dict(zip(experiment.plant.model.signals, self.plant.signals(self.plant.u), strict=True))
        self._last_failure: str | None = None

    def new_plant(self) -> Plant:
        return plant_of(self.experiment, self.scenario, self.steps)

    def run(self, until: Callable[[], bool] = lambda: False) -> None:
        plant, trace, delayed = self.plant, self.trace, self.scenario.controller.delay
        phases = {each.first: each for each in self.experiment.phases()}
        self.command = plant.u
        for k in range(self.steps + 1):
            if k in phases:
                self._enter(phase := phases[k])
            feedback, now, last = self.feedback, k * plant.step, k == self.steps
            feedback.parameters = {name: plant.parameters[name].at(now) for name in self.scenario.measured}
            feedback.setpoints = {name: each.at(now) for name, each in plant.setpoints.items()}
            acting, believed = plant.u, feedback.acting
            if delayed and not last:  # the input for this sample was decided during the one before
                acting, believed = actuated(self.command, plant.u, self.inputs, phase.actuators)
                feedback.acting = believed
            readings = self.sensors.read(plant.signals(acting), phase.sensors)
            began = time.perf_counter()
            estimate = feedback.observe(readings)
            decision = None if last else feedback.decide(self.preview(k), self.stuck(believed, phase))
            if decision:
                trace.solve_times.append(time.perf_counter() - began)
                self.command = decision.u
                if not delayed:
                    acting, believed = actuated(self.command, plant.u, self.inputs, phase.actuators)
            self._record(k, acting, estimate, decision)
            if last or self._is_hopeless(k):
                return
            try:
                trace.tallies.append(plant.advance(acting))
            except SolveError as error:
                trace.blew_up = str(error)
                trace.events.append((now, f"the plant blew up: {error}"))
                return
            trace.rows[-1], trace.unknown = plant.revised(trace.rows[-1]), plant.unknown
            if k + 1 in (self.steps, self.experiment.plant.timing.intervals):
                trace.final_costs[k + 1], trace.final_misses[k + 1] = plant.ending()
            feedback.advance(believed)
            if until():
                return

    def _enter(self, phase: Phase) -> None:
        self.plant.configure(phase.applied(self.experiment.plant))
        if phase.first:
            self.feedback.enter(phase)
        else:
            kind: Any = OutsideFeedback if self.experiment.outside else self.feedback_type
            self.feedback = kind(self.experiment, phase, self.plant.u)
        measured = self.feedback.assembly.belief.design.sensors
        if phase.first == 0 or list(measured) != self.sensors.names:
            self.sensors: Sensors = Sensors(
                measured, self.experiment.plant.model.signals, self.scenario, self.experiment.seed
            )
        # Of what holds from the start, only faults are news.
        notes = phase.notes if phase.first else Event(sensors=phase.sensors, actuators=phase.actuators).describe()
        self.trace.events += [(phase.first * self.plant.step, note) for note in notes]

    def preview(self, k: int) -> dict[str, np.ndarray]:
        """Only the schedule is known ahead: noise stays at its present value."""
        plant, problem, found = self.plant, self.experiment.plant, {}
        for name in self.scenario.preview:
            course, wanted = plant.parameters.get(name) or plant.setpoints[name], name not in plant.parameters
            # An interval has one value: that of its middle, unless the cost or the model reads only the samples.
            on_samples = problem.sums_over_nodes if wanted else problem.model.discrete
            first = k + ((wanted and not at_start(problem.model, Name(name))) if on_samples else 0.5)
            times = (first + np.arange(self.feedback.controller.intervals + 2)) * plant.step
            noise = course.at(k * plant.step) - course.at(k * plant.step, noisy=False)
            found[name] = np.array([course.at(each, noisy=False) for each in times.tolist()]) + noise
        return found

    def stuck(self, previous: np.ndarray, phase: Phase) -> dict[int, float]:
        faults = {name: fault for name, fault in phase.actuators.items() if fault.known}
        held = actuated(previous, self.plant.u, self.inputs, faults)[1]
        return {j: float(held[j]) for j, name in enumerate(self.inputs) if name in faults}

    def _record(self, k: int, acting: np.ndarray, estimate: Estimate, decision: Decision | None) -> None:
        plant, trace, now = self.plant, self.trace, float(f"{k * self.plant.step:.12g}")
        # A step at the very end of the run can have no answer.
        extras = {f"setpoint.{name}": each.at(now, before=k == self.steps) for name, each in plant.setpoints.items()}
        extras |= {f"plant.{name}": each.at(now) for name, each in plant.parameters.items()}
        if self.feedback.assembly.kind != "none" or self.scenario.measurements:
            extras |= {
                f"measured.{n}": value
                for n, value in zip(self.sensors.names, np.asarray(self.sensors.last), strict=True)
            }
            estimated = (name.replace(" ", ".") for name in self.feedback.assembly.belief.names)
            extras |= {f"estimate.{name}": value for name, value in zip(estimated, estimate.extended, strict=False)}
        figures = {"estimator.cost": estimate.cost}
        failure = estimate.failure and f"the estimator failed: {estimate.failure}"
        if decision:
            figures |= {"controller.cost": decision.cost, "controller.decrease_ratio": decision.decrease_ratio}
            extras |= {f"target.{name}": value for name, value in decision.targets.items()}
            failure = f"the controller failed: {decision.failure}" if decision.failure else failure
            trace.events += [(now, text) for text in decision.events]
            trace.counts.update(set(decision.counts))
        if failure:
            trace.failed.append(k)
            trace.first_failure = trace.first_failure or failure
            trace.events += [(now, failure)] * (failure != self._last_failure)
        self._last_failure = failure
        trace.rows.append(plant.signals(acting))
        known = {name: value for name, value in figures.items() if value is not None}
        trace.extras.append(extras | known | {"controller.failed": float(bool(failure))})

    def _is_hopeless(self, k: int) -> bool:
        patience = max(_HOPELESS, self.feedback.controller.intervals)
        if len(self.trace.failed) >= patience and self.trace.failed[-patience] == k - patience + 1:
            self.trace.gave_up = f"{patience} solves in a row failed ({self._last_failure})"
        return self.trace.gave_up is not None
