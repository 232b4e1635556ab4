"""A predictive controller of any kind, with its supervisory logic."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from motune.errors import SolveError
from motune.loop.controllers.aim import Aim
from motune.loop.controllers.base import Controller, Decision, Situation, Solvers
from motune.loop.controllers.obstacles import obstacles
from motune.loop.settings import ControllerSettings
from motune.ocp.pieces import VIOLATION
from motune.ocp.riccati import Regulator
from motune.ocp.roughness import roughness
from motune.ocp.target import Target
from motune.solvers.program import Instance, Iterate, Outcome

BETTER_OPTIMUM = "better optimum found"  # a key of a run's counts


class Concession(NamedTuple):
    """What the supervisor gives, with the words for giving it and for taking it back."""

    what: str
    given: str
    withdrawn: str


class Predictive(Controller):
    """Each sample starts from the full constraints and no reserve input, and gives way only as far as it must.

    If the problem has no solution, reserve inputs are enabled one priority at a time, lowest first; then constraints
    are released in the same way. If nothing helps, the last good plan is followed.
    """

    def __init__(
        self, solvers: Solvers, settings: ControllerSettings, tuning: Sequence[float], aim: Aim | None
    ) -> None:
        self.solvers, self.settings, self.aim = solvers, settings, aim
        self.whole, self.intervals = solvers.whole, solvers.whole.intervals
        self._weights, self._size = solvers.weights(tuning)
        self.warm: Iterate | None = None  # the last plan
        self.first: Iterate | None = None  # a start for the first one
        self._remaining = np.zeros((0, len(self.whole.model.inputs)))  # the last good plan's inputs yet to come
        self._conceded: list[Concession] = []
        self._known_cause: str | None = None  # found at the first of the failures in a row
        solvers.sqp.forget()

    def start_from(self, plan: Mapping[str, Any]) -> None:
        """Begin in the same local optimum as this plan."""
        self.first = Iterate(self.whole.following(self.whole.nominal, plan))

    def take_over(self, other: Predictive) -> None:
        """Keep the last plan, to start from and to fall back on, and what the supervisor had conceded."""
        self._remaining, self._conceded = other._remaining, other._conceded
        if other.warm:
            plan = other.whole.read(other.whole.shifted(other.warm).variables, other.whole.nominal)
            self.start_from(plan)

    def decide(self, situation: Situation) -> Decision:
        decision = Decision(situation.previous)
        self.warm = self.warm and self.whole.shifted(self.warm)
        try:
            instance, target, regulator = self._posed(situation, decision)
            outcome = self._supervised(instance, situation, decision)
            if self.settings.starts > 1:
                outcome = self._best_of_starts(outcome, instance, target, decision)
            self.warm, self._remaining = outcome.iterate, self.whole.inputs(outcome.iterate.variables)
            decision.cost = self._size * float(self._weights[:VIOLATION] @ outcome.costs[:VIOLATION])
            if regulator:
                end = (
                    self.whole.states(outcome.iterate.variables, instance)[-1],
                    np.vstack([situation.past, self._remaining]),
                )
                decision.decrease_ratio = self.solvers.guesses.riccati.decrease_ratio(
                    regulator, *end, instance, self._weights
                )
        except SolveError as error:
            decision.failure = str(error)
        if len(self._remaining):
            decision.u, self._remaining = self._remaining[0], self._remaining[1:]
        decision.u = self.solvers.allowed(decision.u, situation.previous)
        return decision

    def _posed(self, situation: Situation, decision: Decision) -> tuple[Instance, Target | None, Regulator | None]:
        whole, aim, instance = self.whole, self.aim, self.strictest()
        setpoints, target, regulator = situation.setpoints[:, self.solvers.tracked], None, None
        if aim:
            first = aim.target(situation, 0, decision)
            target = aim.target(situation, -1, decision)
            setpoints = aim.setpoints(situation, first, target)
        past = situation.past.copy()
        past[-1, list(situation.stuck)] = list(situation.stuck.values())
        whole.place(instance, situation.x, past, situation.parameters, setpoints)
        reserves = {j: each.initial for j, each in enumerate(whole.model.inputs) if each.reserve is not None}
        whole.hold_inputs(instance, reserves | dict(situation.stuck))
        if aim and target and self.settings.terminal == "riccati":
            regulator = aim.regulator(target, instance, self._weights)
            whole.set_terminal_cost(instance, regulator.centre, regulator.matrix)
        return instance, target, regulator

    def strictest(self) -> Instance:
        """The problem before any concession."""
        instance, constraints = self.whole.nominal.copy(), self.whole.problem.constraints
        self.whole.allow_violation(instance, [each for each in constraints if each.soft and each.priority is None])
        return instance

    def concessions(self, instance: Instance, stuck: Collection[int]) -> Iterator[list[Concession]]:
        """Eases the instance one priority at a time, and names what it gave."""
        yield []
        inputs = {j: each for j, each in enumerate(self.whole.model.inputs) if j not in stuck}
        for priority in sorted({each.reserve for each in inputs.values() if each.reserve is not None}):
            enabled = [j for j, each in inputs.items() if each.reserve == priority]
            self.whole.free_inputs(instance, enabled)
            yield [Concession(f"reserve input {inputs[j].name}", "enabled", "no longer needed") for j in enabled]
        constraints = self.whole.problem.constraints
        for priority in sorted({each.priority for each in constraints if each.priority is not None}):
            released = [each for each in constraints if each.priority == priority]
            self.whole.release(instance, released)
            yield list(
                dict.fromkeys(Concession(f"constraint {each.name}", "released", "restored") for each in released)
            )

    def _supervised(self, instance: Instance, situation: Situation, decision: Decision) -> Outcome:
        conceded: list[Concession] = []
        for more in self.concessions(instance, situation.stuck):
            conceded += more
            outcome = self.plan(instance, self.warm, decision.counts)
            if outcome.converged:
                break
        else:
            if self._known_cause is None:
                self._known_cause = self._cause(instance, situation)
            given = ", ".join(each.what for each in conceded)
            raise SolveError(
                str(outcome.failure) + (given and f", even with {given} given up or used") + self._known_cause
            )
        self.report(decision, conceded)
        return outcome

    def _cause(self, instance: Instance, situation: Situation) -> str:
        """The end of a failure's message: the limits in the way, else a rough expression, else nothing."""
        if found := obstacles(self.whole, instance, situation):
            return f": {found}"
        rough = roughness(self.whole.problem)
        return rough and f". {rough.removesuffix('.')}"

    def report(self, decision: Decision, conceded: list[Concession]) -> None:
        """Notes what the supervisor has given for this plan."""
        for each in dict.fromkeys([*conceded, *self._conceded]):
            if (each in conceded) != (each in self._conceded):
                decision.events.append(f"{each.what} {each.given if each in conceded else each.withdrawn}")
            decision.counts += [f"{each.what} {each.given}"] * (each in conceded)
        self._conceded, self._known_cause = conceded, None

    def _best_of_starts(self, first: Outcome, instance: Instance, target: Target | None, decision: Decision) -> Outcome:
        best, weights = first, self._weights
        for number in range(1, self.settings.starts):
            guess = self.solvers.guesses(number, instance, weights, target)
            outcome = self.whole.ipopt.minimize(instance, weights, Iterate(guess))
            held = float(weights @ best.costs)
            if outcome.converged and weights @ outcome.costs < held - 1e-5 * abs(held) - 1e-6:
                best = outcome
        if best is not first:
            old, new = (self._size * weights[:VIOLATION] @ each.costs[:VIOLATION] for each in (first, best))
            decision.events.append(f"another start found a better optimum: {new:.6g} instead of {old:.6g}")
            decision.counts.append(BETTER_OPTIMUM)
        return best

    def plan(self, instance: Instance, warm: Iterate | None, counts: list[str]) -> Outcome:
        """Kinds differ here alone. `warm` is the last plan, shifted, and `counts` takes notes."""
        raise NotImplementedError
