"""Solve for single points beside a stored front, with its points as starts and as rivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from motune.case.case import Case
from motune.case.tuned import at_operating_point
from motune.fronts.numerics import mesh_error, mesh_warning
from motune.fronts.points import as_point, as_solution
from motune.ocp.tradeoff import Tradeoff
from motune.pareto import choose
from motune.pareto.anchors import Frame
from motune.pareto.problem import Solution
from motune.pareto.verify import Verifier
from motune.results.front import Front, Point


class Revisit:
    def __init__(self, case: Case, front: Front) -> None:
        problem = at_operating_point(case.problem, front.operating_point).with_scales(front.scales)
        self.front, self.notices = front, list[str]()
        self.tradeoff = Tradeoff(
            problem.with_elements(front.mesh.elements) if front.mesh else problem, front.options.get("starts")
        )
        known = [as_solution(self.tradeoff, each) for each in front.points if each.objectives]
        self.verifier = Verifier(self.tradeoff, Frame(front.signs * front.utopia, np.array(front.ranges)), known)

    def point(self, name: str, solution: Solution) -> Point:
        if solution.converged and self.front.mesh:
            error = mesh_error(self.tradeoff, [solution], np.array(self.front.ranges))
            self.notices += mesh_warning(error, self.front.mesh.elements)
        signals = self.tradeoff.read(solution) if solution.converged else None
        return as_point(name, self.tradeoff, solution, self.verifier.judge(solution), signals)

    def at(self, weights: Sequence[float]) -> Point:
        solution = replace(choose.at_weights(self.verifier, np.array(weights)), weights=np.array(weights))
        point = self.point(", ".join(f"{each:.4g}" for each in weights), solution)
        return point.model_copy(update={"weights": tuple(weights)})

    def within(self, limits: Mapping[int, float]) -> Solution:
        return choose.within_limits(self.verifier, limits)
