"""The simulated plant with its integration compiled. The costs of a run are added up once it is over."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from motune.embedded.build import loaded
from motune.embedded.library import address
from motune.embedded.source import fixed_part
from motune.embedded.text import Text
from motune.loop.dynamics import Dynamics, Passed
from motune.loop.plant import Plant, Tally
from motune.model.explicit import DORMAND_PRINCE, ERROR
from motune.model.integrate import SAMPLES, Integrator
from motune.ocp.problem import Problem

_BATCH = 500  # steps whose costs are found together
_MOST_STEPS = 2000  # in an interval; a stiffer one is quicker with an implicit method


def _library(integrator: Integrator) -> Any:
    text, system = Text(), integrator.system()
    point, balance = [system[key] for key in "xzp"], system["alg"]
    text.define(SIZE=point[0].numel(), ALGEBRAICS=point[1].numel(), DATA=point[2].numel(), SAMPLES=SAMPLES)
    text.define(TOLERANCE=integrator.tolerance, MOST_STEPS=_MOST_STEPS)
    text.tables("double", TABLEAU=np.concatenate(DORMAND_PRINCE), ERROR_WEIGHTS=ERROR)
    text.function("rates", point, [ca.densify(system["ode"])])
    text.function("balance", point, [ca.densify(ca.horzcat(ca.jacobian(balance, point[1]), balance).T)])
    parts = ["#include <math.h>\ntypedef int position;", fixed_part("types"), fixed_part("algebra"), str(text)]
    return loaded({"plant.c": "\n".join([*parts, fixed_part("plant")])})


class CompiledIntegrator(Integrator):
    """An interval that the explicit method cannot finish is left to the usual ones."""

    def __init__(self, usual: Integrator) -> None:
        vars(self).update(vars(usual))
        self._integrate = _library(usual).integrate_each

    def quickly(self, start: np.ndarray, z: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        given, done = np.concatenate([start, z, data], axis=1), np.zeros(len(start), dtype=bool)
        found = np.zeros((len(start), SAMPLES, start.shape[1] + z.shape[1]))
        self._integrate(len(start), address(given), address(found), address(done))
        return found, done


@lru_cache(maxsize=8)
def _compiled(usual: Dynamics) -> Dynamics:
    dynamics = copy(usual)
    dynamics.integrator = CompiledIntegrator(usual.integrator)
    return dynamics


class CompiledPlant(Plant):
    """`advance` gives no tally: `tallies` gives all at once."""

    def configure(self, problem: Problem) -> None:
        if getattr(self, "sample", 0):
            return  # only weights and faults can have changed
        super().configure(problem)
        self.model = self.model if problem.model.discrete else _compiled(self.model)
        self._steps: list[tuple[np.ndarray, ...]] = []

    def advance(self, u: np.ndarray) -> Any:
        self._steps.append((self.x, self.z, u, u - self.u))
        self.note(u[None])
        x, z, steps = self.x[None], self.z[None], self.schedule([self.sample])
        for length, first, last in zip(steps.lengths.T, steps.first[0], steps.last[0], strict=True):
            passage = self.model.integrator.advance_each(x, z, u[None], self._v, first[None], length, last[None])
            x, z = passage.states[:, -1], passage.algebraics[:, -1]
        self.arrive(x[0], z[0], u)

    def tallies(self) -> Iterator[Tally]:
        for first in range(0, len(self._steps), _BATCH):
            x, z, u, moves = map(np.array, zip(*self._steps[first : first + _BATCH], strict=True))
            rows = self.model.passed(x, z, u, moves, self._v, self.schedule(range(first, first + len(x))))
            yield from map(self.tally, map(Passed, *rows), moves)
