"""Which of a linear system's states, inputs and outputs are which of the case's names."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from motune.case.foreign.linear import Linear, Ratio
from motune.case.foreign.sources import Declared, refusal
from motune.case.scope import Scope
from motune.errors import InputError, Mistake, suggest
from motune.model.expression import number_text
from motune.model.model import inner_state


@dataclass(frozen=True)
class Ports:
    system: Linear
    states: list[str]  # those that the case does not name are helpers
    inputs: list[str]
    outputs: list[str]
    sample_time: float  # as in `Linear`


def connected(system: Linear, content: Mapping[str, Any], notices: list[str]) -> tuple[dict[str, Any], Ports]:
    """The tables that the system adds to the case. For matrices they hold zeros, which `with_state_space` replaces."""
    naming = _Naming(system, content, notices)
    step, inputs = naming.sample_time(), naming.inputs()
    outputs = naming.outputs(states := naming.states())
    ports = Ports(system, states, inputs, outputs, step)
    tables: dict[str, Any] = {"inputs": {name: {"initial": 0.0} for name in inputs if naming.is_new(name)}}
    tables |= {"horizon": {"step": step}} if step > 0 and "horizon" in content else {}
    if not system.matrices:
        letter = "z" if step else "s"
        if letter in naming.declared["parameters"]:
            raise InputError(Mistake(f"parameters.{letter}", "is the transfer functions' variable too. Rename it"))
        rows = [{u: _text(each, letter) for u, each in zip(inputs, row, strict=True)} for row in system.ratios]
        return tables | {"transfer": dict(zip(outputs, rows, strict=True))}, ports
    if content.get("derivatives" if step else "updates"):
        own = "discrete time. Write [updates]" if step else "continuous time. Write [derivatives]"
        raise InputError(Mistake("derivatives" if step else "updates", f"the model is in {own}"))
    tables["updates" if step else "derivatives"] = {name: 0.0 for name in states if not naming.is_new(name)}
    tables["definitions"] = {name: {"expression": 0.0} for name in outputs if name not in states}
    return tables, ports


def _text(ratio: Ratio, letter: str) -> str:
    terms = ([f"{number_text(c)} * {letter}^{n}" for n, c in enumerate(each[::-1])] for each in ratio)
    return " / ".join(f"({' + '.join(each[::-1])})" for each in terms)


class _Naming:
    def __init__(self, system: Linear, content: Mapping[str, Any], notices: list[str]) -> None:
        self.system, self.content, self.notices, self.sizes = system, content, notices, system.sizes
        self.declared, self.stated = Declared(content), self._table("model")

    def _table(self, name: str) -> dict[str, Any]:
        return self.content[name] if isinstance(self.content.get(name), dict) else {}

    def is_new(self, name: str) -> bool:
        return name not in self.declared.everything

    def _expanded(self, key: str, written: Sequence[str]) -> list[str]:
        scope = Scope([], [])
        scope.context.constants = self.declared.constants
        found = [each.name for name in written for each in scope.entries(key, {name: None})]
        scope.check()
        return found

    def _listed(self, kind: str) -> list[str] | None:
        if (written := self.stated.get(kind)) is None:
            return None
        if not isinstance(written, list) or not all(isinstance(each, str) for each in written):
            raise InputError(Mistake(f"model.{kind}", 'must be a list of names. Write it as ["a", "b"]'))
        found = self._expanded(f"model.{kind}", written)
        if len(found) != self.sizes[kind] or len(set(found)) < len(found):
            remedy = f"List {self.sizes[kind]} different names, in the model's order"
            raise InputError(Mistake(f"model.{kind}", f"the model has {self.sizes[kind]} {kind}. {remedy}"))
        return found

    def _labels(self, kind: str) -> list[str]:
        """The system's own, as names of the case: `y[0]` is y_0."""
        found = [re.sub(r"\W+|^(?=\d)", "_", each.removesuffix("]")) for each in self.system.labels.get(kind, ())]
        return found if all(found) and len(set(found)) == len(found) == self.sizes[kind] else []

    def _numbered(self, kind: str, letter: str) -> list[list[str]]:
        places = range(self.sizes[kind])
        counted = [[f"{letter}_{i}" for i in places], [f"{letter}{i + 1}" for i in places]]
        return [[letter]] * (len(places) == 1) + counted

    def sample_time(self) -> float:
        own, step = self.system.sample_time, self._table("horizon").get("step")
        stated = self.stated.get("sample_time")
        if isinstance(stated, int | float):
            if own is not None and (bool(own) != bool(stated) or own > 0 and not math.isclose(own, stated)):
                raise InputError(Mistake("model.sample_time", f"the model's own is {own:g}. Leave this out"))
            return float(stated)
        if own is None:
            self.notices.append(
                "The matrices come with no sample time, and are taken as continuous in time. Set model.sample_time to "
                "say which they are: 0 for continuous time."
            )
        if own and own < 0 and step is None:
            raise refusal("is discrete, but does not say at which step. Add horizon.step")
        return own or 0.0

    def _in_order(self, kind: str, own: list[str], count: int) -> list[str]:
        """The case's names in file order, unless the system's labels say that this is another order."""
        if len(own) != count:
            raise InputError(
                Mistake(
                    kind,
                    f"the model has {count} {kind}, but the case has {len(own)} ({', '.join(own[:12])}). List one "
                    "for each, in the model's order"
                    + (', or name the columns of B with inputs = ["u", "d"] under [model]' if kind == "inputs" else ""),
                )
            )
        for label, name in zip(labels := self._labels(kind), own, strict=False):
            if label != name and label in own and not re.fullmatch(r"[ux]_\d+", label):
                remedy = f"Use the model's order, or its names throughout: {', '.join(labels[:12])}"
                raise InputError(Mistake(kind, f"'{name}' stands where the model has '{label}'. {remedy}"))
        return own

    def inputs(self) -> list[str]:
        own, labels = self.declared["inputs"], self._labels("inputs")
        if (found := self._listed("inputs")) is not None:
            for name in filter(self.is_new, found if own else ()):
                hint = suggest(name, self.declared.everything)
                raise InputError(Mistake("model.inputs", f"'{name}' is not an input, parameter or definition. {hint}"))
            return found
        if labels and not any(map(self.is_new, labels)):
            return labels
        if own:
            return self._in_order("inputs", own, self.sizes["inputs"])
        return self._mentioned([*[labels] * bool(labels), *self._numbered("inputs", "u")])

    def states(self) -> list[str]:
        """Those with an equation of their own are not the system's."""
        written = {*self.declared["derivatives"], *self.declared["updates"]}
        own, labels = [name for name in self.declared["states"] if name not in written], self._labels("states")
        hidden = [inner_state("model", i) for i in range(self.sizes["states"])]
        if not own or not hidden:
            return hidden
        if set(own) <= set(labels):
            return [label if label in own else name for label, name in zip(labels, hidden, strict=True)]
        return self._in_order("states", own, len(hidden))

    def outputs(self, states: list[str]) -> list[str]:
        """By the first of: the case's list, the system's labels, numbered names, the states, the set points."""
        labels, numbered = self._labels("outputs"), self._numbered("outputs", "y")
        labelled = [labels] * (bool(labels) and labels not in numbered)
        same, found = self._same_as(states), self._listed("outputs")
        if found is None:
            found = self._mentioned([*labelled, *numbered])
            if not self._used() & set(found):
                found = self._by_set_points([state or name for state, name in zip(same, found, strict=True)], same)
        for name, state in zip(found, same, strict=True):
            entry = self.declared.entries["definitions"].get(name)
            only_unit = entry and isinstance(entry.value, dict) and "expression" not in entry.value
            if name != state and not self.is_new(name) and not (only_unit and self.system.matrices):
                remedy = "Rename it, or give the outputs other names with outputs = [...] under [model]"
                key = next(each[name].key for each in self.declared.entries.values() if name in each)
                raise InputError(Mistake(key, f"'{name}' is an output of the model too. {remedy}"))
        return found

    def _same_as(self, states: list[str]) -> list[str | None]:
        """For each output, the named state that it is, if it is one."""
        rows = np.hstack(self.system.matrices[2:]) if self.system.matrices else np.zeros((self.sizes["outputs"], 1))
        named = dict(enumerate(None if self.is_new(name) else name for name in states))
        found = [named.get(int(row.argmax())) if np.count_nonzero(row) == row.max() == 1 else None for row in rows]
        return [None if name in found[:i] else name for i, name in enumerate(found)]

    def _by_set_points(self, found: list[str], same: list[str | None]) -> list[str]:
        wanted = [n for n in self._expanded("setpoints", list(self._table("setpoints"))) if self.is_new(n)]
        wanted = [name for name in wanted if name not in self._table("transfer") or not self.system.matrices]
        if not wanted:
            return found
        if len(wanted) != len(found) or any(same) or len(found) > 1 and set(wanted) & set(self._labels("outputs")):
            remedy = f"Name them with outputs = [...] under [model], or use these: {', '.join(found[:12])}"
            raise InputError(Mistake(f"setpoints.{wanted[0]}", f"which of the model's outputs is this? {remedy}"))
        if len(wanted) > 1:
            self.notices.append(
                f"The model's outputs are taken to be {', '.join(wanted)}, in the order of [setpoints]. "
                "List them as model.outputs to say which they are."
            )
        return wanted

    def _used(self) -> set[str]:
        """The words of the case that it does not declare, and those that it gives only a unit."""
        text = repr([each for key, each in self.content.items() if key not in ("title", "model")])
        words = set(re.findall(r"\w+", re.sub(r"\[(\d+)(\.\.[^]]+)?\]", r"_\1", text)))
        return words - {*self.declared.everything, *self._table("objectives")} | words & {*self.declared["definitions"]}

    def _mentioned(self, choices: list[list[str]]) -> list[str]:
        return next((each for each in choices if self._used() & set(each)), choices[0])
