"""The one closed loop: read the sensors, estimate, decide, act, advance the plant."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from motune.errors import SolveError
from motune.loop.assemble import Assembly, Experiment
from motune.loop.controllers.base import Controller, Decision, Situation
from motune.loop.estimators.base import Estimate, Estimator
from motune.loop.instruments import Sensors, actuated
from motune.loop.plant import Miss, Plant, Tally
from motune.loop.scenario import Event, Phase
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

    def columns(self) -> dict[str, np.ndarray]:
        signals = self.experiment.plant.model.signals
        found = dict(zip(signals, np.reshape(self.rows, (-1, len(signals))).T, strict=True))
        extra = dict.fromkeys(name for each in self.extras for name in each)
        return found | {name: np.array([each.get(name, np.nan) for each in self.extras]) for name in extra}


def simulate(experiment: Experiment) -> Trace:
    """Never raises for a run that goes wrong: the trace says what happened, and keeps the data up to then."""
    trace = Trace(experiment)
    try:
        _Loop(experiment.started(), trace).run()
    except (SolveError, np.linalg.LinAlgError) as error:
        trace.gave_up = str(error)
    return trace


class _Loop:
    assembly: Assembly
    estimator: Estimator
    controller: Controller

    def __init__(self, experiment: Experiment, trace: Trace) -> None:
        self.experiment, self.scenario, self.trace = experiment, experiment.scenario, trace
        self.steps, self.inputs = self.scenario.steps(experiment.plant), names(experiment.plant.model.inputs)
        self.plant = Plant(experiment.plant, self.scenario, experiment.seed, self.steps)
        trace.scales = self.plant.model.signal_scales
        trace.start = dict(zip(experiment.plant.model.signals, self.plant.signals(self.plant.u), strict=True))
        self._last_failure: str | None = None

    def run(self) -> None:
        plant, trace, delayed = self.plant, self.trace, self.scenario.controller.delay
        phases = {each.first: each for each in self.experiment.phases()}
        command = believed = plant.u
        for k in range(self.steps + 1):
            if k in phases:
                self._enter(phase := phases[k])
            now, last = k * plant.step, k == self.steps
            known = np.array([plant.parameters[name].at(now) for name in self.scenario.measured])
            acting = plant.u
            if delayed and not last:  # the input for this sample was decided during the one before
                acting, believed = actuated(command, plant.u, self.inputs, phase.actuators)
            began = time.perf_counter()
            estimate = self.estimator.correct(self.sensors.read(plant.signals(acting), phase.sensors), believed, known)
            decision = None if last else self._decide(estimate, k + delayed, believed, known, phase)
            if decision:
                trace.solve_times.append(time.perf_counter() - began)
                command = decision.u
                if not delayed:
                    acting, believed = actuated(command, plant.u, self.inputs, phase.actuators)
            self._record(k, acting, estimate, decision)
            if last or self._is_hopeless(k):
                return
            try:
                trace.tallies.append(plant.advance(acting))
            except SolveError as error:
                trace.blew_up = str(error)
                trace.events.append((now, f"the plant blew up: {error}"))
                return
            if k + 1 in (self.steps, self.experiment.plant.timing.intervals):
                trace.final_costs[k + 1], trace.final_misses[k + 1] = plant.ending()
            self.estimator.predict(believed, known)

    def _enter(self, phase: Phase) -> None:
        assembly = Assembly(self.experiment, phase)
        self.plant.configure(phase.applied(self.experiment.plant))
        if phase.first == 0 or list(assembly.belief.design.sensors) != self.sensors.names:
            signals = self.experiment.plant.model.signals
            self.sensors: Sensors = Sensors(
                assembly.belief.design.sensors, signals, self.scenario, self.experiment.seed
            )
        self.estimator = assembly.estimator((self.assembly, self.estimator) if phase.first else None)
        self.controller = assembly.controller((self.assembly, self.controller) if phase.first else None)
        self.assembly = assembly
        # Of what holds from the start, only faults are news.
        notes = phase.notes if phase.first else Event(sensors=phase.sensors, actuators=phase.actuators).describe()
        self.trace.events += [(phase.first * self.plant.step, note) for note in notes]

    def _decide(self, estimate: Estimate, k: int, previous: np.ndarray, known: np.ndarray, phase: Phase) -> Decision:
        """The input to apply from sample k."""
        plant, belief, extended = self.plant, self.assembly.belief, estimate.extended
        if k > plant.sample:
            try:
                extended = belief.predict(extended, previous, known)
            except SolveError as error:
                return Decision(previous, str(error))
        x, parameters = belief.split(extended, known)
        wanted = [belief.own_name(name) for name in belief.problem.setpoints]
        present = plant.sample * plant.step
        rows = self.controller.intervals + 1 if self.scenario.preview else 1
        ahead = np.tile(parameters, (rows, 1))
        setpoints = np.tile([plant.setpoints[name].at(present) for name in wanted], (rows, 1))
        for name in self.scenario.preview:
            # Only the schedule is known ahead: noise stays at its present value.
            course = plant.parameters.get(name) or plant.setpoints[name]
            # An interval has one value: that of its middle, unless the cost or the model reads only the samples.
            on_samples = belief.problem.sums_over_nodes if name in wanted else belief.model.discrete
            late = name in wanted and not at_start(self.experiment.plant.model, Name(name))
            first = k + (late if on_samples else 0.5)
            later = np.array([course.at((first + i) * plant.step, noisy=False) for i in range(rows)])
            table, order = (ahead, self.scenario.measured) if name in plant.parameters else (setpoints, wanted)
            if name in order:
                table[:, order.index(name)] += later - course.at(present, noisy=False)
        faults = {name: fault for name, fault in phase.actuators.items() if fault.known}
        held = actuated(previous, plant.u, self.inputs, faults)[1]
        stuck = {j: float(held[j]) for j, name in enumerate(self.inputs) if name in faults}
        return self.controller.decide(Situation(x, previous, ahead, setpoints, stuck))

    def _record(self, k: int, acting: np.ndarray, estimate: Estimate, decision: Decision | None) -> None:
        plant, trace, now = self.plant, self.trace, float(f"{k * self.plant.step:.12g}")
        # A step at the very end of the run can have no answer.
        extras = {f"setpoint.{name}": each.at(now, before=k == self.steps) for name, each in plant.setpoints.items()}
        extras |= {f"plant.{name}": each.at(now) for name, each in plant.parameters.items()}
        if self.assembly.kind != "none" or self.scenario.measurements:
            extras |= {
                f"measured.{n}": value
                for n, value in zip(self.sensors.names, np.asarray(self.sensors.last), strict=True)
            }
            estimated = (name.replace(" ", ".") for name in self.assembly.belief.names)
            extras |= {f"estimate.{name}": value for name, value in zip(estimated, estimate.extended, strict=True)}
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
        patience = max(_HOPELESS, self.controller.intervals)
        if len(self.trace.failed) >= patience and self.trace.failed[-patience] == k - patience + 1:
            self.trace.gave_up = f"{patience} solves in a row failed ({self._last_failure})"
        return self.trace.gave_up is not None
