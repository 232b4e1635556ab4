"""The loop at rest as a linear system, cut open where the inputs enter the plant:

    s⁺ = A·s + B·v,   w = C·s

The plant gets v and the controller sends w. The state s holds the plant's states and the inputs on their way through
its dead times, the estimator's prior, and the inputs that the controller remembers. The slopes are differences of the
very plant and `Feedback` that ran, so no kind of controller or estimator has a second set of formulas here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from motune.errors import SolveError
from motune.loop.estimators.base import deviations, extended_scales
from motune.loop.estimators.kalman import steady_covariance
from motune.loop.instruments import actuated
from motune.loop.margins.rest import NoMargins
from motune.loop.simulate import Loop
from motune.model.model import SAMPLE, column

_STEPS = 1e-4, 1e-5, 1e-6  # of a signal's scale; a smaller one is tried where a limit is near
_STRAIGHT = 0.02  # by how much slopes to either side may differ


class OpenLoop(NamedTuple):
    """Every signal is divided by its scale."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray


def linearized(loop: Loop) -> OpenLoop:
    """Raises NoMargins and SolveError."""
    readings = loop.sensors.read(loop.plant.signals(loop.plant.u), loop.feedback.assembly.phase.sensors)
    control, plant = _controller(loop, readings), _plant(loop)
    m, p = len(loop.inputs), len(readings)
    (a_plant, b_plant), (c_plant, d_plant) = (np.hsplit(each, [-m]) for each in np.vsplit(plant, [-p]))
    (a_own, b_own), (c_own, d_own) = (np.hsplit(each, [-p]) for each in np.vsplit(control, [-m]))
    # The readings feel this sample's input only if it was decided a sample ago, so d_own·d_plant is zero.
    return OpenLoop(
        np.block([[a_plant, np.zeros((len(a_plant), len(a_own)))], [b_own @ c_plant, a_own]]),
        np.vstack([b_plant, b_own @ d_plant]),
        np.hstack([d_own @ c_plant, c_own]),
    )


def _plant(loop: Loop) -> np.ndarray:
    """The slopes of (next state, readings) in (state, input)."""
    plant, phase, model = loop.plant, loop.feedback.assembly.phase, loop.plant.model.problem.model
    late = [time for name, time in model.dead_times.items() if model.delays[name].signal in loop.inputs]
    depth, count, now = math.ceil(max(late, default=0) / plant.step) + 1, len(plant.x), plant.sample
    positions = [loop.experiment.plant.model.signals.index(name) for name in loop.sensors.names]
    working = [name not in phase.sensors for name in loop.sensors.names]

    def step(point: np.ndarray, sample: int = now) -> np.ndarray:
        inputs = point[count:].reshape(depth + 1, -1)
        plant.place(sample, point[:count], inputs[:-1])
        readings = plant.signals(inputs[-1 if loop.feedback.delayed else -2])[positions] * working
        plant.advance(inputs[-1])
        return np.concatenate([plant.x, inputs[1:].ravel(), readings])

    point = np.append(plant.x, np.tile(plant.u, depth + 1))
    sizes = np.append(column(model.states, "scale"), np.tile(_input_scales(loop), depth + 1))
    results = np.append(sizes[: -len(plant.u)], loop.feedback.assembly.belief.sensor_scales)
    found = _slopes(step, point, sizes, results, "the plant's equations have a corner where the run ends")
    for earlier in (now - 1, now - max(now // 10, 2)) if SAMPLE in model.timed else ():
        other = _slopes(lambda at, k=earlier: step(at, k), point, sizes, results, "the plant changes with time")  # type: ignore[misc]
        if not np.allclose(other, found, rtol=1e-3, atol=1e-4):
            raise NoMargins("the plant changes with time")
    return found


def _controller(loop: Loop, readings: np.ndarray) -> np.ndarray:
    """The slopes of (next state, input sent) in (state, readings)."""
    feedback, belief, phase = loop.feedback, loop.feedback.assembly.belief, loop.feedback.assembly.phase
    spread = deviations(belief, phase.estimator, loop.experiment.scenario)
    (mean, covariance), scales = feedback.estimator.prior(), extended_scales(belief, spread)
    if covariance is not None:  # stability is a matter of the long run, in which the filter's gain has settled
        at, read = (mean, feedback.acting, feedback.present), np.isfinite(readings)
        a, c = belief.transition(*at)[1] * scales / scales[:, None], belief.observe(*at)[1] * scales
        covariance = steady_covariance(a, c[read], spread.process / scales, spread.measurement[read])
        covariance = covariance * np.outer(scales, scales)
    m, preview, held = len(loop.inputs), loop.preview(loop.plant.sample), loop.plant.u
    inputs = np.vstack([feedback.past, *[loop.command] * feedback.delayed])

    def step(point: np.ndarray) -> np.ndarray:
        prior, remembered, seen = np.split(point, [len(mean), len(mean) + inputs.size])
        rows = remembered.reshape(-1, m)
        fork = feedback.forked(prior, covariance, rows[: len(feedback.past)])
        fork.acting = actuated(rows[-1], held, loop.inputs, phase.actuators)[1]
        estimate = fork.observe(seen)
        decision = fork.decide(preview, loop.stuck(fork.acting, phase))
        if failure := estimate.failure or decision.failure:
            raise SolveError(failure)
        sent = rows[-1] if fork.delayed else decision.u
        fork.advance(actuated(sent, held, loop.inputs, phase.actuators)[1])
        return np.concatenate([fork.estimator.prior()[0], fork.past.ravel(), *[decision.u] * fork.delayed, sent])

    own = np.append(scales, np.tile(_input_scales(loop), len(inputs)))
    point, sizes = np.concatenate([mean, inputs.ravel(), readings]), np.append(own, belief.sensor_scales)
    corner = "the loop rests on the edge of a limit or on a corner of its cost, and answers differently to either side"
    return _slopes(step, point, sizes, np.append(own, _input_scales(loop)), corner)


def _input_scales(loop: Loop) -> np.ndarray:
    return column(loop.plant.model.problem.model.inputs, "scale")


def _slopes(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, sizes: np.ndarray, results: np.ndarray, corner: str
) -> np.ndarray:
    """Central differences, in scaled units. A slope that is not the same on both sides, and nearer by, is none."""
    centre, found = function(point), np.zeros((len(results), len(point)))
    for j in np.flatnonzero(np.isfinite(point)):
        problem = corner
        for length in _STEPS:
            try:
                up, down, near = (
                    (function(point + h * sizes * (np.arange(len(point)) == j)) - centre) / (h * results)
                    for h in (length, -length, length / 2)
                )
            except SolveError as error:
                problem = f"the smallest upset makes a step fail where the run ends: {error}"
                continue
            if max(np.abs(up - down).max(), np.abs(up - near).max()) <= _STRAIGHT * np.abs(up).max() + 1e-3:
                found[:, j] = (up + down) / 2
                break
        else:
            raise NoMargins(problem)
    return found
