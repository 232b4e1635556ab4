"""IPOPT on a program, built once: costs, bounds on costs and all data are parameters. With d = J(x) − origin:

    minimise  cost·d + t_cost·t  over x and t
    subject to  the program's rows and bounds,  lower ≤ rows·d + slopes·t ≤ upper

Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm for large-scale nonlinear
programming", Mathematical Programming 106 (2006).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motune import limits
from motune.model.buffered import Buffered
from motune.pareto.problem import Subproblem
from motune.reasons import Reason
from motune.solvers.assembly import nlp
from motune.solvers.copies import core_of
from motune.solvers.linearization import Goal
from motune.solvers.newton import Found, Newton
from motune.solvers.null_space import suits
from motune.solvers.program import Instance, Iterate, Outcome, Program

_COMMON = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an ipopt.opt in the user's folder must not change the answers
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "compl_inf_tol": 1e-7,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_dual_inf_tol": 1e-3,
    "bound_relax_factor": 0.0,  # bounds often guard a root or a logarithm
    "diverging_iterates_tol": 1e12,
    "max_wall_time": limits.SOLVER_SECONDS,
    "mumps_mem_percent": 100,  # IPOPT doubles it where that is too little
    "mumps_pivot_order": 6,  # QAMD: copes with the dense rows of costs, and is twice as fast as the default
    # The program is scaled already, and MUMPS's own scaling fails on a long horizon with few moves.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_slack_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
_SETTINGS: dict[str, dict[str, Any]] = {
    # Newton's method on the old active set: the quickest while few bounds change, and given up early otherwise.
    "near": _WARM | {"mu_init": 1e-9, "max_iter": 14},
    "warm": _WARM | {"mu_strategy": "adaptive", "mu_oracle": "probing", "max_iter": 60},
    "cold": {"bound_push": 1e-4, "bound_frac": 1e-4},
    # For constraints that leave no interior, and problems on which the monotone barrier stalls.
    "relaxed": {
        "bound_relax_factor": 1e-10,
        "mu_strategy": "adaptive",
        "honor_original_bounds": "yes",
        "mumps_scaling": 8,
        "mumps_pivtol": 1e-4,
    },
}
_FAILURES: dict[str, Reason | None] = {
    **dict.fromkeys(("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")),
    "Infeasible_Problem_Detected": Reason.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Reason.ITERATIONS,
    "Maximum_WallTime_Exceeded": Reason.TIME,
    "Diverging_Iterates": Reason.UNBOUNDED,
    "Invalid_Number_Detected": Reason.UNDEFINED,
    "Not_Enough_Degrees_Of_Freedom": Reason.OVERDETERMINED,
    "Restoration_Failed": Reason.RESTORATION,
}
_NEWTON_STATES = 24  # beyond this, CasADi's LDL' falls ever farther behind MUMPS
_HOPELESS = (Reason.INFEASIBLE, Reason.ITERATIONS, Reason.TIME)  # from a cold start


class Ipopt:
    """With `cost_rows`, a subproblem bounds that many combinations of the costs, and may use the extra variable t.

    A program with many states first goes to `Newton`, and with `newton` so does a warm start on one with few.
    """

    def __init__(
        self, program: Program, cost_rows: int = 0, iterations: int = limits.SOLVER_ITERATIONS, *, newton: bool = False
    ) -> None:
        self.program, self.cost_rows, self._iterations = program, cost_rows, iterations
        self._core = core_of(program)
        self._program = self._core.program
        self._solvers: dict[str, Buffered] = {}
        self.warm_settings = ["near", "warm"]
        self._newton_pays = newton and self._program.state_count <= _NEWTON_STATES

    def minimize(self, instance: Instance, weights: np.ndarray, start: Iterate, shortcuts: bool = True) -> Outcome:
        return self.solve(instance, Subproblem.minimizing(weights), start, shortcuts)

    def solve(self, instance: Instance, subproblem: Subproblem, start: Iterate, shortcuts: bool = True) -> Outcome:
        """From the start's multipliers too, if it has them; then from its variables alone."""
        return self._core.solved(lambda core, first: self._solve(core, subproblem, first, shortcuts), instance, start)

    def _solve(self, instance: Instance, subproblem: Subproblem, start: Iterate, shortcuts: bool) -> Outcome:
        iterations, warm = 0, start.weights is not None
        shortcut = "wide" if suits(self._program, instance) else "newton" if self._newton_pays and warm else None
        if shortcuts and shortcut and (outcome := self._attempt(shortcut, instance, subproblem, start, 0)).converged:
            return replace(outcome, shortcut=1)
        for setting in [*self.warm_settings * warm, "cold", "relaxed"]:
            outcome = self._attempt(setting, instance, subproblem, start, iterations)
            iterations = outcome.iterations
            if outcome.converged or (setting == "cold" and outcome.failure in _HOPELESS):
                break
        return replace(outcome, shortcut=-1) if shortcuts and shortcut else outcome

    def _attempt(self, setting: str, instance: Instance, sub: Subproblem, start: Iterate, spent: int) -> Outcome:
        size, count = self._program.size, self._program.cost_count

        def padded(values: np.ndarray, fill: float, *shape: int) -> np.ndarray:
            result = np.full(shape, fill)
            result[tuple(slice(n) for n in values.shape)] = values
            return result

        rows, cost = padded(sub.rows, 0.0, self.cost_rows, count), padded(sub.cost, 0.0, count)
        origin = padded(sub.origin, 0.0, count)
        t, t_bound, row_multipliers = 0.0, np.inf if sub.slopes.any() else 0.0, np.zeros(self.cost_rows)
        if t_bound:
            t = sub.best_t(self._program.evaluate(start.variables, instance.data)[1][: len(sub.cost)])
        if setting not in ("cold", "relaxed") and start.weights is not None:
            factor, row_multipliers = sub.multipliers_near(start.weights[: len(sub.cost)])
            start = start.times(factor)
        first = Found(
            np.append(start.variables, t),
            np.append(np.zeros(size) if start.bound_multipliers is None else start.bound_multipliers, 0),
            np.zeros(self._program.row_count + self.cost_rows)
            if start.row_multipliers is None
            else np.append(start.row_multipliers, row_multipliers),
        )
        goal = Goal(instance.data, cost, sub.t_cost, rows, sub.slopes, origin)
        lower = np.concatenate([instance.lower, [-t_bound], instance.row_lower, sub.lower])
        upper = np.concatenate([instance.upper, [t_bound], instance.row_upper, sub.upper])
        found, status, iterations = self._run(setting, first, goal, lower, upper)
        variables, (own, extra) = found.x[:size], np.split(found.lam_g, [self._program.row_count])
        costs = self._program.evaluate(variables, instance.data)[1]
        failure = _FAILURES.get(status, Reason.STALLED) or (None if np.isfinite(costs).all() else Reason.UNDEFINED)
        iterate = Iterate(variables, found.lam_x[:size], own, padded(sub.weights(extra), 0.0, count))
        return Outcome(iterate, costs, failure, spent + iterations)

    def _run(
        self, setting: str, start: Found, goal: Goal, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[Found, str, int]:
        """The result, IPOPT's word for it, and its iterations."""
        if setting in ("newton", "wide"):
            with np.errstate(all="ignore"):
                found = (self._newton if setting == "newton" else self._wide_newton)(start, goal, lower, upper)
            return found or start, "Solve_Succeeded" if found else "", 0
        solver, size = self._solver(setting), len(start.x)
        bounds = {"lbx": lower[:size], "ubx": upper[:size], "lbg": lower[size:], "ubg": upper[size:]}
        solver(x0=start.x, p=goal.parameters, lam_x0=start.lam_x, lam_g0=start.lam_g, **bounds)
        stats = solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":  # how Ctrl-C comes out of IPOPT
            raise KeyboardInterrupt
        found = Found(*(solver.named[name].copy() for name in Found._fields))
        return found, stats["return_status"], stats.get("iter_count", 0)

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._program, self.cost_rows, wide=False)

    @cached_property
    def _wide_newton(self) -> Newton:
        return Newton(self._program, self.cost_rows, wide=True)

    def _solver(self, setting: str) -> Buffered:
        if setting not in self._solvers:
            problem, derivatives = self._functions
            options = {
                "ipopt": _COMMON | {"max_iter": self._iterations} | _SETTINGS[setting],
                "print_time": False,
                "show_eval_warnings": False,
                "error_on_fail": False,
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "inputs_check": False,
            }
            self._solvers[setting] = Buffered(ca.nlpsol(setting, "ipopt", problem, options | derivatives))
        return self._solvers[setting]

    @cached_property
    def _functions(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return nlp(self._program, self.cost_rows)
