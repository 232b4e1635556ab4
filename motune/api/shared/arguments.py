"""Arguments that several verbs take."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from motune import limits
from motune.case import schema
from motune.case.case import Case
from motune.errors import InputError, Mistake, one_of, suggest, whole_number
from motune.kinds import METHODS
from motune.model.tokens import ExpressionError, plain_signs
from motune.ocp.problem import Problem
from motune.pareto.scalarize import default_points, point_count

CaseLike = Case | str | Path | Mapping[str, Any]


Weights = str | Sequence[float] | Mapping[str, float] | np.ndarray


def normalized_weights(weights: Weights, objectives: Sequence[str]) -> tuple[float, ...]:
    """One weight for each objective, summing to 1, from a list, a dict by name, or text such as "0.3, 0.7"."""
    example = ",".join(["1"] * len(objectives))

    def refusal(cause: str) -> InputError:
        return InputError(
            Mistake("--weights", f"{cause}. Give one weight for each of {', '.join(objectives)}, as in {example}")
        )

    parts: Any = weights
    if isinstance(weights, str):
        try:
            text = plain_signs(weights).strip().strip("[]()").strip()
        except ExpressionError:
            text = weights
        parts = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", re.sub(r"\s*=\s*", "=", text))
        if ";" in text:  # then a comma can only be a decimal one
            parts = [part.replace(",", ".") for part in parts]
        if all("=" in part for part in parts):
            parts = dict(part.rsplit("=", 1) for part in parts)
    if isinstance(parts, Mapping):
        if strangers := [name for name in parts if name not in objectives]:
            raise refusal(f"'{strangers[0]}' is not an objective. {suggest(strangers[0], objectives).rstrip('.')}")
        parts = [parts[name] for name in objectives if name in parts]
    try:
        values = [float(part) for part in parts]
    except (TypeError, ValueError, OverflowError):
        raise refusal(f"{weights!r} is not a list of numbers") from None
    if len(values) != len(objectives):
        comma = (
            " (write decimals with a point)"
            if isinstance(weights, str) and len(values) > len(objectives) and "." not in weights
            else ""
        )
        raise refusal(f"there are {len(values)} weights for {len(objectives)} objectives{comma}")
    if not all(0 <= each < math.inf for each in values) or not 0 < sum(values) < math.inf:
        raise refusal("weights must be finite, not negative, and not all zero")
    return tuple(each / sum(values) for each in values)


def several_weights(weights: Any, objectives: Sequence[str]) -> list[tuple[float, ...]]:
    """One set of weights, or a list of them."""
    single = (
        isinstance(weights, str | Mapping)
        or not hasattr(weights, "__len__")
        or (len(weights) and np.ndim(weights[0]) == 0 and not isinstance(weights[0], str | Mapping))
    )
    return list(dict.fromkeys(normalized_weights(each, objectives) for each in ([weights] if single else weights)))


def front_options(
    case: Case,
    problem: Problem,
    table: schema.Front,
    methods: Any,
    points: int | None,
    starts: int | None,
    usual: Sequence[str],
) -> dict[str, Any]:
    count = len(problem.objectives)
    if count < 2:
        raise InputError(Mistake("objectives", "a front needs two or more objectives. Add them", file=case.source))
    if not (problem.model.inputs or problem.model.variables):
        raise InputError(Mistake("inputs", "there is nothing to decide. Add [inputs] or [variables]", file=case.source))
    asked = [methods] if isinstance(methods, str) else methods or table.methods or usual
    chosen = [one_of("--method", name, list(METHODS)) for each in asked for name in each.split(",")]
    points = whole_number(
        "--points", table.points or default_points(count) if points is None else points, 2, limits.FRONT_POINTS
    )
    if point_count(count, points) > limits.FRONT_POINTS:
        message = (
            f"{points} along an edge make {point_count(count, points):,} points, "
            f"past the limit of {limits.FRONT_POINTS:,}"
        )
        raise InputError(Mistake("--points", f"{message}. Use fewer"))
    starts = table.starts if starts is None else whole_number("--starts", starts, 1, 1000)
    return {"methods": list(dict.fromkeys(chosen)), "points": points, "starts": starts}
