"""A plant whose signals are a simulator's.

An ordinary `Plant` judges them. In its model they are states that run along straight lines between the simulator's
values; a signal that jumps with an input is a parameter, held at its value at the end of each substep.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from motune.errors import InputError, Mistake
from motune.files.table.times import SECONDS, time_unit
from motune.loop.plant import Miss, Plant, Tally
from motune.loop.scenario import Scenario
from motune.loop.signals import Signal
from motune.loop.simulator.link import Link, Simulator
from motune.loop.simulator.wiring import Wiring
from motune.model.expression import ZERO, Name
from motune.model.model import Variable, is_helper, names
from motune.ocp.problem import Problem

_IDLE = "(idle)"  # without a state, a model would be static


class Simulated(Plant):
    """Raises InputError where the names do not fit, and SimulatorFailed. `close` ends the simulator."""

    _judge: Plant | None = None  # until a function has shown what it returns

    def __init__(
        self,
        simulator: Simulator,
        problem: Problem,
        scenario: Scenario,
        seed: int,
        steps: int,
        sensors: Collection[str],
    ) -> None:
        super().__init__(problem, scenario, seed, steps)
        self.simulator, self._seed, self._sensors, self._stated = simulator, seed, sensors, problem.model
        self._start = dict(zip(problem.model.signals, super().signals(self.u).tolist(), strict=True))
        self._link = Link(simulator)
        try:
            described = self._link.call("describe")
            self._wiring = wiring = Wiring(simulator, described["roles"], problem.model, scenario)
            self._clock_unit = simulator.time_units[1] or described.get("time_unit")
            self._pace = _pace(simulator.time_units[0], self._clock_unit)
            values = self._told(0.0, self.u) | self._start
            given = {wiring.spelt[name]: values[name] for name in (*wiring.fed, *wiring.once, *wiring.started)}
            first = self._link.call("start", given, [wiring.spelt[name] for name in wiring.wanted])
            self._first = self._start if first is None else self._start | self._received(first)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def _told(self, time: float, u: np.ndarray) -> dict[str, float]:
        changed = {name: each.at(time) for name, each in self.parameters.items()}
        inputs = dict(zip(names(self._stated.inputs), u.tolist(), strict=True))
        return self._stated.with_parameters(changed).parameter_values() | inputs

    def _received(self, answer: Mapping[str, float]) -> dict[str, float]:
        wiring = self._wiring
        found = {name: answer[wiring.spelt[name]] for name in wiring.wanted if wiring.spelt[name] in answer}
        for name in (name for name, value in found.items() if not math.isfinite(value)):
            raise self._link.failure(f"gave {'NaN' if math.isnan(found[name]) else 'infinity'} for {name}")
        if self._judge is None:
            wiring.check(found, self._problem, self._sensors)
            self._appoint_judge(found, self._start if self.simulator.function else self._start | found)
        elif changed := sorted(found.keys() ^ self._carriers.keys()):
            raise self._link.failure(f"returns {changed[0]} in some steps only. Return the same names in all")
        return found

    def _appoint_judge(self, given: Collection[str], start: Mapping[str, float]) -> None:
        self.unknown, self._at = tuple(self._wiring.unknown(given)), start
        self._held = [name for name in given if self._stated.reads_input(Name(name))]
        self._carriers = {name: name if name in self._held else f"{name} (change)" for name in given}
        plant = {**self.scenario.plant, **dict.fromkeys(self._carriers.values(), Signal())}
        scenario = replace(self.scenario, plant=plant, initial={})
        self._judge = Plant(self._as_judged(self._problem), scenario, self._seed, self.steps)

    def _as_judged(self, problem: Problem) -> Problem:
        problem, start = problem.scaled().bounds_as_constraints(self._carriers), self._at
        model, scales = problem.model, self.model.signal_scales
        lines = {name: Name(carrier) for name, carrier in self._carriers.items() if name != carrier}
        absent = [name for name in names((*model.states, *model.algebraics)) if name not in self._carriers]
        values = {name: start[name] for name in (*absent, *self._held)} | {each.name: 0.0 for each in lines.values()}
        model = replace(
            model.with_parameters(values),
            states=(*(Variable(name, start[name], scale=scales[name]) for name in lines), Variable(_IDLE, 0, scale=1)),
            inputs=tuple(replace(each, initial=start[each.name]) for each in model.inputs),
            dynamics={**lines, _IDLE: ZERO},
            definitions={name: each for name, each in model.definitions.items() if name not in self._carriers},
            algebraics=(),
            equations={},
            memories={},
        )
        return replace(problem, model=model)

    def configure(self, problem: Problem) -> None:
        super().configure(problem)
        self._problem = problem
        if self._judge:
            self._judge.configure(self._as_judged(problem))

    def signals(self, u: np.ndarray) -> np.ndarray:
        """Those that are `unknown` stay at their start."""
        if not (judge := self._judge):
            return super().signals(u)
        found = dict(zip(judge.model.problem.model.signals, judge.signals(u), strict=True))
        found |= {name: judge.parameters[name].at(self.sample * self.step) for name in self._held}
        return np.array([self._start[n] if n in self.unknown else found[n] for n in self._stated.signals])

    def revised(self, row: np.ndarray) -> np.ndarray:
        return self._opening

    def ending(self) -> tuple[np.ndarray, list[Miss]]:
        assert self._judge
        return self._judge.ending()

    def advance(self, u: np.ndarray) -> Tally:
        count, spelt = self.simulator.substeps, self._wiring.spelt
        length = self.step / count
        for i in range(self.sample * count, (self.sample + 1) * count):
            told = self._told(time := i * length, u)
            fed = {spelt[name]: told[name] for name in self._wiring.fed}
            found = self._received(self._link.call("step", time * self._pace, length * self._pace, fed))
            assert self._judge
            for name, carrier in self._carriers.items():
                is_value = name == carrier or self._stated.discrete
                course = self._judge.parameters[carrier]
                course.times.extend([time, time])
                course.values.extend(
                    [course.values[-1], found[name] if is_value else (found[name] - self._at[name]) / length]
                )
            self._at = {**self._at, **found}
        assert self._judge
        self._opening, tally = self.signals(u), self._judge.advance(u)
        self._judge.x[:-1] = [found[name] for name in self._carriers if name not in self._held]
        self.u, self.sample = u, self.sample + 1
        return tally

    def notices(self) -> Iterator[str]:
        """What a user should know of the match, once the first step is made."""
        label, model, scales = self.simulator.label, self._stated, self.model.signal_scales
        yield f"the plant is {label}, whose signals are judged on straight lines between its values"
        for name in self._carriers:
            if abs(self._first[name] - self._start[name]) > 1e-3 * scales[name]:
                yield f"{label} starts with {name} = {self._first[name]:.6g}, and the case with {self._start[name]:.6g}"
        bounded = [n for n, each in model.by_name.items() if math.isfinite(each.min) or math.isfinite(each.max)]
        if unjudged := [name for name in bounded if name in self.unknown and not is_helper(name)]:
            yield f"the bounds of {', '.join(unjudged[:8])} are not judged, since {label} does not give these signals"
        if idle := self._wiring.idle_inputs():
            yield f"{label} keeps its own values of the inputs {', '.join(idle[:8])}, which the case does not name"
        own = self.simulator.time_units[0]
        if not self.simulator.function and not self._clock_unit and time_unit(own) not in (None, "s"):
            yield f'{label} states no unit of time, and is taken to count in {own}. Else set plant.time_unit = "s"'


def _pace(own: str, other: str | None) -> float:
    """The simulator's time for one unit of the case's."""
    if not own or not other or own == other:
        return 1.0
    mine, theirs = (SECONDS.get(time_unit(each) or "") for each in (own, other))
    if not mine or not theirs:
        remedy = f"Use {', '.join(SECONDS)}, or set plant.time_unit to the case's"
        raise InputError(
            Mistake("plant.time_unit", f"the simulator counts in '{other}', the case in '{own}'. {remedy}")
        )
    return mine / theirs
