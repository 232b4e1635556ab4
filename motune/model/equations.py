"""A model's equations as CasADi expressions and functions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.model.expression import Expression, Name
from motune.model.model import PHASE, Model, column, evaluation_order, names
from motune.model.symbolic import evaluate


def flat(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.full(), dtype=float).ravel(order="F")


class Equations:
    """Functions of (x, z, u, v, p), where p holds the `free` parameters. The others are folded in as numbers."""

    def __init__(self, model: Model, free: Sequence[str] = ()) -> None:
        self.model, self.free = model, tuple(free)
        groups = [*map(names, model.groups), list(free)]
        self.symbols = [ca.SX.sym(letter, len(group)) for letter, group in zip("xzuvp", groups, strict=True)]
        self._values = {
            name: symbol[i] for group, symbol in zip(groups, self.symbols, strict=True) for i, name in enumerate(group)
        }
        derived = {name: each for name, each in {**model.parameters, **model.definitions}.items() if name not in free}
        for name in evaluation_order(derived):
            self._values[name] = evaluate(derived[name], self._values)
        self.f = self.vector(model.dynamics.values())
        self.g = self.vector(model.equations.values())

    def vector(self, expressions: Iterable[Expression], more: Mapping[str, Any] | None = None) -> Any:
        values = {**self._values, **more} if more else self._values
        return ca.vertcat(ca.SX(0, 1), *[evaluate(each, values) for each in expressions])

    def function(self, *outputs: Any) -> Any:
        return ca.Function("equations", self.symbols, [ca.densify(each) for each in outputs])

    def signals(self, signal_names: Iterable[str]) -> Any:
        return self.vector(map(Name, signal_names))

    @cached_property
    def nominal(self) -> np.ndarray:
        """The free parameters' values in the model."""
        values = self.model.parameter_values() if self.free else {}
        return np.array([values[name] for name in self.free], dtype=float)

    def start(self) -> list[np.ndarray]:
        """The arguments at time 0, with consistent algebraics where they can be found."""
        return [each.copy() for each in self._start]

    @cached_property
    def _start(self) -> list[np.ndarray]:
        x, z, u, v = (column(group, "initial") for group in self.model.groups)
        solved = self.algebraics(x, z, u, v, self.nominal)
        return [x, solved if np.isfinite(solved).all() else z, u, v, self.nominal]

    @cached_property
    def _algebraic_system(self) -> Buffered:
        return Buffered(self.function(self.g, ca.jacobian(self.g, self.symbols[1]).T))

    def algebraics(self, x: np.ndarray, guess: np.ndarray, u: np.ndarray, v: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The root of g nearest to `guess`; NaN when there is none."""
        if not guess.size:
            return guess

        def system(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residual, jacobian = self._algebraic_system(x, z, u, v, p)
            return residual.copy(), jacobian.reshape(len(z), -1).copy()

        def solves(z: np.ndarray, start: np.ndarray, tolerance: float) -> bool:
            residual, jacobian = system(z)
            return bool((np.abs(residual) <= tolerance * np.abs(jacobian) @ (np.abs(z) + np.abs(start) + 1e-9)).all())

        with np.errstate(all="ignore"):
            found, last = guess, np.inf
            with suppress(np.linalg.LinAlgError):  # plain Newton steps are enough while they shrink fast
                while not solves(found, guess, 1e-13):
                    residual, jacobian = self._algebraic_system.results
                    step = np.linalg.solve(jacobian.reshape(len(guess), -1), residual)
                    if not np.abs(step).max() < last / 2:
                        break
                    found, last = found - step, np.abs(step).max()
                else:
                    return found
            from scipy.optimize import root

            for start in (guess, guess + 0.1 * (np.abs(guess) + 1e-3)):  # the first may sit on a singular point
                if solves(found := root(system, start, jac=True, tol=1e-12).x, start, 1e-9):
                    return found
        return np.full_like(guess, np.nan)

    def at_phase(self, p: Any, phase: float) -> Any:
        """The free parameters, that share of the way through a step."""
        if PHASE not in self.free:
            return p
        p = ca.SX(p)
        p[self.free.index(PHASE)] = phase
        return p

    def row_sizes(self, rows: Any) -> np.ndarray:
        """How much each row changes when one variable changes by its scale: the number to divide it by."""
        if not rows.numel():
            return np.zeros(0)
        scales = [column(group, "scale") for group in self.model.groups]
        slopes = self.function(ca.jacobian(rows, ca.vertcat(*self.symbols[:4])) @ ca.diag(np.concatenate(scales)))
        start = self.start()
        moved = [value + 0.1 * scale for value, scale in zip(start, scales, strict=False)]
        sizes = np.zeros(rows.numel())
        for point in (start, [*moved, start[-1]]):  # a slope may vanish at the start
            found = np.nan_to_num(np.abs(slopes(*point).full()), posinf=0).max(axis=1)
            sizes = np.where(sizes > 1e-3 * found, sizes, found)
        return np.where(sizes > 0, sizes, 1.0)

    def explicit_jacobian(self, outputs: Any) -> Any:
        """d outputs / d (x, u, p), with the algebraics following along."""
        x, z, u, _, p = self.symbols
        known = ca.vertcat(x, u, p)
        direct = ca.jacobian(outputs, known)
        if not z.numel():
            return direct
        return direct - ca.jacobian(outputs, z) @ ca.solve(ca.jacobian(self.g, z), ca.jacobian(self.g, known))
