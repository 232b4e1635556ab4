"""IPOPT on a program with tight bends r = hypot(e, δ), on which Newton's method jumps from one side to the other.

Each bend is lifted into two further variables: r = a + b, with a − b = e, a·b = δ²/4 and a, b ≥ 0. That is the same
function, but the interior-point method now follows it as it follows its own complementarity conditions. See Ralph and
Wright, Some properties of regularization and penalization schemes for MPECs (2004).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motune import limits
from motune.model.buffered import Buffered
from motune.pareto.problem import Subproblem
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Block, Element, Instance, Iterate, Layout, Outcome, Program, stack

_DIRECT = 30  # iterations, after which the program as it stands is given up
_SHARPNESS = 1e3  # a and b are counted in this many times δ


class Lifting(Ipopt):
    """The lifted program's own variables and rows come last, so that an iterate of it begins with one of the other."""

    def __init__(self, program: Program, cost_rows: int = 0, iterations: int = limits.SOLVER_ITERATIONS) -> None:
        super().__init__(program, cost_rows, _DIRECT)
        self._patient = iterations

    def solve(self, instance: Instance, subproblem: Subproblem, start: Iterate, shortcuts: bool = True) -> Outcome:
        if (outcome := super().solve(instance, subproblem, start, shortcuts)).converged:
            return outcome
        solver, splits = self._lifted
        size, rows = self.program.size, self.program.row_count
        more, linked = np.zeros(solver.program.size - size), np.zeros(solver.program.row_count - rows)
        ends = (np.zeros(0), more, more + np.inf, linked, linked)
        wider = Instance(*map(np.append, vars(instance).values(), ends))
        everything = np.concatenate([start.variables, instance.data])
        parts = [split(everything[block.index])[0] for block, split in splits]
        outcome = solver.solve(wider, subproblem, Iterate(np.concatenate([start.variables, *parts])))
        found = outcome.iterate
        bounds, multipliers = np.asarray(found.bound_multipliers), np.asarray(found.row_multipliers)
        return replace(
            outcome, iterate=Iterate(found.variables[:size], bounds[:size], multipliers[:rows], found.weights)
        )

    @cached_property
    def _lifted(self) -> tuple[Ipopt, list[tuple[Block, Buffered]]]:
        program, layout = self.program, Layout(self.program.size)
        lifted = {each.element: _lifted(each.element) for each in program.blocks}
        added = [layout.take(each.count, lifted[each.element][2].nnz_out(0)) for each in program.blocks]
        own, links = [], []
        for block, places in zip(program.blocks, added, strict=True):
            index = np.where(block.index < program.size, block.index, block.index + layout.end - program.size)
            element, link, _ = lifted[block.element]
            own.append(Block(element, np.hstack([places, index])))
            links += [Block(link, own[-1].index)] if places.size else []
        splits = [(each, Buffered(lifted[each.element][2].map(each.count))) for each in program.blocks]
        return Ipopt(Program(layout.end, program.data_size, own + links), self.cost_rows, self._patient), splits


def _lifted(element: Element) -> tuple[Element, Element, Any]:
    """The element in terms of a and b, an element of the rows that tie these down, and a function that gives them."""
    (rows, costs), pairs, links = _replayed(element, lifting=True)
    values = stack(_replayed(element, lifting=False)[1])
    outer, inner, data = ca.vertsplit(
        element.local, [0, element.outer_size, element.variables.numel(), element.local.numel()]
    )
    outer, none, size = stack([*pairs, outer]), stack([]), element.inner_size
    return (
        Element(outer, inner, data, rows[:size, 0], rows[size:, 0], costs, []),
        Element(stack([outer, inner]), none, data, none, stack(links), 0 * costs, []),
        element.function(ca.densify(values)),
    )


def _replayed(element: Element, lifting: bool) -> tuple[list[Any], list[Any], list[Any]]:
    """The rows and the costs, built again one operation at a time; each bend's (a, b); and the rows that these obey."""
    f, work, pairs, links = element.values, dict[int, Any](), [], []
    outputs = [ca.SX.zeros(f.nnz_out(i)) for i in range(f.n_out())]
    for k in range(f.n_instructions()):
        operation, given, result = f.instruction_id(k), f.instruction_input(k), f.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            outputs[result[0]][result[1]] = work[given[0]]
        elif operation == ca.OP_INPUT:
            work[result[0]] = element.local[given[1]]
        elif operation == ca.OP_CONST:
            work[result[0]] = ca.SX(f.instruction_constant(k))
        elif operation == ca.OP_HYPOT:
            e, width = sorted((work[each] for each in given), key=lambda each: each.is_constant())
            unit, bend = _SHARPNESS * width, ca.hypot(e, width)
            pairs.append(pair := ca.SX.sym("part", 2) if lifting else stack([bend + e, bend - e]) / (2 * unit))
            links += [pair[0] - pair[1] - e / unit, pair[0] * pair[1] - 1 / (2 * _SHARPNESS) ** 2]
            work[result[0]] = unit * (pair[0] + pair[1])
        else:
            work[result[0]] = (ca.SX.unary if len(given) == 1 else ca.SX.binary)(operation, *map(work.get, given))
    return outputs, pairs, links
