"""Solve for single points beside a stored front, with its points as starts and as rivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from motune.case.case import Case
from motune.case.tuned import at_operating_point
from motune.fronts.audit import Audited, audit_ranges, audited
from motune.fronts.numerics import mesh_warning
from motune.fronts.points import as_point, as_solution
from motune.fronts.scenarios import draws_of
from motune.ocp.ensemble import member_signals
from motune.pareto import choose
from motune.pareto.anchors import Frame
from motune.pareto.problem import Solution
from motune.pareto.verify import Verifier
from motune.results.front import Front, Point


class Revisit:
    def __init__(self, case: Case, front: Front) -> None:
        problem = at_operating_point(case.problem, front.operating_point).with_scales(front.scales)
        self.front, self.notices = front, list[str]()
        draws = draws_of(case, front.over.scenarios, front.over.seeds, front.operating_point) if front.over else []
        problem = problem.with_elements(front.mesh.elements) if front.mesh else problem
        self.tradeoff = Audited(problem, front.options.get("starts"), draws)
        known = [as_solution(self.tradeoff, each) for each in front.points if each.objectives]
        self.verifier = Verifier(self.tradeoff, Frame(front.signs * front.utopia, np.array(front.ranges)), known)
        self.verifier.wary = True

    def point(self, name: str, solution: Solution) -> Point:
        verdict = self.verifier.judge(solution)
        if solution.converged:
            error = self.tradeoff.discrepancy(solution, audit_ranges(self.verifier.frame))
            self.notices += mesh_warning(error, self.front.mesh.elements) if self.front.mesh else []
            verdict = audited(verdict, error)
        signals = self.tradeoff.read(solution) if solution.converged else None
        if signals and self.front.over:
            scenarios = [each.scenario.name for each in self.tradeoff.draws]
            signals = member_signals(signals, scenarios.index(self.front.over.shown))
        return as_point(name, self.tradeoff, solution, verdict, signals)

    def at(self, weights: Sequence[float]) -> Point:
        solution = replace(choose.at_weights(self.verifier, np.array(weights)), weights=np.array(weights))
        point = self.point(", ".join(f"{each:.4g}" for each in weights), solution)
        return point.model_copy(update={"weights": tuple(weights)})

    def within(self, limits: Mapping[int, float]) -> Solution:
        return choose.within_limits(self.verifier, limits)
