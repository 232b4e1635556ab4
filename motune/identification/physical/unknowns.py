"""All that a fit estimates, as one vector: the parameters, and then each log's start and guessed inputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from motune.identification.physical.log import Log
from motune.identification.physical.system import CLOCK, System
from motune.model.model import column, names

_VAGUE = 10.0  # sizes: how far an unmeasured start is expected to lie from the case's. It only settles what is open


@dataclass(frozen=True, eq=False)
class Place:
    """Where one log's own unknowns stand."""

    start: np.ndarray  # scaled, as the case and the log's first readings have it
    free: np.ndarray  # the states that are estimated
    states: slice
    guesses: slice


class Unknowns:
    def __init__(
        self, system: System, logs: Sequence[Log], bounds: Mapping[str, tuple[float, float]], known: Collection[str]
    ) -> None:
        """A log with a known start has the `known` states at the case's initial values."""
        model, self.count = system.model, len(system.fitted)
        values, states = model.parameter_values(), names(model.states)
        rows = [(values[name], np.inf, *bounds.get(name, (-np.inf, np.inf))) for name in system.fitted]
        self.places = []
        for log in logs:
            given = {*(known if log.known_start else ()), CLOCK}
            free = np.array([i for i, name in enumerate(states) if name not in given], dtype=int)
            firsts = {
                name: each[seen][0]
                for name, each, seen in zip(system.signals, log.readings.T, log.seen.T, strict=True)
                if name in states and name not in given and seen.any()
            }
            # A limit on a state binds the controller and not the log, but a level or a concentration is never negative.
            lower = [
                0.0 if each.min == 0 and not _negative(system, log, each.name) else -np.inf for each in model.states
            ]
            firsts = {name: max(value, lower[states.index(name)]) for name, value in firsts.items()}
            started = model.starting_at(firsts | {CLOCK: log.time[log.first] / system.step})
            start = column((*started.states, *started.algebraics), "initial") / system.scale
            first, middle = len(rows), len(rows) + len(free)
            rows += [(max(start[i], lower[i]), _VAGUE, lower[i], np.inf) for i in free]
            rows += [(each.value, each.spread, -np.inf, np.inf) for each in log.guesses]
            self.places.append(Place(start, free, slice(first, middle), slice(middle, len(rows))))
        self.guess, self.width, self.lower, self.upper = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
        self.guess = np.clip(self.guess, self.lower, self.upper)
        self.sizes = np.where(np.isfinite(self.width), self.width / _VAGUE, np.abs(self.guess))
        self.dead = np.flatnonzero([name in system.in_dead_times for name in system.fitted])
        self.stepped = np.flatnonzero([name in system.stepped for name in system.fitted])
        if system.model.discrete:
            whole = system.step * np.ceil(self.guess[self.stepped] / system.step - 1e-6)
            self.guess[self.stepped] = np.minimum(whole, self.upper[self.stepped])
        self.signed, self.by_ratio = np.zeros((2, len(rows)), dtype=bool)
        self._classify(system, logs[0])

    def _classify(self, system: System, log: Log) -> None:
        """A parameter by which the model divides is `signed`: it never crosses zero. Most are searched `by_ratio`."""
        p, w = self.guess[: self.count], log.sources[0, [*range(len(system.sources)), *system.delayed]]
        y = self.places[0].start + 0.01 * np.cos(np.arange(len(system.scale))) ** 2
        for i, name in enumerate(system.fitted):
            zeroed = np.where(np.arange(self.count) == i, 0.0, p)
            self.signed[i] = p[i] != 0 and system.is_defined(y, w, p) and not system.is_defined(y, w, zeroed)
            additive = name in system.in_exponents or i in self.dead or -np.inf < self.lower[i] < 0 < self.upper[i]
            self.by_ratio[i] = self.signed[i] or (p[i] != 0 and not additive)
            if self.signed[i] or i in self.dead:
                side = self.lower if p[i] >= 0 else self.upper
                side[i] = side[i] if side[i] * (p[i] or 1) > 0 else 0.0
            if i in self.dead:
                self.sizes[i] = max(self.sizes[i], log.interval)

    def start(self, values: np.ndarray, place: Place) -> np.ndarray:
        start = place.start.copy()
        start[place.free] = values[place.states]
        return start


def _negative(system: System, log: Log, name: str) -> bool:
    """Whether the log's first readings show the state below zero."""
    if name not in system.signals:
        return False
    readings = log.readings[log.seen[:, system.signals.index(name)], system.signals.index(name)]
    return bool(readings.size and readings[0] < -0.1 * np.ptp(readings))
