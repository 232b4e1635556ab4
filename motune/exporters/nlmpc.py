"""What the MATLAB files need besides the equations: where in an interval each thing is read, and the derivatives.

Positions count from 1. An interval depends on v = [nlmpc's state; its manipulated variables]. The state is the plant's,
then the earlier inputs and the sample's number where the model reads them, then the integral of the cost. The
manipulated variables are the inputs, then the slacks of constraints, then those of corners.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca

from motune.exporters.blueprint import Blueprint, Results
from motune.exporters.languages import MATLAB
from motune.model.equations import Equations
from motune.model.expression import ZERO, times, total
from motune.model.model import PHASE, SAMPLE, evaluation_order
from motune.ocp.collocation import DEGREE

_INFIX = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "POW": "^", "CONSTPOW": "^", "AND": "&&", "OR": "||"}
_INFIX |= {"LT": "<", "LE": "<=", "EQ": "==", "NE": "~="}
_SPELLED = {name: f"{{}} {sign} {{}}" for name, sign in _INFIX.items()}  # others are the function of their name
_SPELLED |= {"NEG": "-{}", "NOT": "{} == 0", "SQ": "{} ^ 2", "TWICE": "2 * {}", "INV": "1 / {}", "ASSIGN": "{}"}
_SPELLED |= {"FABS": "abs({})", "FMIN": "min({}, {})", "FMAX": "max({}, {})", "IF_ELSE_ZERO": "only_if({}, {})"}
_OPERATIONS = {getattr(ca, name): name[3:] for name in dir(ca) if name.startswith("OP_")}


def results(blueprint: Blueprint) -> Results:
    """With the weights in the terms, and the two sides of each corner."""
    weights, found = [*blueprint.summary.weights, sum(blueprint.summary.weights)], dict(blueprint.results)
    for kind in ("integral", "late", "final"):
        terms = zip(weights, found[kind], strict=True)
        found[kind] = [total(times(weight, each) for weight, each in terms if weight and each != ZERO)]
    return found | {"sides": [side for each in blueprint.slacks for side in each.sides]}


class Places:
    """The points of an interval: each piece's start and its collocation points, and last the end."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, model = blueprint, blueprint.model
        self.starts, self.points = [1] * model.discrete, list[int]()
        for _, _, count in () if model.discrete else blueprint.pieces:
            self.starts.append(start := len(self.starts) + len(self.points) + 1)
            self.points += range(start + 1, start + 1 + DEGREE * count)
        self.end = len(self.starts) + len(self.points) + 1
        last = self.points[-1:] or [self.end]
        self.limits = {
            "start": [1],
            "input": [1],
            "end": [self.end] if blueprint.problem.sums_over_nodes else last,
            "points": self.points,
            "start and end": [1, *last],
            "start and points": sorted(self.starts + self.points),
            "final": [self.end],
        }
        reach = {j: max(back for i, back in blueprint.taps.values() if i == j) for j, _ in blueprint.taps.values()}
        self.earlier = [(j, back) for j, oldest in reach.items() for back in range(1, oldest + 1)]
        self.timed = SAMPLE in blueprint.free
        self.states = len(model.states) + len(self.earlier) + self.timed + 1
        self.remembered = [self.of_input(j, back - 1) for j, back in self.earlier] + [self.states - 1] * self.timed
        self.slacks = sum(each.elastic for each in blueprint.limits)
        self.corners, self.corner_rows = [[0] * self.end for _ in blueprint.slacks], list[list[int]]()
        self._place_corners()

    def of_input(self, j: int, back: int) -> int:
        return len(self._blueprint.model.states) + self.earlier.index((j, back)) + 1 if back else self.states + j + 1

    def given(self, later: int) -> list[int]:
        """Where v has each parameter that time sets, in this interval or the next; 0 for the phase."""
        found = {name: self.of_input(j, back - later) for name, (j, back) in self._blueprint.taps.items()}
        return [(found | {SAMPLE: self.states - 1, PHASE: 0})[name] for name in self._blueprint.free]

    def _place_corners(self) -> None:
        """A slack for each corner at each point that reads it. `corner_rows` has corner, point, only finally."""
        blueprint, terms = self._blueprint, results(self._blueprint)
        held = zip(terms["constraints"], blueprint.limits, strict=True)
        reads = [(each, self.limits[limit.where], limit.where == "final") for each, limit in held]
        reads += [(terms["integral"][0], [1] if blueprint.problem.sums_over_nodes else self.points, False)]
        reads += [(terms["late"][0], [self.end], False), (terms["final"][0], [self.end], True)]
        for expression, points, final in sorted(reads, key=lambda each: each[2]):
            for slack in blueprint.slacks_in(expression):
                own = self.corners[number := blueprint.slacks.index(slack)]
                for point in (each for each in points if not own[each - 1]):
                    self.slacks += 1
                    self.corner_rows.append([number + 1, point, int(final)])
                    for i in range(self.end) if slack.steady else [point - 1]:
                        own[i] = self.states + len(blueprint.model.inputs) + self.slacks

    def bounded(self, algebraic: int | None) -> list[int]:
        """Where the bounds of an algebraic are held, or those of a state, which nlmpc holds at the samples itself."""
        if algebraic is None:
            return self.points[:-1]
        acted_on = self._blueprint.acted_on[algebraic]
        return sorted(self.starts[not acted_on :] + self.points) or [self.end]

    @property
    def has_inequalities(self) -> bool:
        model, limits = self._blueprint.model, self._blueprint.limits
        inside = (*model.algebraics, *(() if model.discrete else model.states))
        bounded = any(math.isfinite(each.min) or math.isfinite(each.max) for each in inside)
        return bounded or bool(self.slacks) or any(not each.constraint.equality for each in limits)


