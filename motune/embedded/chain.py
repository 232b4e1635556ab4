"""A program as the chain of nodes that the C solver walks; `c/types.c` describes its tables.

A variable belongs to the first node that reads it, and is carried from there to the last. Blocked moves, move
penalties and dead times thus need no code of their own: they only lengthen what a node passes on.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from motune.embedded.memory import Field, Needs, arrays
from motune.embedded.text import Text
from motune.solvers.program import Block, Element, Instance, Program

_Side = tuple[int, int, int, bool, float]


def triangle(n: int) -> int:
    return n * (n + 1) // 2


@dataclass(frozen=True)
class Shape:
    block: int
    carried: int
    place: tuple[int, ...]
    born: tuple[int, ...]
    next: tuple[int, ...]
    sides: tuple[_Side, ...] = ()

    @property
    def width(self) -> int:
        return 1 + self.carried + len(self.born)


class Chain:
    """One program under several instances, its levels, which differ in their bounds alone."""

    def __init__(self, name: str, program: Program, levels: Sequence[Instance], text: Text, needs: Needs) -> None:
        self.name, self.program, self.levels, self.text, self.needs = name, program, levels, text, needs
        self.uses = [(b, k) for b, block in enumerate(program.blocks) for k in range(block.count)]
        self._candidates = [self._bounded(b) for b in range(len(program.blocks))]
        self.sides = [len(each) for each in self._candidates]
        self.side_count = sum(self.sides[b] for b, _ in self.uses)
        self.store = self.rough_store = 0
        self.rough = [self._unread(each) for each in program.blocks]
        self._shapes: dict[Shape, str] = {}

    def _unread(self, block: Block) -> int:
        """How many of an element's first inner variables nothing else reads."""
        read = np.isin(block.inner, np.concatenate([each.outer.ravel() for each in self.program.blocks])).any(axis=0)
        return int(np.append(read, True).argmax())

    def _bounds(self, b: int, instance: Instance) -> np.ndarray:
        """[use, local variable and then constraint, lower or upper]; data and fixed variables have none."""
        block, free = self.program.blocks[b], np.full(self.program.data_size, np.inf)
        fixed, element = np.where(instance.lower == instance.upper, np.inf, 0), block.element
        index, rows = block.index[:, : element.variables.numel()], self.program.rows[b][:, element.inner_size :]
        fixed[block.inner] = 0
        lower = np.hstack([np.append(instance.lower - fixed, -free)[index], instance.row_lower[rows]])
        upper = np.hstack([np.append(instance.upper + fixed, free)[index], instance.row_upper[rows]])
        return np.stack([lower, upper], axis=2)

    def _bounded(self, b: int) -> list[tuple[int, int]]:
        """(local variable or constraint, sign) of each side. All uses have the same, so multipliers can be shifted."""
        block, found = self.program.blocks[b], set[tuple[int, int]]()
        for instance in self.levels:
            bounds, outer = self._bounds(b, instance), block.element.outer_size
            finite, variables = np.isfinite(bounds), block.element.variables.numel()
            finite[:, variables:, 0] &= bounds[:, variables:, 0] < bounds[:, variables:, 1]
            owners = self._owners(instance)
            for k in range(block.count):
                owned = [owners.get(each) == (self.uses.index((b, 0)) + k, i) for i, each in enumerate(block.outer[k])]
                finite[k, :outer] &= np.array(owned, dtype=bool)[:, None]
            found |= {(int(i), 2 * int(upper) - 1) for i, upper in np.argwhere(finite.any(axis=0))}
        return sorted(found)

    def _owners(self, instance: Instance) -> dict[int, tuple[int, int]]:
        """For each variable that can change: the node at which it is first read, and as which local value."""
        found: dict[int, tuple[int, int]] = {}
        for number, (b, k) in enumerate(self.uses):
            block = self.program.blocks[b]
            for i, each in enumerate(block.index[k, : block.element.variables.numel()].tolist()):
                inner = i >= block.element.outer_size
                if each < self.program.size and (inner or instance.lower[each] < instance.upper[each]):
                    found.setdefault(each, (number, i))
        return found

    def _nodes(self, instance: Instance) -> list[Shape]:
        blocks, owners = self.program.blocks, self._owners(instance)
        last = {each: number for number, (b, k) in enumerate(self.uses) for each in blocks[b].outer[k].tolist()}
        bounds, carried, found = [self._bounds(b, instance) for b in range(len(blocks))], list[int](), []
        for number, (b, k) in enumerate(self.uses):
            outer, inner, element = blocks[b].outer[k].tolist(), blocks[b].inner[k].tolist(), blocks[b].element
            born = [i for i, each in enumerate(outer) if owners.get(each) == (number, i)]
            step = [*carried, *(outer[i] for i in born)]
            places = {each: 1 + i for i, each in enumerate(step)}
            passed = [each for each in (*inner, *step) if last.get(each, -1) > number]
            sides = []
            for i, sign in self._candidates[b]:
                (low, high), variable = bounds[b][k, i], i < element.variables.numel()
                bound, equal = float(high if sign > 0 else -low), not variable and low == high
                if (i < len(outer) and i not in born) or (equal and sign < 0) or bound == np.inf:
                    sides.append((0, -1, sign, False, np.inf))
                else:
                    row = -places[outer[i]] if i < len(outer) else i - len(outer)
                    sides.append((row, i if variable else -1, sign, bool(equal), bound))
            following = tuple(-places[each] if each in places else inner.index(each) for each in passed)
            place = tuple(places.get(each, 0) for each in outer)
            found.append(Shape(b, len(carried), place, tuple(born), following, tuple(sides)))
            carried = passed
        return found

    def write(self, positions: np.ndarray, *, exact: bool, quadratic: bool, commonest: bool = False) -> None:
        """As the array of programs `name`. `positions` says where each of [variables; data] is kept."""
        text, blocks = self.text, self.program.blocks
        for b, block in enumerate(blocks):
            self._write_element(b, block.element, quadratic)
        index = text.shared("position", np.concatenate([positions[each.index].ravel() for each in blocks]))
        levels, programs = [self._nodes(each) for each in self.levels], []
        if commonest:
            self.shape(Counter(levels[0]).most_common(1)[0][0], "COMMONEST")
        for shapes in levels:
            nodes, starts = [], np.zeros(4, dtype=int)
            for shape in shapes:
                nodes.append((f"&{self.shape(shape)}", *starts.tolist()))
                starts += (blocks[shape.block].index.shape[1], *self.stored(shape), len(shape.sides))
            self.store, self.rough_store = max(self.store, starts[1]), max(self.rough_store, starts[2])
            programs.append((len(nodes), self.side_count, exact, quadratic, text.shared("node", nodes), index))
        text.table("program", self.name, programs)

    def stored(self, shape: Shape) -> tuple[int, int]:
        """Doubles and floats."""
        rows, rough, width = self.program.blocks[shape.block].element.rows.numel(), self.rough[shape.block], shape.width
        gains = triangle(width - 1) - triangle(shape.carried)
        return (rows - rough + 1) * width + triangle(width) + gains, rough * width

    def shape(self, shape: Shape, name: str | None = None) -> str:
        if shape not in self._shapes:
            width, passed = shape.width, len(shape.next)
            self.needs.at_least(lift=passed * width, model=width**2, to_go=passed * (1 + passed))
            self.needs.at_least(change=width, costate=passed)
            tables = [self.text.shared("position", each) for each in (shape.place, shape.born, shape.next)]
            sizes = f"&{self.name}_{shape.block}", shape.carried, len(shape.born), passed
            sides = self.text.shared("side", shape.sides)
            name = name or f"{self.name}_shape_{len(self._shapes)}"
            self._shapes[shape] = self.text.constant("shape", name, *sizes, *tables, sides)
        return self._shapes[shape]

    def _write_element(self, b: int, element: Element, quadratic: bool) -> None:
        name, counts = f"{self.name}_{b}", (self.sides[b], self.rough[b])
        text, outer, inner, rows = self.text, element.outer_size, element.inner_size, element.rows.numel()
        given, cost = [element.local, element.weights], ca.densify(ca.dot(element.weights, element.costs))
        jacobian = ca.horzcat(element.jacobian[:, outer:], element.rows, element.jacobian[:, :outer])
        slopes = jacobian, ca.densify(ca.gradient(cost, element.variables)), element.gauss_newton
        hessian = ca.SX(0, 0) if quadratic else element.hessian
        functions = [
            text.function(f"{name}_values", given, [element.rows, cost]),
            text.function(f"{name}_slopes", given, slopes),
            text.function(f"{name}_curvature", [*given, element.multipliers], [hessian]),
        ]
        patterns = text.pattern(jacobian), *(text.pattern(each, by_rows=True) for each in (slopes[2], hessian))
        text.constant("element", name, outer, inner, element.local.numel(), rows, *counts, *functions, *patterns)
        self.needs.at_least(
            local=element.local.numel(),
            jacobian=jacobian.nnz(),
            gradient=outer + inner,
            hessian=max(slopes[2].nnz(), hessian.nnz()),
            multipliers=rows,
            matrix=max(rows * (inner + 1 + outer), (outer + inner) * (1 + outer)),
            lift=(outer + inner) * (1 + outer),
            model=(1 + outer) ** 2,
        )

    def fields(self, values: int) -> list[Field]:
        """Those that its solver works in."""
        sides = self.side_count
        exact = arrays("double", values=values, store=self.store, multiplier=sides, room=sides)
        return exact + arrays("float", excess=sides, rough=self.rough_store)
