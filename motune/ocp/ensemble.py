"""Several horizons as one program, each with its own inputs and data.

    minimise  w·Σ_m share_m J(member m)

The members have nothing in common but the time-invariant variables, so the work grows in proportion to their number.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from motune.ocp.formulation import Formulation
from motune.ocp.problem import Problem
from motune.ocp.transcription import Transcription
from motune.solvers.program import Block, Instance, Iterate, Layout, Program

MEMBER = "(member)"  # the key in `read` of the member that each row belongs to


@dataclass(frozen=True, eq=False)
class Member:
    """Members that differ in their data alone share a transcription."""

    whole: Transcription
    instance: Instance


class Ensemble(Formulation):
    def __init__(self, problem: Problem, members: Sequence[Member]) -> None:
        held = dict.fromkeys(each for member in members for each in member.whole.problem.constraints)
        super().__init__(problem)
        self.problem, self.members = replace(self.problem, constraints=tuple(held)), list(members)
        layout = Layout()
        shared = layout.take(len(self.model.variables))
        self._variables = [np.append(shared, layout.take(each.whole.size - len(shared))) for each in members]
        size = layout.end
        data = [layout.take(each.whole.program.data_size) for each in members]
        places = [np.append(*pair) for pair in zip(self._variables, data, strict=True)]
        groups: dict[Transcription, list[int]] = {}
        for number, each in enumerate(members):
            groups.setdefault(each.whole, []).append(number)
        uses = [(block, numbers) for whole, numbers in groups.items() for block in whole.program.blocks]
        blocks = [Block(each.element, np.vstack([places[m][each.index] for m in numbers])) for each, numbers in uses]
        self.program = Program(size, layout.end - size, blocks)
        self._rows = [np.zeros(0, dtype=int) for _ in members]
        for (_, numbers), rows in zip(uses, self.program.rows, strict=True):
            for m, own in zip(numbers, np.split(rows, len(numbers)), strict=True):
                self._rows[m] = np.append(self._rows[m], own)
        self.slacks = [
            (constraint, length, variables[slacks])
            for each, variables in zip(members, self._variables, strict=True)
            for constraint, length, slacks in each.whole.slacks
        ]
        self.nominal = self._nominal()

    def _nominal(self) -> Instance:
        row_lower, row_upper = np.zeros((2, self.program.row_count))
        for each, rows in zip(self.members, self._rows, strict=True):
            row_lower[rows], row_upper[rows] = each.instance.row_lower, each.instance.row_upper
        data = np.concatenate([each.instance.data for each in self.members])
        lower, upper = self.joined(lambda each: each.instance.lower), self.joined(lambda each: each.instance.upper)
        return Instance(data, lower, upper, row_lower, row_upper)

    def joined(self, own: Callable[[Member], np.ndarray]) -> np.ndarray:
        """Each member's own variables, as those of the whole."""
        variables = np.zeros(self.program.size)
        for each, places in zip(self.members, self._variables, strict=True):
            variables[places] = own(each)
        return variables

    def parts(self, variables: np.ndarray) -> dict[Member, np.ndarray]:
        return {each: variables[places] for each, places in zip(self.members, self._variables, strict=True)}

    def guess(self, instance: Instance) -> np.ndarray:
        return self.joined(lambda each: each.whole.guess(each.instance))

    def tightened(self, variables: np.ndarray, instance: Instance) -> np.ndarray:
        if not any(slacks.size for each in self.members for _, _, slacks in each.whole.corners):
            return variables
        parts = self.parts(variables)
        return self.joined(lambda each: each.whole.tightened(parts[each], each.instance))

    def read(self, variables: np.ndarray, instance: Instance) -> dict[str, np.ndarray]:
        """The members' signals end to end. One that a member lacks is NaN there."""
        found = self.read_each(variables)
        lengths = [each.whole.intervals + 1 for each in self.members]
        joined = {
            name: np.concatenate([each.get(name, np.full(n, np.nan)) for each, n in zip(found, lengths, strict=True)])
            for name in dict.fromkeys(name for each in found for name in each)
        }
        design = {each.name: found[0][each.name] for each in self.model.variables}
        return joined | design | {MEMBER: np.repeat(np.arange(len(found)), lengths)}

    def read_each(self, variables: np.ndarray) -> list[dict[str, np.ndarray]]:
        return [each.whole.read(own, each.instance) for each, own in self.parts(variables).items()]

    def carried(self, iterate: Iterate, instance: Instance, misses: np.ndarray) -> float:
        """As `Transcription.carried`, with the members' misses end to end."""
        ends, effect = np.cumsum([each.whole.intervals for each in self.members]), 0.0
        for (each, own), rows, end in zip(self.parts(iterate.variables).items(), self._rows, ends, strict=True):
            part = Iterate(own, None, np.asarray(iterate.row_multipliers)[rows], iterate.weights)
            missed = misses[end - each.whole.intervals : end, : len(each.whole.x_scale)]
            effect += each.whole.carried(part, each.instance, missed)
        return effect


def member_signals(signals: dict[str, np.ndarray], number: int) -> dict[str, np.ndarray]:
    """One member's part of what `Ensemble.read` gave."""
    own = signals[MEMBER] == number
    found = {name: each[own] if len(each) == len(own) else each for name, each in signals.items()}
    return {name: each for name, each in found.items() if not np.isnan(each).all()}
