"""Newton's shortcut must give IPOPT's answers, and never a point that is only stationary."""

import casadi as ca
import numpy as np
import pytest

import motune
from motune.solvers.linearization import Goal
from motune.solvers.newton import Found, Newton
from motune.solvers.program import Block, Element, Program, stack
from tests.small_cases import LAG, changed


def on_the_circle(angle, multiplier):
    """Minimise a + b on the unit circle, from this angle."""
    x, none = ca.SX.sym("x", 2), stack([])
    circle = Block(Element(x, none, none, none, ca.sumsqr(x), ca.sum1(x), []), np.array([[0, 1]]))
    start = Found(1.1 * np.array([np.cos(angle), np.sin(angle), 0]), np.zeros(3), np.array([multiplier]))
    solve, goal = Newton(Program(2, 0, [circle]), 0, wide=False), Goal.minimizing(np.zeros(0), np.ones(1))
    return solve(start, goal, np.array([-9, -9, 0, 1]), np.array([9, 9, 0, 1]))


def test_a_minimum_is_found_and_a_maximum_is_refused():
    found = on_the_circle(4.1, 0.6)
    assert [*found.x[:2], *found.lam_g] == pytest.approx(np.sqrt(0.5) * np.array([-1, -1, 1]))
    assert on_the_circle(4.1 - np.pi, -0.6) is None


def test_the_front_is_that_of_ipopt_alone(monkeypatch):
    case = changed(LAG, derivatives={"x": "u - x - x^3"}, inputs={"u": {"max": 2.5}}, states={"x": {"max": 1.01}})
    answers, solve = [], Newton.__call__
    monkeypatch.setattr("motune.ahead.WORTHWHILE", np.inf)  # all answers are counted in this process
    monkeypatch.setattr(Newton, "__call__", lambda *given: answers.append(solve(*given)) or answers[-1])
    quick = motune.front(case, points=9)
    monkeypatch.setattr(Newton, "__call__", lambda *_: None)
    assert sum(map(bool, answers)) > 20
    for one, other in zip(quick.points, motune.front(case, points=9).points, strict=True):
        assert one.status == other.status == "verified"
        assert quick.normalized(one.objectives) == pytest.approx(quick.normalized(other.objectives), abs=1e-5)
        assert one.weights == pytest.approx(other.weights, abs=1e-4)
