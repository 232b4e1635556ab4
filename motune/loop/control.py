"""A `Feedback` as one call for each sample. This is what `make_feedback()` returns in a Python export."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from motune.loop.assemble import Experiment
from motune.loop.controllers.base import Controller
from motune.loop.feedback import Feedback
from motune.loop.reuse import kept_in
from motune.model.model import is_helper, names

Numbers = Sequence[float] | Mapping[str, float] | np.ndarray
_UNTOLD = "A scenario must list it under `{}`, so that the controller is tested with it; then export again"


class Control:
    """After a call, `failure` says why the inputs come from the last good plan, and is None if they are new.

    `estimate` holds the states and disturbances by name, and `events` what the supervisor did in that sample.
    """

    def __init__(
        self,
        design: Experiment,
        weights: Numbers,
        initial: Mapping[str, float] | None = None,
        values: Mapping[str, float] | None = None,
        adopt: Callable[[Controller], None] = lambda _: None,
    ) -> None:
        """`design` is started. `values` are the first set points and measured parameters. `adopt` is given each
        controller before it runs, so that another tool can plan for it."""
        self._objectives, self._adopt, self._built = design.controlled.objective_names, adopt, dict[str, Any]()
        design = replace(_starting_at(design, initial) if initial else design, weights=self._weights(weights))
        self._phases = {each.first: each for each in design.phases()}
        with kept_in(self._built):
            self._feedback = Feedback(design, self._phases.pop(0))
            self._adopted = self._feedback.controller
            adopt(self._adopted)  # now, since a tool may have code to compile
        self._ahead: dict[str, np.ndarray] = {}  # what is left of the sequences given
        self._tell(values or {})
        self._in_force: np.ndarray | None = None  # since the last call
        self._command = self._feedback.acting
        self.inputs = names(design.controlled.model.inputs)
        self.failure: str | None = None
        self.estimate: dict[str, float] = {}
        self.events: list[str] = []

    @property
    def measurements(self) -> list[str]:
        return list(self._feedback.assembly.belief.design.sensors)

    def __call__(
        self,
        readings: Numbers,
        setpoints: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        weights: Numbers | None = None,
        *,
        preview: Mapping[str, Any] | None = None,
        applied: Numbers | None = None,
        stuck: Mapping[str, float] | None = None,
    ) -> np.ndarray:
        """A mistake in the arguments raises ValueError, and leaves the controller as it was."""
        feedback, scheduled = self._feedback, self._feedback.experiment.scenario.preview
        y = _vector(readings, self.measurements, "readings", missing=True)
        given = _named(setpoints, feedback.setpoints, "set point", "Give it one under [setpoints], and export again")
        told = _named(parameters, feedback.parameters, "measured parameter", _UNTOLD.format("measured"))
        ahead = {name: each for name, each in (given | told).items() if len(each) > 1}
        known = _named(ahead | dict(preview or {}), scheduled, "signal with a preview", _UNTOLD.format("preview"))
        held = {self.inputs.index(name): float(each[0]) for name, each in _named(stuck, self.inputs, "input").items()}
        tuning = feedback.assembly.phase.weights if weights is None else self._weights(weights)
        acted = None if applied is None else _vector(applied, self.inputs, "applied")

        with kept_in(self._built):
            self._next_sample(acted, tuning)
            feedback = self._feedback
            self._ahead = {n: each[1:] for n, each in self._ahead.items() if len(each) > 1 and n not in given | told}
            self._tell({name: each[0] for name, each in (self._ahead | given | told).items()})
            self._ahead |= ahead
            if feedback.delayed:
                feedback.acting = _with(self._command, held)
            estimate = feedback.observe(y)
            decision = feedback.decide(self._ahead | known, held)
        self._command, self._extended = decision.u, estimate.extended
        self._in_force = feedback.acting if feedback.delayed else _with(decision.u, held)
        estimated = zip(feedback.assembly.belief.names, estimate.extended.tolist(), strict=True)
        self.estimate = {name: value for name, value in estimated if not is_helper(name)}
        self.failure = decision.failure or (estimate.failure and f"the estimator failed: {estimate.failure}")
        self.events = decision.events
        if self.failure:
            logging.getLogger("mpc").warning("Sample %d has no new plan: %s", feedback.sample, self.failure)
        return decision.u.copy()

    def expected(self) -> np.ndarray:
        """The readings that the model expects at the next call."""
        feedback, belief = self._feedback, self._feedback.assembly.belief
        if self._in_force is None:
            known = belief.equations.nominal[: len(belief.known)]
            return belief.observe(feedback.assembly.first_guess(), feedback.acting, known)[0]
        following = belief.predict(self._extended, self._in_force, feedback.present)
        return belief.observe(following, self._command, feedback.present)[0]

    def _tell(self, values: Mapping[str, float]) -> None:
        feedback = self._feedback
        for name, value in values.items():
            (feedback.setpoints if name in feedback.setpoints else feedback.parameters)[name] = float(value)

    def _next_sample(self, applied: np.ndarray | None, weights: tuple[float, ...]) -> None:
        feedback = self._feedback
        if self._in_force is not None:
            feedback.advance(self._in_force if applied is None else applied)
        elif applied is not None:
            told = feedback.setpoints | feedback.parameters
            self._feedback = feedback = Feedback(feedback.experiment, feedback.assembly.phase, applied)
            self._tell(told)
            self._command = applied
        if feedback.sample in self._phases:
            feedback.enter(replace(self._phases[feedback.sample], weights=weights))
        feedback.reweigh(weights)
        if feedback.controller is not self._adopted:
            self._adopt(feedback.controller)
            self._adopted = feedback.controller

    def _weights(self, weights: Numbers) -> tuple[float, ...]:
        found = _vector(weights, self._objectives, "weights")
        if len(found) and (found.min() < 0 or not 0 < found.sum() < np.inf):
            raise ValueError(f"Weights must not be negative, nor all zero, as {weights} are")
        return tuple((found if abs(found.sum() - 1) < 1e-12 else found / found.sum()).tolist())


def _starting_at(design: Experiment, initial: Mapping[str, float]) -> Experiment:
    problem, settings = design.controlled, design.scenario.estimator
    start = {name: float(each[0]) for name, each in _named(initial, problem.model.by_name, "state or input").items()}
    guess = {name: start.get(name, value) for name, value in settings.initial.items()}
    return replace(
        design,
        controlled=replace(problem, model=problem.model.starting_at(start)),
        scenario=replace(design.scenario, estimator=settings.overridden({"initial": guess})),
        promised={},
    )


def _with(u: np.ndarray, held: Mapping[int, float]) -> np.ndarray:
    return np.array([held.get(j, value) for j, value in enumerate(u)], dtype=float)


def _vector(values: Any, order: Sequence[str], what: str, missing: bool = False) -> np.ndarray:
    """From a sequence in that order, or a dict by name. With `missing`, an entry may be NaN or None, or be left out."""
    by_name = isinstance(values, Mapping)
    vector = np.array([values.get(name) for name in order] if by_name else values, dtype=float).ravel()
    if (
        len(vector) != len(order)
        or (by_name and set(values) - set(order))
        or not (missing or np.isfinite(vector).all())
    ):
        raise ValueError(f"The {what} need one number for each of {list(order)}, and are {values}")
    return np.where(np.isfinite(vector), vector, np.nan)


def _named(
    table: Mapping[str, Any] | None, known: Collection[str], what: str, remedy: str = ""
) -> dict[str, np.ndarray]:
    found = {name: np.array(value, dtype=float).ravel() for name, value in (table or {}).items()}
    for name, values in found.items():
        if name not in known:
            raise ValueError(f"{name!r} is no {what} of this controller, which has {list(known)}. {remedy}".strip())
        if not (len(values) and np.isfinite(values).all()):
            raise ValueError(f"The {what} {name!r} must be finite, and is {values}")
    return found
