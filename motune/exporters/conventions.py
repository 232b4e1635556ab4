"""How each tool turns weights into a cost, and so which numbers to enter in a controller that already exists."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from motune.exporters.cost import meaning
from motune.model.expression import ZERO, Expression, Name, to_text
from motune.model.model import names
from motune.model.timing import at_start, split_by_moment
from motune.ocp.problem import Problem, Terms
from motune.results.export import TargetWeight

Row = tuple[str, str, float]


def last_node_share(problem: Problem, expression: Expression) -> float:
    """What node N adds to a sum over the nodes 0..N−1. Only states exist there."""
    model = problem.model
    if at_start(model, expression) or not model.depends_on(expression).isdisjoint(model.equations):
        return 0.0
    return 1.0 if problem.sums_over_nodes else 0.5


def running_terms(problem: Problem, terms: Terms) -> Iterator[tuple[str, float, float]]:
    """Each term under the integral: its label, its factor, and its share at node N."""
    for name, weight in terms.track.items():
        yield name, weight, last_node_share(problem, Name(name))
    for part in split_by_moment(problem.model, terms.integral or ZERO):
        if part != ZERO:
            yield to_text(part), 1.0, last_node_share(problem, part)


def _plain(problem: Problem, terms: Terms) -> Iterator[Row]:
    inputs = names(problem.model.inputs)
    yield from (("R" if name in inputs else "Q", name, weight) for name, weight in terms.track.items())
    yield from (("moves", name, weight) for name, weight in terms.moves.items())
    yield from ((kind, to_text(each), 1.0) for kind, each in terms.expressions.items())


@dataclass(frozen=True)
class Convention:
    rows: Callable[[Problem, Terms], Iterator[Row]] = _plain
    text: str = ""
    # Where in each interval the plain sum takes the states and the algebraics.
    states_at: Literal["start", "end"] = "start"
    algebraics_at: Literal["start", "end"] = "start"

    def weights(self, problem: Problem, terms: Terms) -> tuple[TargetWeight, ...]:
        rows = self.rows(problem, terms) if problem.horizon else _plain(problem, terms)
        return tuple(TargetWeight(setting=setting, on=on, value=value) for setting, on, value in rows)

    def explanation(self, problem: Problem) -> str:
        if not (self.text and problem.horizon):
            return meaning(problem)
        return f"{self.text} A weight on a signal multiplies its squared error; one on an expression, its value."

    def rule(self, problem: Problem) -> str:
        if self.states_at == "end":
            return "a sum over the nodes 1..N, each with the input before it"
        return "a sum over the nodes 0..N" if problem.sums_over_nodes else "a trapezoid sum over the nodes"


PLAIN = Convention()
