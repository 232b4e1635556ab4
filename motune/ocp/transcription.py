"""A problem over its horizon as one program, shared by the front and the controller."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from motune import limits
from motune.model.buffered import Buffered
from motune.model.model import SAMPLE, Variable, column, names
from motune.ocp import rewrites
from motune.ocp.collocation import DEGREE
from motune.ocp.formulation import Formulation
from motune.ocp.problem import Constraint, Problem
from motune.ocp.stages import End, Stage, kicks
from motune.solvers.program import Block, Instance, Iterate, Layout, Program, side_by_side


def _inner_count(problem: Problem) -> int:
    model = problem.model
    points = 1 if model.discrete else DEGREE * (problem.timing.elements or 1)
    return points * (len(model.states) + len(model.algebraics))


def variable_count(problem: Problem) -> int:
    model, horizon = problem.model, problem.timing
    return horizon.intervals * _inner_count(problem) + len(horizon.moves_at) * len(model.inputs) + len(model.variables)


def oversize(problem: Problem) -> str | None:
    """Which limit the problem passes, if any, with the remedy."""
    if variable_count(problem) > limits.DECISION_VARIABLES:
        return f"the problem passes the limit of {limits.DECISION_VARIABLES:,} variables. Use fewer intervals"
    if problem.timing.intervals * _inner_count(problem) ** 2 > limits.DENSE_ENTRIES:
        return (
            f"the problem passes the limit of {limits.DENSE_ENTRIES:,} matrix entries. Use fewer intervals or elements"
        )
    return None


class Transcription(Formulation):
    """The initial state, the previous input, and each interval's parameters and set points are data."""

    def __init__(
        self,
        problem: Problem,
        free: Sequence[str] = (),
        *,
        terminal: bool = False,
        scheduled: Collection[str] = (),
        share: float = 1.0,
    ) -> None:
        """Of the `free` parameters, the `scheduled` ones differ between intervals. `share` multiplies all costs."""
        problem = rewrites.tapped(rewrites.rounded(problem.scaled()))
        model = problem.model
        super().__init__(problem, list(dict.fromkeys([*free, *model.timed])))
        self.x_scale, self.z_scale, self.u_scale, self.v_scale = (column(each, "scale") for each in self.model.groups)
        self.stage, self.end = Stage(self.costs, scheduled, share), End(self.costs, terminal, share)
        self.depth = max((back for _, back in model.taps.values()), default=1)  # how many earlier inputs count
        self.intervals = count = problem.timing.intervals
        nx, nz, nu, nv = map(len, self.model.groups)
        self.moves_at = problem.timing.moves_at

        layout = Layout()
        self.v = layout.take(nv)
        self.u = layout.take(len(self.moves_at), nu)[np.searchsorted(self.moves_at, np.arange(count), "right") - 1]
        self.inner = layout.take(count, self.stage.element.inner_size)
        self._stage_slacks = layout.take(count, len(self.stage.rows.elastic))
        end_slacks = layout.take(len(self.end.rows.elastic))
        self._corners, end_corners = (
            layout.take(count, len(self.stage.reader.slacks)),
            layout.take(len(self.end.reader.slacks)),
        )
        self.size = layout.end
        x0, past = layout.take(nx), layout.take(self.depth, nu)
        parameters, setpoints = (
            layout.take(count + 1, len(self.equations.free)),
            layout.take(count, len(problem.tracked)),
        )
        centre, matrix = layout.take(self.end.terminal_size), layout.take(self.end.terminal_size**2)
        self._x0, self._past, self._parameters, self._setpoints, self._centre, self._matrix = (
            each - self.size for each in (x0, past, parameters, setpoints, centre, matrix)
        )
        # Where in the data each part lies: those that an instance has once, and those with a row for each interval.
        self.fixed_data = {"state": self._x0, "past": self._past, "centre": self._centre, "matrix": self._matrix}
        self.scheduled_data = {
            "parameter": (self.equations.free, self._parameters),
            "tracked": (problem.tracked, self._setpoints),
        }
        ends = self.inner[:, self.inner.shape[1] - nx - nz :]
        self.x, self.z = np.vstack([x0, ends[:, :nx]]), ends[:, nx:]
        self.all_u = all_u = np.vstack([past, self.u])  # row `depth` + k is u_k
        for name, (signal, back) in model.taps.items():
            taken = all_u[self.depth - back :, names(model.inputs).index(signal)][: count + 1]
            parameters[:, self.equations.free.index(name)] = taken
        self._p, tapped = parameters, self.stage.parameters[0].tapped
        rows = [parameters[first : first + count] for first in range(len(self.stage.parameters))]
        outer = [self.x[:-1], self.u, all_u[self.depth - 1 : -1, self.stage.moving], self.v, self._stage_slacks]
        outer += [*(each[:, tapped] for each in rows), self._corners]
        stages = side_by_side(count, *outer, self.inner, *(each[:, ~tapped] for each in rows), setpoints)
        older = np.array([all_u[-back, j] for j, back in self.end.under_way], dtype=int)
        outer = [ends[-1], self.u[-1], self.v, end_slacks, parameters[-1, tapped], end_corners, older]
        end = side_by_side(1, *outer, parameters[-1, ~tapped], centre, matrix)
        blocks = [Block(self.stage.element, stages), Block(self.end.element, end)]
        self.corners = [(blocks[0], self.stage.reader, self._corners), (blocks[1], self.end.reader, end_corners)]
        self.program = Program(self.size, layout.end - self.size, blocks)
        self._rows = self.program.rows[0][:, self.inner.shape[1] :]
        self.slacks = [
            *((*owner, self._stage_slacks[:, i]) for i, owner in enumerate(self.stage.rows.slack_owners())),
            *((*owner, end_slacks[i : i + 1]) for i, owner in enumerate(self.end.rows.slack_owners())),
        ]
        self.nominal = self._nominal()

    def _nominal(self) -> Instance:
        program, model = self.program, self.model
        sizes = (program.data_size, self.size, self.size, program.row_count, program.row_count)
        instance = Instance(*map(np.zeros, sizes))
        for bounds, side, none in ((instance.lower, "min", -np.inf), (instance.upper, "max", np.inf)):
            x, z, u, v = (column(group, side) / column(group, "scale") for group in model.groups)
            bounds[self.u], bounds[self.v], interval = u, v, self.stage.interval
            bounds[self.inner] = np.where(interval.bounded, np.append(x, z)[interval.variable], none)
            for _, _, slacks in self.corners:
                bounds[slacks] = none
        instance.row_lower[self._rows], instance.row_upper[self._rows] = self.stage.lower, self.stage.upper
        instance.row_lower[program.rows[1][0]] = self.end.lower
        unchanged = np.setdiff1d(np.arange(self.intervals), self.moves_at)
        _drop(instance, self._rows[unchanged][:, self.stage.repeated_rows])
        _drop(instance, self._rows[0, self.stage.later_rows])
        self.allow_violation(instance, [each for each in self.problem.constraints if each.priced])
        x, _, u, _, p = self.equations.start()
        self.place(instance, x, u, p, np.array([self.problem.setpoints[name] for name in self.problem.tracked]))
        self.hold_inputs(instance, {j: u[j] for j, each in enumerate(model.inputs) if each.reserve is not None})
        return instance

    def place(self, instance: Instance, x: np.ndarray, u: np.ndarray, p: np.ndarray, setpoints: np.ndarray) -> None:
        """Start from x after the input u, or the last few, oldest first. Parameters and set points are one row, or one
        for each interval; the parameters' last row is repeated as far as the horizon's end."""
        data, rows, past = instance.data, np.atleast_2d(p), np.atleast_2d(u)
        data[self._x0], data[self._setpoints] = x / self.x_scale, np.atleast_2d(setpoints)[: self.intervals]
        data[self._past] = past.take(range(len(past) - self.depth, len(past)), 0, mode="clip") / self.u_scale
        data[self._parameters] = rows.take(range(self.intervals + 1), 0, mode="clip")
        if SAMPLE in self.equations.free:
            at = self.equations.free.index(SAMPLE)
            data[self._parameters[:, at]] = rows[0, at] + np.arange(self.intervals + 1)

    def placement(self, instance: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The inverse of `place`, with all rows. The parameters lack the earlier inputs, which `parameters` has."""
        data = instance.data
        return (
            data[self._x0] * self.x_scale,
            data[self._past] * self.u_scale,
            data[self._parameters],
            data[self._setpoints],
        )

    def parameters(self, variables: np.ndarray, instance: Instance) -> np.ndarray:
        """Rows 0..N."""
        return np.concatenate([variables, instance.data])[self._p] * self.stage.parameters[0].scale

    def set_terminal_cost(self, instance: Instance, centre: np.ndarray, matrix: np.ndarray) -> None:
        instance.data[self._centre], instance.data[self._matrix] = centre, matrix.ravel()

    def hold_inputs(self, instance: Instance, values: Mapping[int, float]) -> None:
        """Fix some inputs. From the placed previous input, each goes to its value as fast as its move limit lets it."""
        previous = self.placement(instance)[1][-1]
        for j, value in values.items():
            reach = 0.999 * self.model.inputs[j].max_move * np.arange(1, len(self.moves_at) + 1)
            fixed = np.clip(value, previous[j] - reach, previous[j] + reach) / self.u_scale[j]
            instance.lower[self.u[self.moves_at, j]] = instance.upper[self.u[self.moves_at, j]] = fixed

    def free_inputs(self, instance: Instance, positions: Sequence[int]) -> None:
        for j in positions:
            each = self.model.inputs[j]
            instance.lower[self.u[:, j]], instance.upper[self.u[:, j]] = (
                np.array([each.min, each.max]) / self.u_scale[j]
            )

    def release(self, instance: Instance, constraints: Sequence[Constraint]) -> None:
        for rows, positions in ((self.stage.rows, self._rows), (self.end.rows, self.program.rows[1])):
            _drop(instance, positions[:, [r for r, i in enumerate(rows.owners) if rows.constraints[i] in constraints]])

    def guess(self, instance: Instance) -> np.ndarray:
        """Everything held at its start. A simulation would be a poor guess for an unstable plant."""
        x, u, _, _ = self.placement(instance)
        return self.along(instance, np.tile(x, (self.intervals, 1)), np.tile(u[-1], (self.intervals, 1)))

    def along(self, instance: Instance, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Variables that follow the given states (at the intervals' ends) and inputs, kept within the bounds."""
        _, z, _, v, _ = self.equations.start()
        variables = np.zeros(self.size)
        points = np.hstack([states / self.x_scale, np.tile(z / self.z_scale, (self.intervals, 1))])
        variables[self.inner] = points[:, self.stage.interval.variable]
        variables[self.u[self.moves_at]], variables[self.v] = inputs[self.moves_at] / self.u_scale, v / self.v_scale
        return self.tightened(np.clip(variables, instance.lower, instance.upper), instance)

    def following(self, instance: Instance, signals: Mapping[str, Sequence[float | None]]) -> np.ndarray:
        """Variables near a trajectory in the form that `read` gives. If it is too short, its end is held."""

        def table(group: Sequence[Variable], first: int, count: int) -> np.ndarray:
            rows = [
                np.array(signals.get(v.name, [v.initial]), dtype=float).take(first + np.arange(count), mode="clip")
                for v in group
            ]
            return np.reshape(rows, (len(group), count)).T

        variables = self.along(
            instance, table(self.model.states, 1, self.intervals), table(self.model.inputs, 0, self.intervals)
        )
        variables[self.v] = table(self.model.variables, 0, 1)[0] / self.v_scale
        return variables

    def states(self, variables: np.ndarray, instance: Instance) -> np.ndarray:
        """Rows 0..N."""
        return np.concatenate([variables, instance.data])[self.x] * self.x_scale

    def inputs(self, variables: np.ndarray) -> np.ndarray:
        """Rows 0..N−1."""
        return variables[self.u] * self.u_scale

    def carried(self, iterate: Iterate, instance: Instance, misses: np.ndarray) -> float:
        """What scaled misses of each interval's last states do to the weighted cost: its slope times the miss."""
        everything, effect = np.concatenate([iterate.variables, instance.data]), 0.0
        for block, rows, missed in zip(self.program.blocks, self.program.rows, (misses[:-1], misses[-1:]), strict=True):
            slopes = block.element.lagrangian_slope.map(block.count)(
                everything[block.index].T, iterate.weights, np.asarray(iterate.row_multipliers)[rows].T
            )
            effect += float((slopes.full().T[block.count - len(missed) :, : misses.shape[1]] * missed).sum())
        return effect

    def shifted(self, iterate: Iterate) -> Iterate:
        """The same plan one interval later, with its last interval repeated."""
        variable_source, row_source = self.shift
        bounds, rows = iterate.bound_multipliers, iterate.row_multipliers
        if bounds is None or rows is None:
            return Iterate(iterate.variables[variable_source])
        return Iterate(iterate.variables[variable_source], bounds[variable_source], rows[row_source], iterate.weights)

    @cached_property
    def shift(self) -> tuple[np.ndarray, np.ndarray]:
        later = np.minimum(np.arange(self.intervals) + 1, self.intervals - 1)
        variables, rows = np.arange(self.size), np.arange(self.program.row_count)
        variables[self.u[self.moves_at]] = self.u[later[self.moves_at]]
        for index in (self.inner, self._stage_slacks, self._corners):
            variables[index] = index[later]
        rows[self.program.rows[0]] = self.program.rows[0][later]
        return variables, rows

    def read(self, variables: np.ndarray, instance: Instance) -> dict[str, np.ndarray]:
        """Row k holds x(t_k) and the input applied from t_k; the last row repeats the last input."""
        held = np.minimum(np.arange(self.intervals + 1), self.intervals - 1)
        x, u, p = self.states(variables, instance), self.inputs(variables)[held], self.parameters(variables, instance)
        x, v = x + p @ kicks(self.equations).T, variables[self.v] * self.v_scale
        guesses = (variables[self.z] * self.z_scale)[np.maximum(np.arange(self.intervals + 1) - 1, 0)]
        z = np.array([self.equations.algebraics(x[k], guesses[k], u[k], v, p[k]) for k in range(len(x))])
        values, step = self._signals(x, z, u, np.tile(v, len(x)), p)
        return {
            **dict(zip(self.model.signals, values.reshape(len(x), -1).T.copy(), strict=True)),
            **dict(zip(names(self.model.variables), v[:, None], strict=True)),
            TIME: step[0] * np.arange(len(x)),
        }

    @cached_property
    def _signals(self) -> Buffered:
        signals, step = self.equations.signals(self.model.signals), self.equations.vector([self.problem.timing.step])
        return Buffered(self.equations.function(signals, step).map(self.intervals + 1))


TIME = "(time)"  # the key of the time in `read`; no signal can have this name


def _drop(instance: Instance, rows: np.ndarray) -> None:
    instance.row_lower[rows], instance.row_upper[rows] = -np.inf, np.inf
