"""OSQP's generated C on the QPs of the reactor's real-time iteration, against a whole step of motune's generated C.

Needs `pip install osqp`. The QPs are the smallest that describe the problem: multiple shooting by RK4, in scaled
variables. The loop is closed with PIQP's solutions, which also judge OSQP's. OSQP starts from its last solution.
"""

from __future__ import annotations

import ctypes
import subprocess
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from benchmarks.compiled import WEIGHTS, Reactor, timed
from motune.embedded.build import compiler
from motune.embedded.library import address

_CALL = """#include "osqp.h"
#include "workspace.h"
int step(double eps, const double *p, const double *q, const double *a, const double *l, const double *u, double *x)
{
    solver.settings->eps_abs = solver.settings->eps_rel = eps;
    osqp_update_data_vec(&solver, q, l, u), osqp_update_data_mat(&solver, p, 0, 0, a, 0, 0), osqp_solve(&solver);
    x[0] = solver.solution->x[0], x[1] = solver.solution->x[1];
    return solver.info->status_val;
}
"""


def _programs(reactor: Reactor) -> list[tuple[Any, ...]]:
    """For each sample P, q, A, l and u in OSQP's terms, and the first input of the solution."""
    count, h, states, inputs = reactor.problem.timing.intervals, reactor.problem.step, reactor.states, reactor.inputs
    f = ca.Function("f", [reactor.x, reactor.u], [reactor.rates, reactor.errors])
    plan, start = ca.SX.sym("plan", 7, count), ca.SX.sym("start", 5)
    x, gaps, errors = start, [], []
    for k in range(count):
        rate, end = 0, x
        for ahead, share in ((0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)):
            rate, error = f(x + ahead * h * rate, plan[:2, k])
            end, errors = end + share * h * rate, [*errors, np.sqrt(2 * share * h) * error]
        x, gaps = plan[2:, k], [*gaps, end - plan[2:, k]]
    w, gap, error = ca.vec(plan), ca.vertcat(*gaps), ca.vertcat(*errors)
    slopes, rows = ca.jacobian(error, w), ca.jacobian(gap, w)
    posed = ca.Function("qp", [w, start], [slopes.T @ slopes, slopes.T @ (error - slopes @ w), rows, rows @ w - gap])
    tight = {"piqp": {"eps_abs": 1e-10, "eps_rel": 1e-11, "verbose": False}}
    exact = ca.conic("exact", "piqp", {"h": posed.sparsity_out(0), "a": posed.sparsity_out(2)}, tight)
    now, lower, upper = (np.tile(np.append(inputs[key], states[key]), count) for key in ("initial", "min", "max"))
    bounded, found = np.flatnonzero(np.isfinite(lower)), []

    def step(x: np.ndarray) -> tuple[np.ndarray, float]:
        for _ in range(1 if found else 30):
            p, q, a, b = posed(now, x)
            now[:] = exact(h=p, g=q, a=a, lba=b, uba=b, lbx=lower, ubx=upper)["x"].full().ravel()
        a = ca.vertcat(a, ca.DM.eye(len(now))[bounded.tolist(), :])
        low, high = (np.append(b, np.clip(each[bounded], -1e30, 1e30)) for each in (lower, upper))
        found.append((ca.triu(p).sparse(), q.full().ravel(), a.sparse(), low, high, now[:2].copy()))
        return now[:2], 0.0

    reactor.driven_by(step)
    return found


def measure(quick: bool) -> Iterator[dict]:
    if not find_spec("osqp"):
        yield {"OSQP": "left out, since it is not installed"}
        return
    import osqp

    reactor = Reactor(WEIGHTS[0], 20 if quick else 100)
    programs, solver, ranges = _programs(reactor), osqp.OSQP(), reactor.inputs["max"] - reactor.inputs["min"]
    p, q, a, low, high, _ = programs[0]
    solver.setup(sparse.csc_matrix(p), q, sparse.csc_matrix(a), low, high, verbose=False)
    with TemporaryDirectory() as folder:
        solver.codegen(folder, parameters="matrices", extension_name=None, force_rewrite=True)
        Path(folder, "call.c").write_text(_CALL)
        files = ["call.c", "workspace.c", *map(str, Path(folder).glob("src/*.c"))]
        options = ["-O3", "-march=native", "-shared", "-fPIC", "-I.", "-Iinc/public", "-Iinc/private"]
        subprocess.run([*compiler(), *options, *files, "-o", "qp.so", "-lm"], cwd=folder, check=True)
        memory = sum(map(int, subprocess.check_output(["size", "qp.so"], cwd=folder).split()[7:9]))
        library = ctypes.CDLL(f"{folder}/qp.so")
    for tolerance in (1e-3, 1e-5, 1e-7):
        first, rows = np.zeros(2), []
        for p, q, a, low, high, exact in programs:
            status, seconds = timed(
                library.step, ctypes.c_double(tolerance), *map(address, (p.data, q, a.data, low, high, first))
            )
            rows.append((seconds, status != 1, (np.abs(first - exact) / ranges).max()))
        times, unsolved, errors = np.transpose(rows[1:])
        yield {
            "tolerance": tolerance,
            "OSQP, ms per QP": 1e3 * times.mean(),
            "motune, ms per step": 1e3 * reactor.driven_by(reactor.ours("rti", True))[0],
            "unsolved": int(unsolved.sum()),
            "largest input error, % of range": 100 * errors.max(),
            "bytes of static data": memory,
        }
