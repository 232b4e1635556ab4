"""What is wrong with one signal of a run: it runs away, swings or stays off, beyond what its drivers explain."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from motune.loop.metrics import Watched
from motune.loop.shapes import FEWEST, is_periodic, reversals, turns, unexplained
from motune.model.model import Variable
from motune.results.validation import Verdict


class Finding(NamedTuple):
    verdict: Verdict
    text: str
    about: str | None = None  # the signal or path constraint, where a cause can be looked for
    approaching: bool = False  # an offset that is still shrinking


class Behaviour:
    def __init__(self, name: str, values: np.ndarray, seen: Watched, scale: float) -> None:
        self.name, self.values, self.seen, self.scale, self.band = name, values, seen, scale, seen.bands[name]
        self.tail, self.late = seen.tail(values), seen.late(values)
        self.windows = _windows(self.tail)
        self.drift = seen.drift(name, values)
        self.spans = [float(np.ptp(each)) for each in self.windows]
        self.drivers = [seen.tail(each) for each in seen.motion.drivers if np.ptp(seen.tail(each))]

    def _found(self, verdict: Verdict, text: str, approaching: bool = False) -> list[Finding]:
        return [Finding(verdict, text, self.name, approaching)]

    def _grows(self, factor: float) -> bool:
        spans = self.spans
        return bool(spans) and spans[3] > max(factor * spans[2], self.band) and spans[2] > factor * spans[1]

    def _outgrows_drivers(self) -> bool:
        """Following a reference that speeds up or swings ever wider is no runaway."""
        if self.name in self.seen.outputs and self.spans[3] > 10 * self.band and self._grows(1.5):
            return True  # it does not follow
        spans = ([np.ptp(each) for each in _windows(driver)] for driver in self.drivers)
        return all(self.spans[3] * each[1] >= 2 * self.spans[1] * each[3] for each in spans)

    @cached_property
    def _own(self) -> np.ndarray:
        """The last three quarters, without their response to the drivers."""
        return unexplained(self.tail, self.drivers)

    def _runs_away(self) -> bool:
        """It keeps going one way, and is not slowing down."""
        if self.drift and self.drift.relentless and not self.seen.changing:
            return True
        changes = [each[-1] - each[0] for each in self.windows[1:]]
        one_way = abs(sum(changes)) > 0.8 * sum(self.spans[1:])
        return self._grows(1.2 if self.seen.sustained else 0.98) and one_way

    def _swings_out(self) -> bool:
        growing = self._grows(1.5 if self.seen.sustained else 1.1) and self.spans[3] > 3 * self.spans[0]
        return growing and reversals(self.tail, self.band) >= 2 and self._outgrows_drivers()

    def _oscillation(self) -> list[Finding]:
        if not self.windows:
            return []
        if self.drivers:
            return self._own_oscillation()
        if self.seen.sustained:
            periodic = self.seen.noisy and np.ptp(self.late) > 2 * self.band and is_periodic(self.late)
            text = f"{self.name} swings regularly, by {np.ptp(self.late):.3g}"
            return self._found("oscillating", text) if periodic else []
        lasting = reversals(self.late, self.band) >= 2 or reversals(np.concatenate(self.windows[1:]), self.band) >= 3
        if lasting and self.spans[3] > self.band:
            return self._found("oscillating", f"{self.name} still swings by {self.spans[3]:.3g} at the end")
        return []

    def _own_oscillation(self) -> list[Finding]:
        """It turns far more often than its drivers do, or much of it is a regular swing that they do not explain."""
        own, allowed = self._own, max(turns(each[-len(self.late) :]) for each in self.drivers)
        swing = float(np.ptp(own[-len(self.windows[3]) :]))
        restless = reversals(self.late, self.band) > 3 * allowed + 2
        periodic = is_periodic(own) or is_periodic(own[-len(self.late) :])
        regular = periodic and swing > 2 * self.band and (restless or own.std() > 0.25 * self.late.std())
        if regular or (restless and swing > self.band and not self.seen.noisy):
            return self._found("oscillating", f"{self.name} swings by {swing:.3g}, beyond what it has to follow")
        return []

    def as_output(self) -> list[Finding]:
        name, error, setpoint = self.name, self.tail, abs(self.seen.columns[f"setpoint.{self.name}"][-1])
        end = abs(error[-1])
        leaves = bool(self.windows) and end > max(abs(self.windows[1][0]), abs(error[0]))
        if (self._runs_away() and leaves and self._outgrows_drivers()) or self._swings_out():
            text = f"{name} moves ever further from its set point, and is {end:.3g} off at the end"
            return self._found("diverged", text)
        if end > self.band and not self.drivers and self._collapsed(setpoint):
            text = f"{name} collapses: it leaves its set point ever faster, and ends {end:.3g} off"
            return self._found("diverged", text)
        if swinging := self._oscillation():
            return swinging
        if self.drift and abs(self.drift.end) > self.band:
            return self._found("offset", f"{name} ends {abs(self.drift.end):.3g} off its set point, and still drifts")
        if self.seen.sustained:
            return self._lasting_error()
        if end <= self.band:
            return []
        last = error[-max(len(error) // 10, 2) :]
        moving = len(error) < 3 or np.ptp(last) > 0.1 * self.band
        text = f"{name} ends {end:.3g} off its set point{', and still moving' if moving else ''}"
        return self._found("offset", text, approaching=bool(moving and end < abs(last[0])))

    def _lasting_error(self) -> list[Finding]:
        late, motion = self.late, self.seen.motion
        mean, spread = late.mean(), late.std()
        one_sided = all(part.mean() * mean > 0 for part in np.array_split(late, min(4, len(late))))
        # Over several swings of a driver, the response to it averages out, and must not hide an offset.
        averaged = any(reversals(each[-len(late) :], 0.2 * np.ptp(each)) >= 4 for each in self.drivers)
        clear = abs(mean) > max(self._own.std(), 0.3 * spread) if averaged else one_sided and abs(mean) > spread
        if clear and abs(mean) > self.band:
            text = f"{self.name} is off by {abs(mean):.3g} on average, with a spread of {spread:.3g}"
            return self._found("offset", text)
        reference = motion.references.get(self.name)
        if self.drivers and reference is not None and np.ptp(self.seen.late(reference)) > motion.pushes[self.name]:
            noise = self._own[-len(late) :] if self.seen.noisy else np.zeros(1)
            stairs = np.median(np.abs(np.diff(reference))) / 2  # no plant follows a held signal more closely
            if (usual := float(np.median(np.abs(late - noise)))) > max(self.band + stairs, noise.std()):
                return self._found("offset", f"{self.name} misses its moving reference, typically by {usual:.3g}")
        return []

    def _collapsed(self, setpoint: float) -> bool:
        """A runaway that a physical limit has stopped: it lingered near the set point, then fell far away."""
        distance = np.abs(self.tail)
        if not setpoint or distance[-1] < max(0.5 * setpoint, 5 * distance[0]) or distance[-1] < 0.9 * distance.max():
            return False
        early, half, most = (int(np.argmax(distance > share * distance[-1])) for share in (0.1, 0.5, 0.9))
        return early > 2 * max(half - early, 1) and early > most - half

    def as_input(self, variable: Variable) -> list[Finding]:
        """An input with a bound close ahead cannot run away; if the bound is not enough, the outputs will tell."""
        moved = self.tail[-1] - self.tail[0]
        room = variable.max - self.tail[-1] if moved > 0 else self.tail[-1] - variable.min
        far = room > abs(moved) > 0.05 * self.scale
        loose = variable.max - variable.min > 3 * np.ptp(self.tail)
        # An input may rightly follow a ramp.
        following = self.drivers or (self.seen.changing and not self.seen.noisy)
        away = self._grows(2.0) and self._outgrows_drivers() and bool(self.drivers) if following else self._runs_away()
        if (away and far) or (self._swings_out() and loose):
            return self._found("diverged", f"the input {self.name} runs away, and has reached {self.tail[-1]:.4g}")
        return self._oscillation()

    def as_state(self) -> list[Finding]:
        """A state that no objective tracks may rightly drift, as a position or a clock does, but not ever faster."""
        if self._grows(2.0) and np.abs(self.tail[-1] - self.tail[0]) > 10 * self.scale and self._outgrows_drivers():
            text = f"the state {self.name} grows ever faster, and has reached {self.tail[-1]:.4g}"
            return self._found("diverged", text)
        return [] if self.seen.outputs else self._oscillation()


def _windows(values: np.ndarray) -> list[np.ndarray]:
    """Four of equal length that share their ends; the first is left to the transient."""
    length = (len(values) - 1) // 4
    ends = len(values) - length * np.arange(4)[::-1]
    return [values[end - length - 1 : end] for end in ends] if len(values) >= FEWEST else []
