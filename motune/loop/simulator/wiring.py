"""Which of the case's names go into a simulator and come out of it.

Nothing that a run is judged by may come from the case's dynamics, and nothing that a scenario changes may get lost.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from motune.errors import InputError, Mistake, suggest
from motune.loop.scenario import Scenario
from motune.loop.simulator.host import ANY
from motune.loop.simulator.link import Simulator
from motune.model.expression import Name
from motune.model.model import Model, is_helper, names, spoken
from motune.ocp.problem import Problem


class Wiring:
    """A role is `needed` or `tunable` for a function's argument without or with a default. For an FMU's variable it is
    `input`, `tunable`, `fixed`, `start` (its start can be set) or `read`."""

    def __init__(self, simulator: Simulator, roles: Mapping[str, str], model: Model, scenario: Scenario) -> None:
        self.simulator, self.model, self.scenario, self._roles = simulator, model, scenario, roles
        inputs, parameters = names(model.inputs), [name for name in model.parameters if not is_helper(name)]
        signals = [name for name in model.shown if name not in inputs]
        plain = {re.sub(r"\W+", "_", name.removesuffix("]")): name for name in roles} | {name: name for name in roles}
        self.spelt = {n: simulator.names.get(n) or plain.get(n, n) for n in (*inputs, *parameters, *signals)}
        self.role = {name: roles.get(own, roles.get(ANY)) for name, own in self.spelt.items()}
        changed = self._behind([*scenario.plant, *simulator.designed], parameters)
        # The simulator's own value of a parameter is the truth, of which the case's is only a guess.
        told = [name for name in parameters if name in changed or self.role[name] in ("needed", "input")]
        self.fed = [name for name in (*inputs, *told) if self.role[name] in ("needed", "input", "tunable")]
        self.once = [name for name in told if self.role[name] == "fixed"]
        if simulator.function:
            self.started, self.wanted = [name for name in signals if self.role[name]], signals
        else:
            self.wanted = [name for name in signals if self.role[name] in ("start", "read")]
            self.started = [name for name in self.wanted if self.role[name] == "start" and name in model.dynamics]
        self._refuse(self._unusable(parameters))

    def _behind(self, changed: Collection[str], parameters: list[str]) -> list[str]:
        return [name for name in parameters if self.model.depends_on(Name(name)).intersection(changed)]

    def _refuse(self, mistakes: Iterator[Mistake]) -> None:
        if found := list(mistakes):
            raise InputError(*found[:10])

    def _mistake(self, text: str, key: str = "") -> Mistake:
        return Mistake(key or self.simulator.key, f"{self.simulator.label} {text}")

    def _unusable(self, parameters: list[str]) -> Iterator[Mistake]:
        scenario, roles, where = self.scenario, self._roles, f"scenarios.{self.scenario.name}"
        if self.simulator.function:
            for own in (own for own, role in roles.items() if role == "needed"):
                if own not in (*self.spelt.values(), "t", "dt", ANY):
                    hint = suggest(own, [*self.spelt, "t", "dt"])
                    yield self._mistake(f"takes '{own}', which the case lacks. Rename it, or give it a default. {hint}")
            if self.simulator.substeps > 1 and (not roles.keys() & {"dt", ANY} or "dt" in self.spelt):
                yield self._mistake(
                    "is not told the length of a substep. Let it take a dt of its own", "plant.substeps"
                )
        for name, own in () if self.simulator.function else self.simulator.names.items():
            if own not in roles:
                yield self._mistake(f"has no variable '{own}'. {suggest(own, roles)}", f"plant.names.{name}")
        moving = self._behind([name for name, each in scenario.plant.items() if not each.constant], parameters)
        for name in (name for name in self.once if name in moving):
            text = f"cannot change {name} during a run. Make it tunable or an input there, or constant here"
            yield self._mistake(text, f"{where}.plant.{name}")
        for name in (name for name in scenario.initial if name in self.model.dynamics and name not in self.started):
            yield self._mistake(f"takes no start for {name}. Leave this out", f"{where}.initial.{name}")
        if scenario.process_noise:
            yield self._mistake("keeps its own states. Put the noise on a parameter", f"{where}.process_noise")

    def unknown(self, given: Collection[str]) -> dict[str, list[str]]:
        """The signals that do not follow from those `given`, each with the states and algebraics that it lacks."""
        model = replace(self.model, definitions={n: e for n, e in self.model.definitions.items() if n not in given})
        absent = [name for name in names((*model.states, *model.algebraics)) if name not in given]
        lacks = {name: sorted(model.depends_on(Name(name)).intersection(absent)) for name in model.signals}
        return {name: each for name, each in lacks.items() if each}

    def check(self, given: Collection[str], problem: Problem, sensors: Collection[str]) -> None:
        """Raises InputError unless the signals that the simulator has `given` are enough."""
        self._refuse(self._lacking(given, problem, sensors))

    def _lacking(self, given: Collection[str], problem: Problem, sensors: Collection[str]) -> Iterator[Mistake]:
        model, unknown, scenario = self.model, self.unknown(given), self.scenario
        later = [c.expression for event in scenario.events for each in event.constraints.values() for c in each]
        judged = replace(model, definitions={n: e for n, e in model.definitions.items() if n not in given})
        judged_by = judged.depends_on(*problem.expressions, *later, *map(Name, problem.tracked))
        rename = "or match it under [plant.names]"
        for name in (name for name in unknown if name in sensors or name in judged_by and name in model.shown):
            if name in sensors or name in model.by_name or any(map(is_helper, unknown[name])):
                why = "is measured" if name in sensors else "the run is judged by"
                other = ", or list other [measurements]" * (name not in judged_by)
                hint = "" if self.simulator.function else f". {suggest(name, self._roles)}"
                yield self._mistake(f"gives no '{name}', which {why}. Add it there, {rename}{other}{hint}")
        if hidden := [spoken(name) for name in model.memories if name in judged_by and name not in given]:
            yield self._mistake(f"must give {hidden[0]} itself. Make that a definition, and add it there")
        for name in self.started if self.simulator.function else ():
            if name not in given and self.spelt[name] in self._roles:
                yield self._mistake(f"takes '{name}', but does not return it. Return it too, or do not take it")
        behind = model.depends_on(*model.dynamics.values(), *model.equations.values(), *map(Name, given))
        behind |= model.depends_on(*(each.time for name, each in model.delays.items() if name in behind))
        passed = model.depends_on(*map(Name, (*self.fed, *self.once)))
        for name in (*names(model.inputs), *scenario.plant, *self.simulator.designed):
            if name in behind and name not in passed:
                key = f"scenarios.{scenario.name}.plant.{name}" if name in scenario.plant else ""
                yield self._mistake(f"takes no '{name}', which would then have no effect. Add it there, {rename}", key)

    def idle_inputs(self) -> list[str]:
        fed = [self.spelt[name] for name in self.fed]
        return [own for own, role in self._roles.items() if role == "input" and own not in fed]
