"""The controller's problem over its horizon, as C."""

from __future__ import annotations

from collections.abc import Collection

import casadi as ca
import numpy as np

from motune.embedded.chain import Chain
from motune.embedded.memory import Field, Needs, arrays, scalars
from motune.embedded.text import Text
from motune.loop.controllers.base import VIOLATION_PRICE
from motune.loop.controllers.converged import Converged, RealTimeIteration
from motune.loop.controllers.predictive import Concession
from motune.model.model import column
from motune.ocp.transcription import Transcription
from motune.pareto.problem import COST_SIZE
from motune.solvers.program import Block, Element, Instance, Layout, Program, stack


def _without_terminal_cost(whole: Transcription) -> Program:
    """C adds it in loops. Written out, it would be most of a large plant's code."""
    (stages, end), size = whole.program.blocks, whole.end.terminal_size
    element, kept = end.element, end.index.shape[1] - size - size**2
    other = (
        ca.substitute(element.other, element.local[kept:, 0], ca.SX.zeros(size + size**2)) if size else element.other
    )
    outer, data, none = element.variables, element.local[element.outer_size : kept, 0], stack([])
    plain = Element(outer, none, data, none, element.rows, other, element.squares)
    return Program(whole.size, whole.program.data_size, [stages, Block(plain, end.index[:, :kept])])


class Plan:
    """Of the free parameters and tracked signals, only the `varying` ones are kept once for each interval."""

    def __init__(self, controller: Converged, varying: Collection[str], text: Text, needs: Needs) -> None:
        self.controller, self.text = controller, text
        self.whole = whole = controller.whole
        instance, levels = controller.strictest(), list[Instance]()
        self.concessions: list[list[Concession]] = []  # what each level adds
        for conceded in controller.concessions(instance, ()):
            levels.append(instance.copy())
            self.concessions.append(conceded)
        self._levels, self.chain = levels, Chain("LEVELS", _without_terminal_cost(whole), levels, text, needs)
        self.positions, self.size = self._laid_out(varying)
        sqp = controller.solvers.sqp
        self.chain.write(self.positions, exact=sqp.exact, quadratic=sqp.quadratic, commonest=True)
        self._write_numbers()

    def _laid_out(self, varying: Collection[str]) -> tuple[np.ndarray, int]:
        whole, text = self.whole, self.text
        layout, positions = Layout(whole.size), np.arange(whole.size + whole.program.data_size)
        data = positions[whole.size :]
        for name, index in whole.fixed_data.items():
            text.define(**{f"AT_{name.upper()}": layout.end})
            data[index.ravel()] = layout.take(index.size)
        for kind, (signals, table) in whole.scheduled_data.items():
            counts = [len(table) if name in varying else 1 for name in signals]
            for index, count in zip(table.T, counts, strict=True):
                data[index] = layout.take(count)
            text.tables("position", **{f"{kind.upper()}_AT": data[table[0]], f"{kind.upper()}_COUNT": counts})
        return positions, layout.end

    def _write_numbers(self) -> None:
        whole, text, controller = self.whole, self.text, self.controller
        inputs, first = whole.model.inputs, whole.u[0]
        text.define(
            VARIABLES=whole.size,
            MOVES=len(whole.moves_at),
            INNER=whole.inner.shape[1],
            PLAN_DEPTH=whole.depth,
            TRACKED=len(whole.problem.tracked),
            TERMINAL=whole.end.terminal_size,
            STAGE_SIDES=self.chain.sides[0],
            LEVEL_COUNT=len(self._levels),
            REAL_TIME=isinstance(controller, RealTimeIteration),
            AIMED=bool(controller.aim),
            VIOLATION_PRICE=VIOLATION_PRICE,
        )
        text.tables(
            "position",
            SHIFTED=whole.shift[0],
            MOVE_OF=whole.u[:, 0] // len(inputs),
            VARIABLE_OF_INNER=whole.stage.interval.variable,
            SETPOINT_OF_TRACKED=controller.solvers.tracked,
            RESERVE_LEVEL=sum(each.lower[first] == each.upper[first] for each in self._levels),
        )
        reserve = [each.initial if each.reserve is not None else each.min for each in inputs]
        text.tables(
            "double",
            STATE_SCALE=whole.x_scale,
            INPUT_SCALE=whole.u_scale,
            INPUT_MIN=column(inputs, "min"),
            INPUT_MAX=column(inputs, "max"),
            MAX_MOVE=column(inputs, "max_move"),
            RESERVE_VALUE=reserve,
            FIRST_ALGEBRAICS=whole.equations.start()[1] / whole.z_scale,
            COST_SIZES=whole.cost_sizes / COST_SIZE,
        )

    def fields(self) -> list[Field]:
        whole = self.whole
        return [
            *self.chain.fields(self.size),
            *arrays("float", kept=whole.size),
            *arrays("double", remaining=len(whole.moves_at) * len(whole.u_scale)),
            *scalars("int", "started", "planned", "reweighed", "solved_level", "next"),
        ]
