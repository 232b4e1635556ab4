"""Gain and delay margins of a stable linear loop s⁺ = A·s + B·d, w = C·s, where d is added to the inputs w.

With T(z) = C_j·(zI − A)⁻¹·B_j, putting q(z) into the path of input j adds the poles at which (q − 1)·T = 1. So a factor
k brings a pole to the unit circle where T is real, at k = 1 + 1/T. A delay of n steps leaves the loop stable if
L·z⁻ⁿ, with L = T / (1 + T), winds round 1 as often as L does, which only the arcs with |L| > 1 can change.
Åström and Murray, Feedback Systems, chapter "Frequency Domain Analysis".
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

FACTORS = 1e-3, 1e4  # beyond these there is said to be no limit
_MOST_STEPS = 100_000
_NEUTRAL = 3e-5  # a pole this near the circle neither grows nor decays, as far as differences can tell


class Response:
    """T on a circle just outside the unit one, so that a mode which stays put, such as a total, does not count."""

    def __init__(self, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
        from scipy.linalg import schur

        self._triangle, basis = schur(a, output="complex")
        self._b, self._c, poles = basis.conj().T @ b, c @ basis, np.diag(self._triangle)
        outside = np.abs(poles) - 1
        self.growth = float(outside.max()) if outside.max() > _NEUTRAL else 0.0  # in each step
        neutral = np.abs(outside[np.abs(outside) <= _NEUTRAL])
        self._radius = 1 + (max(10 * neutral.max(), 1e-5) if neutral.size else 1e-9)
        # A lightly damped pole is a narrow peak, which an even grid would step over.
        light = poles[(np.abs(poles) > 0.9) & (poles.imag > 0)]
        peaks = np.angle(light)[:, None] + np.outer(self._radius - np.abs(light), np.tan(np.linspace(-1.5, 1.5, 41)))
        even = np.linspace(0, np.pi, 1000 + 10 * len(a))
        self._grid = np.unique(np.clip([*even, *np.geomspace(1e-7, 0.3, 700), *peaks.ravel()], 0, np.pi))

    def at(self, j: int, angles: np.ndarray) -> np.ndarray:
        z, upper = self._radius * np.exp(1j * angles), self._triangle
        solved = np.zeros((len(upper), len(z)), dtype=complex)
        for i in reversed(range(len(upper))):
            solved[i] = (self._b[i, j] + upper[i, i + 1 :] @ solved[i + 1 :]) / (z - upper[i, i])
        return self._c[j] @ solved

    def size(self, j: int) -> float:
        return float(np.abs(self.at(j, self._grid)).max())

    def _crossings(self, j: int, level: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The angles at which a function of T changes its sign."""
        positive = level(self.at(j, self._grid)) > 0
        cells = np.flatnonzero(positive[1:] != positive[:-1])
        low, high = self._grid[cells], self._grid[cells + 1]
        for _ in range(30):
            middle = (low + high) / 2
            before = (level(self.at(j, middle)) > 0) == positive[cells]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return (low + high) / 2

    def gains(self, j: int) -> tuple[float | None, float | None]:
        real = self.at(j, np.append(self._crossings(j, np.imag), [0, np.pi])).real
        factors = 1 + 1 / real[real != 0]
        lower, higher = factors[(factors > FACTORS[0]) & (factors < 1)], factors[(factors > 1) & (factors < FACTORS[1])]
        return float(lower.max()) if lower.size else None, float(higher.min()) if higher.size else None

    def delay(self, j: int) -> int | None:
        """The most steps up to which every delay leaves the loop stable."""
        edges, steps = self._crossings(j, lambda t: -0.5 - t.real), np.arange(_MOST_STEPS + 1)  # there |L| = 1
        t = self.at(j, np.append(edges, [0, np.pi]))
        leaving = (t[-2].real < -0.5) == (np.arange(len(edges)) % 2 == 0)
        # Each end of an arc counts its whole turns, twice for the mirror image. An arc through −1 has its own.
        turns = np.zeros(len(steps))
        for angle, phase, leaves in zip(edges, np.angle(t / (1 + t)), leaving, strict=False):
            turns += (2 if leaves else -2) * np.floor((phase - angle * steps) / (2 * math.pi))
        if t[-1].real < -0.5:
            turns -= steps
        unstable = np.flatnonzero(turns != turns[0])
        return int(unstable[0]) - 1 if unstable.size else None
