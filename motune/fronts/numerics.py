"""The mesh and the scales of a problem, corrected by what its solutions show."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from motune import limits
from motune.fronts.audit import TOLERANCE, Discrepancy
from motune.fronts.scenarios import Draw, too_large
from motune.model.scaling import refitted_scales
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff
from motune.ocp.transcription import oversize, variable_count
from motune.pareto.problem import Solution

MOST_ELEMENTS = 16
_RESCALINGS = 3


class Numerics:
    """What the case states is never changed. `rescale` and `refine` say whether `problem` must be solved again."""

    def __init__(self, stated: Problem, draws: Sequence[Draw] = ()) -> None:
        self._stated, self._draws, self._rescalings = stated, draws, 0
        self.scales: dict[str, float] = {}
        self._zeros: set[str] = set()
        self.elements = (stated.horizon.elements or 1) if stated.horizon else None

    @property
    def problem(self) -> Problem:
        problem = self._stated.with_scales(self.scales)
        return problem.with_elements(self.elements) if self.elements else problem

    def rescale(self, tradeoff: Tradeoff, solutions: Sequence[Solution]) -> bool:
        signals, stated = [tradeoff.read(each) for each in solutions], self._stated.model.by_name
        shaping = {name for each in self._stated.model.memories.values() for name in each.shape}  # rightly small
        open_names = [name for name, each in stated.items() if each.scale is None and name not in shaping | self._zeros]
        magnitudes = {name: float(np.nan_to_num(np.abs([each[name] for each in signals])).max()) for name in open_names}
        found = refitted_scales(tradeoff.formulation.model, magnitudes)
        if zeros := self._residues(magnitudes, found):
            self._zeros |= zeros
            self.scales = {name: each for name, each in self.scales.items() if name not in zeros}
            return True
        # An objective's first estimate is made at the start, which need not be where its terms are read.
        sizes = np.min([tradeoff.formulation.cost_sizes_near(each.point.variables) for each in solutions], axis=0)
        off = np.abs(np.log10(sizes / tradeoff.sizes)) > 4
        found = found or {
            f"objective.{n}": float(size) for n, size, far in zip(tradeoff.names, sizes, off, strict=True) if far
        }
        found = found if self._rescalings < _RESCALINGS else {}
        self.scales, self._rescalings = self.scales | found, self._rescalings + bool(found)
        return bool(found)

    def _residues(self, magnitudes: dict[str, float], found: dict[str, float]) -> set[str]:
        """Variables that rest at zero on a bound. The solver stops just short of it, however often they are scaled
        down, and a scenario would then move them by many billion times their scale."""
        last = self._rescalings >= _RESCALINGS - 1
        shares = {name: each / self.scales[name] for name, each in magnitudes.items() if name in self.scales}
        return {name for name, share in shares.items() if share <= 1e-7 or (last and name in found and share < 1)}

    def refine(self, error: Discrepancy, tolerance: float = TOLERANCE) -> bool:
        if (
            not self.elements
            or self._stated.timing.elements
            or self._stated.model.discrete
            or error.largest <= tolerance
            or self.elements >= MOST_ELEMENTS
        ):
            return False
        refined = self._stated.with_elements(2 * self.elements)
        if oversize(refined) or variable_count(refined) > limits.DECISION_VARIABLES // 10:
            return False
        if too_large(self._draws, 2 * self.elements, 0.5):
            return False
        self.elements *= 2
        return True


def mesh_warning(error: Discrepancy, elements: int) -> list[str]:
    if error.largest <= TOLERANCE:
        return []
    remedy = f"The mesh has {elements} element(s) in each interval: raise [horizon] elements, or shorten the step."
    if math.isinf(error.largest):
        return [f"The mesh check could not integrate an interval accurately, so the values may be wrong. {remedy}"]
    if max(error.objectives, error.states / 10) <= TOLERANCE:
        return [
            f"Between its collocation points a plan passes a limit by {100 * error.limits:.2g} % of its swing. {remedy}"
        ]
    return [
        f"The mesh is coarse: accurate integration moves an objective by up to {100 * error.objectives:.2g} % of its "
        f"range, and a state by up to {100 * error.states:.2g} % of its scale. {remedy}"
    ]
