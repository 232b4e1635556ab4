"""What moves in a run whatever the controller does: set points, scheduled parameters, and states such as a clock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from motune.loop.reuse import reused
from motune.loop.shapes import FEWEST, goes_on
from motune.model.buffered import Buffered
from motune.model.equations import Equations
from motune.model.model import SAMPLE, Model, names
from motune.ocp.problem import Problem

if TYPE_CHECKING:
    from motune.loop.simulate import Trace


@dataclass(frozen=True, eq=False)
class Motion:
    """Steps that are over are left out. Each course is in its output's unit."""

    references: dict[str, np.ndarray] = field(default_factory=dict)  # what an output has to follow
    pushes: dict[str, float] = field(default_factory=dict)  # roughly how far lasting disturbances would move it
    drivers: list[np.ndarray] = field(default_factory=list)  # the references and disturbances that move to the end

    def size(self, output: str) -> float:
        """How much the controller has to make up for."""
        return max(float(np.ptp(self.references.get(output, 0.0))), self.pushes.get(output, 0.0))


def motion_of(trace: Trace, columns: Mapping[str, np.ndarray], outputs: Sequence[str]) -> Motion:
    """Replays what moves by itself through the plant's equations, with all else held where the run ends."""
    problem, scenario = trace.experiment.plant, trace.experiment.scenario
    model, rows = problem.model, np.array(trace.rows)
    if len(rows) < FEWEST or not np.isfinite(rows).all():
        return Motion()
    signals = dict(zip(model.signals, rows.T, strict=True))
    own = beyond_control(model) - set(outputs) if model.inputs else set()
    scheduled = {name for name, each in scenario.plant.items() if each.changes} | {SAMPLE} & {*model.timed}
    direct, forcing, gain = np.zeros((len(rows), len(outputs))), np.zeros((len(rows), 0)), np.zeros((len(outputs), 0))
    if own or scheduled:
        courses = signals | {name: columns[f"plant.{name}"] for name in scenario.plant} | {SAMPLE: np.arange(len(rows))}
        replay = reused(_Replay, problem, (*scenario.plant, *{SAMPLE} & scheduled), tuple(outputs), sorted(own))
        direct, forcing, gain = replay(courses, own | scheduled, problem.step, problem.timing.intervals)
    forcing = forcing - forcing[-1]
    lasting = np.array([goes_on(each) for each in forcing.T], dtype=bool)
    if not any(np.ptp(signals[name][-len(rows) // 4 :]) > 0.02 * np.ptp(signals[name]) for name in names(model.inputs)):
        lasting &= gain.any(axis=0)  # a limit or a price that the inputs do not answer
    pushed = (forcing * lasting) @ gain.T
    references = {}
    for name, shift in zip(outputs, direct.T, strict=True):
        course = columns[f"setpoint.{name}"] - shift
        if np.isfinite(course).all() and (goes_on(course) or _glides(course)):
            references[name] = course
    pushes = np.nan_to_num(np.hypot(np.ptp(pushed.real, axis=0), np.ptp(pushed.imag, axis=0)), posinf=0)
    wanted = [columns[f"setpoint.{name}"] for name in problem.tracked if name not in outputs]
    drivers = [*filter(goes_on, [*references.values(), *wanted]), *forcing.T[lasting]]
    return Motion(references, dict(zip(outputs, pushes.tolist(), strict=True)), drivers)


def _glides(values: np.ndarray) -> bool:
    """It changes in several samples in a row, as a ramp does."""
    return bool(np.convolve(np.diff(values) != 0, np.ones(4)).max() >= 4)


def beyond_control(model: Model) -> set[str]:
    """The states that no input reaches."""
    uses = {name: model.depends_on(each) for name, each in {**model.dynamics, **model.equations}.items()}
    reached = set(names(model.inputs))
    while more := {name for name, used in uses.items() if name not in reached and used & reached}:
        reached |= more
    return set(names(model.states)) - reached


class _Replay:
    def __init__(self, problem: Problem, free: Sequence[str], outputs: Sequence[str], own: Sequence[str]) -> None:
        self.model = problem.model
        self.equations = equations = Equations(self.model, free)
        self.steered = [i for i, each in enumerate(self.model.states) if each.name not in own]
        rows = ca.vertcat(equations.f[self.steered, :], equations.signals(outputs))
        self._slopes = equations.function(equations.explicit_jacobian(rows)[:, self.steered])
        # A limit or a price that moves drives the inputs too, though it pushes no output.
        x, z, u, *_ = equations.symbols
        costs = equations.vector(each.integral for each in problem.all_terms if each.integral is not None)
        prices = ca.jacobian(costs, ca.vertcat(x[self.steered, :], z, u)).nonzeros()
        limits = equations.vector(each.expression for each in problem.constraints if not each.final)
        self._values = Buffered(equations.function(ca.vertcat(rows, limits, *prices)))

    def __call__(
        self, courses: Mapping[str, np.ndarray], moving: set[str], step: float, intervals: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each sample the outputs, and the rates, limits and prices; and the gain from those to the outputs.

        That is C (sI − A)⁻¹ at s = j / horizon, which unlike the steady gain is finite for an integrator.
        """
        model, equations, count = self.model, self.equations, len(self.steered)
        groups, v = [*map(names, model.groups[:3]), equations.free], equations.start()[3]
        values = []
        for k in range(len(courses[model.signals[0]])):
            x, z, u, p = (np.array([courses[n][k if n in moving else -1] for n in group]) for group in groups)
            point = x, equations.algebraics(x, z, u, v, p), u, v, p
            values.append(self._values(*point)[0].copy())
        slopes = np.nan_to_num(self._slopes(*point).full(), posinf=0, neginf=0)
        s = np.exp(1j / intervals) if model.discrete else 1j / (step * intervals)
        gain = slopes[count:] @ np.linalg.pinv(s * np.eye(count) - slopes[:count])
        rates, outputs, others = np.split(np.array(values), [count, len(slopes)], axis=1)
        forcing = np.nan_to_num(np.hstack([rates, others]), posinf=0, neginf=0)
        return outputs, forcing, np.pad(gain, [(0, 0), (0, others.shape[1])])
