"""The likely cause of a finding, and a setting that helps."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from motune.errors import SolveError
from motune.loop.assemble import Assembly
from motune.loop.controllers.obstacles import limits_reached
from motune.loop.estimable import estimable
from motune.loop.metrics import Watched, margins, violations
from motune.loop.simulate import Trace
from motune.model.model import is_helper, names


class Causes:
    """Each method gives the likeliest cause first. All look at the later half of the run."""

    def __init__(self, trace: Trace, seen: Watched) -> None:
        self.trace, self.seen, self.scenario = trace, seen, trace.experiment.scenario
        self.phase = trace.experiment.phases()[-1]
        self.problem = self.phase.applied(trace.experiment.plant)
        self.late = len(seen.late(np.arange(len(trace.rows))))

    def of_violation(self, constraint: str, swinging: bool) -> Iterator[str]:
        first = [each for each in self.trace.tallies[0].misses if each.constraint.name == constraint]
        if any(each.amount >= violations(self.trace)[constraint][0] for each in first):
            yield "That is in the first sample: start further inside the limit"
        if self.phase.controller.traits.endless:
            yield 'lqg holds no constraint: set controller.kind = "nmpc"'
        if swinging:
            yield from self._ridden_limit(constraint)
        if any(each.priced for each in self.problem.constraints if each.name == constraint):
            yield "Its penalty makes that worth the price: raise it"
        yield from self._saturation()
        yield from self._mismatch()
        if self.scenario.noisy:
            yield "Noise carries the plant across: move the limit inwards by that much"

    def of_swing(self) -> Iterator[str]:
        yield from self._ridden_limit()
        wrong = " and ".join(self._wrong_parameters)
        if wrong or self.phase.controller.model or self.trace.experiment.simulator:
            moves = self._weighing("moves")
            remedy = f"raise the weight on {moves[0]}" if moves else "add a moves term"
            yield f"The tuning is too sharp for the model's error{wrong and ' in '}{wrong}: {remedy}"
        yield from self._short_sight()

    def of_runaway(self) -> Iterator[str]:
        yield from self._saturation()
        yield from self.of_swing() if self._wrong_parameters else self._short_sight()

    def of_offset(self, output: str, approaching: bool) -> Iterator[str]:
        for name in self._active(0.2):
            yield f"The limit '{name}' holds it back: ease that limit, or move the set point within it"
        yield from self._saturation()
        sharper = f"raise the weight on {(self._weighing('track', output) or ['its error'])[0]}"
        if approaching:
            yield f"It is still on its way: {sharper}, or lengthen the scenario's duration"
        absorbed = self._absorbs_constant_errors(output)
        yield from self._mismatch(absorbed=absorbed)
        if output in self.seen.motion.references and self.seen.changing:
            moving = [output, *self.scenario.measured]
            signals = {**self.scenario.plant, **self.scenario.setpoints}
            if any(n in signals and signals[n].changes and n not in self.scenario.preview for n in moving):
                yield "The controller does not see the reference ahead: set preview = true in the scenario"
            yield f"The tuning is too gentle for this reference: {sharper}"
        tracks_inputs = set(self.problem.tracked) & set(names(self.problem.model.inputs))
        if tracks_inputs and not self.phase.controller.needs_target:
            yield "The inputs' set points may not fit it: set controller.target = true"
        if absorbed and self._wrong_parameters:
            yield f"The estimated disturbance has not caught up: raise its std, {sharper}, or lengthen the duration"
        yield f"Other terms of the cost outweigh its error: {sharper}"

    def _weighing(self, term: str, signal: str | None = None) -> list[str]:
        """The objectives that have such a term."""
        found = {each.name: getattr(each.terms, term) for each in self.problem.objectives}
        return [name for name, terms in found.items() if (signal in terms if signal else terms)]

    def _active(self, share: float) -> dict[str, float]:
        """The inequalities that the plant touches for a share of the time, with how far each one's expression moves."""
        found = {}
        for constraint, (_, values, _) in margins(self.trace):
            touching = values[-self.late :] > -0.005 * np.ptp(values)
            if not constraint.equality and not constraint.priced and touching.mean() > share and touching.sum() > 1:
                found[constraint.name] = float(np.ptp(values))
        return found

    def _ridden_limit(self, only: str | None = None) -> Iterator[str]:
        """A limit that is held at any price overrules the weights, so a higher one on moves does not calm it."""
        weights = np.array(self.phase.weights)
        costs = np.array([each.costs for each in self.trace.tallies]) @ weights / weights.sum()
        written = {each.name for each in self.problem.constraints}
        for name, span in self._active(0.05).items():
            if span and only in (None, name):
                price = f"quadratic_penalty = {float(f'{50 * np.ptp(costs) / span**2:.1g}'):g}"
                setting = f"set constraints.{name}.{price}" if name in written else f"make it a constraint with {price}"
                estimate = self._estimate
                yield (
                    f"The inputs chatter because the plant rides on the limit '{name}', and each small crossing is "
                    f"undone at any price: {setting}, which allows a small violation{estimate and ', or '}{estimate}"
                )

    def _saturation(self) -> Iterator[str]:
        believed = self._assembly.belief.model.inputs if self._assembly else ()  # their limits may be tighter
        for each in (*self.problem.scaled().model.inputs, *believed):
            if each.name in self.phase.actuators:
                yield f"The actuator {each.name} is out of action: the other inputs do not make up for it"
            elif each.reserve is None:
                for limit in limits_reached(each, self.seen.columns[each.name][-self.late - 1 :]):
                    yield f"The controller runs out of room, with {limit}: widen that limit"

    @cached_property
    def _wrong_parameters(self) -> dict[str, float]:
        """Those in which plant and model differ, unknown to the controller, and by how much."""
        experiment, scenario = self.trace.experiment, self.scenario
        believed = experiment.controlled.model.with_parameters(scenario.model).parameter_values()
        true, found = experiment.plant.model.parameter_values(), {}
        for name in dict.fromkeys([*scenario.plant, *scenario.model]):
            if name in (*scenario.measured, *self.phase.estimator.parameters) or name not in believed.keys() & true:
                continue
            error = self.seen.columns.get(f"plant.{name}", np.full(1, true[name]))[-self.late :] - believed[name]
            noise = scenario.plant[name].noise if name in scenario.plant else 0.0
            if (size := float(np.sqrt(np.mean(error**2)))) > max(1.5 * noise, 1e-9 * abs(believed[name])):
                found[name] = size
        return found

    @cached_property
    def _assembly(self) -> Assembly | None:
        """None if the last phase cannot be built, which then ended the run."""
        with suppress(SolveError, np.linalg.LinAlgError):
            return Assembly(self.trace.experiment.started(), self.phase)
        return None

    @property
    def _mistaken(self) -> Assembly | None:
        """The assembly, if it works with the case's own equations and wrong parameters in them."""
        return self._assembly if not self.phase.controller.model and self._wrong_parameters else None

    @cached_property
    def _estimate(self) -> str:
        if not (assembly := self._mistaken):
            return ""
        wrong = self._wrong_parameters
        settings = [f"estimator.parameters.{name} = {wrong[name] / 5:.1g}" for name in estimable(assembly, wrong)]
        kind = ['estimator.kind = "ekf"'] * (self.phase.estimator.kind in ("none", "dmc"))
        return f"set {' and '.join(settings + kind)}" if settings else ""

    def _absorbs_constant_errors(self, output: str) -> bool:
        """With the disturbances that the case states, or those that a model of inputs and outputs gets by default."""
        if not self._assembly or not self._assembly.traits.weighs_noise:
            return False
        design, measured = self._assembly.belief.design, self.scenario.measurements
        disturbances = len(design.output_disturbances) + len(design.input_disturbances)
        return output in measured and disturbances >= len(measured) and not self.seen.changing

    def _mismatch(self, *, absorbed: bool = False) -> Iterator[str]:
        if not absorbed and (assembly := self._mistaken):
            lacking = len(assembly.belief.estimated) < len(assembly.belief.sensors)
            other = "estimate one disturbance for each measured output" if lacking else "correct the model"
            remedies = ", or ".join(filter(None, [self._estimate, other]))
            yield f"The model has another {' and '.join(self._wrong_parameters)} than the plant: {remedies}"
        if self.trace.experiment.simulator and not self._estimates_disturbances():
            yield "The simulator may differ from the model: estimate one disturbance for each measured output"
        for name, sensor in self.scenario.measurements.items():
            if sensor.bias:
                yield f"The sensor {name} has a bias, which no tuning removes: correct measurements.{name}.bias"

    def _estimates_disturbances(self) -> bool:
        estimated = (name.removeprefix("estimate.") for name in self.seen.columns if name.startswith("estimate."))
        return any(name not in self.problem.model.dynamics for name in estimated if not is_helper(name))

    def _short_sight(self) -> Iterator[str]:
        settings = self.phase.controller
        if self.problem.tracked and settings.terminal == "none" and not settings.traits.endless:
            yield 'The horizon may be too short: raise controller.intervals, or set controller.terminal = "riccati"'
