"""What weights promise in open loop."""

from __future__ import annotations

import numpy as np

from motune.case.case import Case
from motune.case.experiments import unsolved
from motune.case.heading import heading
from motune.errors import SolveError
from motune.fronts.audit import Audited, Discrepancy
from motune.fronts.numerics import Numerics, mesh_warning
from motune.fronts.points import as_point
from motune.fronts.revisit import Revisit
from motune.ocp.failures import explained
from motune.pareto.anchors import Frame
from motune.pareto.choose import at_weights
from motune.pareto.verify import Verdict, Verifier
from motune.results.front import Front, Point, Tuning

_MESH_TOLERANCE = 1e-2  # of the weighted cost, where no front gives ranges to measure against


def of_point(case: Case, front: Front, point: Point) -> Tuning:
    return Tuning(
        **heading(case, case.problem, {}, front.operating_point),
        weights=point.weights or (),
        values=point.objectives,
        utopia=front.utopia,
        point=point.id,
        chosen_by="id",
        variables=point.variables,
        trajectory=point.trajectory,
        elements=front.mesh.elements if front.mesh else None,
        scales=front.scales,
        over=front.over,
    )


def promise(case: Case, weights: tuple[float, ...], front: Front | None, chosen_by: str) -> Tuning:
    """Solve the open-loop problem at these weights, for its objective values, its variables and its plan."""
    if not weights:
        return Tuning.model_construct(**heading(case, case.problem, {}), weights=(), values=None)
    if front and front.over and not case.problem.model.variables:  # a long solve, for values that no run is held to
        return unsolved(case, front).model_copy(update={"weights": weights, "chosen_by": chosen_by, "over": front.over})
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
    return tuning.for_the_loop().model_copy(update={"point": None, "chosen_by": chosen_by, "notices": tuple(notices)})


def _without_a_front(case: Case, weights: tuple[float, ...]) -> tuple[Point, Tuning, list[str]]:
    numerics, vector, error = Numerics(case.problem), np.array(weights), Discrepancy()
    while True:
        tradeoff = Audited(numerics.problem, case.file.front.starts)
        best = at_weights(Verifier(tradeoff, Frame(0 * vector, tradeoff.sizes)), vector)
        if not best.converged:
            break
        if not numerics.rescale(tradeoff, [best]):
            size = vector @ np.maximum(np.abs(best.objectives), 1e-6 * tradeoff.sizes)
            error = tradeoff.discrepancy(best, size / np.maximum(vector, 1e-30))
            if not numerics.refine(error, _MESH_TOLERANCE):
                break
    signals = tradeoff.read(best) if best.converged else None
    point = as_point("", tradeoff, best, Verdict("failed", best.message), signals)  # only its values are used
    tuning = Tuning(
        **heading(case, case.problem, {}),
        weights=weights,
        values=point.objectives,
        chosen_by="",
        variables=point.variables,
        trajectory=point.trajectory,
        elements=numerics.elements,
        scales=numerics.scales,
    )
    return point, tuning, mesh_warning(error, numerics.elements or 1) if error.largest > _MESH_TOLERANCE else []
