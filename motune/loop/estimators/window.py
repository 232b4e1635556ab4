"""The least-squares problem of a moving horizon estimator, as a program."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from motune.loop.belief import Belief
from motune.model.model import column
from motune.ocp.collocation import collocate
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Block, Element, Layout, Program, Square, side_by_side, stack


@dataclass(frozen=True, eq=False)
class Window:
    """Where everything is, in [variables; data]. The first axis runs over the samples or intervals."""

    ipopt: Ipopt
    extended: np.ndarray
    algebraics: np.ndarray
    inner: np.ndarray
    arrival_data: np.ndarray  # the prior, and a square root of its covariance
    sample_data: np.ndarray  # input, known parameters, readings, their weights
    interval_data: np.ndarray  # input, known parameters, process deviations
    links: np.ndarray  # the rows that join one sample's extended state to the next


class Windows:
    """Minimise |a|² + Σ|e_k|² + Σ|(y_k − h(s_k))/σ|², with s_0 = prior + root·a and s_(k+1) = F(s_k) + deviation·e_k.

    Written so, a deviation of zero needs no special case. The extended state s is scaled.
    """

    def __init__(self, belief: Belief, scales: np.ndarray) -> None:
        self.belief, self._built = belief, dict[int, Window]()
        equations, count = belief.equations, len(scales)
        state, following, noise, prior, deviation = (ca.SX.sym("local", count) for _ in range(5))
        u, known = ca.SX.sym("u", len(belief.model.inputs)), ca.SX.sym("known", len(belief.known))
        nx, none, v = belief.state_count, stack([]), stack([])
        x, p = state[:nx] * scales[:nx], stack([known, (state * scales)[nx:, 0]])
        unit_cost = [Square([1.0], noise[i]) for i in range(count)]

        root = ca.SX.sym("root", count, count)
        link = state - prior - root @ noise
        self._arrival = Element(stack([state, noise]), none, stack([prior, ca.vec(root.T)]), none, link, [0], unit_cost)

        self.interval = interval = collocate(
            equations, belief.problem.timing.elements or 1, x, u, v, p, belief.problem.step
        )
        link = following - stack([interval.points[-1][0] / scales[:nx], state[nx:, 0]]) - deviation * noise
        outer = stack([state, following, noise])
        self._step = Element(
            outer, interval.inner, stack([u, known, deviation]), interval.residual, link, [0], unit_cost
        )

        z = ca.SX.sym("z", len(belief.model.algebraics))
        readings, weights = ca.SX.sym("readings", len(belief.sensors)), ca.SX.sym("weights", len(belief.sensors))
        system = equations.function(equations.signals(belief.sensors), equations.g / equations.row_sizes(equations.g))
        expected, consistent = system(x, z * column(belief.model.algebraics, "scale"), u, v, p)
        misfit = [Square([1.0], weights[i] * (readings[i] - expected[i])) for i in range(readings.numel())]
        self._sample = Element(state, z, stack([u, known, readings, weights]), consistent, none, [0], misfit)

    def __getitem__(self, intervals: int) -> Window:
        if intervals not in self._built:
            self._built[intervals] = self._build(intervals)
        return self._built[intervals]

    def _build(self, intervals: int) -> Window:
        layout, count = Layout(), self._sample.outer_size
        extended, noise = layout.take(intervals + 1, count), layout.take(intervals + 1, count)
        algebraics, inner = (
            layout.take(intervals + 1, self._sample.inner_size),
            layout.take(intervals, self._step.inner_size),
        )
        size = layout.end
        arrival, samples, steps = (
            layout.take(uses, each.local.numel() - each.variables.numel())
            for uses, each in ((1, self._arrival), (intervals + 1, self._sample), (intervals, self._step))
        )
        blocks = [
            Block(self._arrival, side_by_side(1, extended[0], noise[0], arrival)),
            Block(self._sample, side_by_side(intervals + 1, extended, algebraics, samples)),
            Block(self._step, side_by_side(intervals, extended[:-1], extended[1:], noise[1:], inner, steps)),
        ]
        program = Program(size, layout.end - size, blocks)
        links = program.rows[2][:, -count:] if intervals else np.zeros((0, count), dtype=int)
        return Window(
            Ipopt(program), extended, algebraics, inner, arrival[0] - size, samples - size, steps - size, links
        )
