"""A problem without time as a program: a static one, or the steady states of a plant."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from motune.model.equations import flat
from motune.model.model import column, names
from motune.ocp import rewrites
from motune.ocp.formulation import Formulation
from motune.ocp.pieces import Reader, Rows
from motune.ocp.problem import Problem
from motune.solvers.program import Block, Element, Instance, Program, stack


class Steady(Formulation):
    """Variables: x, z, u, v, slacks. Data: free parameters, set points.

    Every term counts with its value at the point; `track` gives the squared error, and `moves` nothing.
    """

    def __init__(self, problem: Problem, free: Sequence[str] = ()) -> None:
        super().__init__(rewrites.resting(rewrites.rounded(problem.scaled())), free)
        model, equations, costs = self.model, self.equations, self.costs
        *scaled, p = (ca.SX.sym("local", each.numel()) for each in equations.symbols)
        self.variables = list(model.by_name.values())
        self.scales = column(self.variables, "scale")
        x, z, u, v = (each * column(group, "scale") for each, group in zip(scaled, model.groups, strict=True))
        point, reader = (x, z, u, v, p), Reader(equations)
        setpoints = ca.SX.sym("setpoints", len(problem.tracked))

        balance = stack([equations.f - equations.symbols[0] if model.discrete else equations.f, equations.g])
        # A state whose rate depends on nothing, such as a clock, never rests; it is held at its start instead.
        slopes = ca.sparsify(ca.jacobian(balance, stack(equations.symbols[:4])))
        clocks = [i for i in range(len(model.states)) if not slopes[i, :].nnz()]
        balance = stack([balance[i] for i in range(balance.numel()) if i not in clocks])
        balanced = equations.function(balance / equations.row_sizes(balance))(*point)
        rows = Rows(problem.constraints, costs, reader)
        rows.hold(point)
        other = rows.penalty + sum(costs.written(kind, reader, point) for kind in ("value", "integral", "final"))
        outer, data, none = stack([*scaled, rows.slacks, *reader.slacks]), stack([p, setpoints]), stack([])
        element = Element(
            outer,
            none,
            data,
            none,
            stack([balanced, rows.rows, *reader.rows]),
            other,
            costs.tracking(point, setpoints, 1),
        )
        size = outer.numel()
        self.program = Program(size, data.numel(), [Block(element, np.arange(size + data.numel())[None])])
        self.slacks = [(*owner, np.array([len(self.scales) + i])) for i, owner in enumerate(rows.slack_owners())]

        self.corners = [(self.program.blocks[0], reader, np.arange(size - len(reader.slacks), size))]
        no_slack, open_ended = np.zeros(len(self.slacks)), np.full(len(reader.slacks), np.inf)
        self.nominal = Instance(
            data=np.append(equations.nominal, [problem.setpoints[name] for name in problem.tracked]),
            lower=np.concatenate([column(self.variables, "min") / self.scales, no_slack, -open_ended]),
            upper=np.concatenate([column(self.variables, "max") / self.scales, no_slack, open_ended]),
            row_lower=np.concatenate(
                [np.zeros(balance.numel()), rows.lower, np.full(stack(reader.rows).numel(), -np.inf)]
            ),
            row_upper=np.zeros(self.program.row_count),
        )
        self.allow_violation(self.nominal, [each for each in problem.constraints if each.priced])
        for each in (*(model.states[i] for i in clocks), *(each for each in model.inputs if each.reserve is not None)):
            self.bound(self.nominal, each.name, each.initial, each.initial)
        self._signals = equations.function(equations.signals(model.signals))

    def bound(self, instance: Instance, name: str, lower: float, upper: float) -> None:
        position = names(self.variables).index(name)
        instance.lower[position], instance.upper[position] = np.array([lower, upper]) / self.scales[position]

    def guess(self, instance: Instance) -> np.ndarray:
        start = np.concatenate(self.equations.start()[:4]) / self.scales
        padded = np.pad(start, (0, self.program.size - len(start)))
        return self.tightened(np.clip(padded, instance.lower, instance.upper), instance)

    def split(self, variables: np.ndarray) -> list[np.ndarray]:
        """(x, z, u, v) in the model's units."""
        sizes = np.cumsum([len(group) for group in self.model.groups])
        return np.split(variables[: len(self.scales)] * self.scales, sizes[:-1])

    def read(self, variables: np.ndarray, instance: Instance) -> dict[str, np.ndarray]:
        point = self.split(variables)
        values = flat(self._signals(*point, instance.data[: len(self.equations.free)]))
        found = zip([*self.model.signals, *names(self.model.variables)], np.append(values, point[3]), strict=True)
        return {name: np.array([value]) for name, value in found}
