"""Where the null space must not be trusted. The solvers' own tests cover its answers on convex programs."""

import numpy as np
import pytest

from motune.solvers.dense_qp import curves_upwards, made_convex
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Iterate
from tests.solvers.programs import WEIGHTS, WIDE, chains


def test_on_a_concave_program_it_finds_a_minimum_and_leaves_a_saddle_to_ipopt():
    family = chains(-0.3, 12, 1)
    solver, zero = Ipopt(family.program), Iterate(np.zeros(family.program.size))
    for seed, flaw in enumerate(["none", "equality", "unseen variable"]):
        instance = family.drawn(seed, flaw)
        outcome = solver.minimize(instance, WEIGHTS, zero)
        assert outcome.converged and bool(outcome.iterations) == (flaw == "unseen variable")
        assert WEIGHTS @ outcome.costs == pytest.approx(family.plain(instance, start=outcome.iterate.variables).cost)


def test_a_very_unstable_chain_is_left_to_ipopt():
    family = chains(*WIDE)
    instance, n = family.drawn(0), family.states
    instance.data[: n + n * n] = np.append(np.zeros(n), np.diag([3.2, *[-1] * (n - 1)]))  # 25-fold in each stage
    outcome = Ipopt(family.program).minimize(instance, WEIGHTS, Iterate(np.zeros(family.program.size)))
    assert outcome.converged and outcome.iterations and max(family.errors(instance, outcome.iterate)) < 1e-6


def test_curvature_counts_only_along_the_active_constraints():
    h, g, active, side = np.diag([2.0, -1.0]), np.array([1.0, 1.0]), np.array([[0.0, 3.0]]), np.array([1.5])
    assert curves_upwards(h, active) and not curves_upwards(h, active[:, ::-1]) and not curves_upwards(h, active[:0])
    convex, slope = made_convex(h, g, active, side)
    assert np.linalg.eigvalsh(convex).min() > 0
    assert convex @ [7, 0.5] + slope == pytest.approx(h @ [7, 0.5] + g)
