"""What a step of the generated controller can report, and the controllers that cannot be generated."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntFlag

from motune.errors import Mistake
from motune.loop.assemble import Assembly, Experiment

_CONTROLLERS, _ESTIMATORS = ("nmpc", "rti", "linear"), ("none", "dmc", "kalman", "ekf")


class Unfit(Exception):
    """Compiled code cannot make this run. The text completes "Compiled code"."""


class Status(IntFlag):
    BAD_READING = 1
    BAD_SETTING = 2
    NO_ESTIMATE = 4
    NO_TARGET = 8
    NO_TERMINAL_COST = 16
    INFEASIBLE = 32
    NOT_SOLVED = 64

    @property
    def text(self) -> str:
        return "; ".join(_TEXTS[each] for each in self)

    @property
    def failure(self) -> str | None:
        """A missing reading is none: the estimator does without it."""
        return (self & ~Status.BAD_READING).text or None


_TEXTS = {
    Status.BAD_READING: "a reading was no usable number, and the estimator did without it",
    Status.BAD_SETTING: "a setting could not be used, and the last usable one holds",
    Status.NO_ESTIMATE: "the model is undefined at the estimate",
    Status.NO_TARGET: "no steady state was found within the bounds and constraints",
    Status.NO_TERMINAL_COST: "the Riccati equation has no solution at the target",
    Status.INFEASIBLE: "no plan meets the hard constraints",
    Status.NOT_SOLVED: "the solver did not converge",
}


def lacking(experiment: Experiment) -> Iterator[Mistake]:
    """Each message names what the generated code cannot hold of a started experiment."""
    first, *later = experiment.phases()
    assembly = Assembly(experiment, first)
    settings, model = first.controller, assembly.belief.model
    changes = [event for phase in later for event in phase.events[len(first.events) :]]
    if any(each.constraints or each.limits or each.controller or each.estimator for each in changes):
        yield Mistake("scenarios", "limits or settings that an event changes")
    if not model.inputs:
        yield Mistake("inputs", "a plant without inputs")
    if model.variables:
        yield Mistake("variables", "time-invariant variables that are still free")
    if settings.kind not in _CONTROLLERS:
        yield Mistake("controller.kind", f"the controller kind '{settings.kind}'")
    if settings.starts > 1:
        yield Mistake("controller.starts", "further starts of the solver")
    if not assembly.belief.sensors:
        yield Mistake("measurements", "a controller without readings")
    if assembly.kind not in _ESTIMATORS:
        yield Mistake("estimator.kind", f"the estimator kind '{assembly.kind}'")
