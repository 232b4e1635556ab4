"""A problem's identity in stored results.

Stored fingerprints must stay valid in later versions, so this spells out what counts instead of hashing objects, and
leaves out whatever has its default. Titles, units, comments, scales and scenarios do not count.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from motune.model.expression import ZERO, Call, Chain, Name, Number, to_text
from motune.model.timing import split_by_moment
from motune.ocp.problem import Problem

_IGNORED = ("unit", "definition_units", "scale")


def fingerprint(problem: Problem, *more: Any) -> str:
    return hashlib.sha256(json.dumps(_plain([problem, *more]), sort_keys=True).encode()).hexdigest()[:16]


def mixes_moments(problem: Problem) -> bool:
    """Whether a term or a limit reads an input together with a state, so that it matters which state that is.

    The first release took the state at the step's end. Its fingerprint of such a problem must not pass for today's.
    """
    if not problem.horizon:
        return False
    read = [each.expression for each in problem.bounds_as_constraints().constraints if not each.final]
    if problem.sums_over_nodes:
        integrands = problem.integrands(dict.fromkeys(problem.tracked, ZERO))
        read += [split_by_moment(problem.model, each)[0] for each in integrands]
    return any(problem.model.reads_input(each) and problem.model.reads_state(each) for each in read)


def _plain(value: Any) -> Any:
    if isinstance(value, Number | Name | Call | Chain):
        return to_text(value)
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if not hasattr(value, "__dataclass_fields__"):
        return value
    defaults = {f.name: f.default if f.default_factory is MISSING else f.default_factory() for f in fields(value)}
    return {
        name: _plain(getattr(value, name))
        for name, default in defaults.items()
        if name not in _IGNORED and getattr(value, name) != default
    }
