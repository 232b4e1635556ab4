"""A model's signals along a log, and their exact slopes in all that is unknown.

With A_k and B_k the slopes of piece k, those of the state obey S_(k+1) = A_k·S_k + B_k: a banded triangular system.
A dead time acts through the lengths of the pieces on both sides of each change that it delays.
"""

from __future__ import annotations

import io
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dtbtrs

from motune.identification.physical.log import Log, Pieces, pieces_of
from motune.identification.physical.stepper import BLOCK, Method, Stepper
from motune.identification.physical.system import System
from motune.model.buffered import Buffered


@dataclass(frozen=True)
class Mesh:
    method: Method
    parts: int = 1  # of each piece

    @property
    def shares(self) -> np.ndarray:
        """A stiff plant moves fastest just after a change."""
        return np.diff(np.linspace(0, 1, self.parts + 1) ** (1.5 if self.method == "implicit" else 1))


@dataclass(frozen=True, eq=False)
class Course:
    """One pass along a log. From where the equations fail, it holds NaN."""

    pieces: Pieces
    rows: np.ndarray  # as the stepper takes them
    states: np.ndarray  # at the start of each piece
    signals: np.ndarray  # at each row of the log


@dataclass(frozen=True, eq=False)
class Filtered:
    gains: np.ndarray  # for each row of the log
    squares: float  # of the innovations, each over its variance
    log_variances: float
    growth: float  # the logarithm of the largest factor by which the model alone magnifies an error of its state


