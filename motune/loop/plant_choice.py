"""A plant for an experiment, and a simulator's trial step before any run."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import replace

from motune.loop.assemble import Assembly, Experiment
from motune.loop.plant import Plant
from motune.loop.reuse import reused
from motune.loop.scenario import Scenario
from motune.loop.settings import ControllerSettings, EstimatorSettings
from motune.loop.simulator.link import Simulator, SimulatorFailed
from motune.loop.simulator.plant import Simulated
from motune.ocp.problem import Problem


def plant_of(experiment: Experiment, scenario: Scenario, steps: int) -> Plant:
    """For a started experiment."""
    if not experiment.simulator:
        return Plant(experiment.plant, scenario, experiment.seed, steps)
    return Simulated(experiment.simulator, experiment.plant, scenario, experiment.seed, steps, _sensors(experiment))


def tried(experiment: Experiment) -> list[str]:
    """Raises InputError if the simulator does not fit the started experiment; returns notices."""
    if not experiment.simulator:
        return []
    alike = replace(experiment.scenario, controller=ControllerSettings(), estimator=EstimatorSettings())
    return reused(_first_step, experiment.simulator, experiment.plant, alike, _sensors(experiment))


def _sensors(experiment: Experiment) -> list[str]:
    return [name for phase in experiment.phases() for name in Assembly(experiment, phase).belief.design.sensors]


def _first_step(simulator: Simulator, problem: Problem, scenario: Scenario, sensors: list[str]) -> list[str]:
    # A failure is left for the runs to report, since it may spare some of them.
    with suppress(SimulatorFailed), closing(Simulated(simulator, problem, scenario, 0, 1, sensors)) as plant:
        plant.advance(plant.u)
        return list(plant.notices())
    return []
