"""|x − c| + x²/2, with its corner bent over 1e-4, is least at c clipped to ±1."""

import casadi as ca
import numpy as np
import pytest

from motune.solvers import lifting
from motune.solvers.program import Block, Element, Instance, Iterate, Program, stack

COUNT = 8


def solved(corners, least=-np.inf):
    x, c, none = ca.SX.sym("x"), ca.SX.sym("c"), stack([])
    element = Element(x, none, c, none, x, ca.hypot(x - c, 1e-4) + x**2 / 2, [])
    program = Program(COUNT, COUNT, [Block(element, np.arange(2 * COUNT).reshape(2, COUNT).T)])
    ones = np.ones(COUNT)
    instance = Instance(corners, -5 * ones, 5 * ones, least * ones, np.inf * ones)
    return lifting.Lifting(program).minimize(instance, np.ones(1), Iterate(4 * ones))


@pytest.fixture(autouse=True, params=[30, 0], ids=["as it stands first", "lifted"])
def direct_iterations(request, monkeypatch):
    monkeypatch.setattr(lifting, "_DIRECT", request.param)


@pytest.mark.parametrize("seed", range(3))
def test_the_minimum_is_on_the_corner_or_beside_it(seed):
    corners = np.random.default_rng(seed).uniform(-2, 2, COUNT)
    outcome = solved(corners, least=-0.5)
    assert outcome.converged
    assert outcome.iterate.variables == pytest.approx(np.clip(corners, -0.5, 1), abs=2e-3)


def test_an_infeasible_program_is_called_so():
    assert solved(np.zeros(COUNT), least=6).infeasible
