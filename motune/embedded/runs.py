"""A closed-loop run on compiled code, or on the usual path where that cannot hold or solve it."""

from __future__ import annotations

from collections.abc import Callable

from motune.embedded.feedback import CompiledFeedback
from motune.embedded.plant import CompiledPlant
from motune.embedded.status import Unfit
from motune.loop.assemble import Experiment
from motune.loop.plant import Plant
from motune.loop.record import judged, perform
from motune.loop.simulate import Loop, Trace, simulate
from motune.results.validation import Run


class _CompiledLoop(Loop):
    feedback_type = CompiledFeedback

    def new_plant(self) -> Plant:
        if self.experiment.simulator:
            return super().new_plant()
        return CompiledPlant(self.experiment.plant, self.scenario, self.experiment.seed, self.steps)

    def run(self, until: Callable[[], bool] = lambda: False) -> None:
        super().run(until)
        if isinstance(self.plant, CompiledPlant):
            self.trace.tallies = list(self.plant.tallies())


def compiled_trace(experiment: Experiment) -> Trace:
    """Raises Unfit."""
    trace = simulate(experiment, _CompiledLoop)
    if cause := trace.blew_up or trace.gave_up:
        raise Unfit(f"stopped where {cause}")
    return trace


def perform_compiled(experiment: Experiment) -> Run:
    """The job that a worker does. A run that goes wrong is always judged on the usual path."""
    try:
        return judged(compiled_trace(experiment)).model_copy(update={"compiled": True})
    except Unfit as why:
        return perform(experiment).model_copy(update={"compiled": False, "why_not_compiled": str(why)})
