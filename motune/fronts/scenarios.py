"""Scenarios as open-loop problems: the plant's own parameters, signals and draws, all known from the start."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from motune import limits
from motune.case.case import Case
from motune.case.experiments import experiment_of, unsolved
from motune.case.fingerprint import fingerprint
from motune.case.tuned import with_tuning
from motune.errors import InputError, Mistake
from motune.loop.plant import Plant
from motune.loop.scenario import Scenario, phases
from motune.model.expression import Chain, Expression, Name, Number, minus, total
from motune.model.model import PHASE, names
from motune.model.timing import at_start, by_phase, shares_of_step
from motune.ocp.ensemble import Member
from motune.ocp.problem import Problem, digest
from motune.ocp.stages import kick_name
from motune.ocp.transcription import Transcription, oversize, variable_count
from motune.results.stored import OperatingPoint, Over

_PIECES = 8  # the most into which signals may cut a step; beyond that each piece takes their mean


@dataclass(frozen=True)
class Draw:
    """One scenario with one seed. Its problem has the scenario's start and duration, and an input for every sample."""

    problem: Problem
    scenario: Scenario
    seed: int
    share: float  # of the mean

    @property
    def label(self) -> str:
        return f"{self.scenario.name}-{self.seed}" if self.scenario.random else self.scenario.name


def draws_of(case: Case, scenarios: Sequence[str], seeds: int, point: OperatingPoint | None) -> list[Draw]:
    """Every scenario counts alike. One without chance is taken once for all seeds."""
    if not isinstance(case.problem.timing.step, Number):
        message = "is free, but a scenario lasts for its duration. Fix the step, or leave out --scenario"
        raise InputError(Mistake("horizon.step", message, file=case.source))
    tuned = with_tuning(case, unsolved(case, None).model_copy(update={"operating_point": point, "variables": {}}))
    found = []
    for name in scenarios:
        started = experiment_of(case, tuned, name).started()
        problem, count = _unrestrained(started.plant, started.scenario), seeds if started.scenario.random else 1
        found += [Draw(problem, started.scenario, seed, 1 / (count * len(scenarios))) for seed in range(count)]
    if too_large(found, case.problem.timing.elements or 1):
        message = f"together they pass the limit of {limits.DECISION_VARIABLES:,} variables"
        raise InputError(Mistake("--scenario", f"{message}. Use fewer scenarios or seeds, or shorten them"))
    return found


def too_large(draws: Sequence[Draw], elements: int, share: float = 1.0) -> bool:
    problems = [each.problem.with_elements(elements) for each in draws]
    return any(map(oversize, problems)) or sum(map(variable_count, problems)) > share * limits.DECISION_VARIABLES


def described(draws: Sequence[Draw], seeds: int, shown: str = "") -> Over:
    """The controller, the estimator and the sensors of a scenario have no part in its open-loop problem."""
    parts = [(_rounded(d.problem), d.seed, d.scenario.plant, d.scenario.setpoints, d.scenario.initial) for d in draws]
    identity = fingerprint(parts[0][0], parts, [each.scenario.process_noise for each in draws])
    scenarios = tuple(dict.fromkeys(each.scenario.name for each in draws))
    return Over(scenarios=scenarios, seeds=seeds, fingerprint=identity, shown=shown or scenarios[0])


def _rounded(problem: Problem) -> Problem:
    """A steady state was solved for, and its last digits differ between machines."""
    start = {name: float(f"{round(each.initial, 12):.6g}") + 0.0 for name, each in problem.model.by_name.items()}
    setpoints = {name: float(f"{round(each, 12):.6g}") + 0.0 for name, each in problem.setpoints.items()}
    return replace(problem, model=problem.model.starting_at(start), setpoints=setpoints)


def _unrestrained(problem: Problem, scenario: Scenario) -> Problem:
    """With every freedom that a controller has at some time of the run."""
    each_phase = [each.applied(problem) for each in phases(scenario, (), problem.step)]
    widest = {
        name: {
            field: pick(getattr(each.model.by_name[name], field) for each in each_phase)
            for field, pick in (("min", min), ("max", max), ("max_move", max))
        }
        | {"reserve": None}
        for name in problem.model.by_name
    }
    lasting = [c for c in each_phase[0].constraints if all(c in each.constraints for each in each_phase)]
    horizon = replace(problem.timing, intervals=scenario.steps(problem), control_intervals=None, blocks=1)
    return replace(problem, model=problem.model.with_variables(widest), constraints=tuple(lasting), horizon=horizon)


def simplifications(draws: Sequence[Draw]) -> Iterator[str]:
    for scenario in {each.scenario.name: each.scenario for each in draws}.values():
        left = ["actuator faults"] * any(each.actuators for each in scenario.events)
        left += ["limits that hold for a part of the run only"] * any(
            each.at > 0 and (each.limits or each.constraints) for each in scenario.events
        )
        if left:
            yield (
                f"The open-loop problem of scenario {scenario.name} leaves out {' and '.join(left)}, "
                "so the front there is better than any plan can be."
            )


