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
from motune.ocp.mesh import MeshError
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff
from motune.pareto.anchors import Frame
from motune.pareto.choose import at_weights
from motune.pareto.verify import Verdict, Verifier
from motune.results.front import Front, Point, Tuning
from motune.study import context
from motune.study.numerics import Numerics, mesh_error, mesh_warning
from motune.study.points import as_point, explained
from motune.study.revisit import Revisit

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
    problem = context.at_operating_point(case.problem, tuning.operating_point).with_scales(tuning.scales)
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
        utopia=front.utopia,
        point=point.id,
        chosen_by="id",
        variables=point.variables,
        trajectory=point.trajectory,
        elements=front.mesh.elements if front.mesh else None,
        scales=front.scales,
    )


def promise(case: Case, weights: tuple[float, ...], front: Front | None, chosen_by: str) -> Tuning:
    """Solve the open-loop problem at these weights, for its objective values, its variables and its plan."""
    if not weights:
        return Tuning.model_construct(**context.heading(case, case.problem, {}), weights=(), values=None)
    if front:
        revisit = Revisit(case, front)
        point = revisit.at(weights)
        tuning, notices = of_point(case, front, point), revisit.notices
    else:
        point, tuning, notices = _without_a_front(case, weights)
    if point.objectives is None:
        failure = f"The open-loop problem could not be solved at these weights: {point.reason}."
        if case.problem.model.variables:
            raise explained(case.problem, SolveError(failure))
        notices.append(f"{failure} There are no promised values.")
    return tuning.model_copy(update={"point": None, "chosen_by": chosen_by, "notices": tuple(notices)})


def _without_a_front(case: Case, weights: tuple[float, ...]) -> tuple[Point, Tuning, list[str]]:
    numerics, vector, error = Numerics(case.problem), np.array(weights), MeshError(0.0, 0.0)
    while True:
        tradeoff = Tradeoff(numerics.problem, case.file.front.starts)
        best = at_weights(Verifier(tradeoff, Frame(0 * vector, tradeoff.sizes)), vector)
        if not best.converged:
            break
        if not numerics.rescale(tradeoff, [best]):
            size = vector @ np.maximum(np.abs(best.objectives), 1e-6 * tradeoff.sizes)
            error = mesh_error(tradeoff, [best], size / np.maximum(vector, 1e-30))
            if not numerics.refine(error, _MESH_TOLERANCE):
                break
    signals = tradeoff.read(best) if best.converged else None
    point = as_point("", tradeoff, best, Verdict("failed", best.message), signals)  # only its values are used
    tuning = Tuning(
        **context.heading(case, case.problem, {}),
        weights=weights,
        values=point.objectives,
        chosen_by="",
        variables=point.variables,
        trajectory=point.trajectory,
        elements=numerics.elements,
        scales=numerics.scales,
    )
    return point, tuning, mesh_warning(error, numerics.elements or 1) if error.largest > _MESH_TOLERANCE else []
