"""Put together the estimator and the controller that a phase of an experiment asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from motune.errors import InputError, Mistake, SolveError
from motune.kinds import ESTIMATORS
from motune.loop.belief import Belief, Design, Learned, estimator_kind
from motune.loop.controllers.aim import Aim
from motune.loop.controllers.base import Controller, Solvers
from motune.loop.controllers.predictive import Predictive
from motune.loop.estimators import detectability
from motune.loop.estimators.base import Estimator, Setup, deviations
from motune.loop.estimators.kalman import operating_point
from motune.loop.estimators.offsets import default_disturbances
from motune.loop.reuse import reused
from motune.loop.scenario import Phase, Scenario, phases
from motune.loop.settings import ControllerSettings, RandomWalk
from motune.loop.simulator.link import Simulator
from motune.model.analysis import rates_of, start_values
from motune.model.model import column
from motune.ocp import rewrites
from motune.ocp.problem import Problem
from motune.ocp.target import resting_state
from motune.ocp.transcription import oversize


@dataclass(frozen=True)
class Outside:
    """Exported files that play the controller."""

    fingerprint: str
    files: Mapping[str, bytes] = field(repr=False)
    load: Callable[[Path], Callable[[], Any]] = field(repr=False)  # from a folder with them to their `make_feedback`


@dataclass(frozen=True)
class Experiment:
    """One run, as plain data that any worker can carry out."""

    plant: Problem  # the true plant, and the objectives and constraints by which the run is judged
    controlled: Problem  # what the controller is built from
    scenario: Scenario
    weights: tuple[float, ...]
    seed: int = 0
    learned: Learned | None = None
    promised: Mapping[str, Sequence[float | None]] = field(default_factory=dict)  # the open-loop plan at these weights
    margins: bool = False  # whether the run is to say how far its loop is from instability
    outside: Outside | None = None
    compiled: bool = False  # whether the run is to use generated C where it can
    simulator: Simulator | None = None  # gives the plant's signals, in place of its dynamics

    def phases(self) -> list[Phase]:
        return phases(self.scenario, self.weights, self.plant.step)

    def started(self) -> Experiment:
        """With both problems at the scenario's start, and the controller's on the model that it believes."""
        scenario = self.scenario
        stated = {name: each.value for name, each in scenario.initial.items() if each.value is not None}
        plant = replace(self.plant, model=self.plant.model.starting_at(stated))
        if scenario.steady_start:
            rest = reused(resting_state, plant)
            if rest is None:
                raise SolveError("no steady state was found at the scenario's initial inputs")
            stated = {name: rest.values[name] for name in plant.model.by_name}
        if self.learned and stated:
            values = start_values(plant.model.starting_at(stated))
            stated |= {name: values[name] for name in self.learned.outputs}
            stated |= {lag: values[signal] for lag, (signal, _) in self.learned.lags.items() if lag not in stated}
        plant = replace(plant, model=plant.model.starting_at(stated))
        model = (
            self.learned.model if self.learned and scenario.controller.model else self.controlled.model
        ).starting_at(stated)
        setpoints = {name: value for name, value in self.controlled.setpoints.items() if name in model.signals}
        controlled = replace(self.controlled, model=model.with_parameters(scenario.model), setpoints=setpoints)
        return replace(self, plant=plant, controlled=controlled)


class Assembly:
    """For one phase of a started experiment."""

    def __init__(self, experiment: Experiment, phase: Phase) -> None:
        self.experiment, self.phase, scenario = experiment, phase, experiment.scenario
        self.kind = estimator_kind(
            phase.estimator, phase.controller, bool(experiment.learned), bool(scenario.measurements)
        )
        self.traits = ESTIMATORS[self.kind]
        self.belief = reused(Belief, self._design())

    def _refuse(self, key: str, message: str) -> InputError:
        return InputError(Mistake(key, f"in scenario '{self.experiment.scenario.name}', {message}"))

    def _design(self) -> Design:
        experiment, settings, controller = self.experiment, self.phase.estimator, self.phase.controller
        problem, learned = self.phase.applied(experiment.controlled), experiment.learned
        states = [name for name in problem.model.shown if name in problem.model.dynamics]
        default = learned.outputs if learned else problem.tracked_outputs if self.kind == "dmc" else states
        sensors = tuple(experiment.scenario.measurements or default)
        parameters, inputs, outputs = settings.parameters, settings.input_disturbances, settings.output_disturbances
        if strangers := [name for name in (*sensors, *outputs) if name not in problem.model.signals]:
            raise self._refuse("measurements", f"the controller's model has no signal '{strangers[0]}'. Leave it out")
        if not self.traits.weighs_noise and (parameters or inputs or outputs):
            raise self._refuse(
                "estimator.kind", f"'{self.kind}' estimates no stated disturbance. Use ekf, mhe or kalman"
            )
        if self.kind == "none" and not learned and (unread := [name for name in states if name not in sensors]):
            raise self._refuse(
                "estimator.kind", f"'none' needs every state measured, and {unread[0]} is not. Use ekf or mhe"
            )
        if both := [name for name in parameters if name in experiment.scenario.measured]:
            raise self._refuse("estimator.parameters", f"'{both[0]}' is both measured and estimated. Choose one")
        if self.kind == "dmc":
            walk = RandomWalk(std=0.0)
            parameters = {f"{name}_bias": walk for name in (learned.outputs if learned else ()) if name in sensors}
            outputs = {} if learned else dict.fromkeys(sensors, walk)
        elif problem.model.outputs and self.traits.weighs_noise and not settings.states_disturbances:
            noises = {name: each.noise for name, each in experiment.scenario.measurements.items()}
            inputs, outputs = reused(default_disturbances, experiment.controlled, noises)
        known = experiment.scenario.measured
        return Design(
            problem, sensors, known, parameters, inputs, outputs, controller.traits.linear, controller.linearize_at
        )

    def check(self) -> list[str]:
        """Raises InputError for what cannot work; returns warnings for what may not."""
        belief, settings = self.belief, self.phase.estimator
        if strangers := [name for name in settings.initial if name not in belief.names]:
            raise self._refuse(
                "estimator.initial", f"'{strangers[0]}' is not estimated. Add it to estimator.parameters"
            )
        if self.phase.controller.needs_target and not belief.problem.tracked:
            raise self._refuse("controller", "a target, a Riccati terminal cost and lqg need a `track` term. Add one")
        if excess := oversize(controller_problem(belief.problem, self.phase.controller)):
            raise self._refuse("controller.intervals", excess)
        return [*self._ill_suited(), *(self._undetectable() if self.traits.weighs_noise else [])]

    def _ill_suited(self) -> Iterator[str]:
        scenario, learned, simple = self.experiment.scenario, self.experiment.learned, self.kind == "dmc"
        if simple and learned and any(each.noise for each in scenario.measurements.values()):
            yield (
                "the estimator dmc takes each reading as exact, and a slow identified model magnifies their noise. "
                'If the inputs are restless, use kind = "ekf" with output_disturbances'
            )
        predicts_freely = self.phase.controller.traits.needs_stable_plant
        if not (predicts_freely or (simple and not learned)):
            return
        model = self.belief.design.problem.model
        with suppress(SolveError):
            model = model.starting_at(self.belief.operating_point)
        growth = rates_of(model, self.experiment.plant.step).real.max(initial=-np.inf) * self.experiment.plant.step
        if simple and not learned and growth > -1e-9:
            yield (
                "the estimator dmc needs a stable model, and this one integrates or is unstable. "
                'Use kind = "ekf" with an input disturbance or a parameter'
            )
        if predicts_freely and growth > 1e-9:
            yield "npl linearises about the response to a held input, which runs away on this unstable plant. Use rti"

    def _undetectable(self) -> list[str]:
        belief, settings = self.belief, self.phase.estimator
        spread = deviations(belief, settings, self.experiment.scenario)
        fixed = self.traits.constant_gain
        point = operating_point(belief) if fixed else (self.first_guess(), column(belief.model.inputs, "initial"))
        hidden = detectability.hidden_at(belief, spread, *point)
        if not hidden:
            return []
        why = detectability.explanation(belief, hidden)
        if fixed or detectability.hidden_everywhere(belief, spread, *point):
            raise self._refuse("estimator", f"the model is not detectable: {why}")
        return [f"at the start the model is not detectable: {why}"]

    def first_guess(self) -> np.ndarray:
        guess = self.phase.estimator.initial
        return np.array(
            [guess.get(name, value) for name, value in zip(self.belief.names, self.belief.nominal, strict=True)]
        )

    def estimator(self, before: tuple[Assembly, Estimator] | None = None) -> Estimator:
        """One that starts afresh, or takes over what the estimator `before` it knew."""
        belief, settings, mean = self.belief, self.phase.estimator, self.first_guess()
        spread = deviations(belief, settings, self.experiment.scenario)
        covariance = np.diag(spread.initial**2)
        if before:
            earlier, estimator = before
            if self._estimation() == earlier._estimation():
                return estimator
            old_mean, old_covariance = estimator.prior()
            shared = [name for name in belief.names if name in earlier.belief.names]
            new, old = ([each.names.index(name) for name in shared] for each in (belief, earlier.belief))
            mean[new] = old_mean[old]
            if old_covariance is not None:
                covariance[np.ix_(new, new)] = old_covariance[np.ix_(old, old)]
        learned = self.experiment.learned
        return self.traits(Setup(belief, settings, spread, mean, covariance, learned.outputs if learned else ()))

    def _estimation(self) -> tuple:
        return self.kind, self.phase.estimator, replace(self.belief.design, problem=self.experiment.controlled)

    def controller(self, before: tuple[Assembly, Controller] | None = None) -> Controller:
        """Raises SolveError if the controller cannot work on this model."""
        belief, settings, weights = self.belief, self.phase.controller, self.phase.weights
        if before and (belief.design, settings, weights) == (
            before[0].belief.design,
            before[0].phase.controller,
            before[0].phase.weights,
        ):
            return before[1]
        if not belief.model.inputs:
            return Controller()
        terminal = settings.terminal == "riccati"
        solvers = reused(
            Solvers,
            controller_problem(belief.problem, settings),
            belief.free,
            terminal,
            self.experiment.scenario.preview,
        )
        aim = None
        if settings.needs_target:
            chosen = (
                [belief.seen.get(name, name) for name in settings.target] if isinstance(settings.target, list) else None
            )
            aim = Aim(belief, solvers, chosen or belief.problem.tracked_outputs)
        controller = settings.traits(solvers, settings, weights, aim)
        if not isinstance(controller, Predictive):
            return controller
        if before and isinstance(before[1], Predictive):
            controller.take_over(before[1])
        elif self.experiment.promised and not (cost_differences(self.experiment) or self.experiment.scenario.initial):
            controller.start_from(self.experiment.promised)
        return controller


def controller_problem(problem: Problem, settings: ControllerSettings) -> Problem:
    """The front's problem with the controller's own horizon and softness."""
    horizon = problem.timing
    blocks = tuple(settings.blocks) if isinstance(settings.blocks, list) else settings.blocks or horizon.blocks
    intervals = settings.intervals or horizon.intervals
    control = settings.control_intervals or (None if isinstance(settings.blocks, list) else horizon.control_intervals)
    problem = replace(problem, horizon=replace(horizon, intervals=intervals, control_intervals=control, blocks=blocks))
    return rewrites.softened(problem) if settings.soft or settings.traits.endless else problem


def cost_differences(experiment: Experiment) -> list[str]:
    """How the controller's problem differs from the front's, so that the front's promise need not hold."""
    settings, horizon = experiment.scenario.controller, experiment.controlled.timing
    own = controller_problem(experiment.controlled, settings).timing
    options = {
        "another horizon": (own.intervals, own.moves_at) != (horizon.intervals, horizon.moves_at),
        "a Riccati terminal cost": settings.terminal == "riccati",
        "an infinite horizon without constraints": settings.traits.endless,
        "a target in place of the set points": settings.needs_target,
        "an identified model": bool(settings.model),
        "weights that change during the run": any(each.weights for each in experiment.scenario.events),
    }
    return [text for text, applies in options.items() if applies]
