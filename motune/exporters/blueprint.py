"""A controller as the plain numbers and expressions from which every target's files are written."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from motune.exporters.conventions import uses
from motune.exporters.cost import weighted_terms
from motune.exporters.landing import Landing
from motune.loop.controllers.base import VIOLATION_PRICE
from motune.model.expression import ZERO, Expression, Name
from motune.model.model import Variable
from motune.ocp.problem import Constraint, digest
from motune.results.export import Export


@dataclass(frozen=True)
class Limit:
    """A constraint, `expression` ≤ 0 or = 0, with the places at which the transcription holds it."""

    name: str
    expression: Expression
    where: str  # points, start and points, end, input or final
    equality: bool
    size: float
    price: float  # of a unit of violation in one interval; with no price of either kind the constraint is hard
    quadratic_price: float

    @property
    def elastic(self) -> bool:
        return bool(self.price or self.quadratic_price)


class Blueprint:
    def __init__(self, summary: Export, landing: Landing) -> None:
        self.summary, self.cost_scale, self.plan = summary, landing.cost_scale, landing.plan
        self.problem, self.model = landing.whole.problem, landing.whole.model
        self.terms = weighted_terms(self.problem, summary.weights)
        self._equations = equations = landing.whole.equations
        self.equation_sizes = equations.row_sizes(equations.g).tolist()

    @cached_property
    def signals(self) -> list[list[Variable]]:
        """States, algebraics and inputs, with the algebraics consistent at the start."""
        solved = dict(zip(self.model.equations, self._equations.start()[1], strict=True))
        return [list(group) for group in self.model.starting_at(solved).groups[:3]]

    @cached_property
    def limits(self) -> list[Limit]:
        """A constraint on parameters alone leaves a controller nothing to do."""
        held = [each for each in self.problem.constraints if uses(self.model, each.expression)]
        sizes = self._equations.row_sizes(self._equations.vector(each.expression for each in held)).tolist()
        return [
            Limit(each.name, each.expression, self._where(each), each.equality, size, *self._prices(each, size))
            for each, size in zip(held, sizes, strict=True)
        ]

    def _where(self, constraint: Constraint) -> str:
        letters = uses(self.model, constraint.expression)
        if constraint.final:
            return "final"
        if letters == {"u"}:
            return "input"
        if constraint.equality or self.problem.sums_over_nodes:
            return "end"
        return "start and points" if letters == {"x", "u"} else "points"

    def _prices(self, constraint: Constraint, size: float) -> tuple[float, float]:
        if constraint.priced:
            shared = sum(self.summary.weights)
            return shared * constraint.penalty, shared * constraint.quadratic_penalty
        price = VIOLATION_PRICE * self.cost_scale if constraint.soft else 0.0
        return price / size, price / size**2

    @property
    def results(self) -> dict[str, list[Expression]]:
        """What the exported equations compute at a point."""
        return {
            "dynamics": list(self.model.dynamics.values()),
            "algebraic": list(self.model.equations.values()),
            "tracked": [Name(name) for name in self.terms.track],
            "constraints": [each.expression for each in self.limits],
            "integral": [self.terms.integral or ZERO],
            "final": [self.terms.final or ZERO],
        }

    @property
    def tag(self) -> str:
        """Tells this controller from every other, so that the libraries compiled from two do not share a name."""
        return digest(self.problem, self.summary.weights)[:8]

    @property
    def move_weights(self) -> list[float]:
        return [self.terms.moves.get(each.name, 0.0) for each in self.model.inputs]

    @property
    def blocks(self) -> list[int]:
        """For how many intervals each move is held."""
        horizon = self.problem.timing
        return [end - start for start, end in pairwise([*horizon.moves_at, horizon.intervals])]

    @property
    def limits_moves(self) -> bool:
        return any(math.isfinite(each.max_move) for each in self.model.inputs)

    @property
    def blocked(self) -> bool:
        return len(self.problem.timing.moves_at) < self.problem.timing.intervals

    @property
    def held_between_nodes(self) -> bool:
        """Whether any bound or constraint is held inside the intervals, at the collocation points."""
        moving = (*self.model.states, *self.model.algebraics)
        bounded = any(math.isfinite(each.min) or math.isfinite(each.max) for each in moving)
        return not self.model.discrete and (bounded or any("points" in each.where for each in self.limits))
