"""One piece of a log as CasADi functions: read the signals, correct the state by a gain, and move on.

    ŷ = h(y, w, p),    y⁺ = F(y + K·(reading − ŷ), w, p, length)

F is one step of the classical Runge–Kutta method, or for stiff plants and algebraics of RODAS (Hairer and Wanner,
Solving Ordinary Differential Equations II, section VI.4). Fixed steps keep the misfit smooth, and take a hundredth of
the time of an adaptive integrator, which is the last resort. K is zero, or that of an extended Kalman filter.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from motune.identification.physical.system import System
from motune.model.buffered import Buffered

Method = Literal["explicit", "implicit", "adaptive"]
BLOCK = 128  # pieces in one call
_NEWTON_STEPS = 6
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
_RODAS = (  # for each stage after the first: the earlier stages' shares in its point, and in its right side
    ([1.544], [-5.6688]),
    ([0.9466785280815826, 0.2557011698983284], [-2.430093356833875, -0.2063599157091915]),
    (
        [3.314825187068521, 2.896124015972201, 0.9986419139977817],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    ),
    (_LAST, [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616]),
    ([*_LAST, 1], [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054]),
)


class Stepper:
    def __init__(self, system: System, method: Method) -> None:
        self.system, self._method = system, method
        self._symbol = ca.MX.sym if method == "adaptive" else ca.SX.sym
        y, w, p = self._symbols = [self._symbol(name, system.rates.numel_in(i)) for i, name in enumerate("ywp")]
        self._length = length = self._symbol("length")
        settled = self._settled(y, w, p)
        self._read = ca.Function("read", [y, w, p], [settled, system.outputs(settled, w, p)])
        self._move = ca.Function("move", [y, w, p, length], [self._moved(y, w, p, length)], {"cse": True})

    def _settled(self, y: Any, w: Any, p: Any) -> Any:
        """With the algebraics at their root; NaN if a few of Newton's steps do not reach it."""
        n, rates = self.system.count, self.system.rates
        if n == y.numel():
            return y
        own = [ca.SX.sym("own", each.numel()) for each in (y, w, p)]
        g, z = rates(*own)[n:], own[0][n:]
        if self._method == "adaptive":
            problem = {"x": z, "p": ca.vertcat(own[0][:n], *own[1:]), "g": g}
            root = ca.rootfinder("root", "newton", problem, {"show_eval_warnings": False, "abstol": 1e-11})
            return ca.vertcat(y[:n], root(y[n:], ca.vertcat(y[:n], w, p)))
        newton = ca.Function("newton", own, [ca.vertcat(ca.SX(n, 1), ca.solve(ca.jacobian(g, z), g))])
        for _ in range(_NEWTON_STEPS):
            y = y - (last := newton(y, w, p))
        return y + ca.if_else(ca.norm_inf(last) < 1e-4, 0, np.nan)

    def _moved(self, y: Any, w: Any, p: Any, length: Any) -> Any:
        n, rates = self.system.count, self.system.rates
        if self.system.model.discrete:
            y = self._settled(y, w, p)
            return ca.if_else(length > 0, ca.vertcat(rates(y, w, p)[:n, 0], y[n:, 0]), y)
        if self._method == "explicit":
            slopes = [rates(y, w, p)]
            for share in (0.5, 0.5, 1):
                slopes.append(rates(y + share * length * slopes[-1], w, p))
            return y + length * (ca.horzcat(*slopes) @ ca.DM([1, 2, 2, 1])) / 6
        own = [ca.SX.sym("own", each.numel()) for each in (y, w, p, length)]
        rows = rates(*own[:3]) * ca.vertcat(ca.repmat(own[3], n), ca.SX.ones(y.numel() - n))  # on the span 0..1
        if self._method == "adaptive":
            problem = {"x": own[0][:n, 0], "z": own[0][n:, 0], "p": ca.vertcat(*own[1:])}
            problem |= {"ode": rows[:n, 0], "alg": rows[n:, 0]}
            options = {"reltol": 1e-8, "abstol": 1e-10, "max_num_steps": 2000, "show_eval_warnings": False}
            run = ca.integrator("piece", "rosenbrock", problem, 0, 1, options)
            end = run(x0=y[:n, 0], z0=y[n:, 0], p=ca.vertcat(w, p, length))
            return ca.vertcat(end["xf"], end["zf"])
        at = ca.Function("at", own, [rows, ca.jacobian(rows, own[0])])
        first, slopes = at(y, w, p, length)
        mass = ca.sparsify(ca.diag(ca.DM((np.arange(y.numel()) < n) * 1.0)))
        inverse = ca.solve(4 * mass - slopes, ca.SX.eye(y.numel()))
        stages = inverse @ first
        for in_point, in_side in _RODAS:
            point = y + stages @ ca.DM(in_point)
            side = at(point, w, p, length)[0] + mass @ stages @ ca.DM(in_side)
            stages = ca.horzcat(stages, inverse @ side)
        return point + stages[:, -1]

    @cached_property
    def _piece(self) -> tuple[list[Any], Any, Any]:
        y, w, p = self._symbols
        settled, signals = self._read(y, w, p)
        length, reading = self._length, self._symbol("reading", signals.numel())
        gain = self._symbol("gain", y.numel(), signals.numel())
        following = self._move(settled + gain @ (reading - signals), w, p, length)
        return [y, ca.vertcat(p, w, length, reading, ca.vec(gain))], ca.densify(following), ca.densify(signals)

    @cached_property
    def run(self) -> Buffered:
        """(y, a row of p, w, length, reading and K for each piece) to each piece's end and signals."""
        arguments, *results = self._piece
        return Buffered(ca.Function("piece", arguments, results).mapaccum(BLOCK))

    @cached_property
    def slopes(self) -> Buffered:
        """The same from each piece's own start, to the slopes of its end and signals in y, p, w and length."""
        (y, row), *results = self._piece
        _, w, p = self._symbols
        varied = ca.vertcat(y, p, w, self._length)
        slopes = ca.densify(ca.jacobian(ca.vertcat(*results), varied).T)
        return Buffered(ca.Function("slopes", [y, row], [slopes]).map(BLOCK))

    @cached_property
    def filter(self) -> Buffered:
        """Carries y, its covariance and a small deviation. A row has p, w, length, reading, 1/σ and the process noise.

        It gives K, and the terms of the likelihood with the logarithm of the deviation's growth.
        """
        y, w, p = self._symbols
        length, (settled, signals) = self._length, self._read(y, w, p)
        end, n, m = self._move(y, w, p, length), y.numel(), signals.numel()
        read = ca.Function("read", [y, w, p], [settled, signals, ca.jacobian(signals, y)])
        move = ca.Function("move", [y, w, p, length], [end, ca.jacobian(end, y)])
        small = self._method != "adaptive" and n <= 8 and m <= 8
        sizes = n, n * n, n, p.numel(), w.numel(), 1, m, m, n
        carried, row = ((ca.SX if small else ca.MX).sym("part", sum(each)) for each in (sizes[:3], sizes[3:]))
        parts = ca.vertsplit(ca.vertcat(carried, row), np.cumsum([0, *sizes]).tolist())
        y, spread, deviation, p, w, length, reading, weight, noise = parts
        spread, (y, signals, c) = ca.reshape(spread, n, n), read(y, w, p)
        misses, gain, terms = weight * (reading - signals), 0 * ca.repmat(y, 1, m), 0
        for j in range(m):  # one signal after another, so that no matrix is inverted
            slope = weight[j] * c[j, :]
            variance = slope @ spread @ slope.T + 1
            own, rest = spread @ slope.T / variance, ca.DM.eye(m)[j, :] - slope @ gain
            gain, spread = gain + own @ rest, spread - variance * own @ own.T
            terms += ca.vertcat((rest @ misses) ** 2 / variance, ca.log(variance))
        y, a = move(y + gain @ misses, w, p, length)
        spread, deviation = a @ (spread + spread.T) @ a.T / 2 + ca.diag(noise), a @ deviation + 1e-12
        growth = ca.norm_2(deviation)
        results = ca.vertcat(y, ca.vec(spread), deviation / growth), gain @ ca.diag(weight), terms, ca.log(growth)
        return Buffered(ca.Function("filter", [carried, row], list(map(ca.densify, results))).mapaccum(BLOCK))
