"""Accurate simulation of one interval, independent of any optimiser's mesh."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.model.buffered import Buffered
from motune.model.equations import Equations, flat
from motune.model.explicit import Explicit
from motune.model.expression import Expression
from motune.model.model import column
from motune.model.roots import Roots

SAMPLES = 4  # points reported in each interval, the last at its end
_SUNDIALS = {"max_num_steps": 20_000, "disable_internal_warnings": True}
# The explicit method is quickest on a mild plant; running out of its few steps is the sign of a stiff one.
_ODE_METHODS = {"erk": {"max_num_steps": 25}, "cvodes": _SUNDIALS, "rosenbrock": {"max_num_steps": 20_000}}
_DAE_METHODS = {"idas": _SUNDIALS, "rosenbrock": {"max_num_steps": 20_000}}
_HAIR = 1e-6  # of its size: how far the integration's own error may carry the base of a root below zero


@dataclass(frozen=True, eq=False)
class Passage:
    """One interval. States and algebraics have a row for each reported point; in discrete time there is one."""

    states: np.ndarray
    algebraics: np.ndarray
    integrals: np.ndarray


class Integrator:
    """Integrates the model and the `integrands`. Inputs are constant in an interval, free parameters linear."""

    def __init__(self, equations: Equations, integrands: Sequence[Expression] = (), tolerance: float = 1e-9) -> None:
        self.equations, model = equations, equations.model
        self._x_scale, self._z_scale = column(model.states, "scale"), column(model.algebraics, "scale")
        self._integrands = equations.vector(integrands)
        self._update = Buffered(equations.function(equations.f))
        self._methods = _DAE_METHODS if model.algebraics else _ODE_METHODS
        self._options = {"reltol": tolerance, "abstol": tolerance / 100, "show_eval_warnings": False}
        self._built: dict[str, Buffered] = {}
        self._sizes = self._integrand_sizes()
        self._stated, self.tolerance, self._roots = integrands, tolerance, Roots(model, integrands)

    def advance_each(
        self,
        x: np.ndarray,
        z: np.ndarray,
        u: np.ndarray,
        v: np.ndarray,
        p: np.ndarray,
        lengths: np.ndarray,
        p_end: np.ndarray,
    ) -> Passage:
        """Many intervals, each from its own row; the results gain that axis.

        An explicit pair of fixed steps takes all of them at once, and leaves to `advance` those that it cannot resolve.
        """
        count, points = len(x), 1 if self.equations.model.discrete else SAMPLES
        found = Passage(
            *(np.zeros((count, *shape)) for shape in ((points, x.shape[1]), (points, z.shape[1]), self._sizes.shape))
        )
        done = np.zeros(count, dtype=bool)
        if points > 1:
            start = np.concatenate([x / self._x_scale, np.zeros((count, len(self._sizes) + 1))], axis=1)
            data = np.concatenate([u, v[None].repeat(count, 0), p, p_end, lengths[:, None]], axis=1)
            if quick := self.quickly(start, z / self._z_scale, data):
                (ends, done), clock = quick, start.shape[1] - 1
                found.states[:] = ends[:, :, : x.shape[1]] * self._x_scale
                found.algebraics[:] = ends[:, :, clock + 1 :] * self._z_scale
                found.integrals[:] = ends[:, -1, x.shape[1] : clock] * self._sizes * lengths[:, None]
        for k in np.flatnonzero(~done):
            one = self.advance(x[k], z[k], u[k], v, p[k], lengths[k], p_end[k])
            found.states[k], found.algebraics[k], found.integrals[k] = one.states, one.algebraics, one.integrals
        return found

    def quickly(self, start: np.ndarray, z: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """In the terms of `system`: x and z at each interval's reported points, and whether they are accurate."""
        return None if z.size or self._roots.calls else self._explicit(start, data)

    @cached_property
    def _explicit(self) -> Explicit:
        return Explicit(self.system(), SAMPLES, self.tolerance)

    def advance(
        self,
        x: np.ndarray,
        z: np.ndarray,
        u: np.ndarray,
        v: np.ndarray,
        p: np.ndarray,
        length: float,
        p_end: np.ndarray | None = None,
    ) -> Passage:
        """Raises SolveError when the equations have no finite solution over the interval."""
        try:
            passage = self._advance(x, z, u, v, p, length, p_end)
        except SolveError:
            if not self._roots.calls or self.equations.model.discrete:
                raise
            # An empty tank stops every method: a trial step lands below zero, or the root's slope is infinite.
            passage = self._guarded._advance(x, z, u, v, p, length, p_end)
            if self._lowest_base(passage, u, v, p, p_end) < -_HAIR:
                raise SolveError("the equations become undefined: they take the root of a negative number") from None
        if self._roots.calls:
            just_below = (passage.states < 0) & (passage.states > -10 * self.tolerance * self._x_scale)
            if just_below.any() and self._lowest_base(passage, u, v, p, p_end) < 0:
                return replace(passage, states=np.where(just_below, 0.0, passage.states))
        return passage

    @cached_property
    def _guarded(self) -> Integrator:
        equations = Equations(self.equations.model.rewritten(self._roots.guarded), self.equations.free)
        return Integrator(equations, [self._roots.guarded(each) for each in self._stated], self.tolerance)

    @cached_property
    def _bases(self) -> Any:
        equations = self._guarded.equations
        bases = equations.vector(map(self._roots.guarded, self._roots.bases))
        return equations.function(bases / equations.row_sizes(bases))

    def _lowest_base(
        self, passage: Passage, u: np.ndarray, v: np.ndarray, p: np.ndarray, p_end: np.ndarray | None
    ) -> float:
        """Of all roots along the passage, each in its own size."""
        free = np.linspace(p, p if p_end is None else p_end, len(passage.states) + 1)[1:]
        points = zip(passage.states, passage.algebraics, free, strict=True)
        return min(flat(self._bases(x, z, u, v, each)).min() for x, z, each in points)

    def _advance(
        self,
        x: np.ndarray,
        z: np.ndarray,
        u: np.ndarray,
        v: np.ndarray,
        p: np.ndarray,
        length: float,
        p_end: np.ndarray | None,
    ) -> Passage:
        z = self.equations.algebraics(x, z, u, v, p)
        if not np.isfinite(z).all():
            raise SolveError("the algebraic equations have no solution")
        if self.equations.model.discrete:
            x = self._update(x, z, u, v, p)[0].copy()
            z = self.equations.algebraics(x, z, u, v, p) if np.isfinite(x).all() else z
            if not (np.isfinite(x).all() and np.isfinite(z).all()):
                raise SolveError("the updates gave NaN or infinity")
            return Passage(x[None], z[None], np.zeros(0))
        start = np.concatenate([x / self._x_scale, np.zeros(len(self._sizes)), [0.0]])
        data = np.concatenate([u, v, p, p if p_end is None else p_end, [length]])
        for method in self._methods:
            integrator = self._integrator(method)
            try:
                with redirect_stderr(io.StringIO()):
                    integrator(x0=start, z0=z / self._z_scale, p=data)
            except RuntimeError:
                continue
            found = integrator.named["xf"].reshape(SAMPLES, -1)
            if not integrator.failed and np.isfinite(found).all():
                algebraics = integrator.named["zf"].reshape(SAMPLES, -1) * self._z_scale
                return Passage(
                    found[:, : len(x)] * self._x_scale, algebraics, found[-1, len(x) : -1] * self._sizes * length
                )
        raise SolveError("the equations could not be integrated: they blow up or become undefined")

    def _integrand_sizes(self) -> np.ndarray:
        """What each integrand is when the variables are off their start by a hundredth of their size."""
        start = self.equations.start()
        moved = [
            value + 0.01 * column(group, "scale")
            for value, group in zip(start, self.equations.model.groups, strict=False)
        ]
        at = self.equations.function(self._integrands)
        sizes = np.fmax(np.abs(flat(at(*start))), np.abs(flat(at(*moved, start[-1]))))
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)

    def _integrator(self, method: str) -> Buffered:
        if method not in self._built:
            grid = np.arange(1, SAMPLES + 1) / SAMPLES
            options = self._options | self._methods[method]
            self._built[method] = Buffered(ca.integrator("interval", method, self.system(), 0, grid, options))
        return self._built[method]

    def system(self) -> dict[str, Any]:
        """Scaled, on the time span 0..1, with the integrals as states so that their error is controlled too."""
        equations = self.equations
        x, z, u, v, p = equations.symbols
        sums, clock, length = ca.SX.sym("sums", len(self._sizes)), ca.SX.sym("clock"), ca.SX.sym("length")
        p_end = ca.SX.sym("p_end", p.numel())
        at = equations.function(equations.f, equations.g, self._integrands)
        f, g, integrands = at(x * self._x_scale, z * self._z_scale, u, v, p + clock * (p_end - p))
        return {
            "x": ca.vertcat(x, sums, clock),
            "z": z,
            "p": ca.vertcat(u, v, p, p_end, length),
            "ode": ca.vertcat(length * f / self._x_scale, integrands / self._sizes, 1),
            "alg": g / equations.row_sizes(equations.g),
        }
