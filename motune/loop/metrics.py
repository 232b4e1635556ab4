"""The figures of a run, under names such as `iae.Cb`. A figure that does not apply to a run is absent."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from motune.errors import suggest
from motune.loop.motion import Motion, motion_of
from motune.loop.shapes import FEWEST, Drift, drift_of, overshoot
from motune.model.model import names
from motune.ocp.problem import Constraint, Problem
from motune.results.validation import with_output_disturbances

if TYPE_CHECKING:  # reading a case checks the names of metrics, and should not load the simulator
    from motune.loop.plant import Miss
    from motune.loop.simulate import Trace

FLOOR = 1e-5  # of a signal's scale: anything smaller is numerical noise
_VIOLATED = 1e-3
_PER_OUTPUT = ("iae", "ise", "overshoot", "settling_time", "final_offset", "std")


@dataclass(frozen=True, eq=False)
class Watched:
    """A run's signals as the metrics and the verdict see them."""

    columns: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]  # of the tracked signals
    outputs: list[str]  # those that the controller is meant to bring to their set points
    bands: dict[str, float]  # within which a signal counts as at rest
    quiet: int  # the first sample after the last scheduled change
    noisy: bool
    changing: bool  # scheduled changes, or others that no input causes, go on to the end
    motion: Motion

    @property
    def sustained(self) -> bool:
        """There is nothing to settle to."""
        return self.noisy or self.changing

    def tail(self, values: np.ndarray) -> np.ndarray:
        """From the last scheduled change on; the whole run if changes go on to its end."""
        return values[0 if self.sustained and len(values) - self.quiet < FEWEST else self.quiet :]

    def late(self, values: np.ndarray) -> np.ndarray:
        return self.tail(values)[len(self.tail(values)) // 2 :]

    def drift(self, name: str, values: np.ndarray) -> Drift | None:
        """Looked for only where a signal is judged by its mean."""
        return drift_of(self.tail(values), self.bands[name]) if self.sustained else None


def watch(trace: Trace) -> Watched:
    problem, scenario, columns = trace.experiment.plant, trace.experiment.scenario, trace.columns()
    errors = {name: columns[name] - columns[f"setpoint.{name}"] for name in problem.tracked}
    steps = scenario.steps(problem)
    quiet = math.ceil(scenario.last_change(steps * problem.step) / problem.step - 1e-9)
    outputs, bands = _controlled(trace), {}
    motion = motion_of(trace, columns, outputs)
    for name in (name for name in problem.model.signals if name in columns):
        finite = np.nan_to_num(
            errors[name] if name in problem.tracked_outputs else columns[name] - columns[name][0], posinf=0, neginf=0
        )
        size = np.abs(finite).max() if name in problem.tracked_outputs else np.ptp(finite)
        size = max(size, motion.size(name))
        # A small step on a large value, as in kelvin, is still a step.
        stepped = (
            name in problem.tracked_outputs
            and max(abs(finite[0]), np.ptp(columns[f"setpoint.{name}"])) > FLOOR * trace.scales[name]
        )
        bands[name] = max(scenario.band * float(size), 0.0 if stepped else FLOOR * trace.scales[name])
    late_change = quiet > 0 and steps - quiet < max(4, steps / 20)
    if motion.drivers and any(_recurs(each, quiet) for each in motion.drivers):
        quiet = steps
    changing = late_change or bool(motion.drivers)
    return Watched(columns, errors, outputs, bands, min(quiet, len(trace.rows) - 1), scenario.noisy, changing, motion)


def _recurs(driver: np.ndarray, quiet: int) -> bool:
    """Its last change is the schedule's last, and only one of many."""
    return not np.ptp(driver[min(quiet, len(driver) - 1) :])


def _controlled(trace: Trace) -> list[str]:
    """The target's outputs if the case lists them; else those of the objectives that have weight at the end."""
    problem, last = trace.experiment.plant, trace.experiment.phases()[-1]
    weighted = [each for each, weight in zip(problem.objectives, last.weights, strict=True) if weight]
    chosen = [name for each in weighted for name, factor in each.terms.track.items() if factor]
    chosen = last.controller.target if isinstance(last.controller.target, list) else chosen
    return [name for name in problem.tracked_outputs if name in chosen]


def achieved(trace: Trace, samples: int) -> list[float] | None:
    """The objectives over the first `samples`, in the user's sign. None if the run did not get that far."""
    if samples not in trace.final_costs:
        return None
    total = np.sum([each.costs for each in trace.tallies[:samples]], axis=0) + trace.final_costs[samples]
    found = [each.sign * float(value) for each, value in zip(trace.experiment.plant.objectives, total, strict=True)]
    return found if np.isfinite(found).all() else None


def margins(trace: Trace) -> Iterator[tuple[Constraint, np.ndarray]]:
    """Each path constraint, with its violations, values and sizes as rows over the samples in which it held."""
    history: dict[int, list[Miss]] = {}
    for miss in (each for tally in trace.tallies for each in tally.misses):
        history.setdefault(id(miss.constraint), []).append(miss)
    for misses in history.values():
        yield misses[0].constraint, np.nan_to_num([each[1:] for each in misses]).T


def violations(trace: Trace) -> dict[str, tuple[float, bool]]:
    """Each path constraint's largest violation, and whether that is more than a mesh and a solver leave.

    The measure is how far the constraint's expression moves in the run, so that it does not depend on a unit's zero.
    """
    found: dict[str, tuple[float, bool]] = {}
    for constraint, (amounts, values, sizes) in margins(trace):
        name = constraint.name
        largest = float(amounts.max())
        counts = bool(largest > np.clip(_VIOLATED * np.ptp(values), 1e-6 * sizes[0], _VIOLATED * sizes[0]))
        found[name] = max(found.get(name, (0.0, False)), (largest, counts), key=lambda each: each[::-1])
    return found


def final_violations(trace: Trace, sample: int, share: float) -> dict[str, float]:
    """The final constraints at a sample, with 0 for those that are met to a share of their scale."""
    found: dict[str, float] = {}
    for constraint, amount, _, size in trace.final_misses.get(sample, ()):
        found[constraint.name] = max(found.get(constraint.name, 0.0), amount * (amount > share * size))
    return found


def measure(trace: Trace, seen: Watched) -> dict[str, float | None]:
    """A settling time of None means never. A run that was cut short has no figure that would flatter it."""
    problem, scenario = trace.experiment.plant, trace.experiment.scenario
    found: dict[str, float | None] = {"failed_steps": len(trace.failed)}
    if trace.solve_times:
        found |= {"solve_time.mean": float(np.mean(trace.solve_times)), "solve_time.max": max(trace.solve_times)}
    found |= {f"violation.{name}": amount for name, (amount, _) in violations(trace).items()}
    at_horizon = final_violations(trace, problem.timing.intervals, 1e-6)
    found |= {f"final_violation.{name}": amount for name, amount in at_horizon.items()}
    objectives = achieved(trace, scenario.steps(problem))
    if objectives is None:
        return found
    found |= {f"objective.{name}": value for name, value in zip(problem.objective_names, objectives, strict=True)}
    upsets = scenario.upsets(problem)
    for i, (name, error) in enumerate(seen.errors.items()):
        late = seen.late(error)
        found[f"iae.{name}"] = sum(each.absolute_errors[i] for each in trace.tallies)
        found[f"ise.{name}"] = sum(each.squared_errors[i] for each in trace.tallies)
        found[f"std.{name}"] = late.std()
        if name not in seen.outputs:
            continue
        drift = seen.drift(name, error)
        found[f"final_offset.{name}"] = abs(drift.end if drift else late.mean() if seen.sustained else error[-1])
        setpoint, early = seen.columns[f"setpoint.{name}"], name in scenario.preview
        if (percent := overshoot(error, setpoint, trace.start[name], seen.bands[name], upsets, early)) is not None:
            found[f"overshoot.{name}"] = percent
        if not seen.sustained:
            outside = np.flatnonzero(~(np.abs(error[seen.quiet :]) <= seen.bands[name]))
            inside_from = outside[-1] + 1 if outside.size else 0
            found[f"settling_time.{name}"] = (
                inside_from * problem.step if seen.quiet + inside_from < len(error) else None
            )
    travel = np.sum([each.travel for each in trace.tallies], axis=0)
    found |= {f"travel.{name}": value for name, value in zip(names(problem.model.inputs), travel, strict=True)}
    truth = {name: np.full(1, value) for name, value in problem.model.parameter_values().items()} | seen.columns
    for column, estimate in with_output_disturbances(seen.columns).items():
        name = column.removeprefix("estimate.")
        if name != column and (true := truth.get(f"plant.{name}", truth.get(name))) is not None:
            found[f"estimation_error.{name}"] = np.sqrt(np.nanmean((estimate - true) ** 2))
    return {
        name: None if value is None else float(value)
        for name, value in found.items()
        if value is None or np.isfinite(value)
    }


def difference(one: np.ndarray, other: np.ndarray, step: float) -> float | None:
    """The integrated absolute difference of two signals, by trapezoids over the samples that both have."""
    count = min(len(one), len(other))
    found = float(np.trapezoid(np.abs(one[:count] - other[:count]), dx=step))
    return found if math.isfinite(found) else None


def metric_mistake(metric: str, problem: Problem) -> str | None:
    """What is wrong with a metric's name, if anything."""
    model = problem.model
    parts = {
        **{kind: problem.tracked if kind in ("iae", "ise", "std") else problem.tracked_outputs for kind in _PER_OUTPUT},
        "objective": problem.objective_names,
        "travel": names(model.inputs),
        "violation": [each.name for each in problem.bounds_as_constraints().constraints if not each.final],
        "final_violation": [each.name for each in problem.constraints if each.final],
        "estimation_error": [*names(model.states), *model.parameters],
        "solve_time": ["mean", "max"],
        "failed_steps": [],
    }
    kind, _, part = metric.partition(".")
    if kind not in parts:
        return f"'{kind}' is not a metric. {suggest(kind, parts)}"
    if kind == "violation" and part in parts["final_violation"]:
        return f"'{part}' is a final constraint. Write final_violation.{part}"
    if kind in _PER_OUTPUT and not parts[kind]:
        return f"{kind} needs a signal that an objective tracks. Add a track term, or leave this out"
    if (part or kind == "objective") and part not in parts[kind]:
        return f"{kind} is not measured for '{part}'. {suggest(part, parts[kind])}"
    return None


def metric_value(metrics: Mapping[str, float | None], metric: str) -> float | None:
    """Without a signal's name, the largest over all of them. Infinite for "never"; None where it does not apply."""
    values = [
        value
        for name, value in metrics.items()
        if name == metric or name.startswith(metric + ".") and "." not in metric
    ]
    none = 0.0 if metric.startswith("violation") else None
    return max((math.inf if each is None else each for each in values), default=none)


def unmet(metrics: Mapping[str, float | None], requirements: Mapping[str, float], problem: Problem) -> dict[str, str]:
    """In words, by metric. A requirement is an upper limit; on a maximised objective, a lower one."""
    floors = {f"objective.{each.name}" for each in problem.objectives if each.maximize}
    found = {}
    for metric, limit in requirements.items():
        value = metric_value(metrics, metric)
        # A solver holds a constraint only to its tolerance, so "no violation" must allow that much.
        if value is not None and (
            value < limit if metric in floors else value > limit + 1e-7 * metric.startswith("violation")
        ):
            found[metric] = (
                f"{metric} is {'never reached' if math.isinf(value) else f'{value:.4g}'}; the limit is {limit:g}"
            )
    return found
