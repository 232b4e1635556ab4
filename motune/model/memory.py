"""A delay of a signal that depends on states, as further states.

In discrete time they are its earlier values, and a fraction of a step lies on the line between two of them. In
continuous time they are the coefficients m of the last θ of the signal w in Legendre polynomials:
θ·dm_i/dt = (2i + 1)·((−1)^i·w − Σ_j a_ij·m_j), with a_ij = 1 for j > i and (−1)^(i−j) otherwise, and w(t − θ) ≈ Σ m_i.
That is the Padé approximant [n−1/n] of exp(−θs); see Voelker, Kajić and Eliasmith, Legendre Memory Units (2019).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from motune.model.expression import Chain, Expression, Name, over, times, total
from motune.model.model import Memory, Model, Variable

ORDERS = 8, 32
ACCURACY = 0.01  # of the signal's swing


def remembering(
    model: Model, label: str, signal: Expression, time: Expression, steps: float
) -> tuple[Model, Expression]:
    """The model with the states that delay `signal` by `time`, which is this many `steps`; and the delayed signal."""
    count = math.ceil(steps - 1e-6) if model.discrete else int(np.clip(math.ceil(steps / 2) + 4, *ORDERS))
    states = [Name(f"{label} {i}") for i in range(count)]
    if model.discrete:
        held, newer = [signal, *states], max(count - steps, 0.0) * (count - steps > 1e-6)
        dynamics, levels = held[:-1], count
        delayed = total([times(1 - newer, held[-1]), times(newer, held[-2])]) if newer else held[-1]
    else:
        signs = ["".join("-" if j > i or (i - j) % 2 == 0 else "+" for j in range(count)) for i in range(count)]
        rates = [Chain((times((-1) ** i, signal), *states), each) for i, each in enumerate(signs)]
        dynamics, levels = [over(times(2 * i + 1, each), time) for i, each in enumerate(rates)], 1
        delayed = total(states)
    own = tuple(each.name for each in states)
    extended = replace(
        model,
        states=(*model.states, *(Variable(name, 0.0) for name in own)),
        dynamics={**model.dynamics, **dict(zip(own, dynamics, strict=True))},
        memories={**model.memories, label: Memory(signal, own[:levels], own[levels:], time)},
    )
    return extended, delayed


def shortest_period(order: int) -> float:
    """Of a sine that this many states delay to within `ACCURACY`, as a share of the dead time."""
    i, j = np.indices((order, order))
    a, b = (2 * i + 1) * np.where(j > i, 1, (-1.0) ** (i - j)), (2 * i[:, 0] + 1) * (-1.0) ** i[:, 0]
    turns = np.linspace(0.1, 3 * order, 300)
    errors = [abs(np.linalg.solve(1j * each * np.eye(order) + a, b).sum() - np.exp(-1j * each)) for each in turns]
    return 2 * math.pi / turns[np.argmax(np.greater(errors, ACCURACY)) - 1]


def inaccuracies(model: Model, columns: Mapping[str, np.ndarray]) -> Iterator[str]:
    """A notice for each delay whose last two coefficients show that this trajectory is too brisk for it."""
    for label, memory in model.memories.items():
        swing = memory.shape and np.ptp(sum(columns[name] for name in memory.level + memory.shape))
        rest = memory.shape and np.abs([columns[name] for name in memory.shape[-2:]]).sum(axis=0).max()
        if swing and rest > max(ACCURACY * swing, 1e-6 * np.abs(columns[memory.level[0]]).max()):
            yield (
                f"{label} is approximate, and here it may be off by {float(f'{100 * rest / swing:.1g}'):g} % of its "
                "swing. A shorter step gives it more states; a delay of an input is exact."
            )