def members_of(draws: Sequence[Draw]) -> list[Member]:
    built: dict[str, Transcription] = {}
    members = []
    for draw in draws:
        plant = Plant(draw.problem, draw.scenario, draw.seed, draw.problem.timing.intervals)
        problem, data = _with_signals(plant)
        kicked = [name for name in names(problem.model.states) if kick_name(name) in data]
        problem = problem if problem.model.discrete else problem.bounds_as_constraints(kicked)
        if (key := digest(problem, draw.share, list(data))) not in built:
            built[key] = Transcription(problem, list(data), scheduled=[*data, *kicked], share=draw.share)
        whole = built[key]
        instance, rows = whole.nominal.copy(), np.tile(whole.equations.nominal, (whole.intervals + 1, 1))
        rows[:, : len(data)] = np.reshape(list(data.values()), (len(data), len(rows))).T
        whole.place(instance, plant.x, plant.u, rows, whole.placement(instance)[3])
        members.append(Member(whole, instance))
    return members


def _with_signals(plant: Plant) -> tuple[Problem, dict[str, np.ndarray]]:
    """The problem with a parameter for all that the scenario sets, and their values at the samples 0..N."""
    problem, scenario = plant.model.problem, plant.scenario
    model, samples = problem.model, range(plant.steps + 1)
    data = {n: np.full(len(samples), plant.parameters[n].at(0)) for n, each in scenario.plant.items() if each.constant}
    courses = {
        name: each
        for name, each in plant.courses.items()
        if name not in data
        and (name in scenario.plant or getattr(model.delays.get(name), "signal", "") in scenario.plant)
    }
    moving = [name for name in problem.tracked if name in scenario.setpoints]
    courses |= {f"setpoint.{name}": plant.setpoints[name] for name in moving}
    late = [name for name in moving if problem.sums_over_nodes and not at_start(model, Name(name))]
    unseen = {f"setpoint.{name}" for name in late if name not in scenario.preview}  # judged as the plant judges them
    breaks = shares_of_step(time / plant.step for k in samples[:-1] for time in plant.breaks(k))
    exact = len(breaks) < _PIECES
    breaks = breaks if exact else shares_of_step([*model.breaks, *(np.arange(_PIECES) / _PIECES)])
    written: dict[str, Expression] = {}
    for name, course in courses.items():
        pieces = []
        for number, (begin, end) in enumerate(pairwise((0.0, *breaks, 1.0))):
            first = np.array([course.at((k + begin) * plant.step) for k in samples])
            last = np.array([course.at((k + end) * plant.step, before=True) for k in samples])
            if not exact:
                inside = np.linspace(begin, end, 33)[1::2]
                first = last = np.array([np.mean([course.at((k + s) * plant.step) for s in inside]) for k in samples])
            if name.startswith("setpoint."):  # a step at the very end of the run can have no answer
                first[-1] = course.at(plant.steps * plant.step, before=True)
            if name in unseen and not number:
                first = np.array([course.at(k * plant.step, before=True) for k in samples])
            level, slope = f"{name}(level {number})", f"{name}(slope {number})"
            data[level], terms = first, [Name(level)]
            if not model.discrete and (first != last)[:-1].any():
                data[slope] = (last - first) / (end - begin)
                terms.append(Chain((Name(slope), minus(Name(PHASE), Number(begin))), "*"))  # type: ignore[arg-type]
            pieces.append(total(terms))
        written[name] = by_phase(breaks, pieces)
    errors = {name: f"{name}(error)" for name in moving}
    written |= {errors[name]: minus(Name(name), Name(f"setpoint.{name}")) for name in moving}
    kicks = np.array([0 * plant.x, *(plant.shake() for _ in samples[1:])])
    data |= {kick_name(name): each for name, each in zip(names(model.states), kicks.T, strict=True) if each.any()}
    start = {name: each[0] for name, each in data.items() if name not in model.parameters}
    start |= {PHASE: 0.0} if written and not model.discrete else {}
    model = replace(model.with_parameters(start).with_definitions(written), breaks=breaks if written else model.breaks)
    return _tracking(replace(problem, model=model), errors), data


def _tracking(problem: Problem, errors: Mapping[str, str]) -> Problem:
    """Signals with a moving set point give way to their errors, whose set point is 0."""

    def changed(track: Mapping[str, float]) -> dict[str, float]:
        return {errors.get(name, name): factor for name, factor in track.items()}

    objectives = tuple(replace(o, terms=replace(o.terms, track=changed(o.terms.track))) for o in problem.objectives)
    shared = replace(problem.regularization, track=changed(problem.regularization.track))
    setpoints = {errors.get(name, name): 0.0 if name in errors else each for name, each in problem.setpoints.items()}
    return replace(problem, objectives=objectives, regularization=shared, setpoints=setpoints)
