"""Why a solve failed. Code asks for the member; its text, with the remedy, is for the user."""

from __future__ import annotations

from enum import Enum


class Reason(Enum):
    INFEASIBLE = "no point meets the constraints"
    ITERATIONS = "the solver reached its iteration limit"
    TIME = "the solver reached its time limit"
    UNBOUNDED = "the variables grow without limit, so the cost seems to be unbounded; add bounds"
    UNDEFINED = (
        "the equations or their slopes gave NaN or infinity; keep them defined by bounds, "
        "and keep roots and logarithms above zero"
    )
    OVERDETERMINED = "there are more equalities than free variables; remove one"
    RESTORATION = "the solver could not get back to a point that meets the constraints"
    STALLED = "the solver made no progress; state the variables' scales, and smooth any jump in the equations"
    NO_STEP = "the linearised problem has no solution"
    NO_PREDICTION = "the model's equations have no solution over the next interval"

    def __str__(self) -> str:
        return self.value
