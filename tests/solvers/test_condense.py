"""What is left of a use without its inner variables must describe the same linearised problem."""

import casadi as ca
import numpy as np
import pytest

from motune.solvers.condense import Condenser
from tests.solvers.programs import WEIGHTS, chains


def test_a_lifted_step_meets_the_linearised_residual_and_keeps_the_cost_and_the_constraints():
    (block,), random = chains(0.3, 3, 1).program.blocks, np.random.default_rng(0)
    element, inner = block.element, block.element.inner_size
    local, multipliers = (random.normal(size=(block.count, each.numel())) for each in (element.local, element.rows))
    part = Condenser(element, block.count, exact=True)(local, WEIGHTS, multipliers)
    step = ca.SX.sym("step", element.variables.numel())
    for k in range(block.count):
        rows, costs = element.values(local[k] + ca.vertcat(step, ca.SX(local.shape[1] - step.numel(), 1)))
        slopes = [ca.jacobian(rows, step), ca.gradient(ca.dot(WEIGHTS, costs), step)]
        hessian = ca.hessian(ca.dot(WEIGHTS, costs) + ca.dot(multipliers[k], rows), step)[0]
        r, a, g, h = (each.full() for each in ca.Function("plain", [step], [rows, *slopes, hessian])(0))
        constants = []
        for e in np.column_stack([random.normal(size=(3, element.outer_size)), np.ones(3)]):
            moved = part.lift[k] @ e
            assert r[:, 0] + a @ moved == pytest.approx(np.append(np.zeros(inner), part.constraints[k] @ e), abs=1e-9)
            linear = part.model[k, :-1, -1] @ e[:-1] + e[:-1] @ part.model[k, :-1, :-1] @ e[:-1] / 2
            constants.append(g[:, 0] @ moved + moved @ h @ moved / 2 - linear)
        assert np.ptp(constants) < 1e-8
