"""The corners and jumps that are left for a smooth solver to meet."""

from __future__ import annotations

from motune.model.corners import CORNERS, JUMPS, Relaxation, calls_of
from motune.model.expression import Name, to_text
from motune.ocp.problem import Problem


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
