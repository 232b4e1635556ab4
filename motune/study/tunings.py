"""Which weights a command works with, and the problem that they belong to."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from motune.case.case import Case
from motune.errors import InputError, Mistake, SolveError
from motune.model.model import names
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff
from motune.pareto.anchors import Frame
from motune.pareto.problem import solve_from_any
from motune.results.front import Front, Point, Tuning
from motune.study import context
from motune.study.points import explained, finer, mesh_error, signs

_MESH_TOLERANCE = 1e-2  # of the weighted cost, where no front gives ranges to measure against


@dataclass(frozen=True)
class Tuned:
    """A tuning with all that a controller is built from."""

    tuning: Tuning
    case: Case  # with the tuning's settings applied
    problem: Problem  # at the tuning's operating point, on its mesh, with its time-invariant variables fixed


def tuned(case: Case, tuning: Tuning) -> Tuned:
    case = context.settled(case.varied(tuning.settings)) if tuning.settings else case
    return Tuned(tuning, case, problem_of(case, tuning))


def problem_of(case: Case, tuning: Tuning) -> Problem:
    problem = context.at_operating_point(case.problem, tuning.operating_point)
    if not problem.horizon:
        return problem
    return problem.with_elements(problem.horizon.elements or tuning.elements or 1).with_variables_fixed(
        tuning.variables
    )


def usable_front(case: Case, front: Front | None, folder: Path | None) -> Front | None:
    """The front given or stored, unless it is stale; given weights need none, but use its mesh and operating point."""
    if front:
        return context.require_fresh(front, case.fingerprint, case, "the front", "Compute it again")
    with suppress(InputError):
        front = context.stored(Front, folder, "front.json")
    return front if front and front.fingerprint == case.fingerprint else None


def chosen_tunings(
    case: Case, weights: Any, front: Front | None, folder: Path | None, fallback: Sequence[float] | None
) -> list[Tuning]:
    """The weights or tunings given; else the one picked in `folder`; else `fallback`, from `[controller] weights`."""
    given = [weights] if isinstance(weights, Tuning) else weights
    if (
        given is not None
        and len(given)
        and not isinstance(given, str | dict)
        and all(isinstance(each, Tuning) for each in given)
    ):
        return [context.require_fresh(each, case.fingerprint, case, "the tuning", "Pick it again") for each in given]
    if given is not None and len(given):
        return [
            promise(case, each, front, "given") for each in context.several_weights(given, case.problem.objective_names)
        ]
    if folder and (picked := context.stored(Tuning, folder, "tuning.json")):
        remedy = "Run 'motune front' and 'motune pick' again, or give --weights"
        context.require_fresh(picked, case.fingerprint, case, folder / "tuning.json", remedy)
        if front and front.operating_point != picked.operating_point:
            raise InputError(
                Mistake(
                    "",
                    "is stale: the front has since been made for another operating point. Run 'motune pick' again",
                    file=str(folder / "tuning.json"),
                )
            )
        return [picked]
    if fallback is None:
        remedy = "Give --weights, run 'motune pick', or add weights to [controller]"
        raise InputError(Mistake("controller.weights", f"no weights are chosen yet. {remedy}", file=case.source))
    return [promise(case, tuple(fallback), front, "the case")]


def of_point(case: Case, front: Front, point: Point) -> Tuning:
    return Tuning(
        **context.heading(case, case.problem, {}, front.operating_point),
        weights=point.weights or (),
        values=point.objectives,
        point=point.id,
        chosen_by="id",
        variables=point.variables,
        elements=front.mesh.elements if front.mesh else None,
    )


def promise(case: Case, weights: tuple[float, ...], front: Front | None, chosen_by: str) -> Tuning:
    """Solve the open-loop problem at these weights, for its objective values, its variables and an adequate mesh."""
    operating_point = front.operating_point if front else None
    heading = context.heading(case, case.problem, {}, operating_point)
    heading |= {"weights": weights, "chosen_by": chosen_by}
    problem = context.at_operating_point(case.problem, operating_point)
    if not weights:
        return Tuning.model_construct(**heading, values=None)
    if front and front.mesh:
        problem = problem.with_elements(front.mesh.elements)
    refining, vector = bool(problem.horizon and problem.horizon.elements is None), np.array(weights)
    while True:
        tradeoff = Tradeoff(problem, case.file.front.starts)
        subproblem = Frame(0 * vector, np.array(front.ranges) if front else tradeoff.sizes).weighted_sum(vector)
        found = [solve_from_any(tradeoff, subproblem, [], vector)]
        found += [tradeoff.solve(subproblem, tradeoff.guess(number, vector)) for number in range(1, tradeoff.starts)]
        best = min(found, key=lambda each: (not each.converged, round(subproblem.merit(each.objectives), 9)))
        elements = problem.horizon.elements if problem.horizon else None
        if not best.converged:
            failure = f"The open-loop problem could not be solved at these weights: {best.message}."
            if problem.model.variables:
                raise explained(problem, SolveError(failure))
            return Tuning(
                **heading, values=None, elements=elements, notices=(f"{failure} There are no promised values.",)
            )
        size = vector @ np.maximum(np.abs(best.objectives), 1e-6 * tradeoff.sizes)
        refined = refining and finer(
            problem, mesh_error(tradeoff, [best], size / np.maximum(vector, 1e-30)), _MESH_TOLERANCE
        )
        if not refined:
            signals = tradeoff.read(best)
            variables = {name: float(signals[name][0]) for name in names(problem.model.variables)}
            return Tuning(
                **heading, values=(signs(problem) * best.objectives).tolist(), variables=variables, elements=elements
            )
        problem = refined
