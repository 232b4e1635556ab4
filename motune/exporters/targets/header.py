"""A C header with the cost and the limits, for a controller that has its own model."""

from __future__ import annotations

from collections.abc import Iterator

from motune.exporters import languages
from motune.exporters.blueprint import Blueprint, Results
from motune.exporters.target import Target
from motune.model.corners import CORNERS, calls_of
from motune.model.expression import ZERO, Name, to_text
from motune.model.timing import split_by_moment


def _results(blueprint: Blueprint) -> Results:
    """Weighted already, and with every corner as the case writes it."""
    terms = blueprint.terms
    return {
        "tracked": [Name(name) for name in terms.track],
        "constraints": [each.constraint.expression for each in blueprint.limits],
        "integral": [terms.integral or ZERO],
        "late": [split_by_moment(blueprint.model, terms.integral or ZERO)[1]] * blueprint.problem.sums_over_nodes,
        "final": [terms.final or ZERO],
    }


def _notices(blueprint: Blueprint) -> Iterator[str]:
    if blueprint.slacks:
        corners = ", ".join(map(to_text, calls_of(blueprint.model, blueprint.problem.expressions, CORNERS)))
        yield (
            f"The header only evaluates {corners}. A smooth solver needs a slack variable for such a corner, "
            "which the casadi export has."
        )


TARGET = Target(language=languages.C, templates={"controller.h": "controller.h"}, results=_results, notices=_notices)
