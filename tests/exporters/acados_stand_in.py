"""A stand-in for `acados_template`. It takes only names that acados has, and solves the recorded problem with IPOPT,
by the rules in acados' documentation: which nodes each bound and cost applies at, and the scaling by the time step.
"""

import casadi as ca
import numpy as np

_CHOICES = {
    "cost_type": ("EXTERNAL",),
    "cost_type_e": ("EXTERNAL",),
    "integrator_type": ("DISCRETE",),
    "nlp_solver_type": ("SQP", "SQP_RTI"),
    "hessian_approx": ("GAUSS_NEWTON", "EXACT"),
    "regularize_method": ("NO_REGULARIZE", "MIRROR", "PROJECT", "PROJECT_REDUC_HESS", "CONVEXIFY"),
    "globalization": ("FIXED_STEP", "MERIT_BACKTRACKING"),
    "qp_solver": ("PARTIAL_CONDENSING_HPIPM", "FULL_CONDENSING_HPIPM", "FULL_CONDENSING_QPOASES"),
}


def _record(fields):
    class Record:
        def __init__(self):
            vars(self).update(dict.fromkeys(fields.split()))

        def __setattr__(self, name, value):
            assert name in vars(self), f"acados has no {name}"
            assert name not in _CHOICES or value in _CHOICES[name]
            vars(self)[name] = value

    return Record


AcadosModel = _record(
    "name x u p disc_dyn_expr con_h_expr_0 con_h_expr cost_expr_ext_cost cost_expr_ext_cost_e "
    "cost_expr_ext_cost_custom_hess cost_expr_ext_cost_custom_hess_e"
)
_Cost = _record("cost_type cost_type_e")
_Constraints = _record("x0 idxbu lbu ubu lh_0 uh_0 lh uh")
_Options = _record(
    "N_horizon tf integrator_type "
    "nlp_solver_type nlp_solver_max_iter hessian_approx regularize_method globalization qp_solver qp_solver_iter_max "
    "nlp_solver_tol_stat nlp_solver_tol_comp qp_solver_tol_stat qp_solver_tol_comp"
)


class AcadosOcp:
    __slots__ = ("code_gen_options", "constraints", "cost", "model", "parameter_values", "solver_options")

    def __init__(self):
        self.model, self.cost, self.constraints, self.solver_options = None, _Cost(), _Constraints(), _Options()
        self.code_gen_options = _record("code_export_directory ext_fun_compile_flags")()


class AcadosOcpSolver:
    def __init__(self, acados_ocp, verbose=True):
        self.ocp, self.values, self.cost = acados_ocp, {}, None
        limits, self.count = acados_ocp.constraints, acados_ocp.solver_options.N_horizon
        for k in range(self.count):
            for side in "lu":
                self.values[k, f"{side}h"] = getattr(limits, f"{side}h" + "_0" * (k == 0))
                self.values[k, f"{side}bu"] = getattr(limits, f"{side}bu")

    def reset(self):
        self.values = {key: value for key, value in self.values.items() if key[1] not in ("x", "u")}

    def set(self, stage, field, value):
        assert field in ("lbx", "ubx") and isinstance(value, np.ndarray) and type(stage) is int
        self.values[stage, field] = value.copy()

    def constraints_set(self, stage, field, value):
        assert field in ("lbu", "ubu", "lh", "uh") and value.shape == self.values[stage, field].shape
        self.values[stage, field] = value.copy()

    def options_set(self, field, value):
        assert type(value) is {"globalization_fixed_step_length": float, "max_iter": int}[field]

    def set_flat(self, field, values):
        rows = values.reshape(self.count + (field != "u"), getattr(self.ocp.model, field).numel())
        self.values |= {(k, field): row.copy() for k, row in enumerate(rows)}

    def get_flat(self, field):
        return np.concatenate([self.values[k, field] for k in range(self.count + (field != "u"))])

    def get_cost(self):
        return self.cost

    def solve(self):
        model, limits, values = self.ocp.model, self.ocp.constraints, self.values
        step, rows, unknowns = self.ocp.solver_options.tf / self.count, [], []

        def unknown(guess):
            unknowns.append((ca.SX.sym("w", len(guess)), guess))
            return unknowns[-1][0]

        def at(expression, k):
            point = x[k], u[k] if k < self.count else np.nan, values[k, "p"]
            return ca.Function("at", [model.x, model.u, model.p], [expression])(*point)

        x = [unknown(values[k, "x"]) for k in range(self.count + 1)]
        u = [unknown(values[k, "u"]) for k in range(self.count)]
        cost = at(model.cost_expr_ext_cost_e, self.count)
        rows.append((x[0], values[0, "lbx"], values[0, "ubx"]))
        for k in range(self.count):
            rows.append((at(model.con_h_expr if k else model.con_h_expr_0, k), values[k, "lh"], values[k, "uh"]))
            rows.append((u[k][limits.idxbu.tolist()], values[k, "lbu"], values[k, "ubu"]))
            rows.append((x[k + 1] - at(model.disc_dyn_expr, k), 0, 0))
            cost += step * at(model.cost_expr_ext_cost, k)
        w = ca.vertcat(*[symbol for symbol, _ in unknowns])
        options = {"ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}, "print_time": False}
        options |= {"show_eval_warnings": False, "detect_simple_bounds": True}
        solver = ca.nlpsol("ocp", "ipopt", {"x": w, "f": cost, "g": ca.vertcat(*[row[0] for row in rows])}, options)
        lower, upper = (np.concatenate([np.broadcast_to(row[i], row[0].numel()) for row in rows]) for i in (1, 2))
        lower, upper = (np.where(np.abs(each) < 1e10, each, np.copysign(np.inf, each)) for each in (lower, upper))
        found = solver(x0=np.concatenate([guess for _, guess in unknowns]), lbg=lower, ubg=upper)
        for name, symbols in (("x", x), ("u", u)):
            for k, symbol in enumerate(symbols):
                values[k, name] = ca.Function("part", [w], [symbol])(found["x"]).full().ravel()
        self.cost = float(found["f"])
        return 0 if solver.stats()["success"] else 4
