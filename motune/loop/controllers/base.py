"""What a closed loop asks of a controller, and the solvers that controllers of one design share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from motune.model.model import column
from motune.ocp.guesses import Guesses
from motune.ocp.problem import Problem
from motune.ocp.transcription import Transcription
from motune.pareto.problem import COST_SIZE
from motune.solvers.sqp import Sqp

VIOLATION_PRICE = 1e3 * COST_SIZE  # above the multipliers of a scaled constraint, so it is held whenever it can be


@dataclass(frozen=True, eq=False)
class Situation:
    """Parameters and set points have one row, or with preview one for each interval and one for the end."""

    x: np.ndarray
    past: np.ndarray  # the last inputs, oldest first
    parameters: np.ndarray
    setpoints: np.ndarray  # of all signals that have one, in the problem's order
    stuck: Mapping[int, float]  # inputs that are known not to respond

    @property
    def previous(self) -> np.ndarray:
        return self.past[-1]


@dataclass(eq=False)
class Decision:
    u: np.ndarray
    failure: str | None = None  # the input then comes from the last good plan
    cost: float | None = None  # the plan's weighted sum
    events: list[str] = field(default_factory=list)
    counts: list[str] = field(default_factory=list)  # things worth counting over a run
    targets: dict[str, float] = field(default_factory=dict)
    decrease_ratio: float | None = None


class Controller:
    """A kind is built from (solvers, settings, weights, aim). This one serves a plant without inputs."""

    intervals = 1
    aim: Any = None  # its `Aim`, if it steers to a target
    linear = False  # it works on the linearised model
    endless = False  # it has an infinite horizon about its target, and so holds no constraint
    needs_stable_plant = False
    converges = False  # to the optimum of the front's own problem, at once or over the samples
    reads: tuple[str, ...] = ()  # the settings that not every kind reads

    def decide(self, situation: Situation) -> Decision:
        return Decision(situation.previous)

    def forked(self) -> Controller:
        """A copy with the same last plan and target, whose decisions leave this one as it is."""
        fork = copy(self)
        fork.aim = self.aim and self.aim.forked()
        return fork


class Solvers:
    def __init__(self, problem: Problem, free: Sequence[str], terminal: bool, scheduled: Sequence[str]) -> None:
        self.whole = Transcription(problem, free, terminal=terminal, scheduled=scheduled)
        self.guesses = Guesses(self.whole)
        self.tracked = [list(problem.setpoints).index(name) for name in problem.tracked]

    @cached_property
    def sqp(self) -> Sqp:
        """Gauss-Newton needs a sum of squares; any other term needs the curvature of the dynamics too."""
        return Sqp(
            self.whole.program, exact=any(terms.integral or terms.final for terms in self.whole.problem.all_terms)
        )

    def weights(self, tuning: Sequence[float]) -> tuple[np.ndarray, float]:
        """The program's weights, normalised whatever the objectives' units; and the factor back to the user's."""
        size = float(np.dot(tuning, self.whole.cost_sizes)) / COST_SIZE
        return np.append(np.array(tuning) / size, [1.0, VIOLATION_PRICE]), size

    def allowed(self, u: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The nearest input within the move limits and, above all, the bounds."""
        inputs = self.whole.model.inputs
        reach = column(inputs, "max_move")
        return np.clip(np.clip(u, previous - reach, previous + reach), column(inputs, "min"), column(inputs, "max"))
