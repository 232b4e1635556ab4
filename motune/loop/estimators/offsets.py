"""The disturbances that make a model of inputs and outputs offset-free, where a case states none.

With one integrating disturbance for each sensor, a loop that comes to rest has no offset if the square matrix
[A, B_d; C, C_d] is regular (Pannocchia and Rawlings, AIChE Journal 49, 2003). Its columns are chosen one at a time: at
the output of a stable plant, and at the input of an integrating or unstable one.
"""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from motune.loop.estimators.base import MEASUREMENT_STD
from motune.loop.settings import RandomWalk
from motune.model.equations import Equations
from motune.model.model import column, names
from motune.ocp.problem import Problem

_FOLLOWED = 0.3  # of a sensor's noise: a walk of this size is followed within a few samples
Walks = dict[str, RandomWalk]


def default_disturbances(problem: Problem, noises: Mapping[str, float]) -> tuple[Walks, Walks]:
    """At the inputs, and at the outputs. `noises` has each sensor's standard deviation, or 0."""
    model, sensors = problem.scaled().model, list(noises)
    equations, count = Equations(model), len(model.states)
    sizes, scales = equations.row_sizes(equations.signals(sensors)), column((*model.states, *model.inputs), "scale")
    change = equations.f - equations.symbols[0] if model.discrete else equations.f * problem.step
    slopes = equations.function(equations.explicit_jacobian(ca.vertcat(change, equations.signals(sensors))))
    system = np.nan_to_num(slopes(*equations.start()).full()) * scales / np.append(scales[:count], sizes)[:, None]
    a, c = system[:count, :count], system[count:, :count]
    behind = c != 0
    while ((wider := behind | behind @ (a != 0)) != behind).any():
        behind = wider

    def lasts(states: np.ndarray) -> bool:
        poles = np.linalg.eigvals(a[np.ix_(states, states)])
        return bool((np.abs(1 + poles) - 1 if model.discrete else poles.real).max(initial=-1) > -1e-7)

    at_outputs = dict(zip(sensors, np.eye(len(system))[count:], strict=True))
    at_inputs = dict(zip(names(model.inputs), system.T[count:], strict=True))
    stable = {name: at_outputs[name] for name, states in zip(sensors, behind, strict=True) if not lasts(states)}
    rows = np.abs(system).max(axis=1, initial=1e-300)[:, None]
    matrix, chosen = system[:, :count], list[str]()
    for name, entering in {**stable, **at_inputs, **at_outputs}.items():
        if _rank(wider := np.column_stack([matrix, entering]), rows) > _rank(matrix, rows):
            matrix, chosen = wider, [*chosen, name]
    shares = np.maximum(MEASUREMENT_STD, _FOLLOWED * np.array(list(noises.values())) / sizes)
    inputs = {each.name: shares.max() * scale for each, scale in zip(model.inputs, scales[count:], strict=True)}
    outputs = dict(zip(sensors, shares * sizes, strict=True))
    return tuple(
        {n: RandomWalk(std=float(std)) for n, std in each.items() if n in chosen} for each in (inputs, outputs)
    )  # type: ignore[return-value]


def _rank(matrix: np.ndarray, rows: np.ndarray) -> int:
    scaled = matrix / rows
    return int(np.linalg.matrix_rank(scaled / np.abs(scaled).max(axis=0, initial=1e-12), tol=1e-7))
