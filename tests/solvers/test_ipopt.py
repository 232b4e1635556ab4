"""The assembled derivatives, the warm starts and the rows on costs, against plain IPOPT."""

from dataclasses import replace

import numpy as np
import pytest

from motune.pareto.problem import Subproblem
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Iterate
from tests.solvers.programs import BENT, FLAWS, LAGGED, TWO, WEIGHTS, WIDE, chains


@pytest.mark.parametrize(("shape", "newton"), [(BENT, False), (LAGGED, True), (WIDE, False)])
def test_cold_and_warm_starts_find_the_minimum_with_true_multipliers(shape, newton, capfd):
    family = chains(*shape)
    solver, zero = Ipopt(family.program, newton=newton), Iterate(np.zeros(family.program.size))
    for seed, flaw in enumerate(FLAWS):
        instance = family.drawn(seed, flaw)
        plain, neighbour = family.plain(instance), solver.minimize(instance, WEIGHTS * [1, 1.2], zero).iterate
        for start in (zero, neighbour):
            outcome = solver.minimize(instance, WEIGHTS, start)
            assert outcome.infeasible == (not outcome.converged) == (flaw == "infeasible")
            if outcome.converged:
                outside, slope = family.errors(instance, outcome.iterate)
                assert WEIGHTS @ outcome.costs == pytest.approx(plain.cost, rel=1e-7)
                assert outside <= 1e-8 and slope <= 1e-4
                assert shape != WIDE or not outcome.iterations  # Newton's method needed no help
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shape", [TWO, WIDE])
def test_a_row_on_the_costs_ties_the_chains_and_its_multiplier_gives_the_weights(shape):
    family = chains(*shape)
    solver = Ipopt(family.program, cost_rows=1, newton=True)
    for seed in range(2):
        instance, start = family.drawn(seed), Iterate(np.zeros(family.program.size))
        for most in family.plain(instance).costs[1] * np.array([1, 0.95, 0.9]):
            row = {
                "rows": np.eye(2)[1:],
                "lower": np.array([-np.inf]),
                "upper": np.array([most]),
                "slopes": np.zeros(1),
            }
            outcome = solver.solve(instance, replace(Subproblem.minimizing(np.eye(2)[0]), **row), start)
            start = outcome.iterate
            assert outcome.costs == pytest.approx(family.plain(instance, [1, 0], [np.inf, most]).costs, rel=1e-6)
            assert outcome.costs == pytest.approx(family.plain(instance, start.weights).costs, rel=1e-5)
