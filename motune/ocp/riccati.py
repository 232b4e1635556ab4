"""The linear-quadratic regulator of a transcription at a steady state: its terminal cost and its feedback law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motune.errors import SolveError
from motune.ocp.sampled import Sampled
from motune.ocp.transcription import Transcription
from motune.solvers.condense import Condenser
from motune.solvers.program import Instance


@dataclass(frozen=True, eq=False)
class Regulator:
    """In d = (x − x_target, previous u − u_target), scaled: d'·matrix·d is to go, and u − u_target = gain·d."""

    x: np.ndarray
    u: np.ndarray
    scales: np.ndarray
    matrix: np.ndarray
    gain: np.ndarray

    def offset(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.append(x - self.x, u - self.u) / self.scales

    def law(self, x: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return self.u + self.gain @ self.offset(x, previous) * self.scales[len(x) :]

    def cost_to_go(self, x: np.ndarray, previous: np.ndarray) -> float:
        return float(self.offset(x, previous) @ self.matrix @ self.offset(x, previous))


class Riccati:
    """Uses the interval's own quadratic cost, so the cross terms of an integral and the move penalties are exact."""

    def __init__(self, transcription: Transcription) -> None:
        self.transcription = transcription
        self._condense = Condenser(transcription.stage.element, 1, exact=False)

    @cached_property
    def sampled(self) -> Sampled:
        problem = self.transcription.problem
        return Sampled(self.transcription.equations, problem.step, problem.timing.elements or 1)

    def _local(self, x: np.ndarray, u: np.ndarray, previous: np.ndarray, instance: Instance) -> np.ndarray:
        """One interval's local values, with the last interval's parameters and set points."""
        whole = self.transcription
        _, _, parameters, setpoints = whole.placement(instance)
        outer = [x / whole.x_scale, u / whole.u_scale, (previous / whole.u_scale)[whole.stage.moving]]
        outer += [whole.equations.start()[3] / whole.v_scale, np.zeros(len(whole.stage.rows.elastic))]
        return np.concatenate([*outer, self.sampled.inner(x, u, parameters[-1]), parameters[-1], setpoints[-1]])

    def regulator(self, x: np.ndarray, u: np.ndarray, instance: Instance, weights: np.ndarray) -> Regulator:
        """Inputs that the instance holds fixed take no part. Raises SolveError."""
        from scipy.linalg import solve_discrete_are

        whole, nx, nu = self.transcription, len(x), len(u)
        moving, last = whole.stage.moving, whole.u[-1]
        acting = np.flatnonzero(instance.lower[last] < instance.upper[last])
        try:
            part = self._condense(self._local(x, u, u, instance), weights, 0.0)
            # From the element's (x, u, previous u where it matters) to (x, previous u, u).
            order = [*range(nx), *range(nx + nu, nx + 2 * nu), *(nx + j for j in moving)]
            cost, dynamics = np.zeros((nx + 2 * nu, nx + 2 * nu)), np.zeros((nx + nu, nx + 2 * nu))
            cost[np.ix_(order, order)] = part.model[0, : len(order), : len(order)] / 2
            dynamics[:nx, order] = part.lift[0, -nx - len(whole.z_scale) :][:nx, : len(order)]
            dynamics[nx:, nx + nu :] = np.eye(nu)
            size, own, controls = np.abs(cost).max() or 1.0, slice(nx + nu), nx + nu + acting
            cost = (cost + cost.T) / (2 * size) + 1e-12 * np.eye(len(cost))
            a, b, r, s = dynamics[:, own], dynamics[:, controls], cost[np.ix_(controls, controls)], cost[own, controls]
            matrix = solve_discrete_are(a, b, cost[own, own], r, s=s)
            gain = np.zeros((nu, nx + nu))
            gain[acting] = -np.linalg.solve(r + b.T @ matrix @ b, b.T @ matrix @ a + s.T)
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError(
                "the Riccati equation has no solution at the target: the inputs cannot stabilise the linearised "
                "plant, or the cost is not convex there"
            ) from None
        return Regulator(x, u, np.append(whole.x_scale, whole.u_scale), matrix * size, gain)

    def decrease_ratio(
        self, regulator: Regulator, x: np.ndarray, previous: np.ndarray, instance: Instance, weights: np.ndarray
    ) -> float | None:
        """One step of the linear law on the nonlinear model: the drop in terminal cost over that step's cost.

        A linear model gives 1. None when the state is too near the target for the ratio to mean anything.
        """
        if np.abs(regulator.offset(x, previous)).max() < 1e-5:
            return None
        whole, u = self.transcription, regulator.law(x, previous)
        try:
            local = self._local(x, u, previous, instance)
            following = self.sampled.advance(x, u, whole.placement(instance)[2][-1])
        except SolveError:
            return -np.inf
        spent = float(weights @ whole.stage.element.values(local)[1].full().ravel())
        drop = regulator.cost_to_go(x, previous) - regulator.cost_to_go(following, u)
        return drop / spent if spent > 0 else None
