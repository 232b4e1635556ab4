"""A run's verdict in plain words. Inputs are watched as well as outputs, since a runaway may show only there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from motune.loop.metrics import Watched, final_violations, violations
from motune.loop.shapes import FEWEST, is_periodic, reversals
from motune.loop.simulate import Trace
from motune.model.model import Variable, names
from motune.results.validation import with_output_disturbances

VERDICTS = ("diverged", "solver failed", "constraint violated", "oscillating", "offset", "settled")  # worst first
_ALIKE = 3  # findings of one kind that are spelt out

Finding = tuple[str, str]


def judge(trace: Trace, seen: Watched | None) -> list[Finding]:
    """All findings, the worst first. The first is the verdict."""
    found = list(_mishaps(trace))
    if seen and not trace.blew_up:
        problem = trace.experiment.plant
        inputs, outputs = names(problem.model.inputs), seen.outputs
        for name in dict.fromkeys([*outputs, *inputs, *names(problem.model.states)]):
            values = seen.errors[name] if name in outputs else seen.columns[name]
            signal = _Signal(name, values, seen, trace.scales[name])
            if not np.isfinite(values).all():
                found.append(("diverged", f"{name} became undefined"))
            elif name in outputs:
                found += signal.as_output()
            else:
                found += signal.as_input(problem.model.by_name[name]) if name in inputs else signal.as_state()
        found += [] if inputs else _wrong_estimates(trace, seen)
    if not found and seen:
        spreads = ", ".join(f"{name} ± {seen.late(seen.errors[name]).std():.3g}" for name in seen.outputs[:4])
        calm = (
            "no output is off its set point, and no input swings or runs away"
            if seen.outputs
            else "nothing swings or runs away"
        )
        found.append(("settled", f"the spread stays bounded{spreads and ': '}{spreads}" if seen.sustained else calm))
    return [each for verdict in VERDICTS for each in [each for each in found if each[0] == verdict][:_ALIKE]]


def _wrong_estimates(trace: Trace, seen: Watched) -> Iterator[Finding]:
    """Without a controller, the estimates are what a run is about."""
    columns = with_output_disturbances(seen.columns)
    for name in names(trace.experiment.plant.model.states):
        error = np.abs(columns.get(f"estimate.{name}", seen.columns[name]) - seen.columns[name])
        last = error[-max(len(error) // 10, 1) :].mean()
        if not last <= max(0.1 * error.max(), 0.05 * trace.scales[name]):
            yield "offset", f"the estimate of {name} ends {last:.3g} off its true value"


def _mishaps(trace: Trace) -> Iterator[Finding]:
    step = trace.experiment.plant.step
    if trace.blew_up:
        yield "diverged", f"at time {len(trace.tallies) * step:g}, {trace.blew_up}"
    if trace.gave_up:
        yield "solver failed", f"the run stopped at time {len(trace.tallies) * step:g}: {trace.gave_up}"
    elif trace.failed:
        first = trace.first_failure
        yield "solver failed", f"{len(trace.failed)} step(s) failed, first at time {trace.failed[0] * step:g}: {first}"
    for name, (amount, counts) in violations(trace).items():
        if counts:
            yield "constraint violated", f"{name} is violated by up to {amount:.3g}"
    ended = len(trace.tallies) >= trace.experiment.plant.timing.intervals
    for name, amount in final_violations(trace, len(trace.tallies), 1e-2).items() if ended else ():
        if amount:
            yield "constraint violated", f"the final constraint {name} is still missed by {amount:.3g} at the run's end"


class _Signal:
    def __init__(self, name: str, values: np.ndarray, seen: Watched, scale: float) -> None:
        self.name, self.values, self.seen, self.scale, self.band = name, values, seen, scale, seen.bands[name]
        self.tail, self.late = seen.tail(values), seen.late(values)
        # Four windows of equal length that share their ends; the first is left to the transient.
        length = (len(self.tail) - 1) // 4
        ends = len(self.tail) - length * np.arange(4)[::-1]
        self.windows = [self.tail[end - length - 1 : end] for end in ends] if len(self.tail) >= FEWEST else []
        self.drift = seen.drift(name, values)
        self.spans = [float(np.ptp(each)) for each in self.windows]

    def _grows(self, factor: float) -> bool:
        spans = self.spans
        return bool(spans) and spans[3] > max(factor * spans[2], self.band) and spans[2] > factor * spans[1]

    def _runs_away(self) -> bool:
        """It keeps going one way, and is not slowing down."""
        if self.drift and self.drift.relentless and not self.seen.changing:
            return True
        changes = [each[-1] - each[0] for each in self.windows[1:]]
        one_way = abs(sum(changes)) > 0.8 * sum(self.spans[1:])
        return self._grows(1.2 if self.seen.sustained else 0.98) and one_way

    def _swings_out(self) -> bool:
        growing = self._grows(1.5 if self.seen.sustained else 1.1) and self.spans[3] > 3 * self.spans[0]
        return growing and reversals(self.tail, self.band) >= 2

    def _oscillation(self) -> list[Finding]:
        if not self.windows:
            return []
        if self.seen.sustained:
            periodic = self.seen.noisy and np.ptp(self.late) > 2 * self.band and is_periodic(self.late)
            return [("oscillating", f"{self.name} swings regularly, by {np.ptp(self.late):.3g}")] if periodic else []
        lasting = reversals(self.late, self.band) >= 2 or reversals(np.concatenate(self.windows[1:]), self.band) >= 3
        if lasting and self.spans[3] > self.band:
            return [("oscillating", f"{self.name} still swings by {self.spans[3]:.3g} at the end")]
        return []

    def as_output(self) -> list[Finding]:
        error, setpoint = self.tail, abs(self.seen.columns[f"setpoint.{self.name}"][-1])
        leaves = bool(self.windows) and abs(error[-1]) > max(abs(self.windows[1][0]), abs(error[0]))
        if (self._runs_away() and leaves) or self._swings_out():
            return [
                (
                    "diverged",
                    f"{self.name} moves ever further from its set point, and is {abs(error[-1]):.3g} off at the end",
                )
            ]
        if self._collapsed(setpoint):
            return [
                (
                    "diverged",
                    f"{self.name} collapses: it leaves its set point ever faster, and ends {abs(error[-1]):.3g} off",
                )
            ]
        if swinging := self._oscillation():
            return swinging
        if self.drift and abs(self.drift.end) > self.band:
            return [("offset", f"{self.name} ends {abs(self.drift.end):.3g} off its set point, and still drifts")]
        if self.seen.sustained:
            mean, spread = self.late.mean(), self.late.std()
            one_sided = all(part.mean() * mean > 0 for part in np.array_split(self.late, min(4, len(self.late))))
            if one_sided and abs(mean) > max(self.band, spread):
                return [("offset", f"{self.name} is off by {abs(mean):.3g} on average, with a spread of {spread:.3g}")]
            return []
        if abs(error[-1]) <= self.band:
            return []
        moving = (
            ", and still moving"
            if len(error) < 3 or np.ptp(error[-max(len(error) // 10, 2) :]) > 0.1 * self.band
            else ""
        )
        return [("offset", f"{self.name} ends {abs(error[-1]):.3g} off its set point{moving}")]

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
        scheduled = self.seen.changing and not self.seen.noisy  # an input may rightly follow a ramp
        if (self._runs_away() and far and not scheduled) or (self._swings_out() and loose):
            return [("diverged", f"the input {self.name} runs away, and has reached {self.tail[-1]:.4g}")]
        return self._oscillation()

    def as_state(self) -> list[Finding]:
        """A state that no objective tracks may rightly drift, as a position or a clock does, but not ever faster."""
        if self._grows(2.0) and np.abs(self.tail[-1] - self.tail[0]) > 10 * self.scale:
            return [("diverged", f"the state {self.name} grows ever faster, and has reached {self.tail[-1]:.4g}")]
        return [] if self.seen.outputs else self._oscillation()
