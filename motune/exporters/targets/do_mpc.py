"""The export to do-mpc."""

from __future__ import annotations

from collections.abc import Iterator

from motune.exporters import languages
from motune.exporters.conventions import Convention, Row, running_terms
from motune.exporters.python_loop import python_loop
from motune.exporters.target import Target
from motune.model.expression import to_text
from motune.model.model import names
from motune.ocp.problem import Problem, Terms


def _do_mpc(problem: Problem, terms: Terms) -> Iterator[Row]:
    running = list(running_terms(problem, terms))
    yield from (("lterm", on, problem.step * weight) for on, weight, _ in running)
    yield from (("mterm", on, share * problem.step * weight) for on, weight, share in running if share)
    yield from [("mterm", to_text(terms.final), 1.0)] if terms.final else []
    yield from (("set_rterm", name, terms.moves.get(name, 0.0)) for name in names(problem.model.inputs))


_CONVENTION = Convention(
    _do_mpc,
    "do-mpc sums lterm over the nodes 0..N-1, with no time step and no 1/2, and adds mterm at node N. set_rterm acts "
    "on scaled inputs: multiply its weight by the square of the input's scaling.",
    algebraics_at="end",
)


TARGET = Target(
    _CONVENTION, languages.CASADI, {"controller.py": "python/do_mpc.py"}, loop=python_loop("do-mpc", ("nmpc", "linear"))
)
