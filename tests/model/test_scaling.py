"""Estimated scales against the sizes that the states really reach."""

import numpy as np
import pytest

import motune
from benchmarks import plants
from motune.loop.plant import Plant
from motune.loop.scenario import Scenario
from motune.model.model import column


@pytest.mark.parametrize(("plant", "inputs"), [(plants.rod, [1.5, 1.5]), (plants.masses, [0.3, 0.1])])
def test_states_far_along_a_chain_get_the_size_that_they_reach(plant, inputs):
    problem = motune.load(plant(60)).problem
    simulated, reached = Plant(problem, Scenario("step"), 0, 30, 1e-6), []
    for _ in range(30):
        simulated.advance(np.array(inputs))
        reached.append(np.abs(simulated.x))
    ratios = np.max(reached, axis=0) / column(problem.scaled().model.states, "scale")
    assert 0.05 < ratios.min() <= ratios.max() < 20


def test_a_plant_that_rests_at_zero_on_its_bounds_is_not_scaled_to_the_solvers_residue():
    """The loop is linear once the set point has drawn it off them, so it must match the same loop without bounds."""

    def filled(**bound):
        case = {
            "states": {"x": {"initial": 0, **bound}},
            "inputs": {"u": {"initial": 0, "max": 50, **bound}},
            "derivatives": {"x": "u - 3 * x"},
            "setpoints": {"x": 0},
            "horizon": {"step": 0.1, "intervals": 12},
            "objectives": {"error": {"track": "x"}, "effort": {"integral": "u^2"}},
            "scenarios": {"fill": {"duration": 2, "setpoints": {"x": 1}}},
        }
        (run,) = motune.validate(case, weights=[0.9, 0.1], jobs=1).runs
        assert not run.failed_steps
        return run.objectives

    assert filled(min=0) == pytest.approx(filled(), rel=1e-4)
