"""The linear-quadratic regulator as a baseline. It clips its inputs, and knows no other constraint."""

from __future__ import annotations

from collections.abc import Sequence

from motune.errors import SolveError
from motune.loop.controllers.aim import Aim
from motune.loop.controllers.base import Controller, Decision, Situation, Solvers
from motune.loop.settings import ControllerSettings


class LinearQuadratic(Controller):
    linear, endless, reads = True, True, ("linearize_at",)

    def __init__(self, solvers: Solvers, settings: ControllerSettings, tuning: Sequence[float], aim: Aim) -> None:
        self.solvers, self.aim = solvers, aim
        self._weights, self._size = solvers.weights(tuning)

    def decide(self, situation: Situation) -> Decision:
        whole, decision = self.solvers.whole, Decision(situation.previous)
        try:
            target, instance = self.aim.target(situation, 0, decision), whole.nominal.copy()
            setpoints = self.aim.setpoints(situation, target, target)
            whole.place(instance, situation.x, situation.past, situation.parameters[0], setpoints[0])
            whole.hold_inputs(instance, situation.stuck)
            regulator = self.aim.regulator(target, instance, self._weights)
            decision.u = regulator.law(situation.x, situation.past)
            decision.cost = self._size * regulator.cost_to_go(situation.x, situation.past)
        except SolveError as error:
            decision.failure = str(error)
        decision.u = self.solvers.allowed(decision.u, situation.previous)
        return decision
