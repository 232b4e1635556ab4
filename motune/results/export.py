"""A tuning, translated for another tool. Objective values are in the user's own sign."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from motune.results.front import Values
from motune.results.stored import Frozen, Result

MARK = "Exported by motune"  # in every exported file; a file without it is never replaced


class Cost(Frozen):
    """The weighted sum of the objectives and the regularization, collected term by term."""

    formula: str
    Q: dict[str, float]  # on the squared errors of tracked states, algebraics and definitions
    R: dict[str, float]  # on the squared errors of tracked inputs
    moves: dict[str, float]
    setpoints: dict[str, float]
    expressions: dict[str, str]  # the weighted `integral`, `final` and `value` terms
    penalties: dict[str, tuple[float, float]]  # by constraint: the price of its violation, and of the square of that
    objectives: dict[str, str]  # the formula of each
    step: float | None
    intervals: int | None


class TargetWeight(Frozen):
    """One number to enter in the target: where it goes, and the signal or expression that it weighs."""

    setting: str
    on: str
    value: float


class NodeSum(Frozen):
    """Where the target's plain sum over nodes lands, judged by the true objectives over one horizon."""

    rule: str
    values: Values
    exact: Values  # where the true cost lands
    miss: tuple[float | None, ...]  # (values − exact) / |exact|; None where the exact value is zero


class Export(Result):
    COMMAND = "export"

    origin: str = MARK
    target: str
    weights: Values
    values: Values | None  # what the weights promise in open loop
    point: str | None = None
    variables: dict[str, float] = {}
    cost: Cost
    convention: str
    target_weights: tuple[TargetWeight, ...]
    node_sum: NodeSum | None = None
    failed: bool = False  # the controller's problem could not be solved from the case's start
    holds_loop: bool = Field(default=False, exclude=True)  # the files are the whole controller, from the readings on
    contents: dict[str, Any] = Field(default={}, exclude=True, repr=False)  # by name: text, or an FMU's bytes
