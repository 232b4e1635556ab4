"""Time per closed-loop step, plant included, against do-mpc on the same horizon, mesh, scaling and noise.

do-mpc keeps its default solver settings and carries the cost as a state, which is how it gets the true integral.
Neither side's time includes building its solvers; both include the first, cold solve.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

import motune
from motune.loop.assemble import Experiment
from motune.loop.metrics import achieved
from motune.loop.signals import Signal
from motune.loop.simulate import simulate
from motune.model.equations import Equations
from motune.model.expression import Number
from motune.model.model import column


def measure(quick: bool) -> Iterator[dict]:
    warnings.filterwarnings("ignore", module=".*(do_mpc|casadi)")  # their advice on optional parts and on NumPy
    reactor, plant = motune.load("van_de_vusse"), motune.load("tennessee_eastman")
    feed = replace(reactor.scenarios["feed"], duration=800 if quick else 4000)
    nominal = replace(plant.scenarios["nominal"], duration=300 if quick else 4000, plant={"psep": Signal()})
    for case, scenario, weights, reaches in (
        (reactor, feed, (0.959, 0.041), {"nmpc": 10, "rti": 30}),
        (reactor, feed, (0.5, 0.5), {"nmpc": 10, "rti": 30}),
        (plant, nominal, (0.5, 0.5), {"nmpc": 3}),
    ):
        experiment = Experiment(case.problem, case.problem, scenario, weights)
        rounds = []
        for _ in range(1 if quick or case is plant else 3):  # by turns, so that both meet the same load
            timed = {kind: _ours(experiment, kind) for kind in reaches}
            rounds.append({**timed, "peer": _do_mpc(experiment, timed["nmpc"][2])})
        medians = {kind: np.median([each[kind][:2] for each in rounds], axis=0) for kind in rounds[0]}
        peer_seconds, peer_cost = medians.pop("peer")
        for kind, (seconds, cost) in medians.items():
            yield {
                "work": f"{case.name} {weights} {kind}",
                "ms per step": 1e3 * seconds,
                "do-mpc": 1e3 * peer_seconds,
                "times faster": peer_seconds / seconds,
                "reach": reaches[kind],
                "cost differs by %": 100 * (cost / peer_cost - 1),
            }


def _ours(experiment: Experiment, kind: str, simulate: Any = simulate) -> tuple[float, float, np.ndarray]:
    scenario = replace(experiment.scenario, controller=experiment.scenario.controller.overridden({"kind": kind}))
    experiment, steps = replace(experiment, scenario=scenario), scenario.steps(experiment.plant)
    simulate(replace(experiment, scenario=replace(scenario, duration=2 * experiment.plant.step)))
    began = time.process_time()
    trace = simulate(experiment)
    seconds = (time.process_time() - began) / steps
    if trace.failed:
        raise RuntimeError("a solve of motune failed")
    (varied,) = scenario.plant
    return seconds, float(np.dot(experiment.weights, achieved(trace, steps))), trace.columns()[f"plant.{varied}"][:-1]


def _do_mpc(experiment: Experiment, disturbance: np.ndarray) -> tuple[float, float]:
    import do_mpc

    problem = experiment.plant.scaled()
    own, equations = problem.model, Equations(problem.model, list(experiment.scenario.plant))
    rates = equations.vector(problem.integrands({name: Number(v) for name, v in problem.setpoints.items()}))
    limits = equations.vector(each.expression for each in problem.constraints)
    system = equations.function(equations.f, ca.dot(ca.DM(experiment.weights), rates), limits)

    model = do_mpc.model.Model("continuous")
    x, u = model.set_variable("_x", "x", (len(own.states), 1)), model.set_variable("_u", "u", (len(own.inputs), 1))
    model.set_variable("_x", "cost")
    dx, rate, held = system(x, [], u, [], model.set_variable("_tvp", "d"))
    model.set_rhs("x", dx)
    model.set_rhs("cost", rate)
    model.set_expression("held", ca.vertcat(held, 0))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=problem.timing.intervals, t_step=problem.step, collocation_deg=3, collocation_ni=1)
    mpc.set_param(collocation_type="radau", use_terminal_bounds=True)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=model.x["cost"], lterm=ca.DM(0))
    mpc.set_rterm(u=0 * column(own.inputs, "scale"))
    for kind, name, group in (("_x", "x", own.states), ("_u", "u", own.inputs)):
        mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = column(group, "min"), column(group, "max")
        mpc.scaling[kind, name] = column(group, "scale")
    if problem.constraints:
        mpc.set_nl_cons("held", model.aux["held"][:-1], ub=0)
    mpc.set_tvp_fun(_constant(mpc.get_tvp_template(), equations.nominal[0]))
    mpc.setup()
    simulator = do_mpc.simulator.Simulator(model)
    simulator.set_param(t_step=problem.step)
    present = simulator.get_tvp_template()
    simulator.set_tvp_fun(lambda _: present)
    simulator.setup()
    state = np.append(column(own.states, "initial"), 0)[:, None]
    mpc.x0, mpc.u0, simulator.x0 = state, column(own.inputs, "initial"), state
    mpc.set_initial_guess()

    began = time.process_time()
    for value in disturbance:
        present["d"] = value
        command = mpc.make_step(np.vstack([state[:-1], 0]))
        if not mpc.solver_stats["success"]:
            raise RuntimeError("a solve of do-mpc failed")
        state = simulator.make_step(command)
    return (time.process_time() - began) / len(disturbance), float(state[-1, 0])


def _constant(template: Any, value: float) -> Any:
    template["_tvp", :, "d"] = value
    return lambda _: template
