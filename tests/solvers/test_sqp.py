"""The SQP alone, against plain IPOPT."""

import casadi as ca
import numpy as np
import pytest

from motune.solvers.program import Block, Element, Instance, Iterate, Program, Square, stack
from motune.solvers.sqp import Sqp
from tests.solvers.programs import BENT, FLAWS, LAGGED, LINEAR, TWO, WEIGHTS, WIDE, chains


@pytest.mark.parametrize(
    ("shape", "exact"), [(LINEAR, False), (BENT, False), (TWO, True), (LAGGED, True), (WIDE, False), (WIDE, True)]
)
def test_it_finds_the_minimum_of_ipopt_with_true_multipliers_or_says_that_it_failed(shape, exact, capfd):
    family, bend = chains(*shape), shape[0]
    sqp, missed = Sqp(family.program, exact), 0
    for seed, flaw in enumerate(FLAWS * 2):
        instance = family.drawn(seed, flaw)
        sqp.forget()
        plain, outcome = family.plain(instance), sqp.solve(instance, WEIGHTS, Iterate(np.zeros(family.program.size)))
        assert outcome.infeasible == (plain.status == "Infeasible_Problem_Detected") == (flaw == "infeasible")
        missed += not (outcome.converged or outcome.infeasible)
        if outcome.converged:
            outside, slope = family.errors(instance, outcome.iterate)
            assert WEIGHTS @ outcome.costs == pytest.approx(plain.cost, rel=1e-6)
            assert outside <= 1e-7 and slope <= (2e-2 if bend else 1e-6)
    assert missed <= bool(bend) and capfd.readouterr() == ("", "")


def test_single_steps_lead_to_the_minimum():
    family = chains(*BENT)
    sqp, instance, iterate = Sqp(family.program, False), family.drawn(1), Iterate(np.zeros(family.program.size))
    for _ in range(25):
        iterate = sqp.step(instance, WEIGHTS, iterate).iterate
    assert iterate.variables == pytest.approx(family.plain(instance).variables, abs=1e-6)


def alone(cost, exact, lower=-np.inf, upper=np.inf, start=0.3):
    """Minimise a function of one variable."""
    x, none = ca.SX.sym("x"), stack([])
    other, squares = (0, [cost(x)]) if isinstance(cost(x), Square) else (cost(x), [])
    program = Program(1, 0, [Block(Element(x, none, none, none, none, other, squares), np.zeros((1, 1), int))])
    instance = Instance(*map(np.array, ([], [lower], [upper], [], [])))
    return Sqp(program, exact).solve(instance, np.ones(1), Iterate(np.array([start])))


@pytest.mark.parametrize("exact", [False, True])
def test_neither_an_unbounded_cost_nor_a_maximum_passes_for_a_minimum(exact):
    assert not alone(lambda x: 1e-3 * x, exact).converged
    assert not alone(lambda x: -(x**2), exact).converged
    assert alone(lambda x: -(x**2), exact, -1, 1).converged == exact
    assert alone(lambda x: x**4 + x, exact, -0.9, 1, start=0).iterate.variables == pytest.approx([-0.63], abs=1e-3)
    assert not alone(lambda x: Square([1], ca.sqrt(x)), exact, start=-1).converged
    assert alone(lambda x: Square([1e-7], x - 500), exact).iterate.variables == pytest.approx([500], rel=1e-3)
