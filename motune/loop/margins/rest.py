"""The run without its noise, carried on until it has come to rest."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from motune.loop.assemble import Experiment
from motune.loop.motion import beyond_control
from motune.loop.scenario import Scenario
from motune.loop.signals import Signal
from motune.loop.simulate import Loop, Trace
from motune.model.expression import Name
from motune.model.model import SAMPLE, is_helper, names

_LONGER = 4  # times its duration, for which a run may go on
_STILL = 2e-3  # of its range in the run: how far a signal at rest moves in a tenth of the duration
_NOISE = 1e-6  # of its scale


class NoMargins(Exception):
    """Its text is the reason."""


def rested(experiment: Experiment) -> Loop:
    """The loop between two samples, at rest. Raises NoMargins and SolveError."""
    scenario, problem = experiment.scenario, experiment.plant
    steps = scenario.steps(problem)
    duration, changed = steps * problem.step, scenario.last_change(steps * problem.step)
    if changed > 0.9 * duration:
        raise NoMargins(f"the run does not come to rest: its schedule still changes at time {changed:g}")
    scenario = replace(scenario, events=tuple(each for each in scenario.events if each.at < duration))
    experiment = replace(experiment, scenario=scenario).started()
    window = max(steps // 10, 5) + math.ceil(max(problem.model.dead_times.values(), default=0) / problem.step)
    first = max(steps, math.ceil(changed / problem.step) + window)
    # A model that reads the time has a schedule of its own, which must not go on.
    last = first if SAMPLE in problem.model.timed else _LONGER * first
    trace = Trace(experiment)
    loop = Loop(experiment, trace, _calm(scenario, duration, (last + 1) * problem.step))
    watched = _watched(experiment)

    def restless() -> list[str]:
        rows = np.array(trace.rows)[:, [experiment.plant.model.signals.index(name) for name in watched]]
        allowed = np.maximum(_STILL * np.ptp(rows, axis=0), [_NOISE * trace.scales[name] for name in watched])
        still = np.ptp(rows[-window:], axis=0) <= allowed
        return [name for name, flag in zip(watched, still, strict=True) if not flag]

    def over() -> bool:
        done = len(trace.rows)
        return done >= last or (done >= first and (done - first) % window == 0 and not restless())

    loop.run(over)
    if trace.blew_up or trace.gave_up:
        raise NoMargins(f"the run does not come to rest: {trace.blew_up or trace.gave_up}")
    if trace.failed and trace.failed[-1] >= len(trace.rows) - window:
        raise NoMargins("solves fail where the run ends")
    if moving := restless():
        shown = [name for name in moving if not is_helper(name)] or ["a delayed signal"]
        raise NoMargins(f"the run does not come to rest: {shown[0]} still moves at time {last * problem.step:g}")
    return loop


def _calm(scenario: Scenario, end: float, duration: float) -> Scenario:
    """Without noise, and with the schedule stopped at `end`."""

    def held(signals: Mapping[str, Signal]) -> dict[str, Signal]:
        return {
            name: replace(each, noise=0.0, points=tuple(p for p in each.points if p[0] < end) or each.points[:1])
            for name, each in signals.items()
        }

    return replace(
        scenario,
        duration=duration,
        plant=held(scenario.plant),
        setpoints=held(scenario.setpoints),
        process_noise={},
        measurements={name: each.overridden({"noise": 0.0}) for name, each in scenario.measurements.items()},
    )


def _watched(experiment: Experiment) -> list[str]:
    """A clock, or a total that nothing reads, may run on in a loop that is at rest."""
    problem, model = experiment.plant, experiment.plant.model
    read = model.depends_on(*model.dynamics.values(), *model.equations.values(), *map(Name, problem.tracked))
    own = beyond_control(model)
    states = [name for name in names(model.states) if name in read and name not in own]
    return list(dict.fromkeys([*problem.tracked, *names(model.inputs), *states]))
