"""The linear-quadratic regulator of a transcription at a steady state: its terminal cost and its feedback law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motune.errors import SolveError
from motune.model.model import names
from motune.ocp.sampled import Sampled
from motune.ocp.stages import under_way
from motune.ocp.transcription import Transcription
from motune.solvers.condense import Condenser
from motune.solvers.program import Instance


@dataclass(frozen=True, eq=False)
class Regulator:
    """In d = (x, previous u, inputs under way) − target, scaled: d'·matrix·d is to go, and u − u_target = gain·d."""

    x: np.ndarray
    u: np.ndarray
    x_scale: np.ndarray
    u_scale: np.ndarray
    under_way: list[tuple[int, int]]  # (input, samples back)
    matrix: np.ndarray
    gain: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return self._state(self.x, self.u)

    def _state(self, x: np.ndarray, past: np.ndarray) -> np.ndarray:
        """`past` is the last input, or the last few, oldest first."""
        scaled = np.atleast_2d(past) / self.u_scale
        return np.concatenate(
            [x / self.x_scale, scaled[-1], [scaled[-min(b, len(scaled)), j] for j, b in self.under_way]]
        )

    def offset(self, x: np.ndarray, past: np.ndarray) -> np.ndarray:
        return self._state(x, past) - self.centre

    def law(self, x: np.ndarray, past: np.ndarray) -> np.ndarray:
        return self.u + self.gain @ self.offset(x, past) * self.u_scale

    def cost_to_go(self, x: np.ndarray, past: np.ndarray) -> float:
        return float(self.offset(x, past) @ self.matrix @ self.offset(x, past))


class Riccati:
    """Uses the interval's own quadratic cost, so the cross terms of an integral and the move penalties are exact."""

    def __init__(self, transcription: Transcription) -> None:
        self.transcription = transcription
        self._condense = Condenser(transcription.stage.element, 1, exact=False)
        self._solved = b"", np.zeros(0)

    @cached_property
    def sampled(self) -> Sampled:
        problem = self.transcription.problem
        return Sampled(self.transcription.equations, problem.step, problem.timing.elements or 1)

    def _local(self, x: np.ndarray, past: np.ndarray, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        """The last interval's local values, and its parameters, from x under the last of the inputs `past`."""
        whole = self.transcription
        everything = np.concatenate([whole.guess(instance), instance.data])
        recent = past.take(range(len(past) - whole.depth - 1, len(past)), 0, mode="clip") / whole.u_scale
        values = everything[whole.program.blocks[0].index[-1]]
        values[: len(x)] = x / whole.x_scale
        for position, (j, back) in self.roles.items():
            values[position] = recent[-1 - back, j]
        p = whole.placement(instance)[2][-2].copy()
        for name, (signal, back) in whole.model.taps.items():
            j = names(whole.model.inputs).index(signal)
            p[whole.equations.free.index(name)] = recent[-1 - back, j] * whole.u_scale[j]
        element = whole.stage.element
        values[element.outer_size : element.variables.numel()] = self.sampled.inner(x, past[-1], p)
        return values, p

    @cached_property
    def roles(self) -> dict[int, tuple[int, int]]:
        """The outer variables of an interval that are inputs, as (input, samples back)."""
        whole, inputs = self.transcription, names(self.transcription.model.inputs)
        nx, stage = len(whole.x_scale), whole.stage
        found = dict(enumerate([*((j, 0) for j in range(len(inputs))), *((j, 1) for j in stage.moving)], nx))
        taps = [whole.model.taps[name] for name in whole.equations.free if name in whole.model.taps]
        tapped = [(inputs.index(signal), back - row) for row in range(len(stage.parameters)) for signal, back in taps]
        return found | dict(enumerate(tapped, nx + len(found) + len(whole.v) + len(stage.rows.elastic)))

    def regulator(self, x: np.ndarray, u: np.ndarray, instance: Instance, weights: np.ndarray) -> Regulator:
        """Inputs that the instance holds fixed take no part. Raises SolveError."""
        from scipy.linalg import solve_discrete_are

        whole, nx, nu = self.transcription, len(x), len(u)
        last, older = whole.u[-1], under_way(whole.model)
        acting = np.flatnonzero(instance.lower[last] < instance.upper[last])
        # Each input's place in (x, previous u, inputs under way, u).
        place = {
            role: nx + i for i, role in enumerate([*((j, 1) for j in range(nu)), *older, *((j, 0) for j in range(nu))])
        }
        count = nx + nu + len(older)
        chosen = np.zeros((whole.stage.element.outer_size, count + nu))
        chosen[[*range(nx), *self.roles], [*range(nx), *map(place.__getitem__, self.roles.values())]] = 1
        try:
            part = self._condense(self._local(x, u[None], instance)[0], weights, 0.0)
            cost, dynamics = chosen.T @ part.model[0, :-1, :-1] @ chosen / 2, np.zeros((count, count + nu))
            dynamics[:nx] = part.lift[0, -nx - len(whole.z_scale) :][:nx, :-1] @ chosen
            for (j, back), row in place.items():
                if back:
                    dynamics[row, place[j, back - 1]] = 1
            size, own, controls = np.abs(cost).max() or 1.0, slice(count), count + acting
            cost = (cost + cost.T) / (2 * size) + 1e-12 * np.eye(len(cost))
            a, b, r, s = dynamics[:, own], dynamics[:, controls], cost[np.ix_(controls, controls)], cost[own, controls]
            # A linear plant has one solution for all targets, and with a long dead time it is costly.
            if (key := dynamics.tobytes() + cost.tobytes() + acting.tobytes()) != self._solved[0]:
                self._solved = key, solve_discrete_are(a, b, cost[own, own], r, s=s)
            matrix = self._solved[1]
            gain = np.zeros((nu, count))
            gain[acting] = -np.linalg.solve(r + b.T @ matrix @ b, b.T @ matrix @ a + s.T)
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError(
                "the Riccati equation has no solution at the target: the inputs cannot stabilise the linearised "
                "plant, or the cost is not convex there"
            ) from None
        return Regulator(x, u, whole.x_scale, whole.u_scale, older, matrix * size, gain)

    def decrease_ratio(
        self, regulator: Regulator, x: np.ndarray, previous: np.ndarray, instance: Instance, weights: np.ndarray
    ) -> float | None:
        """One step of the linear law on the nonlinear model: the drop in terminal cost over that step's cost.

        A linear model gives 1. None when the state is too near the target for the ratio to mean anything.
        """
        if np.abs(regulator.offset(x, previous)).max() < 1e-5:
            return None
        whole, u = self.transcription, regulator.law(x, previous)
        later = np.vstack([previous, u])
        try:
            local, p = self._local(x, later, instance)
            following = self.sampled.advance(x, u, p)
        except SolveError:
            return -np.inf
        spent = float(weights @ whole.stage.element.values(local)[1].full().ravel())
        drop = regulator.cost_to_go(x, previous) - regulator.cost_to_go(following, later)
        return drop / spent if spent > 0 else None
