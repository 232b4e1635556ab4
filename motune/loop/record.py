"""One experiment, carried out and judged."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from motune.files.write import time_series_csv
from motune.loop import metrics
from motune.loop.assemble import Experiment
from motune.loop.controllers.aim import OUT_OF_REACH
from motune.loop.controllers.predictive import BETTER_OPTIMUM
from motune.loop.margins.inputs import margins_of
from motune.loop.simulate import Trace, simulate
from motune.loop.verdict import judge
from motune.model.memory import inaccuracies
from motune.model.model import is_helper
from motune.results.validation import Event, Run

_MOST_EVENTS = 200


def perform(experiment: Experiment) -> Run:
    """The job that a worker does. The run carries its CSV text."""
    return judged(simulate(experiment))


def judged(trace: Trace) -> Run:
    experiment, problem, scenario = trace.experiment, trace.experiment.plant, trace.experiment.scenario
    with np.errstate(all="ignore"):
        seen = metrics.watch(trace) if trace.rows else None
        figures = metrics.measure(trace, seen) if seen else {}
        findings = judge(trace, seen)
        real = {f"violation.{name}": amount * counts for name, (amount, counts) in metrics.violations(trace).items()}
    verdict, unmet = findings[0].verdict, metrics.unmet(figures | real, scenario.requirements, problem)
    if scenario.requirements and verdict in ("diverged", "solver failed"):
        unmet = {"verdict": f"the verdict is '{verdict}'"} | unmet
    events = [Event(time=time, text=text) for time, text in trace.events]
    if len(events) > _MOST_EVENTS:
        events[_MOST_EVENTS:] = [
            Event(time=events[_MOST_EVENTS].time, text=f"and {len(events) - _MOST_EVENTS} more events")
        ]
    columns = seen.columns if seen else trace.columns()
    notices = dict(_notices(trace, columns)) if seen else {}
    return Run.model_validate(
        {
            "scenario": scenario.name,
            "controller": scenario.controller.kind,
            "weights": experiment.weights,
            "seed": experiment.seed,
            "objectives": metrics.achieved(trace, scenario.steps(problem)),
            "objectives_over_horizon": metrics.achieved(trace, problem.timing.intervals),
            "verdict": verdict,
            "findings": [f"{each.verdict}: {each.text}" for each in findings],
            "failed_steps": len(trace.failed) or (0 if trace.rows else scenario.steps(problem)),
            "steps": len(trace.tallies),
            "metrics": figures,
            "unmet": list(unmet.values()),
            "unmet_on": list(unmet),
            "unjudged": [each for each in scenario.requirements if metrics.metric_value(figures, each) is None],
            "margins": margins_of(experiment) if experiment.margins else None,
            "events": events,
            "counts": dict(sorted(trace.counts.items())),
            "notices": list(notices.values()),
            "topics": list(notices),
            "csv": time_series_csv(
                problem.step * np.arange(len(trace.rows)),
                {name: each for name, each in columns.items() if not is_helper(name)},
            ),
        }
    )


def _notices(trace: Trace, columns: dict[str, np.ndarray]) -> Iterator[tuple[str, str]]:
    """Each with its topic."""
    learned, problem = trace.experiment.learned, trace.experiment.plant
    yield from (
        ("delay", text) for text in (() if trace.experiment.simulator else inaccuracies(problem.model, columns))
    )
    for name, amount in metrics.final_violations(trace, problem.timing.intervals, 1e-3).items():
        if amount:
            yield (
                f"final {name}",
                (
                    f"The final constraint {name} is missed by {amount:.3g} at time "
                    f"{problem.timing.intervals * problem.step:g}: in closed loop the horizon's end recedes, "
                    "so it sets no deadline."
                ),
            )
    for name, (low, high) in learned.ranges.items() if learned else ():
        values, margin = columns[name], 0.02 * (high - low)
        if values.min() < low - margin or values.max() > high + margin:
            yield (
                f"range of {name}",
                (
                    f"{name} leaves the range of the training data ({low:.5g} to {high:.5g}) and spans "
                    f"{values.min():.5g} to {values.max():.5g}; the identified model is not to be trusted there."
                ),
            )
    if short := int((columns.get("controller.decrease_ratio", np.ones(1)) <= 0).sum()):
        cause = f"in {short} step(s) the terminal cost does not decrease under its own linear law"
        yield "short horizon", f"The horizon is too short: {cause}."
    if missed := trace.counts[OUT_OF_REACH]:
        targets = {
            name: each[np.isfinite(each)][-1]
            for name in problem.model.signals
            if (each := columns.get(f"target.{name}")) is not None
        }
        last = ", ".join(f"{name} = {value:.6g}" for name, value in targets.items())
        yield (
            OUT_OF_REACH,
            (
                f"In {missed} step(s) the set point was out of reach, "
                f"and the target was the nearest steady state (at the end {last})."
            ),
        )
    if better := trace.counts[BETTER_OPTIMUM]:
        yield (
            BETTER_OPTIMUM,
            f"The problem has local optima: in {better} step(s) another start found a better plan, which was used.",
        )