def jacobian(blueprint: Blueprint) -> tuple[list[str], list[str]]:
    """The parameters that it takes, and the code from w = [x; z; u; given; corner] and these, p, to the Jacobian J."""
    model, every = blueprint.model, [each for group in results(blueprint).values() for each in group]
    needed = model.depends_on(*every) - blueprint.free.keys()
    parameters = [name for name in evaluation_order(model.parameters) if name in needed]
    equations, corners = Equations(model, [*blueprint.free, *parameters]), ca.SX.sym("corner", len(blueprint.slacks))
    values = equations.vector(every, {each.name: corners[i] for i, each in enumerate(blueprint.slacks)})
    *signals, free = equations.symbols
    w, p = ca.vertcat(*signals, free[: len(blueprint.free), 0], corners), free[len(blueprint.free) :, 0]
    return parameters, list(_code(ca.Function("slopes", [w, p], [ca.jacobian(values, w)], {"cse": True}), "wp"))


def _code(function: Any, arguments: Sequence[str]) -> Iterator[str]:
    rows, columns = function.sparsity_out(0).get_triplet()
    yield "J = zeros({}, {});".format(*function.size_out(0))
    yield f"a = zeros({function.sz_w()}, 1);"
    for k in range(function.n_instructions()):
        name = _OPERATIONS[function.instruction_id(k)]
        read, written = function.instruction_input(k), function.instruction_output(k)
        operands = [f"a({each + 1})" for each in read]
        if name == "OUTPUT":
            yield f"J({rows[written[1]] + 1}, {columns[written[1]] + 1}) = {operands[0]};"
        elif name == "INPUT":
            yield f"a({written[0] + 1}) = {arguments[read[0]]}({read[1] + 1});"
        elif name == "CONST":
            yield f"a({written[0] + 1}) = {MATLAB.number(function.instruction_constant(k))};"
        else:
            call = f"{name.lower()}({', '.join(operands)})"
            yield f"a({written[0] + 1}) = {_SPELLED.get(name, call).format(*operands)};"
