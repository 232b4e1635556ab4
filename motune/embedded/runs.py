"""A closed-loop run on compiled code, or on the usual path where that cannot hold or solve it."""

from __future__ import annotations

from dataclasses import replace

from motune.embedded.feedback import CompiledFeedback
from motune.embedded.plant import CompiledPlant
from motune.embedded.status import Unfit
from motune.errors import SolveError
from motune.loop.assemble import Experiment
from motune.loop.record import judged, perform
from motune.loop.simulate import Loop, Trace, simulate
from motune.results.validation import Run


class _CompiledLoop(Loop):
    plant: CompiledPlant
    plant_type, feedback_type = CompiledPlant, CompiledFeedback

    def run(self, *arguments: object) -> None:  # type: ignore[override]
        super().run()
        self.trace.tallies = list(self.plant.tallies())


def compiled_trace(experiment: Experiment) -> Trace:
    """Raises Unfit."""
    first, *later = phases = experiment.phases()
    if any(fault.known for each in phases for fault in each.actuators.values()):
        raise Unfit("cannot hold an actuator that is known to have failed")
    changes = [event for phase in later for event in phase.events[len(first.events) :]]
    if any(each.constraints or each.limits or each.controller or each.estimator for each in changes):
        raise Unfit("cannot hold limits or settings that change during a run")
    trace = simulate(experiment, _CompiledLoop)
    if cause := trace.blew_up or trace.gave_up:
        raise Unfit(f"stopped where {cause}")
    return trace


def perform_compiled(experiment: Experiment) -> Run:
    """The job that a worker does. A run that goes wrong is always judged on the usual path."""
    try:
        return judged(compiled_trace(experiment)).model_copy(update={"compiled": True})
    except Unfit as why:
        run, notice = perform(experiment), f"The run took the usual path: compiled code {why}."
    return run.model_copy(
        update={"compiled": False, "notices": (*run.notices, notice), "topics": (*run.topics, "not compiled")}
    )
