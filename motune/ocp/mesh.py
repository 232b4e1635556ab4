"""How much the collocation mesh flatters a solution, found by integrating each of its intervals accurately."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from motune.errors import SolveError
from motune.model.buffered import Buffered
from motune.model.expression import ZERO, Call, Expression, Name, Number, minus, times, total
from motune.model.integrate import Integrator
from motune.ocp.problem import Problem, Terms
from motune.ocp.transcription import Transcription
from motune.solvers.program import Instance, Iterate

TOLERANCE = 1e-3  # of an objective's range; also of a state's scale


@dataclass(frozen=True)
class MeshError:
    objectives: float  # as a share of the range
    states: float  # the largest miss at the end of an interval, as a share of the state's scale

    @property
    def largest(self) -> float:
        return max(self.objectives, self.states / 10)


def integrand(terms: Terms, setpoints: dict[str, Expression]) -> Expression:
    squares = (times(c, Call("pow", (minus(Name(y), setpoints[y]), Number(2.0)))) for y, c in terms.track.items())
    return total([*squares, terms.integral or ZERO])


def minimized_integrands(problem: Problem, setpoints: dict[str, Expression]) -> list[Expression]:
    shared = integrand(problem.regularization, setpoints)
    return [total([times(each.sign, integrand(each.terms, setpoints)), shared]) for each in problem.objectives]


class MeshCheck:
    """Each interval starts afresh from the solution's own state, because the plant may be unstable."""

    def __init__(self, transcription: Transcription) -> None:
        self.whole, problem = transcription, transcription.problem
        integrands = minimized_integrands(problem, {name: Number(value) for name, value in problem.setpoints.items()})
        self._integrator = Integrator(transcription.equations, integrands, tolerance=1e-7)
        at_point = transcription.equations.function(transcription.equations.vector(integrands))
        self._integrands = Buffered(at_point.map(transcription.intervals * len(transcription.stage.interval.points)))
        self._step = transcription.equations.function(transcription.equations.vector([problem.timing.step]))

    def __call__(self, iterate: Iterate, instance: Instance, ranges: np.ndarray) -> MeshError:
        whole, variables, count = self.whole, iterate.variables, len(ranges)
        if whole.model.discrete:
            return MeshError(0.0, 0.0)
        x, u, v = whole.states(variables, instance), whole.inputs(variables), variables[whole.v] * whole.v_scale
        p, nx = whole.placement(instance)[2], len(whole.x_scale)
        step = float(self._step(0, 0, 0, v, p[0]))
        shares = np.array(whole.stage.interval.quadrature)
        points = variables[whole.inner].reshape(whole.intervals, len(shares), -1) * np.append(
            whole.x_scale, whole.z_scale
        )
        missed, misses = np.zeros(count), np.zeros((whole.intervals, nx))
        for k in range(whole.intervals):
            try:
                passage = self._integrator.advance(x[k], points[k, 0, nx:], u[k], v, p[k], step)
            except SolveError:
                return MeshError(np.inf, np.inf)
            misses[k] = (passage.states[-1] - x[k + 1]) / whole.x_scale
            if not whole.problem.sums_over_nodes:
                missed += passage.integrals
        if not whole.problem.sums_over_nodes:
            held = (np.repeat(each, len(shares), axis=0) for each in (u, np.tile(v, (len(u), 1)), p))
            meshed = self._integrands(points[:, :, :nx], points[:, :, nx:], *held)[0].reshape(len(u), -1, count)
            missed -= step * (shares @ meshed).sum(axis=0)
        error = float(np.abs(missed / ranges).max())
        if iterate.weights is not None and iterate.row_multipliers is not None:
            carried = self._carried(iterate, instance, misses) / (np.abs(iterate.weights[:count]) @ ranges)
            error = max(error, abs(carried))
        return MeshError(error, float(np.abs(misses).max()))

    def _carried(self, iterate: Iterate, instance: Instance, misses: np.ndarray) -> float:
        """What the states' misses do to the weighted cost later on: its slope in each state, times the miss."""
        whole, total_effect = self.whole, 0.0
        everything = np.concatenate([iterate.variables, instance.data])
        for block, rows, missed in zip(
            whole.program.blocks, whole.program.rows, (misses[:-1], misses[-1:]), strict=True
        ):
            slopes = block.element.lagrangian_slope.map(block.count)(
                everything[block.index].T, iterate.weights, np.asarray(iterate.row_multipliers)[rows].T
            )
            total_effect += float((slopes.full().T[block.count - len(missed) :, : misses.shape[1]] * missed).sum())
        return total_effect
