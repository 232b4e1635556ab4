"""The cause behind a solve that failed."""

from __future__ import annotations

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.model.equations import Equations
from motune.model.expression import Call, to_text
from motune.model.roots import Roots
from motune.model.symbolic import evaluate
from motune.ocp.problem import Problem
from motune.ocp.roughness import roughness
from motune.ocp.tradeoff import unmet_constraints
from motune.reasons import Reason

NO_REST = "A steady state needs every state at rest, which a distance or a store that only fills never is."


def _vanishing_root(problem: Problem, signals: dict[str, np.ndarray]) -> Call | None:
    model = problem.model
    roots, equations = Roots(model, problem.expressions), Equations(problem.scaled().model)
    sizes = equations.row_sizes(equations.vector(roots.bases))
    for root, size in zip(roots.calls, sizes, strict=True):
        values = evaluate(root.arguments[0], model.parameter_values() | signals, ca.DM).full().ravel()
        if (values[min(1, len(values) - 1) :] < 3e-3 * size).any():
            return root
    return None


def infeasible(subject: str, unmet: dict[str, float]) -> SolveError:
    listed = ", ".join(f"'{name}' (by {amount:.4g})" for name, amount in unmet.items())
    return SolveError(
        f"{subject} is infeasible: no point was found that meets all constraints. "
        f"The least violating one misses {listed}. "
        "Relax that, widen the bounds or move limits that stand against it, or mark it soft."
    )


def explained(
    problem: Problem, error: SolveError, last: dict[str, np.ndarray] | None = None, *, feasible: bool = False
) -> SolveError:
    """The same failure, or one that names its cause. `last` holds the signals where the solver stopped."""
    if not feasible and (unmet := unmet_constraints(problem)):
        return infeasible("The case", unmet)
    if last and (root := _vanishing_root(problem, last)):
        base = to_text(root.arguments[0])
        return SolveError(
            f"{error} There {base} nears zero, where {to_text(root)} has no slope for the solver to follow. "
            f"Keep {base} above zero by a bound or a constraint, at a hundredth of its usual size, say."
        )
    if rough := roughness(problem):
        return SolveError(f"{error} {rough}")
    restless = not problem.horizon and problem.model.states and error.reason is Reason.INFEASIBLE
    return SolveError(f"{error} {NO_REST}") if restless else error
