"""A log, and its division into pieces over which everything that drives the model is constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motune.model.timing import SAME_TIME

_MOST_FILLING = 20  # times the rows: the pieces into which long intervals may be cut


@dataclass(frozen=True)
class Guess:
    """An input's value that the log does not tell. It is estimated with the rest."""

    row: int  # -1: before the log begins
    source: int
    value: float
    spread: float


@dataclass(frozen=True, eq=False)
class Log:
    """One run of the plant. In discrete time the rows lie a whole number of steps apart."""

    time: np.ndarray
    sources: np.ndarray  # a column for each input and measured parameter, held from its row to the next
    readings: np.ndarray  # a column for each signal; NaN where it was not read
    before: np.ndarray  # the sources before the first row, which dead times still deliver
    guesses: tuple[Guess, ...] = ()
    known_start: bool = False
    first: int = 0  # the row at which the model starts. Those before it only tell what dead times will deliver

    @cached_property
    def interval(self) -> float:
        return float(np.median(np.diff(self.time)))

    @cached_property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.readings)

    @cached_property
    def changes(self) -> list[np.ndarray]:
        """For each source, the rows at which it may take a new value."""
        changed = np.diff(self.sources, axis=0, prepend=np.nan) != 0
        for each in self.guesses:
            changed[max(each.row, 0) : each.row + 2, each.source] = True
        return [np.flatnonzero(each) for each in changed.T]


@dataclass(frozen=True, eq=False)
class Pieces:
    lengths: np.ndarray
    stretch: np.ndarray  # d length / d dead time, a column for each delay
    rows: np.ndarray  # whose value acts: a column for the sources as they are, and then one for each delay
    read: np.ndarray  # for each row of the log, the piece at whose start it was read


def pieces_of(
    log: Log, delays: list[tuple[int, float]], shares: np.ndarray, step: float | None, read_first: bool
) -> Pieces:
    """`delays` are (source, dead time). Each piece is cut into `shares`. Only a discrete model has a `step`.

    With `read_first`, a row's signals were read just before its inputs were applied.
    """
    time, slack = log.time, 1e3 * SAME_TIME * (step or log.interval)
    longest = step or max(log.interval, (time[-1] - time[0]) / (_MOST_FILLING * len(time)))
    counts = np.append(np.maximum(np.round(np.diff(time) / longest), 1), 1).astype(int)
    row = np.repeat(np.arange(len(time)), counts)
    within = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = time[row] + within * (np.diff(time, append=time[-1]) / counts)[row]
    # Events are ordered by their keys, so that an arrival at the time of a row falls on the right side of its reading.
    events = [(time, time - 2 * slack)] * read_first + [(starts, starts)]
    arrivals = [time[log.changes[source]] + late for source, late in delays]
    if not step:
        events += [(each[each < time[-1] + slack], each[each < time[-1] + slack] - slack) for each in arrivals]
    kind = np.repeat(np.arange(len(events)), [len(each) for each, _ in events]) - read_first - 1
    at, keys = (np.concatenate(part) for part in zip(*events, strict=True))
    order = np.argsort(keys, kind="stable")
    at, keys, kind = at[order], keys[order], kind[order]
    rows = [np.searchsorted(time, keys, "right") - 1]
    for (source, _), each in zip(delays, arrivals, strict=True):
        rows.append(np.append(-1, log.changes[source])[np.searchsorted(each - slack, keys, "right")])
    moves = (kind[:, None] == np.arange(len(delays))).astype(float)
    at, moves = np.maximum(at, time[log.first]), moves * (at >= time[log.first])[:, None]
    stretch = np.diff(moves, axis=0, append=moves[-1:])
    read = np.flatnonzero(kind == -2) if read_first else np.flatnonzero(kind == -1)[within == 0]
    return Pieces(
        np.outer(np.diff(at, append=at[-1]), shares).ravel(),
        (stretch[:, None] * shares[:, None]).reshape(len(at) * len(shares), -1),
        np.repeat(np.column_stack(rows), len(shares), axis=0),
        read * len(shares),
    )
