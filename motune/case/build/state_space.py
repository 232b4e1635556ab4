"""A state-space system's equations, put into a case's model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from motune.model.expression import Expression, Name, times, total
from motune.model.model import Model, Variable, is_helper, names

if TYPE_CHECKING:
    from motune.case.foreign.ports import Ports


def with_state_space(model: Model, ports: Ports) -> Model:
    """The outputs are what is measured, with any states that the case has equations of its own for."""
    (a, b, c, d), read = ports.system.matrices, [Name(name) for name in (*ports.states, *ports.inputs)]

    def rows(keys: list[str], matrix: np.ndarray) -> dict[str, Expression]:
        sums = (total(times(row[j], read[j]) for j in np.flatnonzero(row)) for row in matrix)
        return dict(zip(keys, sums, strict=True))

    start = np.zeros(len(a)) if ports.system.start is None else ports.system.start
    hidden = (Variable(name, float(x)) for name, x in zip(ports.states, start, strict=True) if is_helper(name))
    outputs = {name: each for name, each in rows(ports.outputs, np.hstack([c, d])).items() if name not in ports.states}
    return replace(
        model,
        states=(*model.states, *hidden),
        dynamics={**model.dynamics, **rows(ports.states, np.hstack([a, b]))},
        definitions={**model.definitions, **outputs},
        discrete=bool(ports.sample_time),
        outputs=(*(name for name in names(model.states) if name not in ports.states), *ports.outputs),
    )
