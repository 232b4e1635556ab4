"""Typical sizes of variables, so that solvers work on numbers near 1.

A size that is too large hides errors under the solver's tolerances, while one that is too small only makes them
stricter. So bounds, which are often far wider than anything that happens, count only as far as they are plausible.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress

import casadi as ca
import numpy as np

from motune.model.equations import Equations, flat
from motune.model.expression import Name
from motune.model.model import Model, column, spoken

_PLAUSIBLE = 100.0  # times what is known of a variable, or times 1 if nothing is
_MISLED = 100.0  # the factor by which a size must differ from the linear response to be corrected


def with_scales(model: Model, setpoints: Mapping[str, float], step: float, duration: float) -> Model:
    """Fill in every missing `scale`, from the start, the set point, the bounds and the dynamics."""
    variables = list(model.by_name.values())
    if all(each.scale for each in variables):
        return model
    equations, count = Equations(model), len(model.states) + len(model.algebraics)
    start, stated = equations.start(), np.nan_to_num(column(variables, "scale"))
    lower, upper = column(variables, "min"), column(variables, "max")
    wanted = np.abs([setpoints.get(each.name, 0.0) for each in variables])
    known = np.where(stated > 0, stated, np.max([np.abs(np.concatenate(start[:4])), wanted, lower, -upper], axis=0))
    ends = np.abs([lower, upper])
    one_sided = np.where((ends > 0) & np.isfinite(ends), ends, math.inf).min(axis=0)
    room = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, one_sided)

    drive = _Drive(equations, start, step, duration) if count else None
    sizes = known.copy()
    for j in range(count, len(variables)):
        needed = drive.needed(j, known, setpoints) if drive and not known[j] else 0.0
        plausible = _PLAUSIBLE * known[j] or 10 * needed or _PLAUSIBLE
        unbounded = known[j] or needed or 1.0
        sizes[j] = max(
            known[j], min(room[j], plausible) if np.isfinite(upper[j] - lower[j]) else min(room[j], unbounded)
        )
    sizes = np.where(stated > 0, stated, sizes)
    if drive:
        reached = drive.reached(sizes, stated > 0)
        bounded = np.where(reached > 0, np.minimum(room, reached), np.where(room <= _PLAUSIBLE, room, 1.0))
        sizes = np.where((reached > sizes) | (sizes == 0), np.maximum(sizes, bounded), sizes)
        for i in (i for i, each in enumerate(variables) if spoken(each.name) != each.name and not reached[i] > 0):
            # Only a disturbance drives this state. It is in the units of the output's other states.
            kin = [
                size for v, size in zip(variables, reached, strict=True) if spoken(v.name) == spoken(variables[i].name)
            ]
            sizes[i] = max(kin) or sizes[i]
    model = model.with_variables({v.name: {"scale": float(size)} for v, size in zip(variables, sizes, strict=True)})
    if not (memories := model.memories.values()):
        return model
    equations = Equations(model)
    remembered = zip(memories, equations.row_sizes(equations.vector(each.signal for each in memories)), strict=True)
    return model.with_variables(
        {n: {"scale": float(size)} for each, size in remembered for n in each.level + each.shape}
    )


class _Drive:
    """How strongly each variable moves each state and algebraic, by the slopes at the start."""

    def __init__(self, equations: Equations, start: list[np.ndarray], step: float, duration: float) -> None:
        self.equations, self.start, model = equations, start, equations.model
        rates = (equations.f - equations.symbols[0]) / step if model.discrete else equations.f
        rows = ca.vertcat(rates, equations.g)
        self._rates, self._jacobian = self._slopes(rows)
        value, jacobian, self.count = np.abs(self._rates), np.abs(self._jacobian), len(self._rates)
        self._pace = (np.arange(self.count) < len(model.states)) / duration
        own = np.diag(jacobian).copy()
        jacobian[np.diag_indices(self.count)] = 0
        # A state integrates its drive until its own decay stops it; a tenth of the horizon keeps chains modest.
        memory = 1 / np.maximum(own, 10 / duration)
        memory[len(model.states) :] = 1 / np.where(own > 0, own, math.inf)[len(model.states) :]
        self.drift, self.gains = memory * value, memory[:, None] * jacobian

    def _slopes(self, rows: ca.SX) -> tuple[np.ndarray, np.ndarray]:
        slopes = ca.jacobian(rows, ca.vertcat(*self.equations.symbols[:4]))
        value, jacobian = self.equations.function(rows, slopes)(*self.start)
        return np.nan_to_num(flat(value), posinf=0, neginf=0), np.nan_to_num(jacobian.full(), posinf=0, neginf=0)

    def reached(self, sizes: np.ndarray, fixed: np.ndarray, *, drifting: bool = True) -> np.ndarray:
        """Give variables that start at or near zero the size that the others can drive them to."""
        sizes, unsized = sizes.copy(), ~fixed[: self.count]
        for _ in range(self.count):
            reach = np.minimum(self.drift * drifting + self.gains @ sizes, 1e30)
            if not (new := unsized & (sizes[: self.count] < 1e-6 * reach)).any():
                break
            sizes[: self.count][new] = reach[new]
            unsized &= ~new
        driven = np.flatnonzero(~unsized & ~fixed[: self.count])
        with suppress(np.linalg.LinAlgError):
            sizes[driven] = self._corrected(sizes, driven, drifting)
        return sizes

    def _corrected(self, sizes: np.ndarray, driven: np.ndarray, drifting: bool) -> np.ndarray:
        """Handed from neighbour to neighbour, a size halves in each cell of a rod and multiplies along a chain of
        springs. The linear response knows that the neighbours act back."""
        found, rows = sizes[driven], self._jacobian[driven]
        sources = np.column_stack([np.delete(rows * sizes, driven, axis=1), self._rates[driven] * drifting])
        # Uneven leaks keep parallel paths from cancelling, and of two responses at most one is near a pole.
        leaks = self._pace[driven] * (1 + np.outer([0.618, 0.414], 1 + np.arange(len(driven))) % 1)

        def response(speed: float) -> np.ndarray:
            moved = (np.linalg.solve(np.diag(speed * each) - rows[:, driven], sources) for each in leaks)
            return np.min([np.abs(each).sum(axis=1) for each in moved], axis=0)

        soon, later, at_last = map(response, (10, 1, 0.1))
        most = np.max([soon, later, at_last], axis=0)
        if (_MISLED * found < soon).any():
            found = np.where(found < soon, np.maximum(soon, later), found)
        return np.where(most > 0, np.minimum(found, most), found) if (found > _MISLED * most)[most > 0].any() else found

    def needed(self, position: int, known: np.ndarray, setpoints: Mapping[str, float]) -> float:
        """The least size at which this input moves something by its known size; 0 if it moves nothing known."""
        unit = np.eye(1, len(known), position)[0]
        moved = self.reached(unit, unit > 0, drifting=False)
        outputs = [name for name in setpoints if name in self.equations.model.definitions]
        values, slopes = map(np.abs, self._slopes(self.equations.vector(map(Name, outputs))))
        sizes = np.append(known[: self.count], np.maximum(values, np.abs([setpoints[name] for name in outputs])))
        effects = np.append(moved[: self.count], slopes @ moved)
        usable = (sizes > 0) & (effects > 0)
        return float((sizes[usable] / effects[usable]).min()) if usable.any() else 0.0


def idle_inputs(model: Model, setpoints: Mapping[str, float], step: float, duration: float) -> set[str]:
    """The inputs whose scale is far too small to move anything, in a model that has all its scales."""
    equations, variables = Equations(model), list(model.by_name.values())
    drive, sizes = _Drive(equations, equations.start(), step, duration), column(variables, "scale")
    inputs = enumerate(model.inputs, len(model.states) + len(model.algebraics))
    return {each.name for j, each in inputs if sizes[j] < 3e-3 * drive.needed(j, sizes, setpoints)}


def refitted_scales(model: Model, magnitudes: Mapping[str, float]) -> dict[str, float]:
    """New scales for the variables whose largest size in some solutions is far from their scale."""
    found = {}
    for name, magnitude in magnitudes.items():
        variable = model.by_name[name]
        ratio = max(magnitude, abs(variable.initial)) / (variable.scale or 1.0)
        if 1e-7 < ratio < 3e-3 or ratio > 1e3:  # anything smaller may be a zero, to the solver's tolerance
            found[name] = max(magnitude, abs(variable.initial))
    return found
