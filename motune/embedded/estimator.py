"""The model's step, its sensors and the estimator's numbers, as C."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from motune.embedded.memory import Field, Needs, arrays
from motune.embedded.text import Text
from motune.loop.belief import Belief
from motune.loop.estimators.base import extended_scales
from motune.loop.estimators.direct import Direct
from motune.loop.estimators.kalman import ExtendedKalman, SteadyKalman, operating_point, scaled_system
from motune.model.model import column
from motune.solvers.program import stack


def riccati_work(states: int, inputs: int) -> int:
    return 3 * states**2 + states * (states + inputs) + max(inputs * (inputs + 2 * states), 3 * states**2)


def write_model(belief: Belief, text: Text, needs: Needs, *, slopes: bool) -> None:
    """Both are functions of (extended state, input, what is known)."""
    equations, sampled, model = belief.equations, belief.sampled, belief.model
    (x, z, u, _, p), (_, first_z, _, v, _) = equations.symbols, equations.start()
    count, scales = len(belief.known), column((*model.states, *model.algebraics), "scale")
    extended = stack([x, p[count:, 0]])
    known = stack([extended, u, p[:count, 0]])

    def write(name: str, unknown: Any, guess: Any, residual: Any, outputs: Any) -> None:
        rows, wanted = ca.densify(stack([residual, outputs])), extended if slopes else stack([])
        jacobian = ca.horzcat(ca.jacobian(rows, unknown), rows, ca.jacobian(rows, wanted))
        functions = (
            text.function(f"{name}_guess", [known], [ca.densify(guess)]),
            text.function(f"{name}_linearized", [unknown, known], [jacobian]),
        )
        sizes = unknown.numel(), outputs.numel(), wanted.numel()
        text.constant("implicit", name, *sizes, *functions, text.pattern(jacobian))
        needs.at_least(jacobian=jacobian.nnz(), matrix=jacobian.numel(), gradient=sizes[0], multipliers=sizes[0])

    inner = sampled.interval.inner
    guess = (stack([x, first_z]) / scales)[sampled.interval.variable.tolist()]
    end = (inner[inner.numel() - len(scales) :, 0] * scales)[: x.numel(), 0]
    write("TRANSITION", inner, guess, sampled.interval.residual, stack([end, p[count:, 0]]))

    scaled, z_scale = ca.SX.sym("z", z.numel()), scales[x.numel() :]
    sensors = equations.function(equations.g / equations.row_sizes(equations.g), equations.signals(belief.sensors))
    write("SENSORS", scaled, ca.SX(ca.DM(first_z / z_scale)), *sensors(x, scaled * z_scale, u, v, p))


def write_estimator(estimator: Direct | ExtendedKalman, text: Text, needs: Needs) -> tuple[str, list[Field]]:
    """Returns its C file and its fields."""
    belief = estimator.belief
    count, sensors = len(belief.names), len(belief.sensors)
    if isinstance(estimator, Direct):
        roles = {"STATE_OF": estimator.states, "OFFSET_OF": estimator.offsets, "BIAS_OF": estimator.biases}
        text.tables("position", **{name: [each.get(i, -1) for i in range(sensors)] for name, each in roles.items()})
        return "direct", []
    spread, constant = estimator.spread, isinstance(estimator, SteadyKalman)
    scales, noise = extended_scales(belief, spread), spread.measurement
    text.define(CONSTANT_GAIN=constant)
    text.tables("double", SCALE=scales, NOISE=noise, PROCESS_VARIANCE=(spread.process / scales) ** 2)
    update = sensors * (sensors + count) + 2 * count**2
    needs.at_least(work=sensors * count + update)
    if isinstance(estimator, SteadyKalman):
        a, c = scaled_system(belief, scales, *operating_point(belief))
        gain = estimator.steady_gain(np.ones(sensors, dtype=bool)) * noise / scales[:, None]
        text.tables("double", STEADY_A=a, STEADY_C=c / noise[:, None], STEADY_GAIN=gain.T)
        posed = sensors * count + (2 * count + sensors) * (count + sensors)
        needs.at_least(work=posed + max(update, riccati_work(count, sensors)))
    else:
        text.table("double", "INITIAL_VARIANCE", (spread.initial / scales) ** 2)
    own = arrays("double", covariance=count**2, gain=sensors * count)
    return "kalman", own + arrays("int", in_gain=sensors) * constant
