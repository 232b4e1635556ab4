"""A model as a fit sees it: ẏ = f(y, w, p) and signals h(y, w, p), with y the scaled states and algebraics.

p holds the fitted parameters, and w the logged sources followed by their delayed copies. Time is one more state.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.model.equations import Equations
from motune.model.expression import ONE, ZERO, Call, Expression, Name, Number, children, minus, product, times, total
from motune.model.model import SAMPLE, Model, Variable, column, names
from motune.model.roots import Roots

CLOCK = "(clock)"


class System:
    def __init__(
        self, model: Model, fitted: Sequence[str], sources: Sequence[str], signals: Sequence[str], step: float
    ) -> None:
        """`model` has scales. `sources` are inputs and parameters; other inputs stay at their initial values."""
        self.fitted, self.sources, self.signals, self.step = list(fitted), list(sources), list(signals), step
        delays = {name: each for name, each in model.delays.items() if each.signal in sources}
        self.delayed = [self.sources.index(each.signal) for each in delays.values()]
        self.in_dead_times = model.depends_on(
            *(e.time for e in delays.values()), *(e.time for e in model.memories.values())
        )
        self.model = model = _with_clock(_with_open_memories(model.holding(delays), fitted, step), step)
        self.in_exponents = model.depends_on(*_exponents(model))
        # A dead time has no slope where it only decides which row's value is taken.
        smooth = model.depends_on(*model.dynamics.values(), *model.equations.values())
        passed = [each.time for name, each in delays.items() if name in smooth and not model.discrete]
        self.stepped = set(fitted) & model.depends_on(*(each.time for each in delays.values()))
        self.stepped -= smooth | model.depends_on(*passed)
        self.feeds_through = not set(sources).isdisjoint(set().union(*(model.reads(Name(each)) for each in signals)))

        driven = [*sources, *delays]
        free = [*fitted, *(name for name in driven if name in model.parameters)]
        self.equations = equations = Equations(model.rewritten(Roots(model).guarded), free)
        self.count = len(model.states)
        self.scale = column((*model.states, *model.algebraics), "scale")
        y, w, p = ca.SX.sym("y", len(self.scale)), ca.SX.sym("w", len(driven)), ca.SX.sym("p", len(fitted))
        given = model.initial_values() | dict(zip([*driven, *fitted], w.elements() + p.elements(), strict=True))
        groups = names(model.inputs), names(model.variables), free
        arguments = ca.vertsplit(y * self.scale, [0, self.count, len(self.scale)])
        arguments += [ca.vertcat(ca.SX(0, 1), *(given[name] for name in group)) for group in groups]
        rows = ca.vertcat(equations.f / self.scale[: self.count], equations.g / equations.row_sizes(equations.g))
        lags = equations.vector(each.time for each in delays.values())
        rows, outputs, lags = equations.function(rows, equations.signals(signals), lags)(*arguments)
        self.rates = ca.Function("rates", [y, w, p], [rows])
        self.outputs = ca.Function("outputs", [y, w, p], [outputs])
        self._arguments = Buffered(ca.Function("arguments", [y, w, p], [ca.densify(each) for each in arguments]))
        self._times = Buffered(ca.Function("times", [p], [lags, ca.densify(ca.jacobian(lags, p).T)]))
        slopes = ca.densify(ca.jacobian(ca.vertcat(rows, outputs), y).T)
        self._slopes = Buffered(ca.Function("slopes", [y, w, p], [slopes, ca.densify(rows)]))

    def dead_times(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their slopes in p."""
        lags, slopes = self._times(p)
        return lags.copy(), slopes.reshape(len(lags), len(p)).copy()

    def consistent(self, y: np.ndarray, w: np.ndarray, p: np.ndarray) -> np.ndarray:
        """With the algebraics solved for, from afar if need be."""
        z = self.equations.algebraics(*(each.copy() for each in self._arguments(y, w, p)))
        return np.append(y[: self.count], z / self.scale[self.count :])

    def slopes(self, y: np.ndarray, w: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the rates and of the signals in the states, with the algebraics following."""
        n, m = self.count, len(y)
        full = np.nan_to_num(self._slopes(y, w, p)[0].reshape(m + len(self.signals), m), posinf=0, neginf=0)
        reduced = full[:, :n] - full[:, n:] @ np.linalg.pinv(full[n:m, n:]) @ full[n:m, :n] if m > n else full
        return reduced[:n], reduced[m:]

    def is_defined(self, y: np.ndarray, w: np.ndarray, p: np.ndarray) -> bool:
        return all(np.isfinite(each).all() for each in self._slopes(y, w, p))


def _with_clock(model: Model, step: float) -> Model:
    if SAMPLE not in model.parameters:
        return model
    rate = total([Name(CLOCK), Number(1.0)]) if model.discrete else Number(1 / step)
    states, dynamics = (*model.states, Variable(CLOCK, 0.0, scale=1.0)), {**model.dynamics, CLOCK: rate}
    return replace(model, states=states, dynamics=dynamics).with_definitions({SAMPLE: Name(CLOCK)})


def _with_open_memories(model: Model, fitted: Sequence[str], step: float) -> Model:
    """In discrete time a delayed state is one of its earlier values. Keep more, and let the dead time choose."""
    for label, memory in model.memories.items() if model.discrete else ():
        if model.depends_on(memory.time).isdisjoint(fitted):
            continue
        first = model.by_name[memory.level[0]]
        added = [replace(first, name=f"{label} {i}") for i in range(len(memory.level), 2 * len(memory.level) + 10)]
        level = (*memory.level, *names(added))
        held, back = [memory.signal, *map(Name, level)], times(1 / step, memory.time)
        shares = (Call("min", (Call("max", (minus(back, Number(i - 1e-9)), ZERO)), ONE)) for i in range(len(level)))
        delayed = total([held[0], *map(product, shares, map(minus, held[1:], held))])
        model = replace(
            model.with_definitions({label: delayed}),
            states=(*model.states, *added),
            dynamics={**model.dynamics, **dict(zip(level, held, strict=False))},
            memories={**model.memories, label: replace(memory, level=level)},
        )
    return model


def _exponents(model: Model) -> Iterator[Expression]:
    parts = model.parameters, model.definitions, model.dynamics, model.equations
    pending = [each for part in parts for each in part.values()]
    for node in pending:
        pending += children(node)
        if isinstance(node, Call) and node.function in ("exp", "pow"):
            yield node.arguments[-1]
