"""Which rows count as copies, and what becomes of their bounds. The solvers' own tests cover the answers."""

import casadi as ca
import numpy as np
import pytest

from motune.solvers.copies import Core
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Block, Element, Iterate, Program, stack
from tests.solvers.programs import LAGGED, STAGES, WEIGHTS, chains


def test_only_a_plain_positive_multiple_is_a_copy():
    old, new, data = ca.SX.sym("old", 18), ca.SX.sym("new", 18), ca.SX.sym("data")
    others = [old[0] + 1, -old[1], data * old[2], old[3] + ca.floor(old[3]), old[4] ** 2, old[5] + old[6]]
    element = Element(old, new, data, new - stack([*others, 2 * old[6:] / 3]), stack([]), ca.sumsqr(new), [])
    index = np.array([[*range(36, 54), *range(18), 54], [*range(36), 54]])
    assert Core(Program(36, 19, [Block(element, index)])).program.size == 2 * len(others)


def test_a_bound_on_a_copy_of_the_past_can_make_the_program_infeasible():
    family = chains(*LAGGED)
    instance, solver = family.drawn(0), Ipopt(family.program)
    instance.lower[family.inner[0, 0, -1]] = 1
    assert Core(family.program).program.size == family.program.size - 2 * STAGES * family.lags
    assert solver.minimize(instance, WEIGHTS, Iterate(np.zeros(family.program.size))).infeasible
    assert family.plain(instance).status == "Infeasible_Problem_Detected"


def test_a_bound_on_a_copy_holds_its_source():
    family = chains(*LAGGED)
    instance, copies = family.drawn(0), family.inner[:, 2:, 2 * family.states + 2]
    instance.lower[copies], instance.upper[copies] = 0.01, 0.02
    outcome = Ipopt(family.program).minimize(instance, WEIGHTS, Iterate(np.zeros(family.program.size)))
    assert outcome.iterate.variables == pytest.approx(family.plain(instance).variables, abs=1e-5)
