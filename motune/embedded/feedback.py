"""The generated controller in the place of the closed loop's own."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from motune.embedded.library import State, address, controller_library
from motune.embedded.source import Source
from motune.embedded.status import Status, Unfit, lacking
from motune.loop.assemble import Experiment
from motune.loop.controllers.base import Decision
from motune.loop.controllers.predictive import Concession, Predictive
from motune.loop.estimators.base import Estimate
from motune.loop.feedback import Feedback
from motune.loop.reuse import reused
from motune.loop.scenario import Phase


def _built(experiment: Experiment) -> tuple[Any, list[list[Concession]]]:
    source = Source(Feedback(experiment, experiment.phases()[0]), experiment.weights)
    library = controller_library(source.files(), "inside")
    if source.plan.whole.end.terminal_size:
        library.host_decrease_ratio.restype = ctypes.c_double
    return library, source.plan.concessions


class CompiledFeedback(Feedback):
    """Raises Unfit where the usual path must take over. The usual controller is kept, to put things into words."""

    controller: Predictive

    def __init__(self, experiment: Experiment, phase: Phase, start: np.ndarray | None = None) -> None:
        if missing := next(lacking(experiment), None):
            raise Unfit(f"cannot hold {missing.message}")
        super().__init__(experiment, phase, start)
        # One library serves all weights and seeds.
        plain = replace(experiment, weights=(1.0,) * len(phase.weights), seed=0, promised={})
        self._library, self._levels = reused(_built, plain)
        self._state = state = State(self._library)
        state.weights[:] = phase.weights
        if self.controller.first:
            self._library.host_start_from(state.at, address(self.controller.first.variables))

    def enter(self, phase: Phase) -> None:
        self._state.weights[:] = phase.weights

    def _checked(self, status: int) -> None:
        if status and (failure := Status(status).failure):
            raise Unfit(f"failed where {failure}")

    def observe(self, readings: np.ndarray) -> Estimate:
        state = self._state
        state.setpoints[:], state.parameters[:] = list(self.setpoints.values()), list(self.parameters.values())
        state.y[:], state.applied[:] = readings, self.acting
        self._checked(self._library.host_observe(state.at, state.at_y))
        return Estimate(state.estimate.copy())

    def decide(self, preview: Mapping[str, np.ndarray], stuck: Mapping[int, float]) -> Decision:
        state, controller = self._state, self.controller
        if not self.sample and controller.solvers.sqp.exact:
            self._start_as_usual(preview, stuck)
        state.stuck[:] = [stuck.get(j, math.nan) for j in range(len(state.u))]
        for row, name in enumerate(self.experiment.scenario.preview):
            state.foresee(row, preview[name])
        self._checked(self._library.host_act(state.at, state.at_u))
        decision = Decision(state.u.copy(), cost=float(state.cost[0]))
        if aim := controller.aim:
            found = np.zeros((2, len(aim.outputs)))
            self._library.host_target(state.at, address(found))
            values, misses = (dict(zip(aim.outputs, each, strict=True)) for each in found.tolist())
            aim.report(decision, values, {name: values[name] - miss for name, miss in misses.items() if miss})
        idle = {f"reserve input {self.assembly.belief.model.inputs[j].name}" for j in stuck}
        conceded = [each for level in self._levels[: state.level[0] + 1] for each in level if each.what not in idle]
        controller.report(decision, conceded)
        if controller.whole.end.terminal_size and not math.isnan(ratio := self._library.host_decrease_ratio(state.at)):
            decision.decrease_ratio = ratio
        return decision

    def _start_as_usual(self, preview: Mapping[str, np.ndarray], stuck: Mapping[int, float]) -> None:
        """A cost that is no sum of squares often has several optima, and the run should be in the same one."""
        usual: Any = Feedback(self.experiment, self.assembly.phase, self.acting)
        usual.setpoints, usual.parameters = self.setpoints, self.parameters
        usual.observe(self._state.y)
        usual.decide(preview, stuck)
        if usual.controller.warm:
            self._library.host_start_from(self._state.at, address(usual.controller.warm.variables))

    def advance(self, applied: np.ndarray) -> None:
        self.acting, self.sample = applied, self.sample + 1
