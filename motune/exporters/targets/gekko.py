"""The export to GEKKO."""

from __future__ import annotations

from collections.abc import Iterator

from motune.exporters import languages
from motune.exporters.conventions import Convention, Row, running_terms
from motune.exporters.target import Target
from motune.model.expression import to_text
from motune.model.model import names
from motune.ocp.problem import Problem, Terms


def _gekko(problem: Problem, terms: Terms) -> Iterator[Row]:
    inputs = names(problem.model.inputs)
    for on, weight, _ in running_terms(problem, terms):
        yield "WSP" if on in terms.track and on not in inputs else "Minimize", on, problem.step * weight
    yield from [("Minimize, last time point", to_text(terms.final), 1.0)] if terms.final else []
    yield from (("DCOST", name, terms.moves.get(name, 0.0)) for name in inputs)


_CONVENTION = Convention(
    _gekko,
    "GEKKO sums over the time points, with no time step. Set IMODE 6, CV_TYPE 2, NODES 2, MV_DCOST_SLOPE 0, TR_INIT 0 "
    "and STATUS 1. At each time point it pairs the states with the input that led there.",
    states_at="end",
    algebraics_at="end",
)


TARGET = Target(_CONVENTION, languages.GEKKO, {"controller.py": "python/gekko.py"})
