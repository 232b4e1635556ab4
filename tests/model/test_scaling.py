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
