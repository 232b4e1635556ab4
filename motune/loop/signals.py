"""Quantities that change during a run. A draw depends on the seed and the signal's name alone."""

from __future__ import annotations

import math
import zlib
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from motune.model.timing import SAME_TIME


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """Every candidate meets the same draws, and adding a signal leaves the others' draws as they were."""
    return np.random.default_rng([seed, zlib.crc32("/".join(purpose).encode())])


@dataclass(frozen=True)
class Signal:
    """A base value, moved through `points`, with noise added, and clipped."""

    value: float | None = None  # None: the case's own value
    between: tuple[float, float] | None = None  # the base is drawn once from this range
    points: tuple[tuple[float, float | None], ...] = ()  # (time, value); None is the base. Equal times make a step
    relative: bool = False  # the points are added to the base
    noise: float = 0.0
    hold: float | None = None  # None: one sample
    tau: float = 0.0  # of the first-order filter; `noise` is the filtered standard deviation
    min: float = -math.inf
    max: float = math.inf
    shifts: tuple[tuple[str, float], ...] = ()  # of the base, for one unit of each named standard normal draw
    log: bool = False  # the shifts, over the base, are those of its logarithm

    @property
    def random(self) -> bool:
        return bool(self.noise or self.between or self.shifts)

    @property
    def constant(self) -> bool:
        """Whether it keeps one value all through a run."""
        return not (self.points or self.noise)

    @property
    def fixed(self) -> float | None:
        """Its one value, if it has the same in every run."""
        return (
            None if self.value is None or self.random or not self.constant else min(max(self.value, self.min), self.max)
        )

    @property
    def changes(self) -> list[tuple[float, float]]:
        """When each scheduled step or ramp begins and ends."""
        return [(a[0], b[0]) for a, b in zip(self.points, self.points[1:], strict=False) if a[1] != b[1]]

    def last_change(self, duration: float) -> float:
        """When it last changes on schedule during a run; 0 if it never does."""
        return max((min(end, duration) for begin, end in self.changes if begin < duration), default=0.0)

    def draw(self, nominal: float, seed: int, kind: str, name: str, step: float, duration: float) -> Course:
        random = stream(seed, kind, name)
        base = random.uniform(*self.between) if self.between else nominal if self.value is None else self.value
        shift = sum(size * stream(seed, kind, source, "std").standard_normal() for source, size in self.shifts)
        base = base * math.exp(min(shift / base, 100)) if self.log and base else base + shift
        times = [time for time, _ in self.points] or [0.0]
        values = [base if v is None else v + base * self.relative for _, v in self.points] or [base]
        hold = self.hold or step
        noise = self.noise * random.standard_normal(int(duration / hold) + 2) if self.noise else np.zeros(1)
        if self.tau:
            memory = math.exp(-hold / self.tau)
            noise[0] = 0.0
            for k in range(1, len(noise)):
                noise[k] = memory * noise[k - 1] + math.sqrt(1 - memory**2) * noise[k]
        return Course(times, values, noise.tolist(), hold, self.min, self.max, 1e-9 * min(step, hold))


@dataclass(frozen=True, eq=False)
class Course:
    """One realisation of a signal: linear between its breaks."""

    times: list[float]
    values: list[float]
    noise: list[float]
    hold: float
    min: float
    max: float
    slack: float  # times this close are the same instant

    def at(self, time: float, *, before: bool = False, noisy: bool = True) -> float:
        """The value from `time` on, or with `before`, up to it."""
        side = time + (-self.slack if before else self.slack)
        after = bisect_left(self.times, side)
        if 0 < after < len(self.times):
            value = float(np.interp(time, self.times[after - 1 : after + 1], self.values[after - 1 : after + 1]))
        else:
            value = self.values[0 if after == 0 else -1]
        if noisy:
            value += self.noise[min(max(int(side / self.hold), 0), len(self.noise) - 1)]
        return float(min(max(value, self.min), self.max))

    def along(self, times: np.ndarray, before: np.ndarray) -> np.ndarray:
        """`at`, for many times at once."""
        side, knots, values = times + np.where(before, -self.slack, self.slack), np.array(self.times), self.values
        after = np.searchsorted(knots, side)
        (begin, first), (end, last) = (np.take([knots, values], i, axis=1, mode="clip") for i in (after - 1, after))
        share = np.clip((times - begin) / np.where(end > begin, end - begin, 1.0), 0, 1)
        noise = np.take(self.noise, (side / self.hold).astype(int), mode="clip")
        return np.clip(first + share * (last - first) + noise, self.min, self.max)

    def breaks(self, start: float, end: float) -> list[float]:
        """The times strictly inside an interval at which the value jumps or bends."""
        found = self.times[bisect_left(self.times, start + self.slack) : bisect_left(self.times, end - self.slack)]
        if len(self.noise) > 1:
            draws = range(math.ceil((start + self.slack) / self.hold), math.ceil((end - self.slack) / self.hold))
            found += [k * self.hold for k in draws]
        return found


@dataclass(frozen=True, eq=False)
class Delayed:
    """A course, `time` later. Before that it is at its `initial` value."""

    course: Course
    time: float
    initial: float

    def at(self, time: float, *, before: bool = False, noisy: bool = True) -> float:
        waiting = time - self.time < (self.course.slack if before else -self.course.slack)
        return self.initial if waiting else self.course.at(time - self.time, before=before, noisy=noisy)

    def along(self, times: np.ndarray, before: np.ndarray) -> np.ndarray:
        waiting = times - self.time < np.where(before, self.course.slack, -self.course.slack)
        return np.where(waiting, self.initial, self.course.along(times - self.time, before))

    def breaks(self, start: float, end: float) -> list[float]:
        inside = self.course.breaks(start - self.time, end - self.time)
        arrival = [0.0] * (start + self.course.slack < self.time < end - self.course.slack)
        return [each + self.time for each in (*arrival, *inside) if each >= 0]


@dataclass(frozen=True)
class Clock:
    """The time in steps."""

    step: float

    def at(self, time: float, *, before: bool = False) -> float:
        return round(time / self.step, 10) - 2 * SAME_TIME * before

    def along(self, times: np.ndarray, before: np.ndarray) -> np.ndarray:
        return np.round(times / self.step, 10) - 2 * SAME_TIME * before

    def breaks(self, start: float, end: float) -> list[float]:
        return []
