"""The target that a controller steers to, and the linear regulator there. Both are kept while nothing changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from motune.errors import SolveError
from motune.loop.belief import Belief
from motune.loop.controllers.base import Decision, Situation, Solvers
from motune.loop.reuse import reused
from motune.model.analysis import outputs_without_gain
from motune.model.model import names
from motune.ocp.riccati import Regulator
from motune.ocp.target import SCATTERED, Target, TargetFinder
from motune.solvers.program import Instance

OUT_OF_REACH = "set point out of reach"  # a key of a run's counts
_TRUSTED = 20  # samples for which a search that failed stands for like ones


class Aim:
    def __init__(self, belief: Belief, solvers: Solvers, outputs: Sequence[str]) -> None:
        self.belief, self.solvers, self.outputs = belief, solvers, list(outputs)
        self.finder = reused(TargetFinder, solvers.whole.problem, self.outputs, belief.free)
        self._order = list(solvers.whole.problem.setpoints)
        self._targets: dict[bytes, tuple[Target, bool]] = {}  # with whether other branches were searched
        self._searches: list[tuple[int, dict[str, float]]] = []  # the last for each end of the horizon: sample, misses
        self._sample = 0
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
        self._sample += row == 0
        before = self._last.u if self._last else situation.previous
        resting = np.array([wanted.get(name, value) for name, value in zip(names(inputs), before, strict=True)])
        asked = np.array([wanted[name] for name in self.outputs]), resting, situation.parameters[row]
        target, sure = self._targets.get(key) or (
            self.finder.find(*asked, self._last.iterate if self._last else None, held),
            False,
        )
        if not sure and (not target or target.missed) and self._is_news(_misses(target, wanted)):
            target, sure = self.finder.bettered(target, *asked, held, 0 if self._searches else SCATTERED), True
            self._searches = [*self._searches[-1:], (self._sample, _misses(target, wanted))]
        if target is None:
            raise SolveError("the target calculation found no steady state within the bounds and constraints")
        self._last, self._targets[key] = target, (target, sure)
        self._targets = dict(list(self._targets.items())[-4:])
        if row == 0:
            self.report(decision, target.values, {name: wanted[name] for name in target.missed})
        return target

    def report(self, decision: Decision, values: Mapping[str, float], missed: Mapping[str, float]) -> None:
        """Notes the outputs' values at the first target, and the set points that it has `missed`."""
        own = self.belief.own_name
        decision.events += [
            f"set point {own(name)} = {missed[name]:.6g} is out of reach; the target is {values[name]:.6g}"
            for name in sorted(missed.keys() - self._missing)
        ]
        decision.events += [f"set point of {own(n)} is within reach" for n in sorted(self._missing - missed.keys())]
        decision.counts += [OUT_OF_REACH] * bool(missed)
        decision.targets, self._missing = {own(name): values[name] for name in self.outputs}, set(missed)

    def forked(self) -> Aim:
        fork = copy(self)
        fork._targets = {}
        return fork

    def _is_news(self, misses: Mapping[str, float]) -> bool:
        """Estimates move the target a little in every sample. A search of other branches each time would be waste."""
        return not any(
            self._sample - sample < _TRUSTED
            and misses.keys() == known.keys()
            and all(abs(misses[name] - miss) < 0.2 * abs(miss) for name, miss in known.items())
            for sample, known in self._searches
        )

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


def _misses(target: Target | None, wanted: Mapping[str, float]) -> dict[str, float]:
    return {name: nearest - wanted[name] for name, nearest in target.missed.items()} if target else {}


def _require_steady_gain(belief: Belief, outputs: list[str]) -> None:
    if flat := outputs_without_gain(belief.design.problem.scaled().model.starting_at(belief.operating_point), outputs):
        raise SolveError(
            f"the steady-state gain from the inputs to {', '.join(flat)} vanishes at the operating point, so the "
            "linear target problem is singular. Use a nonlinear controller, or another operating point"
        )
