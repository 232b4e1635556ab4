"""A case made ready: its steady states filled in, and a tuning applied."""

from __future__ import annotations

from dataclasses import dataclass, replace

from motune.case.case import Case
from motune.errors import InputError, Mistake, SolveError
from motune.model.scaling import idle_inputs
from motune.ocp.problem import Problem
from motune.ocp.target import nearest_steady_state, resting_state
from motune.results.front import Tuning
from motune.results.stored import OperatingPoint


@dataclass(frozen=True)
class Tuned:
    """A tuning with all that a controller is built from."""

    tuning: Tuning
    case: Case  # with the tuning's settings applied
    problem: Problem  # at the tuning's operating point, on its mesh, with its time-invariant variables fixed


def with_tuning(case: Case, tuning: Tuning) -> Tuned:
    case = settled(case.varied(tuning.settings)) if tuning.settings else case
    return Tuned(tuning, case, problem_of(case, tuning))


def problem_of(case: Case, tuning: Tuning) -> Problem:
    stated = at_operating_point(case.problem, tuning.operating_point)
    problem = stated.with_scales(tuning.scales)
    if not problem.horizon:
        return problem
    if any(each.name in tuning.scales for each in problem.model.inputs):
        # An input that the open loop leaves idle was scaled to the solver's noise. A scenario may need all of it.
        duration = problem.step * problem.horizon.intervals
        idle = idle_inputs(problem.scaled().model, problem.setpoints, problem.step, duration)
        problem = stated.with_scales({name: each for name, each in tuning.scales.items() if name not in idle})
    return problem.with_elements(problem.timing.elements or tuning.elements or 1).with_variables_fixed(tuning.variables)


def settled(case: Case) -> Case:
    """With the start and the set points that the case leaves to a steady state filled in."""
    problem = case.problem
    if case.pending_start:
        if (rest := resting_state(problem)) is None:
            raise SolveError(
                f'{case.source}: start = "steady", but no steady state was found at the initial inputs. '
                "Give better initial states."
            )
        problem = replace(
            problem, model=problem.model.starting_at({name: rest.values[name] for name in problem.model.by_name})
        )
    if case.pending_setpoints:
        stated = {name: value for name, value in problem.setpoints.items() if name not in case.pending_setpoints}
        target = nearest_steady_state(problem, stated)
        if target is None or target.missed:
            nearest = ", ".join(f"{name} = {value:.6g}" for name, value in target.missed.items()) if target else ""
            cause = "no steady state meets the stated set points" + (nearest and f" (the nearest has {nearest})")
            with case.located():
                raise InputError(
                    Mistake(f"setpoints.{case.pending_setpoints[0]}", f"{cause}. Change them, or give a number")
                )
        problem = replace(
            problem, setpoints={name: stated.get(name, target.values[name]) for name in problem.setpoints}
        )
    steady = replace(case.steady, model=problem.model, setpoints=problem.setpoints)
    return replace(case, problem=problem, steady=steady, pending_start=False, pending_setpoints=())


def at_operating_point(problem: Problem, point: OperatingPoint | None) -> Problem:
    return replace(problem, setpoints={**problem.setpoints, **point.setpoints}) if point else problem
