"""Whatever the active-set shortcut returns must be the QP's minimum."""

import casadi as ca
import numpy as np
import pytest

from motune.solvers.active_set import ActiveSet
from motune.solvers.pattern import Pattern
from tests.solvers.programs import QUIET

SIZE, HEIGHT = 6, 4
SOLVE = ActiveSet(*(Pattern([np.indices((rows, SIZE))], rows, SIZE) for rows in (SIZE, HEIGHT)))


def drawn(seed):
    """A feasible QP, at times with a singular Hessian, a repeated row, equalities, and sides at zero."""
    random = np.random.default_rng(seed)
    root = random.normal(size=(SIZE - 2 * (seed % 4 == 0), SIZE))
    a = random.normal(size=(HEIGHT, SIZE))
    a[1] = a[0] if seed % 5 == 0 else a[1]
    lower, upper = (sign * random.choice([0, 0.3, 2, 2, 2, np.inf], SIZE + HEIGHT) for sign in (-1, 1))
    return root.T @ root + 1e-9 * np.eye(SIZE), random.normal(size=SIZE), a, lower, upper


def test_every_answer_meets_the_optimality_conditions(capfd):
    answered = 0
    for h, g, a, lower, upper in map(drawn, range(400)):
        if found := SOLVE(h.ravel("F"), g, a.ravel("F"), lower, upper):
            (x, multipliers), rows = found, np.vstack([np.eye(SIZE), a])
            answered += 1
            assert h @ x + g + rows.T @ multipliers == pytest.approx(0, abs=1e-7)
            assert (lower - 1e-8 <= rows @ x).all() and (rows @ x <= upper + 1e-8).all()
            for pushing, side in ((multipliers < -1e-8, lower), (multipliers > 1e-8, upper)):
                assert (rows @ x)[pushing] == pytest.approx(side[pushing], abs=1e-8)
    assert answered > 250 and capfd.readouterr() == ("", "")


def test_every_answer_has_the_cost_of_ipopt():
    x, h, g, a = ca.SX.sym("x", SIZE), ca.SX.sym("h", SIZE, SIZE), ca.SX.sym("g", SIZE), ca.SX.sym("a", HEIGHT, SIZE)
    problem = {"x": x, "p": ca.veccat(h, g, a), "f": x.T @ (h @ x / 2 + g), "g": ca.vertcat(x, a @ x)}
    plain = ca.nlpsol("plain", "ipopt", problem, QUIET)
    for h, g, a, lower, upper in map(drawn, range(40)):
        if found := SOLVE(h.ravel("F"), g, a.ravel("F"), lower, upper):
            least = float(plain(p=ca.veccat(h, g, a), lbg=lower, ubg=upper)["f"])
            assert found[0] @ (h @ found[0] / 2 + g) == pytest.approx(least, abs=1e-7)


def test_contradictory_rows_get_no_answer():
    h, g, a, lower, upper = drawn(5)
    lower[SIZE : SIZE + 2], upper[SIZE : SIZE + 2] = (1, -np.inf), (np.inf, 0.999)
    assert SOLVE(h.ravel("F"), g, a.ravel("F"), lower, upper) is None
