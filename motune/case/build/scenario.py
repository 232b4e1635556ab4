"""The scenarios of a case with their settings and events. The whole schedule is checked here, before any run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from motune import limits
from motune.case import schema
from motune.case.attachments import Attachments
from motune.case.build.model import check_bounds, limit_fields
from motune.case.build.problem import build_constraints, check_moves
from motune.case.build.signal import build_signal, correlated
from motune.case.scope import Scope
from motune.errors import suggest
from motune.loop.metrics import metric_mistake
from motune.loop.scenario import Event, Fault, Scenario, phases
from motune.loop.settings import ControllerSettings, EstimatorSettings, Sensor
from motune.model.expression import Number
from motune.ocp.problem import Problem

_FIXED_FOR_A_RUN = {"controller": ("model", "delay", "weights"), "estimator": ("initial",)}


class Scenarios:
    def __init__(self, file: schema.CaseFile, problem: Problem, files: Attachments, scope: Scope) -> None:
        self.file, self.problem, self.files, self.scope = file, problem, files, scope
        self.controller = ControllerSettings().overridden(self._controller("controller", file.controller))
        self.estimator = EstimatorSettings().overridden(self._estimator("estimator", file.estimator))
        self._sensors = self._measurements("measurements", file.measurements)
        if problem.model.outputs and not file.measurements:
            self._sensors = dict.fromkeys(problem.model.outputs, Sensor())
        self._required = self._requirements("requirements", file.requirements)

    @property
    def plain(self) -> Scenario:
        return Scenario("", measurements=self._sensors, controller=self.controller, estimator=self.estimator)

    def all(self) -> dict[str, Scenario]:
        tables = self.file.scenarios or {"nominal": schema.Scenario()}
        return {name: self._scenario(name, table) for name, table in tables.items()}

    def _names(self, key: str, table: Any, *kinds: str) -> dict[str, Any]:
        table = table if isinstance(table, Mapping) else dict.fromkeys(table)
        if not table:
            return {}
        what = " or ".join(f"in [{kind}]" for kind in kinds)
        return {each.name: each for each in self.scope.named(key, table, self.scope.of_kinds(*kinds), what)}

    def _values(self, key: str, table: Mapping[str, Any], *kinds: str) -> dict[str, Any]:
        return {name: each.value for name, each in self._names(key, table, *kinds).items()}

    def _measurements(self, key: str, table: Mapping[str, Any]) -> dict[str, Any]:
        return self._values(key, table, "states", "algebraics", "definitions")

    def _scenario(self, name: str, table: schema.Scenario) -> Scenario:
        scope, key, problem = self.scope, f"scenarios.{name}", self.problem
        step = problem.horizon.step.value if problem.horizon and isinstance(problem.horizon.step, Number) else math.nan
        duration = None if table.duration is None else scope.positive(f"{key}.duration", table.duration)
        span = duration or (step * max(2 * problem.timing.intervals, 20) if problem.horizon else math.nan)
        if span < step * (1 - 1e-9):
            scope.fail(
                f"{key}.duration", f"{span:g} is shorter than one step ({step:g}). Give it in the case's time unit"
            )
        if step > 0 and span / step > limits.SIMULATED_STEPS:
            scope.fail(f"{key}.duration", f"passes the limit of {limits.SIMULATED_STEPS:,} steps. Shorten the run")
        plant, setpoints, initial = (
            {each.name: build_signal(each, span, self.file.time_unit, self.files, scope) for each in entries}
            for entries in (
                self._names(f"{key}.plant", table.plant, "parameters").values(),
                scope.named(f"{key}.setpoints", table.setpoints, problem.setpoints, "in [setpoints]"),
                self._names(f"{key}.initial", table.initial, "states", "inputs", "algebraics").values(),
            )
        )
        plant = correlated(f"{key}.correlations", plant, table.correlations, scope)
        model = {
            name: scope.number(e.key, e.value, e)
            for name, e in self._names(f"{key}.model", table.model, "parameters").items()
        }
        measured = [
            each.name
            for each in scope.named(
                f"{key}.measured",
                dict.fromkeys(table.measured),
                plant,
                "a parameter that this scenario sets under plant",
            )
        ]
        preview = [*setpoints, *measured] if table.preview is True else []
        if table.preview is True and not preview and not scope.mistakes:
            scope.fail(
                f"{key}.preview",
                "true covers scheduled set points and measured parameters, and there are none. "
                'List what is known ahead, as in ["load"]',
            )
        if isinstance(table.preview, list):
            what = "a set point or parameter that this scenario schedules"
            preview = [
                each.name
                for each in scope.named(f"{key}.preview", dict.fromkeys(table.preview), [*setpoints, *plant], what)
            ]
        if table.reference is not None and table.reference not in self.file.scenarios:
            scope.fail(
                f"{key}.reference", f"there is no such scenario. {suggest(table.reference, self.file.scenarios)}"
            )

        opening = self._changes(key, table, problem)
        scenario = Scenario(
            name,
            duration,
            plant,
            model,
            setpoints,
            initial,
            steady_start=table.start == "steady"
            or (
                table.start is None
                and self.file.start == "steady"
                and bool(initial)
                and all(scope.kinds[n] == "inputs" for n in initial)
            ),
            measured=tuple(dict.fromkeys([*measured, *(each for each in preview if each in plant)])),
            preview=tuple(preview),
            measurements=self._sensors | self._measurements(f"{key}.measurements", table.measurements),
            process_noise=self._values(f"{key}.process_noise", table.process_noise, "states"),
            controller=self.controller.overridden(opening.controller),
            estimator=self.estimator.overridden(opening.estimator),
            requirements=self._required | self._requirements(f"{key}.requirements", table.requirements),
            band=self.file.settling_band,
            reference=table.reference,
        )
        opening = replace(opening, controller={}, estimator={})
        events, changed = [opening] if opening != Event() else [], opening.applied(problem)
        timed = [(scope.positive(f"{key}.events.{i}.at", e.at, or_zero=True), i, e) for i, e in enumerate(table.events)]
        for at, i, written in sorted(timed, key=lambda each: each[:2]):
            events.append(self._event(f"{key}.events.{i}", written, at, span, scenario, events, changed))
            changed = events[-1].applied(changed)
        scenario = replace(scenario, events=tuple(events))
        if step > 0 and not scope.mistakes:
            for settings in (phase.controller for phase in phases(scenario, (), step)):
                where = f"{key}.controller" if settings != self.controller else "controller"
                check_moves(
                    where,
                    settings.intervals or problem.timing.intervals,
                    settings.control_intervals,
                    settings.blocks,
                    scope,
                )
        return scenario

    def _changes(self, key: str, table: schema.Changes, problem: Problem) -> Event:
        entries = self._names(f"{key}.states", table.states, "states", "algebraics") | self._names(
            f"{key}.inputs", table.inputs, "inputs"
        )
        event = Event(
            constraints=build_constraints(f"{key}.constraints", table.constraints, self.scope, problem),
            limits={name: limit_fields(entry, self.scope) for name, entry in entries.items()},
            controller=self._controller(f"{key}.controller", table.controller),
            estimator=self._estimator(f"{key}.estimator", table.estimator),
        )
        for name, entry in entries.items():
            check_bounds(entry.key, event.applied(problem).model.by_name[name], self.scope)
        return event

    def _event(
        self,
        key: str,
        table: schema.Event,
        at: float,
        span: float,
        scenario: Scenario,
        earlier: list[Event],
        problem: Problem,
    ) -> Event:
        scope, event = self.scope, self._changes(key, table, problem)
        if at >= span:
            scope.fail(f"{key}.at", f"{at:g} is not before the run's end ({span:g}). Move it, or lengthen the run")
        for part, fixed in _FIXED_FOR_A_RUN.items():
            for setting in set(fixed) & set(getattr(event, part)):
                remedy = (
                    "Write weights = [...] in the event itself" if setting == "weights" else "Set it in the scenario"
                )
                scope.fail(f"{key}.{part}.{setting}", f"cannot change during a run. {remedy}")
        measured = list(scenario.measurements) or scope.of_kinds("states")
        faults: dict[str, dict[str, Fault]] = {"sensors": {}, "actuators": {}}
        for part, allowed, what in (
            ("sensors", measured, "a measured signal"),
            ("actuators", scope.of_kinds("inputs"), "an input"),
        ):
            for entry in scope.named(f"{key}.{part}", getattr(table, part), allowed, what):
                history = [
                    getattr(each, part)[entry.name].mode for each in earlier if entry.name in getattr(each, part)
                ]
                if entry.value.mode == "return" and history[-1:] in ([], ["return"]):
                    scope.fail(
                        entry.key, f"'{entry.name}' returns at {at:g} but is working then. Check the events' times"
                    )
                value = scope.number(f"{entry.key}.value", entry.value.value)
                faults[part][entry.name] = Fault(entry.value.mode, entry.value.known, value)
        weights = self._weights(f"{key}.weights", table.weights)
        return replace(event, at=at, sensors=faults["sensors"], actuators=faults["actuators"], weights=weights)

    def _weights(self, key: str, weights: list[float] | None) -> tuple[float, ...] | None:
        objectives = self.problem.objective_names
        if weights is not None and (len(weights) != len(objectives) or not 0 < sum(weights) < math.inf):
            self.scope.fail(
                key, f"needs {len(objectives)} weights, not all zero, one for each of {', '.join(objectives)}"
            )
            return None
        return None if weights is None else tuple(each / sum(weights) for each in weights)

    def _controller(self, key: str, table: ControllerSettings | None) -> dict[str, Any]:
        stated = table.stated() if table else {}
        if "weights" in stated:
            stated["weights"] = list(self._weights(f"{key}.weights", stated["weights"]) or ())
        if isinstance(stated.get("target"), list):
            outputs = [name for name in self.problem.setpoints if self.scope.kinds[name] != "inputs"]
            found = self.scope.named(
                f"{key}.target", dict.fromkeys(stated["target"]), outputs, "an output with a set point"
            )
            stated["target"] = [each.name for each in found]
        return stated

    def _estimator(self, key: str, table: EstimatorSettings | None) -> dict[str, Any]:
        outputs = ("states", "algebraics", "definitions")
        kinds = {
            "initial": ("states", "parameters"),
            "initial_std": ("states",),
            "process_std": ("states",),
            "measurement_std": outputs,
            "parameters": ("parameters",),
            "input_disturbances": ("inputs",),
            "output_disturbances": outputs,
        }
        stated = table.stated() if table else {}
        tables = {name: value for name, value in stated.items() if isinstance(value, dict)}
        return stated | {name: self._values(f"{key}.{name}", value, *kinds[name]) for name, value in tables.items()}

    def _requirements(self, key: str, table: Mapping[str, float | dict[str, float]]) -> dict[str, float]:
        found: dict[str, float] = {}
        for metric, limit in table.items():
            if isinstance(limit, dict):
                found |= {f"{metric}.{each.name}": each.value for each in self.scope.entries(key, limit)}
            else:
                found[metric] = limit
        for metric in found:
            if not self.scope.mistakes and (message := metric_mistake(metric, self.problem)):
                self.scope.fail(f"{key}.{metric}", message)
        return found
