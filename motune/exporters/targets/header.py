"""A C header with the cost and the limits, for a controller that has its own model."""

from __future__ import annotations

from collections.abc import Iterator

from motune.exporters import languages
from motune.exporters.blueprint import Blueprint, Results, weighted_results
from motune.exporters.target import Target
from motune.model.corners import CORNERS, calls_of
from motune.model.expression import to_text


def _results(blueprint: Blueprint) -> Results:
    return weighted_results(blueprint) | {"dynamics": [], "algebraic": []}


def _notices(blueprint: Blueprint) -> Iterator[str]:
    if blueprint.slacks:
        corners = ", ".join(map(to_text, calls_of(blueprint.model, blueprint.problem.expressions, CORNERS)))
        yield (
            f"The header only evaluates {corners}. A smooth solver needs a slack variable for such a corner, "
            "which the casadi export has."
        )


TARGET = Target(language=languages.C, templates={"controller.h": "controller.h"}, results=_results, notices=_notices)
