"""How far exported files differ from the built-in controller in closed loop."""

from __future__ import annotations

from pydantic import computed_field

from motune.results.front import Values
from motune.results.stored import Frozen

SAME_INPUTS = 0.005  # of their range


class Agreement(Frozen):
    """Of two runs with the same draws."""

    scenario: str
    seed: int
    file: str | None  # what was run; None for an export made for this run alone
    inputs: dict[str, float]  # the largest difference of each, as a share of its range
    objectives: Values  # the export's minus the built-in controller's; empty if a run was cut short
    built_in: Values | None  # its objectives
    inputs_move: bool
    trouble: str | None = None  # why the two differ, whatever their inputs

    @property
    def largest(self) -> float:
        return max(self.inputs.values(), default=0.0)

    @property
    def same(self) -> bool:
        return not self.trouble and self.largest <= SAME_INPUTS


class Proof(Frozen):
    target: str
    runs: tuple[Agreement, ...]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def largest_input_difference(self) -> float:
        return max((each.largest for each in self.runs), default=0.0)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def same(self) -> bool:
        return bool(self.runs) and all(each.same for each in self.runs)
