"""Generated C on the reactor under feed noise: the whole step against do-mpc, and the solver alone against acados.

acados is used where ACADOS_SOURCE_DIR is set. It has the same horizon, bounds and scaling, and HPIPM with partial
condensing. "Radau" is motune's own discretisation; "RK4" sums the cost at the nodes, which is cheaper and less exact.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import casadi as ca
import numpy as np

import motune
from benchmarks.steps import _do_mpc, _ours
from motune.embedded.feedback import CompiledFeedback
from motune.embedded.runs import compiled_trace
from motune.loop.assemble import Experiment
from motune.loop.feedback import Feedback
from motune.model.equations import Equations
from motune.model.model import column

WEIGHTS = (0.959, 0.041), (0.5, 0.5)
Step = Callable[[np.ndarray], tuple[np.ndarray, float]]  # from the state to the input, and the CPU time of that


class Reactor:
    """Its equations in scaled variables, and a closed loop that any solver can drive."""

    def __init__(self, weights: tuple[float, ...], steps: int) -> None:
        case = motune.load("van_de_vusse")
        self.problem = problem = case.problem.scaled()
        feed = replace(case.scenarios["feed"], duration=steps * problem.step)
        self.experiment = Experiment(case.problem, case.problem, feed, weights)
        model, equations = problem.model, Equations(problem.model, ["Ca0"])
        self.x_scale, self.u_scale = column(model.states, "scale"), column(model.inputs, "scale")
        self.x, self.u, inlet = ca.SX.sym("x", 5), ca.SX.sym("u", 2), ca.SX.sym("inlet")
        rates, errors = equations.function(equations.f, equations.signals(problem.setpoints))(
            self.x * self.x_scale, [], self.u * self.u_scale, [], inlet
        )
        self.errors = np.sqrt(weights) * (errors - ca.DM(list(problem.setpoints.values())))
        self.rates = ca.substitute(rates / self.x_scale, inlet, equations.nominal[0])
        plant = {"x": self.x, "p": ca.vertcat(self.u, inlet), "ode": rates / self.x_scale}
        options = {"reltol": 1e-10, "abstol": 1e-12, "quad_err_con": True}
        self._plant = ca.integrator(
            "plant", "cvodes", plant | {"quad": ca.sumsqr(self.errors)}, 0, problem.step, options
        )
        self.states, self.inputs = (
            {key: column(group, key) / column(group, "scale") for key in ("initial", "min", "max")}
            for group in (model.states, model.inputs)
        )
        self.inlets = _ours(self.experiment, "rti")[2]

    def driven_by(self, step: Step) -> tuple[float, float, int]:
        """The mean time of a step after the first, cold one; the closed-loop cost; and how many steps have no time."""
        x, cost, times = self.states["initial"], 0.0, []
        for inlet in self.inlets:
            u, seconds = step(x)
            after = self._plant(x0=x, p=[*u, inlet])
            x, cost, times = after["xf"].full().ravel(), cost + float(after["qf"]), [*times, seconds]
        return float(np.nanmean(times[1:])), cost, int(np.isnan(times[1:]).sum())

    def ours(self, kind: str, compiled: bool) -> Step:
        scenario = self.experiment.scenario
        scenario = replace(scenario, controller=scenario.controller.overridden({"kind": kind}))
        experiment = replace(self.experiment, scenario=scenario).started()
        feedback: Any = (CompiledFeedback if compiled else Feedback)(experiment, experiment.phases()[0])

        def in_c(x: np.ndarray) -> tuple[np.ndarray, float]:
            state = feedback._state
            state.y[:] = x * self.x_scale
            status, seconds = timed(feedback._library.mpc_step, state.at, state.at_y, state.at_u)
            if status:
                raise RuntimeError("a compiled solve failed")
            return state.u / self.u_scale, seconds

        def in_python(x: np.ndarray) -> tuple[np.ndarray, float]:
            feedback.observe(x * self.x_scale)
            decision, seconds = timed(feedback.decide, {}, {})
            if decision.failure:
                raise RuntimeError("a solve of motune failed")
            feedback.advance(decision.u)
            return decision.u / self.u_scale, seconds

        return in_c if compiled else in_python


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments), time.process_time() - began


def measure(quick: bool) -> Iterator[dict]:
    warnings.filterwarnings("ignore", module=".*(do_mpc|casadi|acados)")
    for weights in WEIGHTS[: 1 if quick else 2]:
        reactor, rounds = Reactor(weights, 20 if quick else 100), 1 if quick else 3
        yield from whole_steps(reactor, rounds)
        if "ACADOS_SOURCE_DIR" in os.environ:
            yield from solvers_alone(reactor, rounds)
        else:
            yield {"acados": "left out, since ACADOS_SOURCE_DIR is not set"}
    if shutil.which("arm-none-eabi-gcc"):
        yield from sizes()


def _by_turns(runs: dict[Any, Callable[[], Any]], rounds: int, figures: int) -> dict[Any, np.ndarray]:
    found = [{name: run()[:figures] for name, run in runs.items()} for _ in range(rounds)]
    return {name: np.median([each[name] for each in found], axis=0) for name in runs}


def whole_steps(reactor: Reactor, rounds: int) -> Iterator[dict]:
    experiment, reaches = reactor.experiment, {"nmpc": 25, "rti": 60}
    runs: dict[str, Any] = {kind: partial(_ours, experiment, kind, compiled_trace) for kind in reaches}
    found = _by_turns(runs | {"peer": partial(_do_mpc, experiment, reactor.inlets)}, rounds, 2)
    for kind, reach in reaches.items():
        yield _row(f"{experiment.weights} {kind} compiled, whole step", found[kind], "do-mpc", found["peer"], reach)


def solvers_alone(reactor: Reactor, rounds: int) -> Iterator[dict]:
    for kind, reach in (("nmpc", 1.5), ("rti", 2)):
        makers = {"compiled": partial(reactor.ours, kind, True), "uncompiled": partial(reactor.ours, kind, False)}
        peers = ("Radau", "RK4") if kind == "rti" else ("Radau",)  # converged on the same problem as motune
        makers |= {method: _acados(reactor, kind, method) for method in peers}
        found = _by_turns({name: lambda f=make: reactor.driven_by(f()) for name, make in makers.items()}, rounds, 3)
        for own in ("compiled", "uncompiled"):
            for peer in peers:
                work = f"{reactor.experiment.weights} {kind} {own}, solver"
                row = _row(work, found[own], f"acados {peer}", found[peer], reach if own == "compiled" else "none")
                yield row | {"unconverged steps of acados, not timed": int(found[peer][2])}


def _row(work: str, own: np.ndarray, name: str, peer: np.ndarray, reach: float | str) -> dict:
    figures = {"ms per step": 1e3 * own[0], name: 1e3 * peer[0], "times faster": peer[0] / own[0], "reach": reach}
    return {"work": work, **figures, "cost differs by %": 100 * (own[1] / peer[1] - 1)}


def _acados(reactor: Reactor, kind: str, method: str) -> Any:
    from acados_template import AcadosOcp, AcadosOcpSolver

    ocp, count, states, inputs = AcadosOcp(), reactor.problem.timing.intervals, reactor.states, reactor.inputs
    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u, model.xdot = f"{kind}_{method}", reactor.x, reactor.u, ca.SX.sym("rate", 5)
    model.f_expl_expr, model.f_impl_expr, model.cost_y_expr = reactor.rates, model.xdot - reactor.rates, reactor.errors
    cost.cost_type, cost.W, cost.yref = "NONLINEAR_LS", 2 * np.eye(2), np.zeros(2)
    limits.x0, limits.idxbu, limits.lbu, limits.ubu = states["initial"], np.arange(2), inputs["min"], inputs["max"]
    limits.idxbx, limits.lbx, limits.ubx = np.arange(3), np.zeros(3), np.full(3, 1e10)
    options.N_horizon, options.tf, options.hessian_approx = count, count * reactor.problem.step, "GAUSS_NEWTON"
    options.nlp_solver_type, options.nlp_solver_max_iter = ("SQP_RTI" if kind == "rti" else "SQP"), 50
    options.qp_solver, options.qp_solver_cond_N, options.qp_solver_iter_max = "PARTIAL_CONDENSING_HPIPM", 10, 100
    options.tol = 1e-4
    if kind == "nmpc":
        options.qp_tol = 1e-7  # with looser QPs, many steps never converge
    if method == "Radau":
        options.integrator_type, options.collocation_type, options.sim_method_num_stages = "IRK", "GAUSS_RADAU_IIA", 3
        options.cost_discretization = "INTEGRATOR"
    with TemporaryDirectory() as folder, chdir(folder):
        solver = AcadosOcpSolver(ocp, verbose=False)

    def started() -> Step:
        solver.reset()
        solver.set_flat("x", np.tile(states["initial"], count + 1))
        solver.set_flat("u", np.tile(inputs["initial"], count))
        for _ in range(30 * (kind == "rti")):  # as motune's first plan is converged
            step(states["initial"])
        return step

    def step(x: np.ndarray) -> tuple[np.ndarray, float]:
        solver.set(0, "lbx", x)
        solver.set(0, "ubx", x)
        status, seconds = timed(solver.solve)
        if status not in (0, 2):  # 2: out of iterations
            raise RuntimeError(f"a solve of acados failed with status {status}")
        return solver.get(0, "u"), np.nan if status else seconds

    return started


def sizes() -> Iterator[dict]:
    for name, weights in (("van_de_vusse", WEIGHTS[0]), ("wood_berry", None), ("surge_tank", None)):
        with TemporaryDirectory() as folder:
            export = motune.export(name, to="embedded", weights=weights, out=folder)
            table = subprocess.check_output(["make", "-s", "cortex-m"], cwd=folder, text=True)
        memory = next(each for each in export.notices if "mpc_state" in each).split()[4]
        yield {"work": name, "bytes of mpc_state": memory, "bytes of Cortex-M7 code and tables": table.split()[6]}
