"""How each tool turns weights into a cost, and so which numbers to enter in a controller that already exists."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from motune.exporters.cost import meaning
from motune.model.expression import Expression, Name, to_text
from motune.model.model import Model, names
from motune.ocp.problem import Problem, Terms
from motune.results.export import TargetWeight

Row = tuple[str, str, float]


def uses(model: Model, expression: Expression) -> set[str]:
    """Which of x, z and u stand behind an expression."""
    behind = model.depends_on(expression)
    return {letter for letter, group in zip("xzu", model.groups, strict=False) if behind & set(names(group))}


def last_node_share(problem: Problem, expression: Expression) -> float:
    """What node N adds to a sum over the nodes 0..N−1. Only states exist there."""
    if uses(problem.model, expression) != {"x"}:
        return 0.0
    return 1.0 if problem.sums_over_nodes else 0.5


def _running(problem: Problem, terms: Terms) -> Iterator[tuple[str, float, float]]:
    """Each term under the integral: its label, its factor, and its share at node N."""
    for name, weight in terms.track.items():
        yield name, weight, last_node_share(problem, Name(name))
    if terms.integral:
        yield to_text(terms.integral), 1.0, last_node_share(problem, terms.integral)


def _plain(problem: Problem, terms: Terms) -> Iterator[Row]:
    inputs = names(problem.model.inputs)
    yield from (("R" if name in inputs else "Q", name, weight) for name, weight in terms.track.items())
    yield from (("moves", name, weight) for name, weight in terms.moves.items())
    yield from ((kind, to_text(each), 1.0) for kind, each in terms.expressions.items())


def _do_mpc(problem: Problem, terms: Terms) -> Iterator[Row]:
    running = list(_running(problem, terms))
    yield from (("lterm", on, problem.step * weight) for on, weight, _ in running)
    yield from (("mterm", on, share * problem.step * weight) for on, weight, share in running if share)
    yield from [("mterm", to_text(terms.final), 1.0)] if terms.final else []
    yield from (("set_rterm", name, terms.moves.get(name, 0.0)) for name in names(problem.model.inputs))


def _acados(problem: Problem, terms: Terms) -> Iterator[Row]:
    running, count = list(_running(problem, terms)), len(terms.track)
    yield from (("W", on, 2 * weight) for on, weight, _ in running[:count])
    yield from (("W", f"move({name})", 2 * weight / problem.step) for name, weight in terms.moves.items())
    yield from (("W_e", on, 2 * share * problem.step * weight) for on, weight, share in running[:count] if share)
    for on, _, share in running[count:]:
        yield "cost_expr_ext_cost", on, 1.0
        yield from [("cost_expr_ext_cost_e", on, share * problem.step)] if share else []
    yield from [("cost_expr_ext_cost_e", to_text(terms.final), 1.0)] if terms.final else []


def is_standard_in_matlab(problem: Problem, name: str, weight: float) -> bool:
    """MATLAB squares its weights, and its outputs may not depend on the inputs."""
    return weight >= 0 and (name in names(problem.model.inputs) or uses(problem.model, Name(name)) <= {"x"})


def _matlab(problem: Problem, terms: Terms) -> Iterator[Row]:
    inputs, step = names(problem.model.inputs), problem.step
    for on, weight, share in _running(problem, terms):
        if on not in terms.track or not is_standard_in_matlab(problem, on, weight):
            yield "CustomCostFcn, steps 0..p-1", on, step * weight
            yield from [("CustomCostFcn, step p", on, share * step * weight)] if share else []
        elif on not in inputs:
            yield "Weights.OutputVariables, rows 1..p-1", on, math.sqrt(step * weight)
            yield "Weights.OutputVariables, row p", on, math.sqrt(share * step * weight)
    for name in inputs:
        yield "Weights.ManipulatedVariables", name, math.sqrt(step * max(terms.track.get(name, 0.0), 0.0))
    for name in inputs:
        weight = terms.moves.get(name, 0.0)
        yield "Weights.ManipulatedVariablesRate", name, math.sqrt(max(weight, 0.0))
        yield from [("CustomCostFcn, steps 0..p-1", f"move({name})", weight)] if weight < 0 else []
    yield from [("CustomCostFcn, step p", to_text(terms.final), 1.0)] if terms.final else []


def _gekko(problem: Problem, terms: Terms) -> Iterator[Row]:
    inputs = names(problem.model.inputs)
    for on, weight, _ in _running(problem, terms):
        yield "WSP" if on in terms.track and on not in inputs else "Minimize", on, problem.step * weight
    yield from [("Minimize, last time point", to_text(terms.final), 1.0)] if terms.final else []
    yield from (("DCOST", name, terms.moves.get(name, 0.0)) for name in inputs)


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
            return "a sum over the nodes 1..N"
        return "a sum over the nodes 0..N" if problem.sums_over_nodes else "a trapezoid sum over the nodes"


PLAIN = Convention()
DO_MPC = Convention(
    _do_mpc,
    "do-mpc sums lterm over the nodes 0..N-1, with no time step and no 1/2, and adds mterm at node N. set_rterm acts "
    "on scaled inputs: multiply its weight by the square of the input's scaling.",
    algebraics_at="end",
)
ACADOS = Convention(
    _acados,
    "acados' least-squares cost has a factor 1/2, and its default cost_scaling multiplies each stage, but not the last "
    "node, by the time step. A move needs the previous input as a state. An external cost has no 1/2.",
)
MATLAB = Convention(
    _matlab,
    "MATLAB squares each of Weights after dividing by the signal's ScaleFactor, with no sample time: multiply each by "
    "the ScaleFactor if that is not 1. Enter the zeros too, since the defaults are not zero.",
)
GEKKO = Convention(
    _gekko,
    "GEKKO sums over the time points, with no time step. Set IMODE 6, CV_TYPE 2, NODES 2, MV_DCOST_SLOPE 0, TR_INIT 0 "
    "and STATUS 1.",
    states_at="end",
    algebraics_at="end",
)
