"""Each of motune's own algorithms against the solvers that CasADi ships, on the very problems that it was given.

The problems are recorded from closed loops and fronts. Times are CPU times and leave out the building of solvers.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import casadi as ca
import numpy as np

import motune
from motune.loop.assemble import Experiment
from motune.loop.simulate import simulate
from motune.model.buffered import Buffered
from motune.solvers.active_set import ActiveSet
from motune.solvers.ipopt import Ipopt
from motune.solvers.newton import Newton
from motune.solvers.program import Instance, Iterate, Program
from motune.solvers.qp import Qp
from motune.solvers.sqp import Sqp

Call = tuple[Any, ...]  # the object, then the arguments of its method
_SECONDS = 4  # after which a solver is spared the remaining problems


def measure(quick: bool) -> Iterator[dict]:
    for name, scenario in (("van_de_vusse", "feed"), ("tennessee_eastman", "nominal"))[: 1 if quick else 2]:
        case = motune.load(name)
        short = replace(case.scenarios[scenario], duration=(4 if quick else 30) * case.problem.step)
        with _recorded(Sqp, "solve") as plans, _recorded(Qp, "_minimum") as qps:
            simulate(Experiment(case.problem, case.problem, short, (0.5, 0.5)))
        with _recorded(Ipopt, "solve") as points:
            motune.front(case, methods="ennc", points=5 if quick else 21)
        for work, rows in (("QP", _qps(qps)), ("plan", _plans(plans)), ("point of a front", _points(points))):
            yield from ({"work": f"{name}, {work}", **row} for row in rows)


@contextmanager
def _recorded(owner: type, method: str) -> Iterator[list[Call]]:
    calls, original = list[Call](), getattr(owner, method)

    def recording(self: Any, *arguments: Any) -> Any:
        calls.append((self, *deepcopy(arguments)))
        return original(self, *arguments)

    with patch.object(owner, method, recording):
        yield calls


def _compared(calls: Sequence[Call], solvers: dict[str, Callable[..., float]]) -> Iterator[dict]:
    """Each solver returns the least cost, or NaN. The first is ours."""
    ours: list[tuple[float, float]] = []
    for name, solve in solvers.items():
        solve(*calls[0])
        found, deadline = [], time.process_time() + _SECONDS
        for call in calls[: len(ours) or None]:
            began = time.process_time()
            found.append((solve(*call), time.process_time() - began))
            if time.process_time() > deadline:
                break
        ours = ours or found
        (costs, seconds), (our_costs, our_seconds) = np.transpose(found), np.transpose(ours[: len(found)])
        yield {
            "solver": name,
            "ms": 1e3 * seconds.mean(),
            "time × ours": seconds.sum() / our_seconds.sum(),
            "solved": f"{np.isfinite(costs).sum()} of {len(costs)}",
            "cost differs by": float(np.nan_to_num(np.abs(costs - our_costs) / (1 + np.abs(our_costs))).max()),
        }


def _qps(calls: list[Call]) -> Iterator[dict]:
    """DAQP is dense and needs a definite Hessian, so it gets the help of its proximal iterations."""
    qp = calls[-1][0]
    patterns = {"h": qp._hessian.sparsity, "a": qp._matrix.sparsity}
    rows, columns = map(np.array, patterns["h"].get_triplet())

    def cost(h: np.ndarray, g: np.ndarray, x: np.ndarray | None) -> float:
        return np.nan if x is None else float(g @ x + h @ (x[rows] * x[columns]) / 2)

    def ours(_: Qp, h: np.ndarray, g: np.ndarray, *more: np.ndarray) -> float:
        return cost(h, g, (qp._minimum(h, g, *more) or [None])[0])

    def piqp(*call: Any) -> float:
        with patch.object(ActiveSet, "__call__", lambda *_: None):
            return ours(*call)

    dense = Buffered(ca.conic("qp", "daqp", patterns, {"error_on_fail": False, "daqp": {"eps_prox": 1e-6}}))

    def daqp(_: Qp, h: np.ndarray, g: np.ndarray, a: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
        dense(h=h, g=g, a=a, lbx=lower[: len(g)], ubx=upper[: len(g)], lba=lower[len(g) :], uba=upper[len(g) :])
        return cost(h, g, dense.named["x"] if dense.stats()["success"] else None)

    own = [each for each in calls if each[0] is qp][:30]
    small = {"DAQP": daqp} if len(qp.variables) < 500 else {}  # beyond that, one solve takes many seconds
    return _compared(own, {"active set, then PIQP": ours, "PIQP": piqp, **small})


def _plans(calls: list[Call]) -> Iterator[dict]:
    sqp = calls[0][0]
    ipopt, newton = Ipopt(sqp.program), Ipopt(sqp.program, newton=True)

    def by(minimize: Callable) -> Callable[..., float]:
        def solve(_: Sqp, instance: Instance, weights: np.ndarray, start: Iterate) -> float:
            outcome = minimize(instance, weights, start)
            return float(weights @ outcome.costs) if outcome.converged else np.nan

        return solve

    peers = {"Newton, then IPOPT": by(newton.minimize), "IPOPT": by(ipopt.minimize), "fatrop": _Fatrop(sqp.program)}
    return _compared(calls, {"SQP": by(sqp.solve), **peers})


def _points(calls: list[Call]) -> Iterator[dict]:
    """fatrop is left out: a row on the costs ties all intervals together."""

    def ours(solver: Ipopt, instance: Instance, subproblem: Any, start: Iterate, _: bool) -> float:
        outcome = solver.solve(instance, subproblem, start)
        return subproblem.merit(outcome.costs[: len(subproblem.cost)]) if outcome.converged else np.nan

    def ipopt(*call: Any) -> float:
        with patch.object(Newton, "__call__", lambda *_: None):
            return ours(*call)

    warm = [each for each in calls if each[3].weights is not None]
    return _compared(warm, {"Newton, then IPOPT": ours, "IPOPT": ipopt})


class _Fatrop:
    """A stage's state is a copy of what it shares with earlier stages, and its controls are all its other variables."""

    def __init__(self, program: Program) -> None:
        data, weights = ca.SX.sym("data", program.data_size), ca.SX.sym("weights", program.cost_count)
        uses = [
            (block.element, index, rows)
            for block, own in zip(program.blocks, program.rows, strict=True)
            for index, rows in zip(block.index, own, strict=True)
        ]
        read = [set(index[index < program.size]) for _, index, _ in uses]
        shared = [sorted(set().union(*read[:k]) & set().union(*read[k:])) for k in range(len(uses) + 1)]
        states = [ca.SX.sym("state", len(each)) for each in shared]
        x, g, f, source, bounded, row_source = [], [], 0, [], [], []
        for k, (element, index, rows) in enumerate(uses):
            new = sorted(read[k] - set(shared[k]))
            x.append(ca.vertcat(states[k], ca.SX.sym("control", len(new))))
            named = dict(zip(shared[k] + new, ca.vertsplit(x[-1]), strict=True))
            values, costs = element.values(ca.vcat([named[i] if i in named else data[i - program.size] for i in index]))
            g += [states[k + 1] - ca.vertcat(ca.SX(0, 1), *(named[i] for i in shared[k + 1])), values]
            f += ca.dot(weights, costs)
            source += shared[k] + new
            bounded += [False] * len(shared[k]) + [True] * len(new)
            row_source += [-1] * len(shared[k + 1]) + rows.tolist()
        self._problem = {"x": ca.vcat(x), "p": ca.vertcat(data, weights), "f": f, "g": ca.vcat(g)}
        self._source, self._bounded, self._rows = np.array(source), np.array(bounded), np.array(row_source)
        self._solver: Buffered | None = None

    def __call__(self, _: Sqp, instance: Instance, weights: np.ndarray, start: Iterate) -> float:
        lbg, ubg = (np.append(each, 0)[self._rows] for each in (instance.row_lower, instance.row_upper))
        if self._solver is None:
            settings = {"print_level": 0, "mu_init": 1e-5, "bound_push": 1e-7, "bound_frac": 1e-7, "tol": 1e-6}
            settings["max_iter"] = 100
            options = {"structure_detection": "auto", "equality": (lbg == ubg).tolist(), "print_time": False}
            self._solver = Buffered(ca.nlpsol("plan", "fatrop", self._problem, options | {"fatrop": settings}))
        self._solver(
            x0=start.variables[self._source],
            p=np.append(instance.data, weights),
            lbx=np.where(self._bounded, instance.lower[self._source], -np.inf),
            ubx=np.where(self._bounded, instance.upper[self._source], np.inf),
            lbg=lbg,
            ubg=ubg,
        )
        return float(self._solver.named["f"][0]) if self._solver.stats()["success"] else np.nan
