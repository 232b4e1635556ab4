"""The cause behind a solve that failed."""

from __future__ import annotations

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.model.corners import CORNERS, JUMPS, Relaxation, calls_of
from motune.model.equations import Equations
from motune.model.expression import Call, Name, to_text
from motune.model.roots import Roots
from motune.model.symbolic import evaluate
from motune.ocp.problem import Problem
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


def roughness(problem: Problem) -> str:
    """A sentence on the corners that no slack replaces, and on the jumps; empty if there are none."""
    model, relax = problem.model, Relaxation(problem.model)
    signs = [*(each.sign for each in problem.objectives), 1.0]
    left = [
        relax(e, sign) for terms, sign in zip(problem.all_terms, signs, strict=True) for e in terms.expressions.values()
    ]
    left += [relax(each.expression, not each.equality) for each in problem.constraints]
    left += [side for each in relax.corners.values() for side in each.sides]
    left += [*model.dynamics.values(), *model.equations.values(), *map(Name, problem.tracked)]
    found = " and ".join(to_text(each)[:120] for each in calls_of(model, left, (*CORNERS, *JUMPS))[:3])
    return found and (
        f"The likely cause is {found}, which is not smooth. motune rewrites a corner only where it is convex in a cost "
        "or a limit. Use a constraint in its place, or a smooth form such as sqrt(x^2 + 1e-4) for abs(x)."
    )
