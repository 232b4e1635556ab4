"""A controller as the plain numbers and expressions from which every target's files are written."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from motune.exporters.cost import weighted_terms
from motune.exporters.landing import Landing
from motune.loop.controllers.base import VIOLATION_PRICE
from motune.model.corners import Relaxation
from motune.model.expression import ZERO, Expression, Name, names_in, times
from motune.model.model import Variable, names
from motune.model.timing import at_start, split_by_moment
from motune.ocp.collocation import element_counts
from motune.ocp.problem import Constraint
from motune.ocp.stages import places
from motune.results.export import Export

Results = dict[str, list[Expression]]


@dataclass(frozen=True)
class Limit:
    """A constraint, with the places at which the transcription holds it."""

    constraint: Constraint
    where: str  # as `places` says
    size: float
    opens: str  # the intervals at whose start it is held, if at any: "every" one, "later" ones, or those with "moves"

    @property
    def elastic(self) -> bool:
        return self.constraint.soft or self.constraint.priced


@dataclass(frozen=True)
class Slack:
    """What stands for a convex corner: the least value that is above both of its sides."""

    name: str
    sides: tuple[Expression, ...]
    exact: Expression
    size: float
    steady: bool  # the same all along an interval


class Blueprint:
    def __init__(self, summary: Export, landing: Landing) -> None:
        self.summary, self.cost_scale, self.plan = summary, landing.cost_scale, landing.plan
        self.whole = whole = landing.whole
        self.problem, self.model, self._equations = whole.problem, whole.model, whole.equations
        self.terms = weighted_terms(self.problem, summary.weights)
        self.equation_sizes = self._equations.row_sizes(self._equations.g).tolist()
        self.free = dict(zip(self._equations.free, self._equations.nominal.tolist(), strict=True))
        self.violation_price, self._relax = VIOLATION_PRICE, Relaxation(self.model, self.free)

    @cached_property
    def signals(self) -> list[list[Variable]]:
        """States, algebraics and inputs, with the algebraics consistent at the start."""
        solved = dict(zip(self.model.equations, self._equations.start()[1], strict=True))
        return [list(group) for group in self.model.starting_at(solved).groups[:3]]

    @cached_property
    def limits(self) -> list[Limit]:
        """A constraint on parameters alone leaves a controller nothing to do."""
        problem, model, stage = self.problem, self.model, self.whole.stage
        held = [c for c in problem.constraints if model.reads_input(c.expression) or model.reads_state(c.expression)]
        sizes = self._equations.row_sizes(self._equations.vector(each.expression for each in held)).tolist()
        opens = {
            stage.rows.constraints[stage.rows.owners[row]]: which
            for which, rows in (("moves", stage.repeated_rows), ("later", stage.later_rows))
            for row in rows
        }
        return [
            Limit(each, places(problem, each), size, opens.get(each, "every"))
            for each, size in zip(held, sizes, strict=True)
        ]

    def prices(self, limit: Limit) -> tuple[float, float]:
        """Of a violation in one interval and of its square, at the exported weights."""
        constraint = limit.constraint
        if constraint.priced:
            shared = sum(self.summary.weights)
            return shared * constraint.penalty, shared * constraint.quadratic_penalty
        price = VIOLATION_PRICE * self.cost_scale if constraint.soft else 0.0
        return price / limit.size, price / limit.size**2

    @cached_property
    def results(self) -> Results:
        """What the exported equations compute at a point, with a name in place of each convex corner.

        The terms of the cost come for each objective, minimised, and last for the regularization. A sum over the nodes
        takes `integral` at each step's start, and `late` at its end.
        """
        problem, model = self.problem, self.model
        integral = [each.integral or ZERO for each in problem.all_terms]
        moments = [split_by_moment(model, each) if problem.sums_over_nodes else (each, ZERO) for each in integral]
        costs = {
            "integral": [early for early, _ in moments],
            "late": [late for _, late in moments],
            "final": [each.final or ZERO for each in problem.all_terms],
        }
        equations: Results = {
            "dynamics": list(model.dynamics.values()),
            "algebraic": list(model.equations.values()),
            "tracked": [Name(name) for name in self.terms.track],
            "constraints": [self._relax(c.constraint.expression, not c.constraint.equality) for c in self.limits],
        }
        return equations | {
            kind: [e if e == ZERO else self._relax(times(sign, e)) for sign, e in zip(self._signs, group, strict=True)]
            for kind, group in costs.items()
        }

    @cached_property
    def slacks(self) -> list[Slack]:
        """Each after those that its sides read."""
        model, relax, found = self.model, self._relax, []
        for corner in list(relax.corners.values()) if self.results else []:
            exact = relax.exact(corner)
            size = float(self._equations.row_sizes(self._equations.vector(relax.exact_sides(corner))).max())
            steady = not model.reads_state(exact) and model.reads(exact).isdisjoint(model.timed)
            found.append(Slack(corner.name, corner.sides, exact, size, steady))
        return found

    def slacks_in(self, *expressions: Expression) -> list[Slack]:
        used, found = set(names_in(*expressions)), list[Slack]()
        for each in reversed(self.slacks):
            if each.name in used:
                found.insert(0, each)
                used.update(names_in(*each.sides))
        return found

    @property
    def _signs(self) -> list[float]:
        return [*(each.sign for each in self.problem.objectives), 1.0]

    def factors(self, kind: str, name: str) -> list[float]:
        """On the squared error (`track`) or move (`moves`) of a signal, in the order of the cost's terms."""
        own = [getattr(terms, kind).get(name, 0.0) for terms in self.problem.all_terms]
        return [sign * each + 0.0 for sign, each in zip(self._signs, own, strict=True)]

    def is_early(self, name: str) -> bool:
        """Whether a sum over the nodes takes the signal at each step's start."""
        return at_start(self.model, Name(name))

    @property
    def acted_on(self) -> list[bool]:
        """For each algebraic, whether it jumps with an input, so that its bounds hold at a step's start."""
        return [self.model.reads_input(Name(each.name)) for each in self.model.algebraics]

    @property
    def taps(self) -> dict[str, tuple[int, int]]:
        inputs = names(self.model.inputs)
        return {name: (inputs.index(signal), back) for name, (signal, back) in self.model.taps.items()}

    @property
    def pieces(self) -> list[tuple[float, float, int]]:
        return element_counts(self.model, self.problem.timing.elements or 1)

    @property
    def move_weights(self) -> list[float]:
        return [self.terms.moves.get(each.name, 0.0) for each in self.model.inputs]

    @property
    def blocks(self) -> list[int]:
        """For how many intervals each move is held."""
        horizon = self.problem.timing
        return [end - start for start, end in pairwise([*horizon.moves_at, horizon.intervals])]

    @property
    def blocked(self) -> bool:
        return len(self.problem.timing.moves_at) < self.problem.timing.intervals
