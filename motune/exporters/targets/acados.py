"""The export to acados."""

from __future__ import annotations

from collections.abc import Iterator

from motune.exporters import languages
from motune.exporters.conventions import Convention, Row, running_terms
from motune.exporters.python_loop import python_loop
from motune.exporters.stagewise import is_least_squares
from motune.exporters.target import Target
from motune.model.expression import to_text
from motune.ocp.problem import Problem, Terms


def _acados(problem: Problem, terms: Terms) -> Iterator[Row]:
    running, count = list(running_terms(problem, terms)), len(terms.track)
    yield from (("W", on, 2 * weight) for on, weight, _ in running[:count])
    yield from (("W", f"move({name})", 2 * weight / problem.step) for name, weight in terms.moves.items())
    yield from (("W_e", on, 2 * share * problem.step * weight) for on, weight, share in running[:count] if share)
    for on, _, share in running[count:]:
        yield "cost_expr_ext_cost", on, 1.0
        yield from [("cost_expr_ext_cost_e", on, share * problem.step)] if share else []
    yield from [("cost_expr_ext_cost_e", to_text(terms.final), 1.0)] if terms.final else []


_CONVENTION = Convention(
    _acados,
    "acados' least-squares cost has a factor 1/2, and its default cost_scaling multiplies each stage, but not the last "
    "node, by the time step. A move needs the previous input as a state. An external cost has no 1/2.",
)


TARGET = Target(
    _CONVENTION,
    languages.CASADI,
    {"controller.py": "python/acados.py"},
    extras=lambda blueprint: {"least_squares": is_least_squares(blueprint.problem)},
    loop=python_loop("acados", ("nmpc", "linear", "rti")),
)
