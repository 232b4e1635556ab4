"""What every result says of its case."""

from __future__ import annotations

import math
import platform
from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from motune.case.case import Case
from motune.model.model import names
from motune.ocp.problem import Problem
from motune.results.stored import OperatingPoint, Signal
from motune.version import __version__


def heading(
    case: Case, problem: Problem, options: Mapping[str, Any], point: OperatingPoint | None = None
) -> dict[str, Any]:
    """The fields that every result has."""
    return {
        "title": case.title,
        "case": case.source,
        "fingerprint": case.fingerprint,
        "versions": {
            "motune": __version__,
            "casadi": casadi.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "options": dict(options),
        "time_unit": case.file.time_unit,
        "objectives": problem.objective_names,
        "units": [each.unit for each in problem.objectives],
        "maximize": [each.maximize for each in problem.objectives],
        "operating_point": point,
    }


def described_signals(problem: Problem) -> list[Signal]:
    model, limits = problem.model, problem.limits()
    groups = zip(("state", "algebraic", "input", "variable"), model.groups, strict=True)
    kinds = {each.name: kind for kind, group in groups for each in group}
    return [
        Signal.model_validate(
            {
                side: each
                for side, each in zip(("min", "max"), limits.get(name, ()), strict=False)
                if math.isfinite(each)
            }
            | {"name": name, "kind": kinds.get(name, "definition"), "unit": model.unit(name)}
            | {"setpoint": problem.setpoints.get(name), "tracked": name in problem.tracked}
        )
        for name in [*model.shown, *names(model.variables)]
    ]