class Predictor:
    """`start` is scaled as the system's states are, and `guessed` has a value for each of the log's guesses."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.stepper = lru_cache(None)(lambda method: Stepper(system, method))
        self._pieces = lru_cache(32)(self._cut)

    def _cut(self, log: Log, times: tuple[float, ...], mesh: Mesh, read_first: bool) -> Pieces:
        step = self.system.step if self.system.model.discrete else None
        return pieces_of(log, list(zip(self.system.delayed, times, strict=True)), mesh.shares, step, read_first)

    def _channels(self, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
        """For each piece and each entry of w, its row in the log; and each entry's source."""
        count, delayed = len(self.system.sources), self.system.delayed
        return pieces.rows[:, [0] * count + list(range(1, len(delayed) + 1))], np.r_[:count, delayed].astype(int)

    def prepared(
        self, log: Log, p: np.ndarray, guessed: np.ndarray, mesh: Mesh, first: bool
    ) -> tuple[Pieces, np.ndarray]:
        """The pieces, with p, w, length and reading for each."""
        pieces = self._pieces(log, tuple(np.fmax(self.system.dead_times(p)[0], 0)), mesh, first)
        sources = np.vstack([log.sources, log.before])
        for each, value in zip(log.guesses, guessed, strict=True):
            sources[each.row, each.source] = value
        readings = _at(pieces, np.nan_to_num(log.readings))
        parts = np.tile(p, (len(readings), 1)), sources[self._channels(pieces)], pieces.lengths[:, None], readings
        return pieces, np.hstack(parts)

    def arguments(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w and p."""
        count = len(self.system.fitted)
        return row[count : count + len(self.system.sources) + len(self.system.delayed)], row[:count]

    def course(
        self, pieces: Pieces, rows: np.ndarray, start: np.ndarray, mesh: Mesh, gains: np.ndarray | None
    ) -> Course:
        start = self.system.consistent(start, *self.arguments(rows[0]))
        width = len(start) * len(self.system.signals)
        rows = np.hstack([rows, np.zeros((len(rows), width)) if gains is None else _at(pieces, gains)])
        ends, signals = _marched(self.stepper(mesh.method).run, start, rows, len(start))
        return Course(pieces, rows, np.vstack([start, ends[:-1]]), signals[pieces.read])

    def filtered(
        self, pieces: Pieces, rows: np.ndarray, start: np.ndarray, mesh: Mesh, weights: np.ndarray, noises: np.ndarray
    ) -> Filtered:
        """`weights` has 1/σ for each reading. `noises` has the states' variances: at first, and added in unit time."""
        start = self.system.consistent(start, *self.arguments(rows[0]))
        rows = np.hstack([rows, _at(pieces, weights), np.outer(np.abs(pieces.lengths), noises[1])])
        deviation = np.sqrt(noises[0]) * np.cos(np.arange(len(start)))
        carried = np.concatenate([start, np.diag(noises[0]).ravel(), deviation / (np.linalg.norm(deviation) or 1)])
        _, gains, terms, growth = _marched(self.stepper(mesh.method).filter, carried, rows, 0)
        total, (squares, logs) = np.cumsum(growth), terms.sum(axis=0)
        return Filtered(gains[pieces.read], squares, logs, np.max(total - np.minimum.accumulate(total)))

    def slopes(self, log: Log, course: Course, mesh: Mesh, free: np.ndarray) -> np.ndarray:
        """For each row and signal: in p, in the starts of the `free` states, and in the log's guesses."""
        pieces, n, count = course.pieces, course.states.shape[1], len(self.system.fitted)
        rows, sources = self._channels(pieces)
        guessed = np.array([(each.row, each.source) for each in log.guesses], dtype=int).reshape(-1, 2).T
        stretch = pieces.stretch @ self.system.dead_times(course.rows[0, :count])[1]
        width = count + len(free) + len(log.guesses)
        state, found = np.zeros((n, width)), np.zeros((*course.signals.shape, width))
        state[free, count + np.arange(len(free))] = 1
        function, (i, j), band = self.stepper(mesh.method).slopes, np.indices((n, n)), np.zeros((BLOCK + 1, n, 2 * n))
        for first in range(0, len(rows), BLOCK):
            own = np.minimum(np.arange(first, first + BLOCK), len(rows) - 1)
            if not _called(function, course.states[own], course.rows[own]):
                return found * np.nan
            # A root's slope is infinite at one instant only, as when a tank starts to fill.
            slopes = np.nan_to_num(function.results[0], posinf=0, neginf=0).reshape(BLOCK, n + found.shape[1], -1)
            direct = np.zeros((*slopes.shape[:2], width))
            direct[..., :count] = slopes[..., n : n + count] + slopes[..., -1:] * stretch[own, None]
            acting = (rows[own, :, None] == guessed[0]) & (sources[:, None] == guessed[1])
            direct[..., count + len(free) :] = slopes[..., n + count : -1] @ acting
            states = np.concatenate([state[None], direct[:, :n]])
            if n and width:
                band[:-1, j, n + i - j] = -slopes[:, :n, :n]
                solved = dtbtrs(band.reshape(-1, 2 * n).T, states.reshape(-1, width), uplo="L", diag="U")[0]
                states = solved.reshape(states.shape)
            read = slice(*np.searchsorted(pieces.read, [first, first + BLOCK]))
            k, state = pieces.read[read] - first, states[-1]
            found[read] = slopes[k, n:, :n] @ states[k] + direct[k, n:]
        return found


def _at(pieces: Pieces, values: np.ndarray) -> np.ndarray:
    """Each row's values at the piece where it is read, and zeros between."""
    spread = np.zeros((len(pieces.lengths), values.shape[1]))
    spread[pieces.read] = values
    return spread


def _called(function: Buffered, *arguments: np.ndarray) -> bool:
    with suppress(RuntimeError), redirect_stderr(io.StringIO()):
        function(*arguments)
        return not function.failed
    return False


def _marched(function: Buffered, carried: np.ndarray, rows: np.ndarray, kept: int) -> list[np.ndarray]:
    """The results for each piece. Of what is carried from one to the next, only the first `kept` entries."""
    widths = [kept, *(each.size // BLOCK for each in function.results[1:])]
    found = [np.full((len(rows) + BLOCK, width), np.nan) for width in widths]
    for first in range(0, len(rows), BLOCK):
        own = np.minimum(np.arange(first, first + BLOCK), len(rows) - 1)  # the last piece has no length
        if not (np.isfinite(carried).all() and _called(function, carried, rows[own])):
            break
        for target, result in zip(found, function.results, strict=True):
            target[first : first + BLOCK] = result.reshape(BLOCK, -1)[:, : target.shape[1]]
        carried = function.results[0].reshape(BLOCK, -1)[-1].copy()
    return [each[: len(rows)] for each in found]
