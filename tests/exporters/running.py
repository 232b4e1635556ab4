"""Run an exported controller, and motune's own, on the same plant."""

import csv
import io
import os
import shutil
import types
from functools import cache

import numpy as np
import pytest

import motune
from motune.model.equations import Equations
from motune.model.expression import Number
from motune.model.integrate import Integrator
from motune.model.model import names
from tests.exporters.plants import PLANTS, WEIGHTS

SAMPLES = 3


def require_tool(name):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")


@cache
def exported(plant, target):
    return motune.export(PLANTS[plant], to=target, weights=WEIGHTS)


def module_of(export):
    module = types.ModuleType("controller")
    exec(compile(export.contents["controller.py"].encode(), "controller.py", "exec"), vars(module))
    return module


def own_loop(content, weights, samples=SAMPLES):
    """The states and inputs of motune's own closed loop, a row for each sample."""
    model = (problem := motune.load(content).problem).model
    case = content | {"scenarios": {"short": {"duration": samples * problem.step}}}
    (run,) = motune.validate(case, weights=weights, plots=False, jobs=1).runs
    assert run.failed_steps == 0
    rows = list(csv.DictReader(io.StringIO(run.csv)))[:samples]
    return [np.array([[float(row[n]) for n in names(group)] for row in rows]) for group in (model.states, model.inputs)]


@cache
def reference(plant):
    return own_loop(PLANTS[plant], WEIGHTS)


def assert_same_moves(control, states, inputs, tolerance=1e-3):
    found = np.array([control(x) for x in states])
    assert (np.abs(found - inputs).max(axis=0) <= tolerance * np.abs(inputs).max(axis=0)).all(), (found, inputs)


def closed_loop_integrals(case, control):
    """Each objective's integral over one horizon of closed loop, with the plant integrated accurately."""
    problem = motune.load(case).problem.scaled()
    equations = Equations(problem.model)
    setpoints = {name: Number(value) for name, value in problem.setpoints.items()}
    plant = Integrator(equations, [each.terms.integrand(setpoints) for each in problem.objectives])
    (x, z, _, v, p), total = equations.start(), 0
    for _ in range(problem.timing.intervals):
        passage = plant.advance(x, z, control(x), v, p, problem.step)
        x, total = passage.states[-1], total + passage.integrals
    return total
