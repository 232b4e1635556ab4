"""The target that a controller steers to, and the linear regulator there. Both are kept while nothing changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from motune.errors import SolveError
from motune.loop.belief import Belief
from motune.loop.controllers.base import Decision, Situation, Solvers
from motune.loop.reuse import reused
from motune.model.analysis import outputs_without_gain
from motune.model.model import names
from motune.ocp.riccati import Regulator
from motune.ocp.target import Target, TargetFinder
from motune.solvers.program import Instance


class Aim:
    def __init__(self, belief: Belief, solvers: Solvers, outputs: Sequence[str]) -> None:
        self.belief, self.solvers, self.outputs = belief, solvers, list(outputs)
        self._finder = reused(TargetFinder, solvers.whole.problem, self.outputs, belief.free)
        self._order = list(solvers.whole.problem.setpoints)
        self._targets: dict[bytes, Target] = {}
        self._last: Target | None = None
        self._regulator: tuple[Target, bytes, Regulator] | None = None
        self._missing: set[str] = set()
        if belief.design.linear:
            _require_steady_gain(belief, [belief.own_name(name) for name in outputs])

    def target(self, situation: Situation, row: int, decision: Decision) -> Target:
        """For the first (0) or last (-1) row of the situation. Raises SolveError."""
        inputs = self.belief.model.inputs
        wanted = dict(zip(self._order, situation.setpoints[row], strict=True))
        held = {each.name: each.initial for each in inputs if each.reserve is not None}
        held |= {inputs[j].name: value for j, value in situation.stuck.items()}
        key = situation.setpoints[row].tobytes() + situation.parameters[row].tobytes() + repr(held).encode()
        if key not in self._targets:
            before = self._last.u if self._last else situation.previous
            resting = np.array([wanted.get(name, value) for name, value in zip(names(inputs), before, strict=True)])
            setpoints = np.array([wanted[name] for name in self.outputs])
            found = self._finder.find(
                setpoints, resting, situation.parameters[row], self._last.iterate if self._last else None, held
            )
            if found is None:
                raise SolveError("the target calculation found no steady state within the bounds and constraints")
            self._targets = {**dict(list(self._targets.items())[-3:]), key: found}
        self._last = target = self._targets[key]
        if row == 0:
            for name in target.missed.keys() - self._missing:
                own, nearest = self.belief.own_name(name), target.missed[name]
                decision.events.append(
                    f"set point {own} = {wanted[name]:.6g} is out of reach; the target is {nearest:.6g}"
                )
            decision.events += [
                f"set point of {self.belief.own_name(n)} is within reach"
                for n in sorted(self._missing - target.missed.keys())
            ]
            decision.counts += ["set point out of reach"] * bool(target.missed)
            decision.targets = {self.belief.own_name(name): target.values[name] for name in self.outputs}
            self._missing = set(target.missed)
        return target

    def setpoints(self, situation: Situation, first: Target, last: Target) -> np.ndarray:
        """The tracked signals' values at the target; with preview, at the nearer of the horizon's two."""
        values = np.array(
            [[each.values[name] for name in self.solvers.whole.problem.tracked] for each in (first, last)]
        )
        rows = np.hstack([situation.setpoints, situation.parameters])
        change = rows[-1] - rows[0]
        progress = (
            ((rows - rows[0])[:, change != 0] / change[change != 0]).mean(axis=1) if change.any() else np.zeros(1)
        )
        return values[0] + np.outer(progress, values[1] - values[0])

    def regulator(self, target: Target, instance: Instance, weights: np.ndarray) -> Regulator:
        last = self.solvers.whole.u[-1]
        acting = (instance.lower[last] < instance.upper[last]).tobytes()
        if not self._regulator or self._regulator[0] is not target or self._regulator[1] != acting:
            self._regulator = (
                target,
                acting,
                self.solvers.guesses.riccati.regulator(target.x, target.u, instance, weights),
            )
        return self._regulator[2]


def _require_steady_gain(belief: Belief, outputs: list[str]) -> None:
    if flat := outputs_without_gain(belief.design.problem.scaled().model.starting_at(belief.operating_point), outputs):
        raise SolveError(
            f"the steady-state gain from the inputs to {', '.join(flat)} vanishes at the operating point, so the "
            "linear target problem is singular. Use a nonlinear controller, or another operating point"
        )
