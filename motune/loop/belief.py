"""The model that a controller and its estimator share: perhaps identified, disturbed, or linearised."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motune.errors import SolveError
from motune.loop.settings import ControllerSettings, EstimatorSettings, RandomWalk
from motune.model.buffered import Buffered
from motune.model.equations import Equations
from motune.model.model import Model, column, names
from motune.ocp import rewrites
from motune.ocp.problem import Problem
from motune.ocp.rewrites import disturbance_name
from motune.ocp.sampled import Sampled
from motune.ocp.target import nearest_steady_state


@dataclass(frozen=True)
class Learned:
    """An identified model. Each output y has a parameter y_bias, added inside its recursion."""

    model: Model
    outputs: tuple[str, ...]
    lags: Mapping[str, tuple[str, int]]  # state -> (signal, samples back)
    ranges: Mapping[str, tuple[float, float]]  # of the training data


@dataclass(frozen=True)
class Design:
    """All that decides a `Belief`."""

    problem: Problem
    sensors: tuple[str, ...]
    known: tuple[str, ...]  # parameters whose values the controller is told
    parameters: Mapping[str, RandomWalk]
    input_disturbances: Mapping[str, RandomWalk]
    output_disturbances: Mapping[str, RandomWalk]
    linear: bool
    linearize_at: str


def estimator_kind(settings: EstimatorSettings, controller: ControllerSettings, learned: bool, measured: bool) -> str:
    if settings.kind != "auto":
        return settings.kind
    estimates = settings.parameters or settings.input_disturbances or settings.output_disturbances
    if learned and not estimates:
        return "dmc"
    if estimates or measured or controller.traits.endless:
        return "kalman" if controller.traits.linear else "ekf"
    return "none"


class Belief:
    """Estimators work on the extended state: the model's states, then the `estimated` parameters."""

    def __init__(self, design: Design) -> None:
        self.design = design
        stated = rewrites.rounded(design.problem.scaled())
        problem, self.seen = rewrites.disturbed(stated, design.input_disturbances, design.output_disturbances)
        disturbances = {**design.input_disturbances, **design.output_disturbances}
        self.estimated = {**design.parameters, **{disturbance_name(name): walk for name, walk in disturbances.items()}}
        if design.linear:
            problem = rewrites.linear(problem, self.operating_point, [*design.known, *self.estimated])
        self.problem = rewrites.tapped(problem, design.known)
        self.known = [*design.known, *self.problem.model.timed]  # what an estimator is told at each sample
        self.free = [*self.known, *self.estimated]
        self.model = self.problem.model
        self.equations = Equations(self.model, self.free)
        self.names = [*names(self.model.states), *self.estimated]
        self.state_count = len(self.model.states)
        self.sensors = [self.seen.get(name, name) for name in design.sensors]
        self._own_names = {new: old for old, new in self.seen.items()}

    def own_name(self, name: str) -> str:
        """The user's name for a signal of the disturbed model."""
        return self._own_names.get(name, name)

    @cached_property
    def operating_point(self) -> dict[str, float]:
        """The steady state nearest to the case's set points, or the start."""
        problem = self.design.problem
        if self.design.linearize_at == "start" or not problem.setpoints:
            return {name: each.initial for name, each in problem.model.by_name.items()}
        target = nearest_steady_state(problem)
        if target is None:
            raise SolveError('no steady state was found to linearise at. Set linearize_at = "start" in [controller]')
        return {name: target.values[name] for name in problem.model.by_name}

    @cached_property
    def sampled(self) -> Sampled:
        return Sampled(self.equations, self.problem.step, self.problem.timing.elements or 1)

    @cached_property
    def sensor_scales(self) -> np.ndarray:
        return self.equations.row_sizes(self.equations.signals(self.sensors))

    @property
    def nominal(self) -> np.ndarray:
        """The extended state at the model's start."""
        return np.append(column(self.model.states, "initial"), self.equations.nominal[len(self.known) :])

    def split(self, extended: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states, and all free parameters."""
        return extended[: self.state_count], np.append(known, extended[self.state_count :])

    def predict(self, extended: np.ndarray, u: np.ndarray, known: np.ndarray) -> np.ndarray:
        x, p = self.split(extended, known)
        return np.append(self.sampled.advance(x, u, p), extended[self.state_count :])

    def transition(self, extended: np.ndarray, u: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prediction and its Jacobian."""
        x, p = self.split(extended, known)
        following, slopes = self.sampled.linearize(x, u, p)
        jacobian = np.eye(len(extended))
        jacobian[: len(x)] = np.delete(slopes, np.s_[len(x) : len(x) + len(u) + len(known)], axis=1)
        return np.append(following, extended[len(x) :]), jacobian

    def observe(self, extended: np.ndarray, u: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the sensors should read, and its Jacobian."""
        (x, p), (_, guess, _, v, _) = self.split(extended, known), self.equations.start()
        values, slopes = self._observe(x, self.equations.algebraics(x, guess, u, v, p), u, v, p)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise SolveError("the model's outputs are undefined at the estimate")
        return values.copy(), np.delete(
            slopes.reshape(len(values), -1), np.s_[len(x) : len(x) + len(u) + len(known)], axis=1
        )

    @cached_property
    def _observe(self) -> Buffered:
        outputs = self.equations.signals(self.sensors)
        return Buffered(self.equations.function(outputs, self.equations.explicit_jacobian(outputs).T))
